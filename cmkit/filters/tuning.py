"""Every tuned constant of a search, in the order of the stages.

They were chosen on every second Rfam family, and scripts/sensitivity.py reports on the others. The margins also take
account of hits that were lost among those.
"""

import math
from typing import NamedTuple


class Limits(NamedTuple):
    """The greatest P-value that passes each filter, for a window as long as the longest hit. 1 turns it off."""

    ungapped: float = 1.0
    gapped: float = 1.0
    local: float = 1.0
    glocal: float = 1.0
    #: The least estimate of the covariance model's score that passes the stem filter.
    stem_bits: float = -math.inf
    #: For a noisy model that is raised to the score which this many chance hits in a megabase reach.
    chance_hits: float = math.inf
    #: The P-value of a local hit that goes to the covariance model whatever the glocal and the stem filter say.
    strong: float = 1e-5


# Presets

TINY_MB, SMALL_MB = 0.01, 2
TINY = Limits(gapped=0.35, glocal=0.02, stem_bits=7.0, strong=0.1)
SMALL = Limits(gapped=0.35, glocal=0.02, stem_bits=7.0)
DEFAULT = Limits(ungapped=0.55, gapped=0.2, glocal=0.005, stem_bits=12.0, chance_hits=2.0)
RFAM = Limits(ungapped=0.1, gapped=0.022, local=0.0003, glocal=0.0003, stem_bits=13.0, chance_hits=1.0)
MID = Limits(glocal=0.02)
HMM_ONLY = Limits(ungapped=0.03, gapped=0.002, local=1e-5)

# Fitting the filters to a model

#: A model's samples, unless that many would have more than these cells; and the range of their exponents.
SAMPLES, SAMPLE_CELLS, SAMPLE_EXPONENTS = 224, 6_000_000, (0.15, 2.8)
#: The residues of a sample that the local filters are tried on: as a fragment, and as a whole.
SAMPLE_LOCAL_RESIDUES = 400, 1200
#: The least exponent of pairing in the samples that are not plain.
PAIRING_EXPONENT = 1.5
#: The sum over all parses exceeds a sample's own parse by about this much for each column.
PARSE_SHORTFALL_BITS = 0.03
#: Below this reporting threshold, hits are too near to the noise for any filter to be tightened.
LEAST_TIGHTENED_BITS = 24
#: The share of the samples nearest to the threshold that one filter may lose beyond what the preset does.
TIGHTENING_LOSS = 0.02
#: Real members have a longer tail than a few samples can show: some have a gap every few residues, some little but
#: their pairs. So each filter asks for at most this share of the log P-value of the median of those samples.
MEDIAN_SHARES = Limits(ungapped=0.25, gapped=0.33, local=0.36, glocal=0.36)
#: The P-values are then raised by this power of 2: by default, and under --rfam.
MARGIN_BITS, RFAM_MARGIN_BITS = 3.0, 0.1
#: Stricter filters would save no time, and would lose hits that a long insertion breaks in two.
STRICTEST = Limits(ungapped=1e-4, gapped=1e-4, local=2e-5, glocal=2e-5)
#: The default buys no share above AIM. Below LOW_SHARE it warns, and a loss there counts this many times more.
AIM, LOW_SHARE, LOW_SHARE_WEIGHT = 0.96, 0.9, 4
#: The share that a nanosecond for each residue must buy.
PRICE = 0.003
LOOSER = (
    Limits(gapped=0.2, glocal=0.005, stem_bits=12.0, chance_hits=2.0),
    Limits(gapped=0.35, glocal=0.02, stem_bits=7.0, chance_hits=4.0),
    Limits(glocal=0.1, stem_bits=7.0, chance_hits=10.0),
)
LOOSER_HMM_ONLY = (Limits(ungapped=0.3, gapped=0.02, local=1e-4), Limits(local=1e-3))
#: For the structure filter: the tail loss of its bands, and the chance hits in a megabase that it passes.
STRUCTURES = ((1e-2, 10.0), (1e-4, 100.0))


class Speeds(NamedTuple):
    ungapped: float
    gapped: float
    forward: float
    #: Backward and the stem filter.
    envelope: float
    #: The covariance model, for each chance hit in a megabase.
    covariance: float


#: For each column of a model and each residue that a stage sees; scripts/speed/filter_speed.py measures the first
#: three.
NANOSECONDS_PER_CELL = Speeds(ungapped=0.005, gapped=0.04, forward=0.2, envelope=1.5, covariance=0.01)
LEAST_STRUCTURE_NANOSECONDS = 0.4

# The index of words

#: Fewer models, or a smaller batch, are quicker to scan than to put in an index or in panels.
LEAST_SHARING_MODELS, LEAST_SHARING_RESIDUES = 32, 100_000
#: A model is indexed if a place in random sequence has at most this many of its words for each of its columns.
WORDS_PER_COLUMN = 1e-4
#: It also needs this -log2 P-value for that median sample. Its words need this share of the lowest samples' score.
LEAST_INDEXED_SURPRISE, WORD_SHARE = 28, 0.95
#: More words for each place make a second index.
WORDS_PER_INDEX = 3.0
#: What the columns round a word must score.
WORD_NEAR_BITS = 14

# Panels

#: A looser filter has so many seeds that they take longer than any scan.
LOOSEST_PANEL_P_VALUE = 0.1
#: A segment of whole blocks scores less, so this many units less are asked of it. That loses as many weak samples as
#: the scan does (scripts/speed/panel_loss.py).
PANEL_ALLOWANCE = 6

# Windows

#: In a batch of up to this size, most models have no seed.
SHORT_QUERY_RESIDUES = 4000
#: Seeds are first extended within this many diagonals, and to at most this strict a P-value.
BAND, BANDED_P_VALUE = 12, 0.01
#: No window of a Forward filter is longer than this many of the longest hit.
WINDOW_HITS = 8
#: A local filter looks this far from the seed of the filter before it, and this far beyond the model's own ends.
NEAR_BEFORE, NEAR_AFTER, NEAR_SLACK = 120, 90, 16

# Envelopes

#: The weight with which a glocal alignment may still begin or end at any column, which keeps odds within float32.
ESCAPE = 2.0**-30
#: A model is long if random sequence has glocal scores below this. Its fragments are found by an easier escape.
LONG_BITS, LONG_ESCAPE = -18, 2.0**-17
#: The weight of all such escapes together on one side, where the score should resemble a local covariance model's.
NEAR_GLOCAL_ESCAPE = 0.3
#: A cluster of alignments is an envelope if this many hits are expected in it.
LEAST_HITS = 0.2
#: The share of a cluster's alignments that may begin before its envelope, and the share that may end after it.
ENVELOPE_TAIL = 0.01
#: Residues added to each free end of an envelope, where base pairs may move the HMM's boundary.
SLACK = 3
#: An envelope that comes this near to the edge of its window may have been cut short by it.
NEAR_EDGE = 8
#: The HMM's score below which an envelope of any length may be a part of a hit.
WEAK_BITS = 25

# Strong local hits and long insertions

#: The gapped alignment of a strong local hit has a P-value at most this many times greater.
STRONG_SEED_FACTOR = 20
#: The better part of a hit has this share of its score. No more is asked of it than the second figure.
PART_SHARE, MOST_PART_BITS = 0.4, 45.0
#: A hit of the covariance model may be part of a better one from this score, and that of so many chance hits a Mb.
PROMISING_BITS, PROMISING_HITS = 18.0, 0.1
#: That room is scored only if the bands reach this many residues beyond what has been found.
LEAST_NEWS = 20
#: The tail loss of those bands doubles with this share of each bit that the hit lacks, up to the second figure.
SEEN_SHARE, MOST_NEWS_TAU = 0.5, 0.3
#: What the HMM must gain by the room. Round hits that fill the model any demand loses parses that rest on base pairs,
#: so the first figure only rules out a room that adds nothing to two copies. The second is for --rfam.
WHOLE_ROOM_GAIN_BITS, RFAM_ROOM_GAIN_BITS = -0.3, 2.0
#: How much more the pairs of a rival to a whole hit may be worth than the model's mean. Interrupted seed members
#: needed up to 3.
RIVAL_MARGIN_BITS = 7
#: A hit scores at most this many times that mean, plus these bits, beyond the HMM. Changed seed members needed 5 bits.
MOST_FROM_PAIRS = 1.5, 12
#: What the HMM of the bands scores by chance in the room round such a hit.
ROOM_NOISE_BITS = 10
#: Room is made for an insertion as long as the longest hit that a model expects, within these limits.
LEAST_INSERTION, MOST_INSERTION = 200, 2000
#: A hit at the edge of its region is scored again with this many more residues on either side.
MORE_RESIDUES = 48
#: A hit fills its model if it has this share of the columns, and as many residues.
WHOLE_SHARE = 0.85
#: Such a hit has at least this share of what it would score with room for an insertion.
WHOLE_SCORE_SHARE = 0.6
#: A hit that fills a model of more columns is not searched again with room for an insertion.
LONG_COLUMNS = 600

# The stem filter

#: A longer helix counts as several stems, since the arms of a stem have no gaps.
LONGEST_STEM = 6
#: An arm is tried wherever it is at least this probable.
LEAST_ARM_CHANCE = 0.002
#: Added to every stem's mean ratio, since a homolog may have lost the stem.
LEAST_STEM_RATIO = 0.01
#: The estimate for a hit is all but always above this share of its score. No more is asked than float32 can show.
WANTED_SHARE, MOST_ASKED_BITS = 0.45, 30.0
#: An envelope skips the stem filter if the HMM alone scores this many bits more than that filter asks for.
CLEAR_BITS = 12

# The covariance model within HMM bands

#: The probability that bands may leave out: for the CYK filter, for a first Inside score, and for the final one.
CYK_TAU, DRAFT_TAU, FINAL_TAU = 0.02, 1e-3, 5e-6
#: CYK in narrow bands seldom falls this far short of the final score.
CYK_SHORTFALL_BITS = 20.0
#: More than this is seldom gained by widening the bands of a draft.
WIDENING_GAIN_BITS = 12.0
#: The bands of a hit that gained this much from the last widening are widened again, to these tail losses.
PRESSING_BITS, WIDER_TAUS = 0.5, (1e-9, 1e-13)
#: A score that differs by less is the same.
SAME_BITS = 0.005
#: Bands are not widened beyond this many cells for each state.
WIDEST_DECK = 20_000
#: Bands this wide on average show that the HMM sees no one hit. The first two stages then tighten them.
VAGUE_WIDTH = 256
CYK_P_VALUE = 2e-4
#: An envelope skips the CYK filter if the HMM alone scores this many bits more than is asked.
SURE_BITS = 12.0
#: Below this score of the HMM, that of the covariance model seldom outgrows short odds.
MODEST_BITS = 85
#: How far a draft may fall short of the least score that is wanted, and how far the final hit may reach beyond it.
DRAFT_SLACK_BITS, DRAFT_SLACK_RESIDUES = 3.0, 24
#: Under --anytrunc, a hit is tried with the ends that HMM bands of each of these tail losses give it.
TRUNCATION_TAUS = (0.1, 0.6, 1.2)
#: Ten times what the alignment of a clear hit needs. The bands of a vague one are tightened to it.
ALIGNMENT_BYTES_PER_COLUMN = 60_000

# The scan, without an HMM

SCAN_CYK_P_VALUE = 1e-4

"""Every tuned constant of a search, in the order of the stages. They were chosen on Rfam families."""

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


# Presets

SMALL_MB = 2
SMALL = Limits(gapped=0.35, glocal=0.02, stem_bits=7.0)
DEFAULT = Limits(ungapped=0.55, gapped=0.2, glocal=0.005, stem_bits=12.0, chance_hits=2.0)
RFAM = Limits(ungapped=0.1, gapped=0.022, local=0.0003, glocal=0.0003, stem_bits=13.0, chance_hits=1.0)
MID = Limits(glocal=0.02)
HMM_ONLY = Limits(ungapped=0.03, gapped=0.002, local=1e-5)

# Windows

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
#: Bands this wide on average show that the HMM sees no one hit. The first two stages then tighten them.
VAGUE_WIDTH = 256
CYK_P_VALUE = 2e-4
#: An envelope skips the CYK filter if the HMM alone scores this many bits more than is asked.
SURE_BITS = 12.0
#: How far a draft may fall short of the least score that is wanted, and how far the final hit may reach beyond it.
DRAFT_SLACK_BITS, DRAFT_SLACK_RESIDUES = 3.0, 24
#: Under --anytrunc, a hit is tried with the ends that HMM bands of each of these tail losses give it.
TRUNCATION_TAUS = (0.1, 0.6, 1.2)
#: Ten times what the alignment of a clear hit needs. The bands of a vague one are tightened to it.
ALIGNMENT_BYTES_PER_COLUMN = 60_000

# The scan, without an HMM

SCAN_CYK_P_VALUE = 1e-4
#: The first pass of `--max` leaves out the lengths that a subtree exceeds with this probability.
MAX_BETA = 1e-15
#: Whatever is reported, it passes on at least the scores that chance reaches once in this many windows.
MAX_WINDOWS = 100

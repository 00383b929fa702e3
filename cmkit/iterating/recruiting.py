"""Which of the hits that score enough are trained on.

A hit to one part of the query may be of another family, such as the tRNA or the Alu element that the query overlaps.
Training on such hits would turn the model into theirs, so a member must match the query from end to end.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from cmkit.aligning.aligner import Aligner
from cmkit.alphabet import Codes, encode
from cmkit.building.columns import is_residue
from cmkit.dp.tables import Ends
from cmkit.iterating.draft import Draft, Member
from cmkit.iterating.sites import Site
from cmkit.iterating.thinning import diverse
from cmkit.log import logger
from cmkit.model.cm import Model
from cmkit.parallel import ordered_map
from cmkit.searching.hits import Hit
from cmkit.sequences import Sequence
from cmkit.training.aligners import WHOLE, GlobalAligner

#: A hit is whole if it spans this share of the query's unmasked columns, or the second if its target ends in it.
_WHOLE_SHARE, _TRUNCATED_SHARE = 0.8, 0.5
#: Of its two ends, each this share of the query, the weaker must be worth the second share of the stronger.
_END_SHARE, _LEAST_BALANCE = 0.4, 0.2
#: Lopsided hits are many from this number and this share on, and partial ones at this multiple of the balanced ones.
_MANY_LOPSIDED, _MANY_SHARE, _MANY_PARTIAL = 10, 0.25, 10
#: Among so many, each end of a member must be worth this many times the score of inclusion.
_CONVINCING = 2
#: A partial hit is whole too if what lies beyond it fits the model this much better than it does in reverse.
_EXTENSION_BITS = 4.0
#: This many partial hits or more are judged together, by their median, since some would pass by chance.
_CROWD = 5
#: A judgement of many hits rests on this many.
_SAMPLE = 20
#: The fewest and the most members, and between those their residues.
_MEMBERS = (30, 200, 40_000)
_FLANK = 10


class Choice(NamedTuple):
    """Of some hits: those that are whole, a few of them to train on, and a few of the others to try."""

    whole: list[Hit]
    chosen: list[Hit]
    doubtful: list[Hit]


def choose(draft: Draft, hits: list[Hit], cpu: int | None) -> Choice:
    """The hits are those of the draft's model, best first."""
    whole, partial = _by_extent(draft, hits)
    rows = draft.family.alignment.rows
    known = [codes[is_residue(codes)] for codes in map(encode, rows[:1] + rows[-_most(draft) :])]
    chosen, doubtful = (
        [own[at] for at in diverse([hit.codes for hit in own], _most(draft), beside)]
        for own, beside in ((whole, known), (partial, []))
    )
    refused = _lopsided(draft, chosen, len(partial), cpu)
    return Choice([hit for hit in whole if hit not in refused], [hit for hit in chosen if hit not in refused], doubtful)


def _lopsided(draft: Draft, hits: list[Hit], partial: int, cpu: int | None) -> set[Hit]:
    """Those whose score comes from one end. Unrelated residues cost little, so a parse may take them in.

    What an end is worth is what the hit loses when that end is reversed. Of many hits to one end, up to half look
    balanced by chance. So where such hits, or the `partial` ones, are many, both ends must be there and be convincing.
    """
    uncut = [hit for hit in hits if not (hit.cut_5 or hit.cut_3)]
    if not uncut or draft.query.is_masked.all():
        return set()
    aligner = Aligner(uncut[0].model, local=True, truncated=False, tau=1e-4)
    borders = np.quantile(draft.own[~draft.query.is_masked], [_END_SHARE, 1 - _END_SHARE])

    def worths_of(hit: Hit) -> list[float]:
        first, last = np.interp(borders, [hit.model_start, hit.model_end], [0, len(hit.codes)]).astype(np.int64)
        bits = aligner.inside_bits(hit.codes)
        return [bits - aligner.inside_bits(_reversed(hit.codes, end)) for end in (slice(first), slice(last, None))]

    weaker, stronger = np.sort(list(ordered_map(worths_of, uncut, cpu))).T
    is_lopsided = weaker < _LEAST_BALANCE * stronger
    balanced = int((~is_lopsided).sum())
    if is_lopsided.sum() >= max(_MANY_LOPSIDED, _MANY_SHARE * len(uncut)) or partial >= _MANY_PARTIAL * max(
        balanced, 3
    ):
        return set(hits) - set(compress(uncut, ~is_lopsided & (weaker >= _CONVINCING * uncut[0].inclusion_bits)))
    return set(compress(uncut, is_lopsided))


def _reversed(codes: Codes, part: slice) -> Codes:
    changed = codes.copy()
    changed[part] = codes[part][::-1]
    return changed


def _by_extent(draft: Draft, hits: list[Hit]) -> tuple[list[Hit], list[Hit]]:
    """The whole hits and the partial ones. A short truncated hit is neither."""
    positions = draft.own[~draft.query.is_masked]
    spans = positions.searchsorted(np.array([(hit.model_start, hit.model_end) for hit in hits]).reshape(-1, 2))
    is_cut = np.array([hit.cut_5 or hit.cut_3 for hit in hits], dtype=np.bool_)
    is_whole = spans[:, 1] - spans[:, 0] >= np.where(is_cut, _TRUNCATED_SHARE, _WHOLE_SHARE) * len(positions)
    return list(compress(hits, is_whole)), list(compress(hits, ~is_whole & ~is_cut))


def extend(draft: Draft, hits: list[Hit], sites: list[Site], cpu: int | None) -> list[bool]:
    """Whether each partial hit goes on, if faintly, on the side where it lacks most of the model."""
    if not hits:
        return []
    aligner = GlobalAligner(draft.for_flanked())

    def gain(at: int) -> float:
        hit, site = hits[at], sites[at].around(hits[at], _FLANK)
        before, after = (max(hit.start - site.start, 0), max(site.end - hit.end, 0))[:: hit.strand]
        is_before = hit.model_start > hit.model.length - hit.model_end
        beyond = slice(before) if is_before else slice(len(site.codes) - after, None)
        return aligner.inside_bits(site.codes) - aligner.inside_bits(_reversed(site.codes, beyond))

    gains = list(ordered_map(gain, range(min(len(hits), _SAMPLE)), cpu))
    if len(hits) >= _CROWD:
        gains = [float(np.median(gains))] * len(hits)
    return [bits >= _EXTENSION_BITS for bits in gains]


def member_of(hit: Hit, site: Site) -> Member:
    ends = Ends(truncated_5=hit.cut_5, truncated_3=hit.cut_3)
    sequence = Sequence(hit.target.name, site.around(hit, _FLANK).codes if ends == WHOLE else hit.codes)
    return Member(sequence, ends, None if hit.included else site)


def thinned(draft: Draft, recruits: list[Member]) -> list[Member]:
    """The draft's members and the recruits, or as many of them as are trained on."""
    members = draft.members + recruits
    return [members[at] for at in diverse([member.sequence.codes for member in members], _most(draft))]


def _most(draft: Draft) -> int:
    fewest, most, residues = _MEMBERS
    return int(np.clip(residues // len(draft.own), fewest, most))


def warn_of_drift(draft: Draft, model: Model, included: list[Hit]) -> None:
    """Given the last round's model and the hits that it includes."""
    sample = included[:: len(included) // _SAMPLE + 1]
    whole, partial = _by_extent(draft, sample)
    if len(partial) + len(_lopsided(draft, whole, len(partial), 0)) >= max(len(sample) / 2, 3):
        spans = [(hit.model_start, hit.model_end) for hit in partial]
        start, end = draft.own.searchsorted(np.median(spans or [(0, 0)], axis=0))
        logger.warning(
            "%s: most of the %d included hits match only a part of the query%s, and may be of another family. "
            "To follow them, search with that part alone.",
            *(model.name, len(included), f", around {start + 1}-{end}" if spans else ""),
        )
    if draft.members and included:
        aligner = GlobalAligner(draft.without_first_row(), draft.query.ends[0])
        bits = aligner.inside_bits(draft.query_rows()[0].sequence.codes)
        if bits < included[0].inclusion_bits / 2:
            logger.warning(
                "%s no longer fits its own family: a model of the others gives it %.1f bits, and a hit needs %.1f. "
                "Try a stricter --incE, or fewer rounds (-N).",
                *(model.name, bits, included[0].inclusion_bits),
            )

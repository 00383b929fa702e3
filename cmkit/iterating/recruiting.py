"""Which of the hits that score enough are trained on.

A hit to one part of the query may be of another family, such as the tRNA or the Alu element that the query overlaps.
Training on such hits would turn the model into theirs, so a member must match the query from end to end.
"""

import numpy as np

from cmkit.alphabet import encode
from cmkit.building.columns import is_residue
from cmkit.dp.tables import Ends
from cmkit.iterating.draft import FLANK, Draft, Member
from cmkit.iterating.sites import Site
from cmkit.iterating.thinning import diverse
from cmkit.iterating.wholeness import by_extent
from cmkit.searching.hits import Hit
from cmkit.sequences import Sequence
from cmkit.training.aligners import WHOLE

#: The fewest and the most members, and between those their residues.
_MEMBERS = (30, 200, 40_000)


def choose(draft: Draft, hits: list[Hit]) -> tuple[list[Hit], list[Hit]]:
    """Of hits of the draft's model, best first: a few that differ, to be judged, and the other long ones."""
    long, short = by_extent(draft, hits)
    rows = draft.family.alignment.rows
    known = [codes[is_residue(codes)] for codes in map(encode, rows[:1] + rows[-_most(draft) :])]
    chosen = dict.fromkeys(
        own[at]
        for own, beside in ((long, known), (short, []))
        for at in diverse([hit.codes for hit in own], _most(draft), beside)
    )
    return list(chosen), [hit for hit in long if hit not in chosen]


def member_of(hit: Hit, site: Site) -> Member:
    ends = Ends(truncated_5=hit.cut_5, truncated_3=hit.cut_3)
    sequence = Sequence(hit.target.name, site.around(hit, FLANK).codes if ends == WHOLE else hit.codes)
    return Member(sequence, ends, None if hit.included else site)


def thinned(draft: Draft, recruits: list[Member]) -> list[Member]:
    """The draft's members and the recruits, or as many of them as are trained on."""
    members = draft.members + recruits
    return [members[at] for at in diverse([member.sequence.codes for member in members], _most(draft))]


def _most(draft: Draft) -> int:
    fewest, most, residues = _MEMBERS
    return int(np.clip(residues // len(draft.own), fewest, most))

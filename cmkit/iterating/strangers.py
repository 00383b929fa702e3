"""Members that prove to be of another family, such as a repeat that the query overlaps or that chance let in.

The copies of a repeat are alike. If one of them matches the model from end to end by chance, so do the others, and each
that is trained on brings in more. But they then make a good model of the repeat, in which most of the query is worth
nothing, where a true family's model sees far more in it than any one hit did.

That model must owe nothing to the query, whose columns and pairs would flatter it. So the newcomers are aligned afresh.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import GAP, Codes
from cmkit.building.columns import Mask
from cmkit.dp.tables import Tables
from cmkit.iterating.draft import Draft
from cmkit.iterating.wholeness import PART_SHARE, SURE_BITS, best_hit_bits
from cmkit.kernels.arrays import Floats
from cmkit.log import logger
from cmkit.model.cm import Parameters
from cmkit.parallel import ordered_map
from cmkit.training.aligners import WHOLE
from cmkit.training.samples import evenly
from cmkit.training.start import rough_model

#: Fewer newcomers make too poor a model. So does a small subfamily, so beside proven members only a crowd is judged.
_FEWEST, _CROWD = 8, 50
#: A proof takes this many, since a few are left out of their model.
_WITNESSES = 20
#: How many sequences stand for more, and how many of those are shuffled.
_SAMPLE, _FEW = 40, 7
#: At how many places a part of a sequence is tried, and the shares of it by which the best part is then moved.
_PLACES, _STEPS, _SHUFFLES = 5, (1 / 16, 1 / 32), 4
#: A sequence that is one of the newcomers has at least this share of their median score.
_OWN_SHARE = 0.3
#: The query proves to be one if it is also worth this much beyond its best half.
_PROVING_BITS = 10.0
#: If it is worth less than this, it shares only a part with them.
_LEAST_BITS = 5.0
#: That is enough if it has this share of their score, or if they are themselves worth less than the second number.
_LEAST_SHARE, _ALIKE_BITS = 0.6, 15.0
#: It never is if they have less than this share of its length.
_SHORT_SHARE = 2 / 3
#: A model claims what it scores this much higher than the query.
_MARGIN_BITS = 10.0
#: Newcomers whose model claims this share of the proven members are their relatives, however remote from the query.
_RELATED_SHARE = 0.8


class Strangers(NamedTuple):
    """Another family, and the score from which a sequence is one of it."""

    model: Parameters
    least_bits: float

    def claims(self, sequences: list[Codes], cpu: int | None) -> Mask:
        return _scores(self.model, sequences, cpu) >= self.least_bits


def is_due(draft: Draft, needs_proof: bool) -> bool:
    """Whether its newcomers are enough to be judged before the rounds end."""
    return len(_wholes(draft, is_proven=False)) >= (_WITNESSES if needs_proof else _CROWD)


class _Newcomers(NamedTuple):
    """A sample of the members that are not yet proven, and how their own model sees the query."""

    sequences: list[Codes]
    model: Parameters
    #: Their median score.
    usual_bits: float
    #: The query's best row, its score, and how much of that lies beyond its best half.
    query: Codes
    bits: float
    worth: float

    @property
    def include_query(self) -> bool:
        return self.worth >= _PROVING_BITS and self.bits >= _OWN_SHARE * self.usual_bits

    @property
    def share_only_a_part(self) -> bool:
        return self.worth < _LEAST_BITS

    @property
    def are_long(self) -> bool:
        return bool(np.median(list(map(len, self.sequences))) >= _SHORT_SHARE * len(self.query))

    def may_include_query(self, cpu: int | None) -> bool:
        if not self.share_only_a_part:
            return True
        return self.are_long and (
            self.bits >= _LEAST_SHARE * self.usual_bits
            or _usual_worth(self.model, evenly(self.sequences, _FEW), cpu) < _ALIKE_BITS
        )


def _newcomers(draft: Draft, fewest: int, cpu: int | None) -> _Newcomers | None:
    new, rows = _wholes(draft, is_proven=False), evenly(_bases(draft.family.codes[: len(draft.query.ends)]), _SAMPLE)
    if len(new) < fewest or not rows:
        return None
    new, model, usual_bits = _majority(evenly(new, _SAMPLE), cpu)
    scores = _scores(model, rows, cpu)
    query = rows[scores.argmax()]
    return _Newcomers(new, model, usual_bits, query, float(scores.max()), _worth(model, query, cpu))


def proven(draft: Draft, cpu: int | None) -> Draft | None:
    """The draft, if its newcomers leave no doubt that they are the query's family.

    The unrelated residues around an element were cut where they suit the query, which may give it the worth of a proof.
    So a few newcomers must have that worth too, under a model of the others, which cannot remember them. It must lie
    beyond a part as large as the one that they were refused for.
    """
    if not ((new := _newcomers(draft, _WITNESSES, cpu)) and new.include_query and new.are_long):
        return None
    few = evenly(range(len(new.sequences)), min(_FEW, len(new.sequences) // 3))
    others = rough_model([own for at, own in enumerate(new.sequences) if at not in few], cpu)
    worth = _usual_worth(others, [new.sequences[at] for at in few], cpu, PART_SHARE)
    return _all_proven(draft) if worth >= _PROVING_BITS else None


def vetted(draft: Draft, cpu: int | None) -> tuple[Draft, Strangers | None]:
    """The draft with its newcomers proven, or left to be judged again; or else without them, and their family."""
    old = _wholes(draft, is_proven=True)
    if not (new := _newcomers(draft, _CROWD if old else _FEWEST, cpu)):
        return draft, None
    staying = _with_doubt(draft, new.share_only_a_part)
    strangers = Strangers(new.model, max(new.bits + _MARGIN_BITS, SURE_BITS))
    if new.include_query or (old and strangers.claims(evenly(old, _SAMPLE), cpu).mean() >= _RELATED_SHARE):
        return _all_proven(staying), None
    if new.may_include_query(cpu):
        return staying, None
    is_short = (draft.family.codes[len(draft.query.ends) :] < GAP).sum(axis=1) < _SHORT_SHARE * len(new.query)
    scores = _scores(new.model, [own.sequence.codes for own in draft.members], cpu)
    claimed = np.flatnonzero(scores >= np.where(is_short, SURE_BITS, strangers.least_bits)).tolist()
    if 2 * len(claimed) < len(new.sequences):
        return staying, None
    logger.warning(
        "%s: %d hits leave the model, since they are like each other but not like the whole query. They may be copies "
        "of a repeat. If the query holds a part of it, they are still reported; to follow them, search with that part.",
        *(draft.query.name, len(claimed)),
    )
    draft = draft.without(claimed)
    return draft.trained_on(draft.members, cpu) if draft.members else draft, strangers


def _with_doubt(draft: Draft, is_doubted: bool) -> Draft:
    members = [own if own.is_proven else own._replace(is_doubted=is_doubted) for own in draft.members]
    return replace(draft, members=members)


def _all_proven(draft: Draft) -> Draft:
    return replace(draft, members=[own._replace(is_proven=True) for own in draft.members])


def _wholes(draft: Draft, is_proven: bool) -> list[Codes]:
    rows = [at for at, own in enumerate(draft.members) if own.ends == WHOLE and own.is_proven == is_proven]
    return _bases(draft.family.codes[len(draft.query.ends) :][rows])


def _bases(rows: Codes) -> list[Codes]:
    """Of aligned rows, which have no flanks, and without what is masked."""
    return [row[row < GAP] for row in rows if row.min() < GAP]


def _majority(sequences: list[Codes], cpu: int | None) -> tuple[list[Codes], Parameters, float]:
    """Those that are like the others, their model and their median score. A few relatives must not hide a repeat."""
    model = rough_model(sequences, cpu)
    scores = _scores(model, sequences, cpu)
    is_alike = scores >= _OWN_SHARE * np.median(scores)
    if _FEWEST <= is_alike.sum() < len(sequences):
        return _majority(list(compress(sequences, is_alike)), cpu)
    return sequences, model, float(np.median(scores))


def _scores(model: Parameters, sequences: list[Codes], cpu: int | None) -> Floats:
    return np.array(list(ordered_map(partial(best_hit_bits, Tables(model, local=True)), sequences, cpu)))


def _usual_worth(model: Parameters, sequences: list[Codes], cpu: int | None, part: float = 0.5) -> float:
    return float(np.median([_worth(model, own, cpu, part) for own in sequences]))


def _worth(model: Parameters, codes: Codes, cpu: int | None, part: float = 0.5) -> float:
    """The bits that a sequence loses on average if all but its best part, of this share, is shuffled."""
    rng, size = np.random.default_rng(1), math.ceil(part * len(codes))

    def kept_bits(shares: list[float]) -> dict[float, float]:
        starts = np.repeat(np.array(shares) * len(codes), _SHUFFLES).astype(int)
        parts = (np.split(codes, (start, start + size)) for start in starts)
        shuffled = [np.concatenate((rng.permutation(left), own, rng.permutation(right))) for left, own, right in parts]
        return dict(zip(shares, _scores(model, shuffled, cpu).reshape(-1, _SHUFFLES).mean(axis=1), strict=True))

    kept = kept_bits(np.linspace(0, 1 - part, _PLACES).tolist())
    for step in _STEPS:
        best = max(kept, key=kept.__getitem__)
        kept |= kept_bits([share for share in (best - step, best + step) if 0 < share < 1 - part])
    return float(_scores(model, [codes], cpu)[0] - max(kept.values()))

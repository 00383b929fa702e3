"""Members that prove to be of another family, such as a repeat that the query overlaps or that chance let in.

The copies of a repeat are alike. If one of them matches the model from end to end by chance, so do the others, and each
that is trained on brings in more. But they then make a good model of the repeat, in which most of the query is worth
nothing, where a true family's model sees far more in it than any one hit did.

That model must owe nothing to the query, whose columns and pairs would flatter it. So the newcomers are aligned afresh.
"""

from dataclasses import replace
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import GAP, Codes
from cmkit.building.columns import Mask
from cmkit.dp.tables import Tables
from cmkit.iterating.draft import Draft
from cmkit.iterating.wholeness import SURE_BITS, best_hit_bits
from cmkit.kernels.arrays import Floats
from cmkit.log import logger
from cmkit.model.cm import Parameters
from cmkit.parallel import ordered_map
from cmkit.training.aligners import WHOLE
from cmkit.training.samples import evenly
from cmkit.training.start import rough_model

#: Fewer newcomers make too poor a model. So does a small subfamily, so beside proven members only a crowd is judged.
_FEWEST, _CROWD = 8, 50
#: How many sequences stand for more, and how many of those are shuffled.
_SAMPLE, _FEW = 40, 7
#: Where the halves of a sequence start, as shares of it. Any stretch of three eighths lies within one.
_STARTS, _SHUFFLES = np.arange(5) / 8, 4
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


def is_crowded(draft: Draft) -> bool:
    """Whether its newcomers are too many to wait for the next full pass."""
    return len(_wholes(draft, is_proven=False)) >= _CROWD


def vetted(draft: Draft, cpu: int | None) -> tuple[Draft, Strangers | None]:
    """The draft with its newcomers proven, or left in doubt; or else without them, and their family."""
    new, proven = _wholes(draft, is_proven=False), _wholes(draft, is_proven=True)
    rows = evenly(_bases(draft.family.codes[: len(draft.query.ends)]), _SAMPLE)
    if len(new) < (_CROWD if proven else _FEWEST) or not rows:
        return draft, None
    new, model, usual = _majority(evenly(new, _SAMPLE), cpu)
    scores = _scores(model, rows, cpu)
    query, bits = rows[scores.argmax()], float(scores.max())
    worth, strangers = _worth(model, query, cpu), Strangers(model, max(bits + _MARGIN_BITS, SURE_BITS))
    if (worth >= _PROVING_BITS and bits >= _OWN_SHARE * usual) or (
        proven and strangers.claims(evenly(proven, _SAMPLE), cpu).mean() >= _RELATED_SHARE
    ):
        return replace(draft, members=[own._replace(is_proven=True) for own in draft.members]), None
    if worth >= _LEAST_BITS:
        return draft, None
    if np.median(list(map(len, new))) >= _SHORT_SHARE * len(query) and (
        bits >= _LEAST_SHARE * usual or np.median([_worth(model, own, cpu) for own in evenly(new, _FEW)]) < _ALIKE_BITS
    ):
        return draft, None
    is_short = (draft.family.codes[len(draft.query.ends) :] < GAP).sum(axis=1) < _SHORT_SHARE * len(query)
    scores = _scores(model, [own.sequence.codes for own in draft.members], cpu)
    claimed = np.flatnonzero(scores >= np.where(is_short, SURE_BITS, strangers.least_bits)).tolist()
    if 2 * len(claimed) < len(new):
        return draft, None
    logger.warning(
        "%s: %d hits leave the model, since they are like each other but not like the whole query. They may be copies "
        "of a repeat. If the query holds a part of it, they are still reported; to follow them, search with that part.",
        *(draft.query.name, len(claimed)),
    )
    draft = draft.without(claimed)
    return draft.trained_on(draft.members, cpu) if draft.members else draft, strangers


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


def _worth(model: Parameters, codes: Codes, cpu: int | None) -> float:
    """The bits that a sequence loses on average if all but its best half is shuffled."""
    rng, starts = np.random.default_rng(1), np.repeat(_STARTS * len(codes), _SHUFFLES).astype(int)
    parts = (np.split(codes, (start, start + (len(codes) + 1) // 2)) for start in starts)
    shuffled = [np.concatenate((rng.permutation(left), half, rng.permutation(right))) for left, half, right in parts]
    scores = _scores(model, [codes, *shuffled], cpu)
    return float(scores[0] - scores[1:].reshape(-1, _SHUFFLES).mean(axis=1).max())

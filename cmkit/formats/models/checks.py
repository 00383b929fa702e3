"""What every model must satisfy before a kernel sees it, whichever format it came from. Kernels check no bounds."""

import math
import re
from collections.abc import Iterator

import numpy as np

from cmkit import limits
from cmkit.arrays import side_by_side
from cmkit.kernels.arrays import Floats, Indices, NDArray
from cmkit.kernels.codes import MP, B, E
from cmkit.model.cm import FilterHMM, Model
from cmkit.model.ontology import TERM
from cmkit.model.tree import EMITS_LEFT, EMITS_RIGHT, Tree

REMEDY = "The model is damaged: download or build it again."
#: Rounding in a file moves a sum of probabilities by much less than this.
_TOLERANCE = 0.01
_GREATEST_SCORE = 1e6
_EMISSION_COUNT = np.where(np.arange(len(EMITS_LEFT)) == MP, 16, 4 * (EMITS_LEFT | EMITS_RIGHT))
#: By number of transitions and state type, the places in use among 6 transitions and 16 emissions.
_SLOTS = np.array(
    [
        [[at < moves for at in range(6)] + [at < n for at in range(16)] for n in _EMISSION_COUNT.tolist()]
        for moves in range(7)
    ]
)


class Fault(Exception):
    """A value that cannot be right, and where it is: at a header tag, at a state, or at a node of the filter HMM."""

    def __init__(self, cause: str, tag: str = "", *, state: int | None = None, position: int | None = None) -> None:
        super().__init__(cause)
        self.tag, self.state, self.position = tag, state, position


def used_slots(tree: Tree) -> NDArray[np.bool_]:
    """[states, 22]: which of a state's 6 transitions and 16 emissions exist."""
    return _SLOTS[np.where(tree.state_type == B, 0, tree.child_count), tree.state_type]


def state_links(tree: Tree) -> Indices:
    """[states, 4]: the last parent, the number of parents, and the two child fields, as files give them."""
    states = np.arange(tree.state_count)
    last_parent, parent_count = np.full(tree.state_count, -1), np.zeros(tree.state_count, dtype=np.int64)
    is_bifurcation = tree.state_type == B
    parents, offsets = np.nonzero(np.arange(6) < np.where(is_bifurcation, 0, tree.child_count)[:, None])
    children = [tree.first_child[parents] + offsets, tree.first_child[is_bifurcation], tree.child_count[is_bifurcation]]
    np.maximum.at(last_parent, np.concatenate(children), np.concatenate([parents, *[states[is_bifurcation]] * 2]))
    parent_count += np.bincount(np.concatenate(children), minlength=tree.state_count)
    return np.column_stack([last_parent, parent_count, tree.first_child, tree.child_count])


def check_sizes(states: int, nodes: int, length: int) -> None:
    """The counts of a header, before anything of that size is made."""
    if not 1 <= length <= limits.MODEL_LENGTH:
        raise Fault(f"its length is {length:,}; it must be from 1 to the limit of {limits.MODEL_LENGTH:,}", "CLEN")
    if not 3 <= nodes <= 5 * length + 2:
        raise Fault(f"{nodes} nodes cannot make a model of {length} positions", "NODES")
    if not nodes <= states <= 6 * nodes:
        raise Fault(f"{states} states cannot make {nodes} nodes", "STATES")


def check_states(valid: NDArray[np.bool_], fault: str) -> None:
    """Refuse the first state whose row is not all true."""
    if not valid.all():
        state = int(np.flatnonzero(~valid.reshape(len(valid), -1).all(axis=1))[0])
        raise Fault(f"state {state} {fault}", state=state)


def check_children(tree: Tree, children: NDArray) -> None:
    expected = side_by_side(tree.first_child, tree.child_count)
    check_states(children == expected, "has other children than its node calls for")


@np.errstate(all="ignore")
def check_model(model: Model) -> None:
    """Raise a Fault unless every value is fit for use."""
    for tag, holds, rule in _header_rules(model):
        if not holds:
            raise Fault(f"{tag} must be {rule}", tag)
    tree, slots = model.tree, used_slots(model.tree)
    check_states(_sums_to(model.transitions, slots[:, 0]), "has transitions that are not probabilities")
    check_states(_sums_to(model.emissions, slots[:, 6]), "has emissions that are not probabilities")
    leaves = (tree.first_child != np.arange(tree.state_count)) | (model.transitions[:, 0] < 1)
    check_states(leaves | (tree.state_type == E), "can never be left")
    bands = model.bands
    check_states((bands >= 0) & (bands <= limits.WINDOW), f"has a band limit outside 0 to {limits.WINDOW:,}")
    check_states(bands[:, :2] <= bands[:, :1:-1], "has a least length above its greatest")
    _check_hmm(model.filter_hmm)


def _sums_to(rows: Floats, total: NDArray[np.bool_] | float = 1.0) -> NDArray[np.bool_]:
    holds = abs(np.einsum("...i->...", rows) - total) < _TOLERANCE
    return holds if rows.min() >= 0 else holds & (rows >= 0).all(axis=-1)


def _is_score(*values: float) -> bool:
    return all(abs(value) < _GREATEST_SCORE for value in values)


def _is_tail(location: float, slope: float) -> bool:
    return _is_score(location) and 1e-6 < slope < _GREATEST_SCORE


def _header_rules(model: Model) -> Iterator[tuple[str, bool, str]]:
    hmm, length = model.filter_hmm, model.length
    yield "NAME", len(model.name.split()) == 1, "one word"
    yield "SOTERM", model.so_term is None or bool(re.fullmatch(TERM, model.so_term)), "letters, digits and '_'"
    yield "W", 1 <= model.window <= limits.WINDOW, f"from 1 to the limit of {limits.WINDOW:,}"
    yield "NULL", bool(_sums_to(model.null) and (model.null > 1e-6).all()), "four frequencies above 0"
    probabilities = {
        "PBEGIN": model.begin_probability,
        "PEND": model.end_probability,
        "WBETA": model.window_beta,
        "QDBBETA1": model.band_betas[0],
        "QDBBETA2": model.band_betas[1],
        "N2OMEGA": model.null2_omega,
        "N3OMEGA": model.null3_omega,
    }
    for tag, probability in probabilities.items():
        yield tag, 0 <= probability <= 1, "a probability"
    yield "ELSELF", -1000 < model.end_loop_bits <= 0, "the logarithm of a probability"
    yield "NSEQ", 0 <= model.sequence_count < 2**31, "a count"
    yield "EFFN", 0 <= model.effective_sequences < 2**31 and abs(hmm.effective_sequences) < 2**31, "a count"
    yield "CKSUM", 0 <= (model.checksum or 0) < 2**32, "a number of 32 bits"
    for tag, bits in model.cutoffs.items():
        yield tag, _is_score(bits), "a bit score"
    yield "EFP7GF", _is_tail(*hmm.glocal_forward), "a location and a positive slope"
    for mode, line in model.calibrations.items():
        counts = 0 < line.residues < 2**63 and 0 < line.hits < 2**31 and 0 < line.tail_mass <= 1
        fits = _is_tail(line.location, line.slope) and math.isfinite(line.tail_start)
        yield f"ECM{mode}", counts and fits, "a positive slope, two locations, two counts and a probability"
        yield f"ECM{mode}", len(model.calibrations) == 4, "one of four lines: ECMLC, ECMGC, ECMLI and ECMGI"
    for columns in (model.alignment_columns, hmm.alignment_columns):
        holds = columns is None or (columns[0] >= 0 and columns[-1] < 2**31 - 1 and (columns[1:] > columns[:-1]).all())
        yield "MAP", bool(holds), "alignment columns in rising order"
    ends = [position for pair in model.pseudoknots for position in pair]
    is_free = len(set(ends)) == len(ends) and all(0 <= left < right < length for left, right in model.pseudoknots)
    yield "PKNOT", is_free and bool((model.tree.partners[ends] < 0).all()), "pairs of otherwise unpaired positions"
    yield "LENG", hmm.length == length, f"{length}, the length of the covariance model"
    yield "MAXL", 1 <= hmm.max_length <= limits.WINDOW, f"from 1 to the limit of {limits.WINDOW:,}"
    yield "STATS", all(_is_tail(*tail) for tail in (hmm.msv, hmm.viterbi, hmm.forward)), "locations and positive slopes"
    yield "COMPO", bool(_sums_to(hmm.composition)), "four frequencies"


def _check_hmm(hmm: FilterHMM) -> None:
    moves = hmm.transitions
    valid = _sums_to(hmm.insert) & _sums_to(moves[:, :3]) & _sums_to(moves[:, 3:5]) & _sums_to(moves[:, 5:])
    valid[1:] &= _sums_to(hmm.match[1:])
    if not valid.all():
        position = int(np.flatnonzero(~valid)[0])
        raise Fault(f"node {position} of its filter HMM holds values that are not probabilities", position=position)

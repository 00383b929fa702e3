"""A model as the arrays that the alignment kernels read."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cmkit.alphabet import ANY, GAP, SHARES
from cmkit.arrays import side_by_side
from cmkit.kernels.arrays import Floats
from cmkit.kernels.cm import bands
from cmkit.kernels.cm.matrix import IS_MAIN
from cmkit.kernels.codes import IL, IR, ML, MP, MR
from cmkit.lazy import cached_property
from cmkit.model.cm import Parameters
from cmkit.model.projection import project
from cmkit.model.scores import configure, pair_bits, single_bits, to_bits
from cmkit.model.tree import SPLIT_COUNT, among
from cmkit.model.truncation import entry_probabilities, half_pair_bits

#: Optimal accuracy counts transitions this faintly, so that the likelier of two equally accurate parses wins.
TIE_BREAK = 2.0**-13


class Ends(NamedTuple):
    """Whether a parse must take in the first and the last residue, and whether the RNA may be truncated there."""

    from_start: bool = True
    to_end: bool = True
    truncated_5: bool = False
    truncated_3: bool = False


#: A parse of any part of the sequence by any part of the model.
ANY_PART = Ends(from_start=False, to_end=False, truncated_5=True, truncated_3=True)


class Values(NamedTuple):
    """Transitions, emissions and the local end's self-loop, as `Problem` describes them: all odds, or all bits."""

    weights: Any
    singles: Any
    pairs: Any
    loop_bits: float


class Tables:
    """The local or the global form of a model. Each table is made when it is first needed.

    A sequence far longer than the model has odds too small for a float64. If `tilted`, each residue's odds are
    raised by what the cheapest insertion costs. That changes nothing else as long as all parses cover all residues.
    """

    def __init__(self, model: Parameters, local: bool, tilted: bool = False) -> None:
        self.model, self.local = model, local
        self.configuration, self.null_bits = configure(model, local), np.log2(model.null)
        tree = model.tree
        self.is_pair, self._emits_one = tree.state_type == MP, among(tree.state_type, (ML, MR, IL, IR))
        place = np.arange(tree.state_count) - tree.node_state[tree.state_node]
        self.states = side_by_side(
            *(tree.state_type, tree.first_child, tree.child_count, *tree.state_span),
            *(np.cumsum(self.is_pair) - 1, place == 0, place == SPLIT_COUNT[tree.node_type[tree.state_node]] - 1),
        )
        self.tilt_bits = self._cheapest_residue_bits() if tilted else 0.0
        self._by_truncation: dict[tuple[Any, ...], Any] = {}

    def _cheapest_residue_bits(self) -> float:
        model = self.model
        inserts = among(model.tree.state_type, (IL, IR)) & ~model.tree.detached
        loops = model.transitions[inserts, 0] * (model.emissions[inserts, :4] / model.null).max(axis=1)
        return -float(np.log2(max(loops.max(), 2**model.end_loop_bits if self.local else 0.5)))

    def local_end_bits(self, length: int) -> float:
        """What a local end of this many residues scores; minus infinity if the model has none."""
        return self._end_bits + length * self.model.end_loop_bits

    @cached_property
    def _end_bits(self) -> float:
        return float(to_bits(self.configuration.ends.max()))

    @cached_property
    def _exact_bits(self) -> Values:
        model = self.model
        emitted = np.where(self._emits_one[:, None], model.emissions[:, :4], model.null)
        singles = single_bits(emitted, model.null)[:, None].repeat(2, axis=1)
        paired = model.emissions[self.is_pair]
        singles[self.is_pair] = half_pair_bits(paired, model.null)
        weights = to_bits(np.hstack((self.configuration.transitions, self.configuration.ends[:, None])))
        pairs = pair_bits(paired, model.null)
        singles[..., GAP] = pairs[..., GAP] = pairs[:, GAP] = -np.inf  # the margin around a sequence
        return Values(weights, singles, pairs, model.end_loop_bits)

    @cached_property
    def bits(self) -> Values:
        """For CYK."""
        weights, singles, pairs, loop_bits = self._exact_bits
        return Values(weights.astype(np.float32), singles.astype(np.float32), pairs.astype(np.float32), loop_bits)

    @cached_property
    def odds(self) -> Values:
        """For Inside and Outside, tilted."""
        (weights, singles, pairs, loop_bits), tilt = self._exact_bits, self.tilt_bits
        return Values(np.exp2(weights), np.exp2(singles + tilt), np.exp2(pairs + 2 * tilt), min(loop_bits + tilt, 0))

    @cached_property
    def short_odds(self) -> Values:
        """For Inside where scores are small, and not tilted: see `kernels.runtime.semiring`."""
        # numpy's exp of float32 has vector code on more processors than its exp2.
        weights, singles, pairs = (np.exp(bits * np.float32(math.log(2))).view(np.int32) for bits in self.bits[:3])
        return Values(weights, singles, pairs, self.bits.loop_bits)

    @cached_property
    def accuracy(self) -> Values:
        """For optimal accuracy, in which emissions are replaced by accuracies."""
        return self.bits._replace(weights=self.bits.weights * np.float32(TIE_BREAK), loop_bits=0.0)

    def _cached(self, make: Callable[[bool, bool], Any], ends: Ends) -> Any:
        key = (make.__name__, ends.truncated_5, ends.truncated_3)
        if key not in self._by_truncation:
            self._by_truncation[key] = make(ends.truncated_5, ends.truncated_3)
        return self._by_truncation[key]

    def begin_bits(self, ends: Ends) -> Floats:
        """The score for entering the model at each state."""
        return self._cached(self._begin_bits, ends)

    def _begin_bits(self, truncated_5: bool, truncated_3: bool) -> Floats:
        if truncated_5 or truncated_3:
            return to_bits(entry_probabilities(self.model, self.local, truncated_5, truncated_3))
        return to_bits(self.configuration.begins if self.local else 1.0 * (np.arange(len(self.states)) == 0))

    def band_hmm(self, ends: Ends) -> bands.BandHmm:
        """The HMM whose posterior gives the bands."""
        return self._cached(self._band_hmm, ends)

    @cached_property
    def _projection(self) -> tuple[Floats, Floats]:
        return project(self.model)

    def _band_hmm(self, truncated_5: bool, truncated_3: bool) -> bands.BandHmm:
        model, tilt = self.model, 2**self.tilt_bits
        length, (match, transitions) = model.length, self._projection
        values = np.zeros((length + 1, bands.EXIT + 1))
        values[:-1, :4] = match[1:] / model.null * tilt
        values[:, bands.M_TO_M : bands.ENTRY] = (transitions * [1, tilt, 1]).reshape(-1, 9)
        if self.local and not (truncated_5 or truncated_3):  # local begins pass over the inserts of the root
            values[::length, [bands.M_TO_I, bands.D_TO_I]] = 0
        whole_mass = model.begin_probability if self.local else 0.0
        entry_mass, exit_mass = (1 - 1 / length if cut else whole_mass for cut in (truncated_5, truncated_3))
        values[0, bands.ENTRY] = 1 - entry_mass
        values[1:-1, bands.ENTRY] = entry_mass / max(length - 1, 1)
        # Every path pays for its exit once, so the whole ones pay at the last boundary.
        values[1:-1, bands.EXIT] = exit_mass / max(length - 1, 1) / max(1 - exit_mass, 1e-9)
        jump_at, jump_to, slots = self._jumps
        jump_odds, loop_odds = float(self.configuration.ends.max()), 2**model.end_loop_bits * tilt
        line_count = max(int(slots.max()) + 1, bands.SLOTS)
        return bands.BandHmm(values, jump_at, jump_to, jump_odds, loop_odds, slots, line_count, self._shares)

    @cached_property
    def _shares(self) -> Floats:
        """The HMM takes the mean odds of a degenerate residue, and the model the mean bits. Make up the difference."""
        values, is_main = self._exact_bits, self.states[:, IS_MAIN] > 0
        singles = values.singles[is_main & among(self.model.tree.state_type, (ML, MR)), 0, ANY]
        any_bits = np.concatenate((singles, values.pairs[:, ANY, ANY])).clip(-20).sum() / self.model.length
        return SHARES * np.exp2(any_bits * ((SHARES > 0).sum(axis=1, keepdims=True) - 1) / 3)

    @cached_property
    def _jumps(self) -> tuple[Any, Any, Any]:
        """The columns that each local end skips, and for each boundary they lead to, a line free of nested ones."""
        tree = self.model.tree
        skipped = tree.state_node[self.configuration.ends > 0] + 1
        skipped = skipped[np.argsort(tree.node_start[skipped], kind="stable")]
        starts, targets = tree.node_start[skipped], tree.node_end[skipped]
        earliest = np.full(tree.length + 1, tree.length + 1)
        np.minimum.at(earliest, targets, starts)
        distinct = (earliest <= tree.length).nonzero()[0]
        opened = np.sort(earliest).searchsorted(distinct)
        slots = np.full(tree.length + 1, -1)
        slots[distinct] = bands.SLOTS + np.maximum(opened - np.arange(len(distinct)) - 1, 0)
        return np.searchsorted(starts, np.arange(tree.length + 2)), targets, slots

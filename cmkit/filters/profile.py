"""A filter HMM's parameters as the vector kernels use them, and the statistics of its scores.

A raw score is the log odds of an alignment with its entry and exit, and nothing else. The scores that a file's
statistics describe also pay for the residues round the hit, under a model of the window's length.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from cmkit.alphabet import ANY, GAP, SHARES
from cmkit.filters import tuning
from cmkit.kernels.arrays import Floats, NDArray
from cmkit.kernels.codes import DD, DM, II, IM, MD, MI, MM
from cmkit.kernels.hmm import forward
from cmkit.kernels.hmm.lanes import UNITS_PER_BIT
from cmkit.kernels.hmm.tables import LEAST, fill_ends, fill_forward_table, fill_gapped_table, residue_scores
from cmkit.lazy import cached_property
from cmkit.model.cm import FilterHMM, Tail

#: Where alignments begin and end: anywhere; at the model's ends; mostly there; or anywhere on a side that is truncated.
AlignmentMode = Literal["local", "glocal", "near_glocal", "truncated_5", "truncated_3"]


class EntriesAndExits(NamedTuple):
    """For each column, the weight of an alignment whose first match it is, and of one whose last match it is."""

    entries: Floats
    exits: Floats


class Profile:
    """The tables of one filter HMM, each made when it is first needed. Columns count from 0."""

    def __init__(self, hmm: FilterHMM) -> None:
        self.hmm = hmm
        self.length = hmm.length
        #: [length, 18]: match scores by residue code; inserts score 0. [length, 5]: the odds of each base, and of N.
        self.match_bits, self.match_odds = residue_scores(np.ascontiguousarray(hmm.match[1:]), SHARES)
        #: [length + 1, 7]: the transitions out of node k, and so into column k.
        self.transitions = np.minimum(np.maximum(hmm.transitions, LEAST, order="C"), 1.0)
        self._forward_tables: dict[tuple[AlignmentMode, bool], NDArray[np.float32]] = {}

    @property
    def uniform_entry_bits(self) -> float:
        """What the 8-bit filters leave out: the entry score if all segments of the model are equally likely."""
        return math.log2(2 / (self.length * (self.length + 1)))

    @cached_property
    def ungapped_table(self) -> NDArray[np.int8]:
        bits = np.zeros((self.length + self.length % 2, 4))
        bits[: self.length] = self.match_bits[:, :4]
        return _to_units(bits[::2, :, None] + bits[1::2, None, :]).reshape(-1, 16)

    @cached_property
    def word_table(self) -> NDArray[np.int8]:
        return _to_units(np.ascontiguousarray(self.match_bits[:, :4]))

    @cached_property
    def gapped_table(self) -> NDArray[np.int8]:
        table = np.empty((self.length, 32), dtype=np.int8)
        fill_gapped_table(self.match_bits, self.transitions, table)
        table[:, GAP] = table[:, ANY]
        return table

    @cached_property
    def _ends(self) -> Floats:
        ends = np.empty((4, self.length))
        fill_ends(self.transitions, ends)
        return ends

    @property
    def local_ends(self) -> EntriesAndExits:
        return EntriesAndExits(self._ends[0], self._ends[1])

    @property
    def glocal_ends(self) -> EntriesAndExits:
        return EntriesAndExits(self._ends[2], self._ends[3])

    def ends(self, mode: AlignmentMode) -> EntriesAndExits:
        if mode == "local":
            return self.local_ends
        escape = tuning.NEAR_GLOCAL_ESCAPE / self.length
        if mode == "glocal":
            escape = tuning.LONG_ESCAPE if self.hmm.glocal_forward.location < tuning.LONG_BITS else tuning.ESCAPE
        ends = self._ends[2:] + escape
        if mode in ("truncated_5", "truncated_3"):
            ends[int(mode == "truncated_3")] = 1 / self.length
        return EntriesAndExits(ends[0], ends[1])

    def posterior_tables(self, mode: AlignmentMode) -> tuple[Floats, Floats]:
        """The odds and the transitions that `hit_posteriors` takes."""
        odds, links, (entries, exits) = np.exp2(self.match_bits.T), self.transitions[1:-1].T, self.ends(mode)
        transitions = np.zeros((2, 9, self.length))
        transitions[0, :7, :-1], transitions[1, :7, :-1] = links, links[[MM, IM, DM, MI, II, MD, DD], ::-1]
        transitions[0, 7:], transitions[1, 7:] = (entries, exits), (exits[::-1], entries[::-1])
        return np.array([odds, odds[:, ::-1]], order="C"), transitions

    def forward_table(self, mode: AlignmentMode, backwards: bool = False) -> NDArray[np.float32]:
        if (mode, backwards) not in self._forward_tables:
            self._forward_tables[mode, backwards] = self.make_forward_table(self.ends(mode), backwards)
        return self._forward_tables[mode, backwards]

    def make_forward_table(
        self, ends: EntriesAndExits, backwards: bool = False, loop: float = 1.0
    ) -> NDArray[np.float32]:
        """loop: what a residue outside the hit would be weighted by."""
        table = np.zeros((self.length, forward.WIDTH), dtype=np.float32)
        fill_forward_table(self.match_odds, self.transitions, *ends, backwards, loop, table)
        return table


def _to_units(bits: Floats) -> NDArray[np.int8]:
    return np.rint(np.maximum(bits * UNITS_PER_BIT, -127)).astype(np.int8)


def null_bits(residues: int) -> float:
    """The log probability that the null model gives to this length."""
    return residues * math.log2(residues / (residues + 1)) - math.log2(residues + 1)


def flank_bits(residues: int, aligned: int = 0) -> float:
    """What the multihit length model adds to the raw score of one hit of `aligned` residues in a window."""
    loops = (residues - aligned) * math.log2(residues / (residues + 3))
    return loops + 2 * math.log2(3 / (residues + 3)) - 1 - null_bits(residues)


def hit_prior(residues: int) -> float:
    """The weight of each further hit under the multihit length model."""
    return 1.5 / (residues + 3)


def gumbel_bits(tail: Tail, p_value: float) -> float:
    """The MSV or Viterbi score that has this P-value."""
    return tail.location - math.log(-math.log1p(-p_value)) / tail.slope


def exponential_bits(tail: Tail, p_value: float) -> float:
    """The Forward score that has this P-value."""
    return tail.location - math.log(p_value) / tail.slope


def gumbel_surprise(tail: Tail, bits: Floats) -> Floats:
    """-log2 of the P-value of MSV or Viterbi scores."""
    return -np.log2(-np.expm1(-np.exp(np.clip(-tail.slope * (bits - tail.location), -100, 100))))


def exponential_surprise(tail: Tail, bits: Floats) -> Floats:
    """-log2 of the P-value of Forward scores."""
    return np.maximum(tail.slope * (bits - tail.location) / math.log(2), 0)


def seed_offset_bits(length: int, longest: int) -> float:
    """What the statistics add to a raw score of the 8-bit filters: flanks, and an entry into any segment."""
    return flank_bits(longest) + math.log2(2 / (length * (length + 1)))


def seed_threshold(tail: Tail, p_value: float, length: int, longest: int) -> int:
    """The raw score of the 8-bit filters, in their units, that has this P-value."""
    return round(min(max((gumbel_bits(tail, p_value) - seed_offset_bits(length, longest)) * UNITS_PER_BIT, 1), 250))

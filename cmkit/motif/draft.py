"""A motif in the making: one site in each of some RNAs, aligned, and the evidence that the sites are related."""

from dataclasses import dataclass, replace

import numpy as np

from cmkit.alphabet import GAP, SHARES, Codes
from cmkit.building.covariation import infer_structure
from cmkit.building.priors import Mixture, named_prior
from cmkit.kernels.arrays import Floats, Indices
from cmkit.lazy import cached_property
from cmkit.motif.rnas import Rna
from cmkit.structure import Pairs, pairs_among

FEWEST_COLUMNS, MOST_COLUMNS = 8, 100
#: How far the edges can move outwards at a time.
_REACH = 12
#: The prior on whether a site opens a gap at a column. Gaps cost far less than in any one alignment, since a loop of
#: varying length can be aligned in very many ways, and at their full price the edges would cut off the helix round it.
_GAP_PRIOR, _GAP_WEIGHT, _GAP_RESIDUE_BITS = Mixture(np.ones(1), np.array([[0.1, 3.0]])), 0.25, 0.1
#: The price of naming a pair.
_PAIR_BITS = 1.0
_HELIX_PAIRS = 4


@dataclass(frozen=True, eq=False)
class Draft:
    rnas: tuple[Rna, ...]
    #: [sites, columns]: the residue of each site in each column, or -1. What lies between them is inserted.
    positions: Indices
    pairs: Pairs = ()
    #: Once the edges are chosen: the log odds that the sites are related, less the price of saying where they are.
    evidence_bits: float = -np.inf

    @property
    def length(self) -> int:
        return self.positions.shape[1]

    @cached_property
    def spans(self) -> Indices:
        """[sites, 2]: the residues [start, end)."""
        starts = np.where(self.positions >= 0, self.positions, np.iinfo(np.int64).max).min(axis=1)
        return np.column_stack([starts, self.positions.max(axis=1) + 1])

    @cached_property
    def _reached(self) -> Indices:
        """[sites, columns]: the end of the last residue up to each column."""
        return np.maximum(np.maximum.accumulate(self.positions + 1, axis=1), self.spans[:, :1])

    @cached_property
    def inserted(self) -> Indices:
        """[sites, columns]: the number of residues inserted just before each column."""
        return np.diff(self._reached, axis=1, prepend=self.spans[:, :1]) - (self.positions >= 0)

    @cached_property
    def letters(self) -> Codes:
        """[sites, columns]."""
        codes = np.array([rna.codes[row] for rna, row in zip(self.rnas, self.positions, strict=True)])
        return np.where(self.positions >= 0, codes, np.uint8(GAP))

    def with_inserts(self) -> tuple["Draft", Indices]:
        """The same sites with columns for the insertions too, and the places of the present columns among them."""
        widths = self.inserted.max(axis=0)
        columns = np.cumsum(widths + 1) - 1
        owner = np.repeat(np.arange(self.length), widths + 1)
        depth = np.arange(len(owner)) - (columns - widths)[owner]
        inserted = self.inserted[:, owner]
        # Half of an insertion lies flush left and half flush right, where each may continue a strand.
        following, height = self.positions[:, owner], widths[owner] - depth
        positions = np.where(height <= inserted // 2, following - height, -1)
        positions = np.where(2 * depth < inserted, following - inserted + depth, positions)
        positions[:, columns] = self.positions
        return Draft(self.rnas, positions), columns

    def only(self, columns: Indices) -> "Draft":
        positions = self.positions[:, columns]
        rows = np.flatnonzero((positions >= 0).any(axis=1))
        return Draft(tuple(self.rnas[row] for row in rows), positions[rows], pairs_among(self.pairs, columns))

    def _widened(self) -> "Draft":
        """With gapless columns on both sides, and then only the columns that most sites fill."""
        inner = self.with_inserts()[0].positions
        positions = np.hstack([self.spans[:, :1] + np.arange(-_REACH, 0), inner, self.spans[:, 1:] + np.arange(_REACH)])
        positions[(positions < 0) | (positions >= np.array([[len(rna)] for rna in self.rnas]))] = -1
        filled = (positions >= 0).mean(axis=0)
        return Draft(self.rnas, positions).only(np.flatnonzero(filled >= min(0.5, filled.max())))

    def _folded(self) -> "Draft":
        return replace(self, pairs=infer_structure(self.letters, np.ones(len(self.rnas))))

    def _gap_bits(self) -> Floats:
        absent = self.positions < 0
        deletions = absent & ~np.pad(absent, ((0, 0), (1, 0)))[:, :-1]
        bits = -_GAP_RESIDUE_BITS * (absent + self.inserted).sum(axis=0)
        for opens in (deletions.sum(axis=0), np.count_nonzero(self.inserted, axis=0)):
            bits += _GAP_WEIGHT * _bits(_GAP_PRIOR, np.column_stack([opens, len(self.rnas) - opens]))
        return bits

    def _evidence(self) -> Floats:
        """[columns, columns]: in bits, of the columns from the first index to the second."""
        prior, bases = named_prior("mixture"), SHARES[self.letters]
        background = [np.diff(rna.background_bits)[row] for rna, row in zip(self.rnas, self.positions, strict=True)]
        conserved = _bits(prior.single, bases.sum(axis=0)) + ((2 - np.array(background)) * bases.sum(axis=2)).sum(
            axis=0
        )
        # An unpaired column is as likely to be background as to have a profile of its own.
        singles = np.logaddexp2(conserved, 0) - 1
        gains = np.diag(singles + self._gap_bits())
        if self.pairs:
            left, right = np.array(self.pairs).T
            joint = np.einsum("spa,spb->pab", bases[:, left], bases[:, right])
            apart = _bits(prior.single, joint.sum(axis=1)) + _bits(prior.single, joint.sum(axis=2))
            together = _bits(prior.pair, joint.reshape(-1, 16)) - apart + conserved[left] + conserved[right]
            gains[left, right] = together - singles[left] - singles[right] - _PAIR_BITS
        return _by_stretch(gains)

    def _best_stretch(self, merit: Floats, most_columns: int) -> Indices:
        widths = np.arange(self.length) - np.arange(self.length)[:, None] + 1
        allowed = (widths >= min(FEWEST_COLUMNS, self.length)) & (widths <= most_columns)
        first, last = np.divmod(np.where(allowed, merit, -np.inf).argmax(), self.length)
        return np.arange(first, last + 1)

    def core_columns(self, most_columns: int) -> Indices:
        """The stretch with the most evidence, among those that hold a helix if any does."""
        pairs = np.zeros((self.length, self.length))
        for pair in self.pairs:
            pairs[pair] = 1
        evidence = self._evidence()
        return self._best_stretch(evidence + np.ptp(evidence) * (_by_stretch(pairs) >= _HELIX_PAIRS), most_columns)

    def reshaped(self, population: int, margin: int = 0) -> tuple["Draft", "Draft"]:
        """Choose the columns, the structure and the edges anew, for sites that were sought in `population` RNAs.

        The second draft has up to `margin` further columns on each side, which realignment may find a use for.
        """
        wide = self._widened()._folded()
        evidence = wide._evidence()
        first, last = wide._best_stretch(evidence, MOST_COLUMNS)[[0, -1]]
        share = len(wide.rnas) / population
        naming = sum(np.log2(len(rna) / share) for rna in wide.rnas)
        naming -= (population - len(wide.rnas)) * np.log2(max(1 - share, 1e-9))
        best = replace(wide.only(np.arange(first, last + 1)), evidence_bits=float(evidence[first, last] - naming))
        return best, wide.only(np.arange(max(first - margin, 0), min(last + 1 + margin, wide.length)))

    def overlap(self, other: "Draft") -> float:
        """The share of the smaller draft's residues that the other also covers."""
        theirs = dict(zip(other.rnas, other.spans.tolist(), strict=True))
        shared = sum(
            max(min(end, theirs[rna][1]) - max(start, theirs[rna][0]), 0)
            for rna, (start, end) in zip(self.rnas, self.spans.tolist(), strict=True)
            if rna in theirs
        )
        return float(shared / min(np.diff(self.spans).sum(), np.diff(other.spans).sum()))


def _bits(prior: Mixture, counts: np.ndarray) -> Floats:
    return prior.log_evidence(counts.astype(float)) / np.log(2)


def _by_stretch(table: Floats) -> Floats:
    """From values at [left, right] columns, the sum of those that lie within each stretch [first, last]."""
    return table[::-1].cumsum(axis=0)[::-1].cumsum(axis=1)

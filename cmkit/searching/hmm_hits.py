"""Hits of the filter HMM alone, scored as Infernal's HMM-only mode scores them."""

import math

import numpy as np

from cmkit.alphabet import GAP, SHARES, Codes
from cmkit.alphabet import decode as letters_of
from cmkit.building.rows import parse_rows
from cmkit.filters.envelopes import bias_bits, decode, least_forward_bits
from cmkit.filters.profile import flank_bits, hit_prior, null_bits
from cmkit.filters.tuning import Limits
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.hmm.forward import forward
from cmkit.kernels.hmm.posterior import INSERT, MATCH, hit_posteriors, most_accurate
from cmkit.kernels.hmm.ungapped import COLUMN, RESIDUE, Seeds
from cmkit.kernels.hmm.windows import Windows
from cmkit.model.parse import Parse
from cmkit.searching.matches import PASS_HMM, Match
from cmkit.searching.query import Query
from cmkit.sequences import Alignment

#: The prior weight of the null model that has the composition of the hit's own states.
_NULL2_PRIOR = 1 / 256
#: The share of a hit's alignments that may begin before HMMER's envelope, and the share that may end after it.
_ENVELOPE_TAIL = 0.1
#: A hit is first sought this near to the diagonals of its seeds, and may score this much less there than overall.
_NEAR_COLUMNS, _NEAR_LOSS_BITS = 40, 0.5


def whole_windows(query: Query, codes: Codes, windows: Windows) -> list[Match]:
    """Each window as a match, with its multihit Forward score."""
    columns, prior = query.filters.profile.length, hit_prior(query.filters.longest)
    raw_bits = forward(codes, windows, query.filters.profile.forward_table("local"), prior).bits
    return [
        Match(start, end, bits + flank_bits(end - start, min(end - start, columns)), 0.0, 0, columns, PASS_HMM)
        for (start, end, _), bits in zip(windows.tolist(), raw_bits.tolist(), strict=True)
    ]


def hits(query: Query, codes: Codes, windows: Windows, limits: Limits, seeds: Seeds | None) -> list[Match]:
    """The best hit of each envelope that passes the Forward filter."""
    if not len(windows):
        return []
    filters = query.filters
    found, bits = decode(filters, codes, windows, "local", least_forward_bits(filters, "local", limits.local))
    if query.settings.bias_filter and len(found):
        kept = bits - bias_bits(filters, codes, found) >= least_forward_bits(filters, "local", limits.ungapped)
        found, bits = found[kept], bits[kept]
    seeds = np.empty((0, 3), dtype=np.int64) if seeds is None else seeds[seeds[:, RESIDUE].argsort()]
    diagonals, matches = seeds[:, RESIDUE] - seeds[:, COLUMN], []
    for (start, end, _), own_bits in zip(found.tolist(), bits.tolist(), strict=True):
        own, columns = diagonals[slice(*seeds[:, RESIDUE].searchsorted([start, end]))], range(query.model.length)
        if len(own):
            columns = columns[max(start - own.max() - _NEAR_COLUMNS, 0) : end - own.min() + _NEAR_COLUMNS]
        matches.append(_hit(query, codes[start:end], start, columns, own_bits))
    return matches


def _tables_of(query: Query, columns: range) -> tuple[Floats, Floats]:
    """Of some columns of the HMM, forwards and reversed."""
    turned = slice(query.model.length - columns.stop, query.model.length - columns.start)
    odds, transitions = (
        np.stack([one[0, :, columns.start : columns.stop], one[1, :, turned]]) for one in query.hmm_tables
    )
    return odds, transitions


def _hit(query: Query, residues: Codes, offset: int, columns: range, envelope_bits: float) -> Match:
    """A read of a long model needs few of its `columns`. If those do not give the envelope its score, all are used."""
    raw_bits, posteriors, edges = hit_posteriors(residues, *(tables := _tables_of(query, columns)))
    if raw_bits < envelope_bits - _NEAR_LOSS_BITS and len(columns) < query.model.length:
        return _hit(query, residues, offset, range(query.model.length), envelope_bits)
    # null2 counts every residue of the envelope, so the score depends on its ends being HMMER's.
    after, before = (int((np.cumsum(side) < _ENVELOPE_TAIL).sum()) for side in (edges[0, ::-1], edges[1]))
    if 0 < before + after < len(residues):
        residues, offset = residues[before : len(residues) - after], offset + before
        raw_bits, posteriors, edges = hit_posteriors(residues, *tables)
    path = most_accurate(posteriors, edges)
    chances = np.minimum(posteriors[tuple(path.T)].astype(np.float64), 1)
    path[:, 2] += columns.start
    (first, _, first_column), (last, _, last_column) = path[[0, -1]].tolist()
    longest = max(query.filters.profile.hmm.max_length, 1)
    outside = max(longest, len(residues)) - len(path)
    flanks = 2 * math.log2(2 / (longest + 2)) + outside * math.log2(longest / (longest + 2)) - null_bits(longest)
    bias = _null2_bits(tables[0], residues, posteriors[:, MATCH].sum(axis=0)) if query.settings.null2 else 0.0
    score_bits, parse = raw_bits + flanks - bias, None
    if query.settings.alignments:
        parse = Parse(_steps(query, residues[first : last + 1], path), score_bits, chances)
    span = first_column, last_column + 1
    return Match(offset + first, offset + last + 1, score_bits, bias, *span, PASS_HMM, parse=parse)


def _null2_bits(column_odds: Floats, residues: Codes, matches: Floats) -> float:
    """The correction for the composition of the states that emit the envelope, given each column's use."""
    odds = (column_odds[0, :4] @ matches + len(residues) - matches.sum()) / len(residues)
    return float(np.logaddexp2(0, np.log2((SHARES @ odds)[residues]).sum() + math.log2(_NULL2_PRIOR)))


def _steps(query: Query, residues: Codes, path: Indices) -> Indices:
    """The covariance model's parse that gives each residue the same place, and deletes the other columns."""
    tree, inserted = query.filters.model.tree, path[:, 1] == INSERT
    inserts_before = np.cumsum(np.bincount(path[inserted, 2] + 1, minlength=tree.length))
    row = np.full(tree.length + inserted.sum(), GAP, dtype=np.uint8)
    row[path[:, 2] + np.cumsum(inserted)] = residues
    return parse_rows(tree, Alignment(["hit"], [letters_of(row)]), np.arange(tree.length) + inserts_before)[0].steps

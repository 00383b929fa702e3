"""From a score to a match: its place in the model, its truncation and its alignment."""

from collections.abc import Callable

import numpy as np

from cmkit.alphabet import Codes
from cmkit.dp.banding import around, taus_from, tighten
from cmkit.dp.matrix import Matrix
from cmkit.dp.tables import Ends
from cmkit.filters import tuning
from cmkit.kernels.arrays import Floats
from cmkit.kernels.cm.inside import BIAS, BITS, MODE, START, STATE
from cmkit.kernels.codes import MODE_J, MODE_L, MODE_R, MODE_T
from cmkit.model.parse import MATCH, Parse, placement
from cmkit.model.tree import Tree
from cmkit.searching.matches import PASS_3, PASS_5, PASS_ANYWHERE, Match
from cmkit.searching.query import Query


def fitted(
    query: Query, residues: Codes, ends: Ends, size: Callable[[Matrix], int], begin_bits: Floats | None, budget: float
) -> Matrix:
    """The matrix with the widest HMM bands whose `size` is within a budget of bytes."""
    taus = taus_from(tuning.FINAL_TAU)
    return tighten(query.tables, residues, ends, taus, lambda matrix: size(matrix) <= budget, begin_bits).matrix


def match_of(query: Query, matrix: Matrix, offset: int, end: int, best: Floats, pass_number: int) -> Match:
    """The match of a row of `Root.best`. A whole one spans what its entry state does, so it needs no parse."""
    tree = query.model.tree
    start, entry, mode = (int(best[column]) for column in (START, STATE, MODE))
    if query.settings.has_hmm_filters:
        parse = _align(query, matrix, start, end, entry, mode) if query.settings.alignments or mode != MODE_J else None
    elif parse := _likeliest(query, matrix) if query.settings.alignments or query.settings.local else None:
        entry = int(parse.steps[1, 0]) if query.settings.local else 0
    model_start, model_end = (int(boundaries[entry]) for boundaries in tree.state_span)
    if parse is not None and mode != MODE_J:
        kinds, places = placement(tree, parse)
        if mode in (MODE_L, MODE_T):
            model_end = max(int(places[-1] + (kinds[-1] == MATCH)), model_start + 1)
        if mode in (MODE_R, MODE_T):
            model_start = min(int(places[0]), model_end - 1)
    first, last = expected_span(tree, entry, pass_number)
    return Match(
        start=offset + start,
        end=offset + end,
        score_bits=float(best[BITS]),
        bias_bits=float(best[BIAS]),
        model_start=model_start,
        model_end=model_end,
        pass_number=pass_number,
        truncated_5=((matrix.ends.truncated_5 and start == 0) or pass_number == PASS_ANYWHERE) and model_start > first,
        truncated_3=((matrix.ends.truncated_3 and end == len(matrix.codes)) or pass_number == PASS_ANYWHERE)
        and model_end < last,
        parse=parse,
    )


def expected_span(tree: Tree, entry: int, pass_number: int) -> tuple[int, int]:
    """The consensus positions that a hit would cover were it not truncated, by Infernal's rule.

    With one truncated end it is the span of the `entry` state, widened on that side to the nearest earlier node that
    differs on the other.
    """
    if pass_number not in (PASS_5, PASS_3):
        return 0, tree.length
    node = int(tree.state_node[entry])
    kept = tree.node_end if pass_number == PASS_5 else tree.node_start
    earlier = int((kept[:node] != kept[node]).nonzero()[0].max(initial=0))
    return int(tree.node_start[[node, earlier]].min()), int(tree.node_end[[node, earlier]].max())


def _likeliest(query: Query, banded: Matrix) -> Parse | None:
    """The CYK parse of a hit that was found without the HMM, whose bands then confine it only to save memory."""
    budget = query.settings.matrix_mb * 1e6
    unbanded = Matrix(query.tables, banded.codes, banded.ends)
    parse = (unbanded if unbanded.bytes_to_trace() <= budget else banded).cyk()
    if parse is None or not query.settings.alignments:
        return parse
    near = around(banded, parse, budget)
    posterior = near.posterior(MODE_J)
    return near.with_posteriors(parse, posterior) if posterior else parse


def _align(query: Query, searched: Matrix, start: int, end: int, entry: int, mode: int) -> Parse | None:
    """The most accurate parse of a hit, from the entry state and in the mode that gave its score."""
    residues, most = searched.codes[start:end], query.settings.matrix_mb * 1e6
    ends = Ends(truncated_5=mode in (MODE_R, MODE_T), truncated_3=mode in (MODE_L, MODE_T))
    begin_bits = np.where(np.arange(len(searched.begin_bits)) == entry, searched.begin_bits, -np.inf)
    roomy = min(most, tuning.ALIGNMENT_BYTES_PER_COLUMN * query.model.length)
    # Panels reach to the end of a vector, so the hit may have used a few positions outside its bands.
    for slack, budget in ((0, roomy), (0, most), (8, np.inf)):
        bands = (searched.bands + [-slack - start, slack - start]).clip(0, end - start)
        matrix = Matrix(query.tables, residues, ends, bands, begin_bits)
        if matrix.bytes_for_posteriors() > budget:
            matrix = fitted(query, residues, ends, Matrix.bytes_for_posteriors, begin_bits, budget)
        if posterior := matrix.posterior(mode):
            return matrix.most_accurate(posterior)
    return matrix.cyk()

"""The pair probabilities of one sequence by itself. Training asks for the same ones again with every alignment."""

from functools import cache, lru_cache

import numpy as np

from cmkit.alphabet import Codes
from cmkit.building.covariation import pair_probabilities
from cmkit.kernels.arrays import Floats
from cmkit.scfg import folding
from cmkit.scfg.builtin import builtin_grammar
from cmkit.scfg.compiling import Compiled, compile_grammar
from cmkit.structure import Pairs, pairs_of

#: This many tables are remembered, of sequences up to this long: 50 MB at most, and 3 MB at a length of 100.
_REMEMBERED, _LONGEST = 192, 400


def pairing_table(codes: Codes, weights: Floats) -> np.ndarray:
    """float32[columns, columns]: the probability that a column pairs with a later one."""
    left, right, probabilities = pair_probabilities(codes, weights)
    table = np.zeros((codes.shape[1], codes.shape[1]), dtype=np.float32)
    table[left, right] = probabilities
    return table


def lone_table(codes: Codes, grammar: str | None = None) -> np.ndarray:
    """As `pairing_table`, for one sequence: by the same weights, or by a built-in grammar."""
    if len(codes) > _LONGEST:
        return _folded(codes, grammar)
    table = np.zeros((len(codes), len(codes)), dtype=np.float32)
    table.put(*_remembered(codes.tobytes(), grammar))
    return table


def sampled_folds(codes: Codes, grammar: str, count: int, rng: np.random.Generator) -> list[Pairs]:
    return list(map(pairs_of, folding.sample_structures(codes, count, rng, _compiled(grammar))))


@lru_cache(maxsize=_REMEMBERED)
def _remembered(codes: bytes, grammar: str | None) -> tuple[np.ndarray, np.ndarray]:
    table = _folded(np.array(list(codes), dtype=np.uint8), grammar).ravel()
    cells = np.flatnonzero(table).astype(np.int32)
    return cells, table[cells]


def _folded(codes: Codes, grammar: str | None) -> np.ndarray:
    if grammar is None:
        return pairing_table(codes[None], np.ones(1))
    return np.triu(folding.pair_probabilities(codes, _compiled(grammar))).astype(np.float32)


@cache
def _compiled(name: str) -> Compiled:
    return compile_grammar(builtin_grammar(name))

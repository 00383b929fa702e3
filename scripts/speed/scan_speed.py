"""Time the scan kernel beside the limit that its count of arithmetic instructions allows.

    python scripts/speed/scan_speed.py MODELS...

A cell is one state at one start and end. The limit is what the model's multiplications and multiply-adds would take at
the rate of a loop that does nothing else. Run it on an idle machine.
"""

import sys
import time
import timeit
from collections.abc import Callable
from functools import partial

import numpy as np

from cmkit.api.inputs import as_models
from cmkit.dp.scan import Scan
from cmkit.dp.scan_tables import band_widths, operations_per_residue
from cmkit.kernels.runtime.jit import lean_kernel
from cmkit.kernels.runtime.vector import fma, load, store
from cmkit.kernels.scan.layout import LANES
from cmkit.kernels.scan.semirings import BestBits, Odds, ReducedOdds, SummedBits
from cmkit.model.lengths import length_bands
from cmkit.model.tree import STATE_COUNT

CHAINS, ROUNDS = 12, 10**7


def multiply_add(values: np.ndarray, rounds: int) -> None:
    """CHAINS independent multiply-adds a round, in registers."""
    factor = load(values, 0)
    a, b, c, d, e, f = load(values, 1), load(values, 2), load(values, 3), load(values, 4), load(values, 5), factor
    g, h, i, j, k, m = load(values, 6), load(values, 7), load(values, 8), load(values, 9), load(values, 10), a + b
    for _ in range(rounds):
        a, b, c, d = fma(a, factor, a), fma(b, factor, b), fma(c, factor, c), fma(d, factor, d)
        e, f, g, h = fma(e, factor, e), fma(f, factor, f), fma(g, factor, g), fma(h, factor, h)
        i, j, k, m = fma(i, factor, i), fma(j, factor, j), fma(k, factor, k), fma(m, factor, m)
    store(values, 0, a + b + c + d + e + f + g + h + i + j + k + m)


def best_seconds(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=3))


def main() -> None:
    loop = lean_kernel(multiply_add)
    peak = LANES * CHAINS * ROUNDS / best_seconds(partial(loop, np.zeros(3 * LANES, dtype=np.float32), ROUNDS))
    print(f"{peak / 1e9:.0f} G multiply-adds a second at most\n{'':32}us/residue  G cells/s  limit for Odds")
    for model in as_models(sys.argv[1:]):
        for semiring in (Odds(), BestBits(), SummedBits()):
            scan = Scan(model, semiring, local=True, window=model.window, bands=length_bands(model, 1e-15))
            operations = operations_per_residue(scan.tables.nodes, isinstance(scan.semiring, ReducedOdds))
            cells = STATE_COUNT[model.tree.node_type] @ band_widths(scan.tables.nodes)
            codes = np.random.default_rng(1).integers(4, size=20 * model.window, dtype=np.uint8)
            seconds = best_seconds(partial(scan.scores, codes, 10.0)) / len(codes)
            limit = f"{cells * peak / operations / 1e9:16.1f}" if isinstance(semiring, Odds) else ""
            print(
                f"{model.name:20}{type(semiring).__name__:12}{seconds * 1e6:10.1f}{cells / seconds / 1e9:11.1f}{limit}"
            )


if __name__ == "__main__":
    main()

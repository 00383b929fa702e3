"""Time the banded kernels beside the limit that their count of loads allows.

    python scripts/speed/band_speed.py MODEL [GHZ]

A cell is one state at one start and end, on random sequence of the model's length without bands. Each vector of cells
loads its children and an emission, and each step of a bifurcation 1.25 vectors; a core makes two loads a cycle.
"""

import sys
import timeit
from collections.abc import Callable

import numpy as np

from cmkit.api.inputs import as_model
from cmkit.dp.matrix import Matrix
from cmkit.dp.posteriors import HmmPosteriors
from cmkit.dp.tables import Ends, Tables
from cmkit.kernels.codes import B


def main() -> None:
    model, hertz = as_model(sys.argv[1]), 1e9 * float(sys.argv[2] if len(sys.argv) > 2 else 3.2)
    tree, tables = model.tree, Tables(model, local=True)
    codes = np.random.default_rng(1).integers(4, size=model.length, dtype=np.uint8)
    matrix = Matrix(tables, codes, Ends())
    cells = tree.state_count * len(codes) ** 2 / 2
    loads = np.where(tree.state_type == B, 1.25 * len(codes) / 3, tree.child_count + 1).mean()
    # Outside also reads and writes each child. The HMM makes about 30 loads for a vector, over both directions.
    kernels: dict[str, tuple[Callable[[], object], float, float]] = {
        "CYK": (lambda: matrix.best_parses(cyk=True, floor_bits=np.inf), cells, 8 / loads),
        "Inside": (matrix.inside_bits, cells, 4 / loads),
        "short Inside": (lambda: matrix.best_parses(cyk=False, floor_bits=np.inf, is_modest=True), cells, 8 / loads),
        "Inside and Outside": (matrix.posterior, cells, 4 / (3 * loads + 4)),
        "HMM bands": (lambda: HmmPosteriors(tables, codes, Ends()).bands(0.1), model.length * len(codes), 4 / 30),
    }
    print(f"{'':20}G cells/s   limit")
    for name, (work, count, cells_per_load) in kernels.items():
        seconds = min(timeit.repeat(work, number=1, repeat=20))
        print(f"{name:20}{count / seconds / 1e9:9.2f}{2 * hertz * cells_per_load / 1e9:8.2f}")


if __name__ == "__main__":
    main()

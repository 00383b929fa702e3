"""Time a first search, which compiles its kernels, and then small calls beside Python's own start.

python scripts/speed/start_up.py MODEL
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

GENOME = Path(__file__).resolve().parents[2] / "data" / "genome.fa"
CALLS = 15


def main(model: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"CMKIT_CACHE": f"{folder}/kernels", "OPENBLAS_NUM_THREADS": "1"}

        def seconds(*words: str | Path) -> float:
            start = time.perf_counter()
            subprocess.run([sys.executable, *words], env=environment, check=True, capture_output=True)
            return time.perf_counter() - start

        cmkit, one = ("-m", "cmkit"), f"{folder}/one.fa"
        print(f"{seconds(*cmkit, 'cmsearch', model, GENOME):6.1f} s  cmsearch of {GENOME.name} with an empty cache")
        seconds(*cmkit, "cmemit", "-N", "1", "--seed", "1", "-o", one, model)
        for label, words in {
            "Python with numpy and click": ("-c", "import numpy, click, os; os._exit(0)"),
            "cmsearch of one sequence": (*cmkit, "cmsearch", model, one),
            "cmalign of one sequence": (*cmkit, "cmalign", model, one),
        }.items():
            print(f"{statistics.median(seconds(*words) for _ in range(CALLS)):6.2f} s  {label}")


if __name__ == "__main__":
    main(*sys.argv[1:])

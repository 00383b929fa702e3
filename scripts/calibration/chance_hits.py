"""Check estimated E-values by counting the hits that chance really gives.

    python scripts/calibration/chance_hits.py MODELS... [--megabases 1] [--glocal] [--genome FASTA]

Each model is calibrated afresh, as by cmbuild, and random sequence is searched with --max. It comes from the model of
genomes that E-values refer to, or from a genome shuffled in blocks of 100. The check fails if, over all models, the
hits at any E-value are more than twice those expected, by more than chance explains.
"""

import argparse
import sys

import numpy as np

import cmkit
from cmkit.api.inputs import as_models, as_sequences
from cmkit.calibration.background import SEQUENCE_LENGTH, genomic_sequence
from cmkit.calibration.lines import calibrate
from cmkit.sequences import Sequence

E_VALUES = np.array([0.1, 1, 10, 100])
BLOCK = 100


def random_targets(count: int, genome: str | None, rng: np.random.Generator) -> list[Sequence]:
    if genome is None:
        return [Sequence(f"random{number}", genomic_sequence(rng)) for number in range(count)]
    codes = np.concatenate([sequence.codes for sequence in as_sequences(genome)])
    starts = rng.integers(len(codes) - SEQUENCE_LENGTH, size=count)
    blocks = (codes[start : start + SEQUENCE_LENGTH].reshape(-1, BLOCK) for start in starts)
    return [Sequence(f"shuffled{n}", rng.permuted(block, axis=1).ravel()) for n, block in enumerate(blocks)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="+")
    parser.add_argument("--megabases", type=float, default=1.0, help="searched by each model, both strands counted")
    parser.add_argument("--glocal", action="store_true")
    parser.add_argument("--genome")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    rng, rows = np.random.default_rng(arguments.seed), []
    print(f"{'hits at E <=':24}", *(f"{e:7g}" for e in E_VALUES))
    for model in as_models(arguments.models):
        targets = random_targets(round(arguments.megabases * 1e6 / 2 / SEQUENCE_LENGTH), arguments.genome, rng)
        hits = cmkit.search(calibrate(model), targets, preset="max", local=not arguments.glocal, e_value=E_VALUES[-1])
        rows.append([sum(hit.e_value <= e for hit in hits) for e in E_VALUES])
        print(f"{model.name:24}", *(f"{count:7}" for count in rows[-1]), flush=True)
    seen, expected = np.sum(rows, axis=0), len(rows) * E_VALUES
    print(f"{'all':24}", *(f"{count:7}" for count in seen))
    print(f"{'expected':24}", *(f"{count:7g}" for count in expected))
    return int((seen > 2 * expected + 3 * np.sqrt(2 * expected)).any())


if __name__ == "__main__":
    sys.exit(main())

"""Compare the ungapped filter's panels with its scan, on weak samples of each model and on random sequence.

    python scripts/speed/panel_loss.py MODELS...

The filters are those of --rfam --cut_ga, and models that an index would serve are left out. The samples are drawn with
little of their sequence conserved, and count if they are likely to score near the gathering cutoff.
"""

import sys

import numpy as np

from cmkit.api.inputs import as_models
from cmkit.filters import tuning
from cmkit.filters.batch import Batch
from cmkit.filters.digest import Digest
from cmkit.filters.fitting import cutoff_cascade
from cmkit.filters.panels import panel_filter
from cmkit.filters.samples import draw
from cmkit.filters.seeds import ungapped_filter
from cmkit.filters.tables import FilterTables
from cmkit.filters.windows import extended
from cmkit.kernels.hmm.windows import CHUNK

RESIDUES, SAMPLES = 400_000, 1500


def main() -> None:
    codes, ends = np.random.default_rng(1).integers(4, size=RESIDUES, dtype=np.uint8), np.ones(1, np.bool_)
    noise, exponents = Batch(codes, np.array([0, RESIDUES]), ends, ends), np.geomspace(0.1, 1.5, SAMPLES)
    figures, count = np.zeros((2, 4), np.int64), 0
    for model in as_models(sys.argv[1:]):
        digest, tables = Digest(model), FilterTables(model)
        if (cascade := cutoff_cascade(digest, "GA")).word_threshold:
            continue
        samples = draw(model, np.column_stack((exponents, np.maximum(exponents, tuning.PAIRING_EXPONENT))), seed=1)
        excess = samples.bits + tuning.PARSE_SHORTFALL_BITS * model.length - model.cutoffs["GA"]
        counted = np.flatnonzero((excess > -2) & (excess < 10))
        count += len(counted)
        for batch, first in ((samples.batch, 0), (noise, 2)):
            ways = ungapped_filter(digest, batch, cascade.seed_threshold), panel_filter([(digest, cascade)], batch)[0]
            for row, seeds in zip(figures, ways, strict=True):
                for stage, own in enumerate((seeds, extended(tables, batch, seeds, cascade.limits.gapped)), first):
                    row[stage] += len(own) if batch is noise else np.isin(counted, own[:, CHUNK]).sum()
    print(
        f"| way | of {count:,} samples, seeded | also extended | chance seeds | also extended |\n|---|---|---|---|---|"
    )
    for name, counts in zip(("scan", "panels"), figures.tolist(), strict=True):
        print(f"| {name} | " + " | ".join(f"{figure:,}" for figure in counts) + " |")


if __name__ == "__main__":
    main()

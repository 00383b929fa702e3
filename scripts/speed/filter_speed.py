"""Print the speed of each filter kernel beside the limit that its instruction count allows.

python scripts/speed/filter_speed.py MODELS [--ghz 3.2]

The limits are for a core that, like Zen 3 or 4, does four 256-bit integer operations, two multiply-adds, two loads and
one store in a cycle.
"""

import time
import timeit
from functools import partial

import click
import numpy as np

from cmkit.filters.batch import Batch
from cmkit.filters.cascade import Cascade
from cmkit.filters.digest import Digest
from cmkit.filters.envelopes import Placement, run_forward
from cmkit.filters.panels import panel_filter
from cmkit.filters.profile import seed_threshold
from cmkit.filters.seeds import ungapped_filter
from cmkit.filters.tables import FilterTables
from cmkit.filters.tuning import Limits
from cmkit.filters.windows import gapped_filter, whole
from cmkit.formats.models.files import read_models
from cmkit.kernels.runtime.levels import has_wide_registers

RESIDUES = 1 << 20
#: So many copies of a model share the panels.
COPIES = 24
#: For each kernel: the cells of one pass through its inner loop, the cycles that it needs at least, and why.
LOOPS = {
    "ungapped": (256, 12 / 4, "12 integer operations"),
    "panels": (2048, 34 / 4, "34 integer operations")
    if has_wide_registers()
    else (1536, 32 / 4, "32 integer operations"),
    "gapped": (64, 22 / 4, "22 integer operations"),
    "Forward": (16, 14 / 2, "14 multiply-adds"),
}


@click.command(help=__doc__)
@click.argument("models", type=click.Path(exists=True, dir_okay=False))
@click.option("--ghz", default=3.2, help="The clock rate of the core under load.")
def main(models: str, ghz: float) -> None:
    codes = np.random.default_rng(1).integers(4, size=RESIDUES, dtype=np.uint8)
    batch = Batch(codes, np.array([0, RESIDUES]), np.array([True]), np.array([True]))
    click.echo("| model | columns | kernel | G cells/s | limit | set by |\n|---|---|---|---|---|---|")
    for model in read_models(models):
        filters = FilterTables(model)
        windows = whole(filters, batch)
        residues = int((windows[:, 1] - windows[:, 0]).sum())
        threshold = seed_threshold(model.filter_hmm.msv, 0.01, model.length, filters.longest)
        copies = [(Digest(model), Cascade(Limits(0.01), seed_threshold=threshold))] * COPIES
        for name, scanned, work in (
            ("ungapped", RESIDUES, partial(ungapped_filter, Digest(model), batch, threshold)),
            ("panels", COPIES * RESIDUES, partial(panel_filter, copies, batch)),
            ("gapped", residues, partial(gapped_filter, filters, batch, windows, 0.01, near=False)),
            ("Forward", residues, partial(run_forward, filters, codes, windows, Placement("glocal"), 1e-3)),
        ):
            cells, cycles, reason = LOOPS[name]
            seconds = min(timeit.repeat(work, timer=time.process_time, number=1, repeat=5))
            rate, limit = scanned * model.length / seconds / 1e9, ghz * cells / cycles
            click.echo(f"| {model.name} | {model.length} | {name} | {rate:.1f} | {limit:.1f} | {reason} |")


if __name__ == "__main__":
    main()

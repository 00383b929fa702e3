"""Where the `cmkit` program starts, and its commands under their own names."""

import gc
import os
import sys

from cmkit.cli import quick_import, quick_numpy


def _shorten_start_up() -> None:
    """Start no BLAS threads, which we never use, and do not sweep the heap while modules load."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)
    quick_import.install()
    quick_import.import_click()
    quick_numpy.preload()


def main() -> None:
    _shorten_start_up()
    from cmkit.cli.base import run
    from cmkit.cli.program import program

    run(program, "cmkit")


def standalone() -> None:
    """Run the command that the calling script is named after, as in `cmsearch` and `qcmsearch-1.1`, or links to."""
    _shorten_start_up()
    from cmkit.cli.base import run
    from cmkit.cli.program import COMMANDS, load

    script = os.path.basename(sys.argv[0])
    for own in (script, os.path.basename(os.path.realpath(sys.argv[0]))):
        if len(names := [name for name in COMMANDS if name in own.lower()]) == 1:
            run(load(names[0]), names[0])
    sys.exit(f"Error: the name {script} does not tell which command to run.\nRename it, or use `cmkit COMMAND`.")

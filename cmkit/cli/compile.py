"""cmkit compile: every kernel, ahead of time."""

from pathlib import Path

import click

from cmkit.cli.base import Command
from cmkit.errors import InputError


def _destination(install: bool) -> Path:
    from cmkit.kernels.runtime import cache

    folder = cache.INSTALLED if install else cache.chosen_folder()
    if folder is None:
        raise InputError("there is no home folder for the cache.", "Set CMKIT_CACHE, or use --install.")
    if cache.prepare(folder):
        return Path(folder)
    if Path(folder).is_dir() and not cache.is_trusted(folder):
        cause = "another user owns this folder or can write to it, so kernels in it would not be trusted."
        raise InputError(cause, "Use `chmod go-w`, or set CMKIT_CACHE to a folder of your own.", folder)
    remedy = "Run this as the owner of the installation, or leave out --install." if install else "Set CMKIT_CACHE."
    raise InputError("cannot write kernels here.", remedy, folder)


@click.command(cls=Command, example="cmkit compile --install --all-levels")
@click.option("--install", is_flag=True, help="Store them in the installation, for every user, and not in the cache.")
@click.option("--all-levels", is_flag=True, help="Compile for every vector level of this architecture.")
def command(install: bool, all_levels: bool) -> None:
    """Compile the kernels of every command now, so that no later run has to."""
    import compileall

    from cmkit.cli import workload
    from cmkit.cli.progress import tracked
    from cmkit.kernels.runtime import ahead, levels

    folder, native = _destination(install), levels.native()
    keys = workload.kernels_called(tracked(workload.COMMANDS, f"compiling {native}", len(workload.COMMANDS), ""))
    others = [level for level in levels.levels_of(levels.MACHINE)[::-1] if all_levels and level != native]
    for level in [native, *others]:
        for key in tracked(keys, f"compiling {level}", len(keys), ""):
            ahead.store(key, level, folder)
        click.echo(f"{len(keys)} kernels for {level} are in {folder}")
    if install:
        ahead.remove_others(keys, folder)
        # Where the installer left this out, a read-only Python would compile its own source in every run.
        compileall.compile_dir(folder.parents[1], quiet=2)

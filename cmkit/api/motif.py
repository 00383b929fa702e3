"""Finding the structural motifs that RNAs share."""

import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO

from cmkit.api.inputs import Sequences, as_folded, naming_file, paths_in
from cmkit.api.options import checked
from cmkit.draw.structure import draw_structure
from cmkit.errors import InputError
from cmkit.formats.alignments.files import write_alignment
from cmkit.formats.io.sink import OutputGroup, check_output
from cmkit.formats.io.source import FilePath, name_of, read_lines
from cmkit.formats.models.files import write_model
from cmkit.formats.reports.motifs import write_motif_report, write_motif_table
from cmkit.motif.discovery import discover
from cmkit.motif.result import Motif

_TABLE, _REPORT, _MOTIF_NAME = "motifs.tsv", "report.html", re.compile("motif[0-9]+")


@checked
def find_motifs(
    sequences: Sequences,
    *,
    output: FilePath | None = None,
    background: Sequences | None = None,
    motifs: int = 3,
    seed: int = 0,
    cpu: int | None = None,
) -> list[Motif]:
    """Up to `motifs` motifs, best first, significant or not. A file may give structures with its sequences.

    `output` is a folder for the table, the report and each motif's files. `background` holds RNAs that are not
    expected to have the motif.
    """
    return find_motifs_with(sequences, output, background, motifs, seed, cpu, lambda share: None)


def find_motifs_with(
    sequences: Sequences,
    output: FilePath | None,
    background: Sequences | None,
    motifs: int,
    seed: int,
    cpu: int | None,
    progress: Callable[[float], object],
) -> list[Motif]:
    """`progress` is called with each share of the work that is done."""
    if output is not None:
        _check_folder(output, paths_in(sequences, background), motifs)
    rnas, controls = as_folded(sequences), [] if background is None else as_folded(background)
    with naming_file(sequences):
        found = discover(rnas, controls, motifs, seed, cpu, progress)
    if output is not None:
        source = ", ".join(os.path.basename(name_of(path)) for path in paths_in(sequences))
        _write_folder(Path(output), found, source or "the given sequences", seed)
    return found


def _files_of(folder: Path, names: Iterable[str]) -> set[Path]:
    return {folder / f"{name}.{ending}" for name in names for ending in ("sto", "cm", "svg")}


def _earlier_files(folder: Path) -> set[Path]:
    """Those of the motifs that the table of an earlier run lists."""
    with suppress(InputError):
        names = (line.partition("\t")[0] for line in read_lines(folder / _TABLE))
        return _files_of(folder, filter(_MOTIF_NAME.fullmatch, names))
    return set()


def _check_folder(output: FilePath, inputs: list[FilePath], motifs: int) -> None:
    """Refuse before the work what would fail after it."""
    folder = Path(output)
    if os.fspath(output) in ("-", "") or (folder.exists() and not folder.is_dir()):
        raise InputError("the output must be a folder, as it holds several files.", "Name a new one.", str(output))
    if folder.exists():
        names = (f"motif{number}" for number in range(1, motifs + 1))
        for path in {folder / _TABLE, folder / _REPORT} | _files_of(folder, names) | _earlier_files(folder):
            check_output(path, inputs)
    else:
        check_output(next(path for path in (folder, *folder.parents) if path.parent.exists()))


def _write_folder(folder: Path, motifs: list[Motif], source: str, seed: int) -> None:
    """No file is replaced until all are written. Those of an earlier run's further motifs are then removed."""
    folder.mkdir(parents=True, exist_ok=True)
    stale = _earlier_files(folder)
    with OutputGroup() as outputs:

        def stream(name: str) -> IO[str]:
            stale.discard(folder / name)
            return outputs.open(folder / name)

        write_motif_table(motifs, stream(_TABLE))
        write_motif_report(motifs, source, seed, stream(_REPORT))
        for motif in motifs:
            name = motif.model.name
            write_alignment(motif.alignment, stream(f"{name}.sto"))
            write_model(motif.model, stream(f"{name}.cm"))
            stream(f"{name}.svg").write(draw_structure(motif.model).to_svg())
    for path in stale:
        path.unlink(missing_ok=True)

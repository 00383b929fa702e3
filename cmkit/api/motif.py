"""Finding the structural motifs that RNAs share."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import IO

from cmkit.api.inputs import Sequences, as_folded
from cmkit.draw.structure import draw_structure
from cmkit.errors import InputError
from cmkit.formats.alignment_files import write_alignment
from cmkit.formats.model_files import write_model
from cmkit.formats.motif_report import write_motif_report, write_motif_table
from cmkit.formats.sink import OutputGroup, check_output
from cmkit.formats.source import FilePath
from cmkit.motif.discovery import discover
from cmkit.motif.result import Motif

_OUTPUT_NAME = re.compile(r"motif[1-9]\d*\.(sto|cm|svg)|motifs\.tsv|report\.html")


def find_motifs(
    sequences: Sequences,
    *,
    output: FilePath | None = None,
    background: Sequences | None = None,
    motifs: int = 3,
    seed: int = 0,
    cpu: int | None = None,
    progress: Callable[[float], object] | None = None,
) -> list[Motif]:
    """Up to `motifs` motifs, best first, significant or not. A file may give structures with its sequences.

    `output` is a folder for the table, the report and each motif's files. `background` holds RNAs that are not
    expected to have the motif. `progress` is called with each share of the work that is done.
    """
    if motifs < 1:
        raise InputError("motifs must be at least 1.")
    inputs = [given for given in (sequences, background) if isinstance(given, str | os.PathLike)]
    if output is not None:
        _check_folder(output, inputs)
    rnas, controls = as_folded(sequences), [] if background is None else as_folded(background)
    path = os.fspath(sequences) if isinstance(sequences, str | os.PathLike) else None
    source = "standard input" if path == "-" else path
    try:
        found = discover(rnas, controls, motifs, seed, cpu, progress or (lambda share: None))
    except InputError as error:
        raise InputError(error.cause, error.remedy, source) from None
    if output is not None:
        _write_folder(Path(output), found, os.path.basename(source or "the given sequences"), seed)
    return found


def _earlier_outputs(folder: Path) -> set[Path]:
    return {path for path in folder.iterdir() if _OUTPUT_NAME.fullmatch(path.name)}


def _check_folder(output: FilePath, inputs: list[FilePath]) -> None:
    """Refuse before the work what would fail after it."""
    folder = Path(output)
    if os.fspath(output) in ("-", "") or (folder.exists() and not folder.is_dir()):
        raise InputError("the output must be a folder, as it holds several files.", "Name a new one.", str(output))
    if folder.exists():
        for path in _earlier_outputs(folder) | {folder / "motifs.tsv"}:
            check_output(path, inputs)
    else:
        check_output(next(path for path in (folder, *folder.parents) if path.parent.exists()))


def _write_folder(folder: Path, motifs: list[Motif], source: str, seed: int) -> None:
    """No file is replaced until all are written. Those of an earlier run's further motifs are then removed."""
    folder.mkdir(parents=True, exist_ok=True)
    stale = _earlier_outputs(folder)
    with OutputGroup() as outputs:

        def stream(name: str) -> IO[str]:
            stale.discard(folder / name)
            return outputs.open(folder / name)

        write_motif_table(motifs, stream("motifs.tsv"))
        write_motif_report(motifs, source, seed, stream("report.html"))
        for motif in motifs:
            name = motif.model.name
            write_alignment(motif.alignment, stream(f"{name}.sto"))
            write_model(motif.model, stream(f"{name}.cm"))
            stream(f"{name}.svg").write(draw_structure(motif.model).to_svg())
    for path in stale:
        path.unlink()

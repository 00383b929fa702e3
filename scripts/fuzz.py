"""Fuzz the parsers with atheris (pip install atheris). Any exception but InputError is a find.

    python scripts/fuzz.py FOLDER                         # every parser, ten minutes of CPU each
    python scripts/fuzz.py FOLDER --minutes 1 stockholm

FOLDER keeps each parser's corpus, log and finds. What a parser accepts is also used: written and read again, compiled,
or given to the kernels, which run with bounds checks.
"""

import argparse
import bz2
import gzip
import io
import logging
import lzma
import os
import pkgutil
import re
import signal
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from importlib import import_module
from itertools import islice
from pathlib import Path

import atheris

import cmkit.kernels

# numba cannot compile instrumented code, so the kernels are loaded first.
for module in pkgutil.walk_packages(cmkit.kernels.__path__, "cmkit.kernels."):
    import_module(module.name)

with atheris.instrument_imports(include=["cmkit"]):
    from cmkit.alphabet import encode
    from cmkit.api import scfg
    from cmkit.chunks import join_chunks
    from cmkit.errors import InputError
    from cmkit.formats.alignments.files import alignments_in, write_alignment
    from cmkit.formats.io.compression import decompressed
    from cmkit.formats.io.source import Source
    from cmkit.formats.models.binary import format_binary
    from cmkit.formats.models.files import models_in, read_models
    from cmkit.formats.models.name_lists import clans_in
    from cmkit.formats.models.text import format_model
    from cmkit.formats.sequences.files import pieces_in
    from cmkit.formats.sequences.folded import folded_in
    from cmkit.scfg.text import grammar_lines, parse_grammar

    # Some readers are imported only when their format is met, which would be too late for them to guide the fuzzer.
    for package in (cmkit.formats.alignments, cmkit.formats.sequences):
        for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            import_module(module.name)

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests/formats/samples"
GRAMMARS = ROOT / "cmkit/scfg/grammars"
SHORT = cmkit.Sequence("short", encode("GGCGAAAGCCNA"))
#: Larger grammars are only parsed, since using them takes the time of thousands of inputs.
USED_SYMBOLS = 300


def source_of(data: bytes, block: int = 1 << 20) -> Source:
    return Source("fuzz", (data[at : at + block] for at in range(0, len(data), block)))


def sequences(data: bytes) -> None:
    with suppress(InputError):
        for piece in pieces_in(source_of(data)):
            assert len(piece.codes) and piece.codes.max() < 16 and piece.name.split() == [piece.name]


def encodings(data: bytes) -> None:
    """Where the blocks of a stream end must not matter."""
    assert list(source_of(data).lines()) == list(source_of(data, 1 + len(data) % 7).lines())
    sequences(data)


def compressed(data: bytes) -> None:
    with suppress(InputError):
        assert all(len(block) <= 64 for block in islice(decompressed(io.BytesIO(data), "fuzz", 64), 1000))


def alignments(data: bytes) -> None:
    sequences(data)
    try:
        found = list(alignments_in(source_of(data)))
    except InputError:
        return
    for alignment in found:
        for name in ("afa", "a2m", "clustal", "phylip", "stockholm"):
            write_alignment(alignment, written := io.StringIO(), name)
        (again,) = alignments_in(source_of(written.getvalue().encode()), check_structure=False)
        assert again.rows == alignment.rows
        assert len(set(map(len, [*alignment.rows, *alignment.column_notes.values()]))) == 1


def folded(data: bytes) -> None:
    """The reader that streams and the one that keeps structures must find the same sequences."""
    try:
        found = folded_in(source_of(data))
    except InputError:
        return sequences(data)
    assert all(len(partners) == len(sequence) for sequence, structures in found for partners in structures)
    streamed = join_chunks(pieces_in(source_of(data)))
    assert [sequence.residues for sequence in streamed] == [sequence.residues for sequence, _ in found]


def structures(data: bytes) -> None:
    folded(data)
    alignments(data)


def clans(data: bytes) -> None:
    with suppress(InputError):
        assert clans_in(source_of(data))


def models(data: bytes) -> None:
    with suppress(InputError):
        for model in list(models_in(source_of(data))):
            for written in (format_model(model).encode(), format_binary(model)):
                with suppress(InputError):  # rounding may push a value at the edge of its range over it
                    list(models_in(source_of(written)))


def used_models(data: bytes) -> None:
    """Whatever passes the checks must be safe in the kernels."""
    with suppress(InputError):
        for model in list(models_in(source_of(data))):
            target = cmkit.Sequence("target", encode(f"ACGUAC{(model.consensus or '').upper()}UUGA") % 4)
            cmkit.summarise_models(model)
            cmkit.align(model, target, cpu=0)
            for preset in ("default", "nohmm") if model.calibrations else ():
                cmkit.search(model, target, preset=preset, cpu=0)


def grammar(data: bytes) -> None:
    with suppress(InputError):
        parsed = parse_grammar(source_of(data).lines(), "fuzz")
        if sum(len(rule.body) + 1 for rule in parsed.rules) <= USED_SYMBOLS:
            assert len(parse_grammar(grammar_lines(parsed)).rules) == len(parsed.rules)
            list(scfg.parse(parsed, SHORT, pairs=True, cpu=0))
            scfg.cnf(parsed)


def samples(*names: str) -> list[bytes]:
    return [(SAMPLES / name).read_bytes() for name in names]


def binary_models() -> list[bytes]:
    return list(map(format_binary, read_models(SAMPLES / "family.cm")))


def grammars() -> list[bytes]:
    cyclic = b"scfg 1\nweights energy\nsingle any a 0 c 1\nS -> S S 3 | gc( T ) -2 | any*2 1\nT -> S 2 | empty 1\n"
    return [cyclic, *(path.read_bytes() for path in GRAMMARS.glob("*.scfg") if path.stat().st_size < 8192)]


#: Each parser's test, and what makes its first inputs.
TARGETS: dict[str, tuple[Callable[[bytes], None], Callable[[], list[bytes]]]] = {
    "grammar": (grammar, grammars),
    "used-model": (used_models, binary_models),
    "text-model": (
        models,
        lambda: [text.replace(b"\nDATE", b"\nSOTERM tRNA\nDATE", 1) for text in samples("family.cm")],
    ),
    "binary-model": (models, binary_models),
    "folded": (folded, lambda: samples("hairpin.dbn", "folds.dbn", "family.sto", "family.afa")),
    "ct": (structures, lambda: [*samples("knot.ct"), 2 * samples("knot.ct")[0]]),
    "bpseq": (structures, lambda: [*samples("knot.bpseq"), 2 * samples("knot.bpseq")[0]]),
    "selex": (alignments, lambda: samples("family.selex")),
    "phylip": (alignments, lambda: [*samples("family.phy"), b"2 6\nrow numberACG\nUAC\nb\n...\n?.-\n"]),
    "stockholm": (alignments, lambda: samples("family.sto")),
    "clustal": (
        alignments,
        lambda: [*samples("family.aln"), b"Other 1\n\na b  ACGU\nc    AC-U\nfold (..) -1\n#A1 .AA.\n"],
    ),
    "aligned-fasta": (alignments, lambda: samples("family.afa", "hairpin.dbn", "folds.dbn")),
    "encodings": (encodings, lambda: [">a é\r\nACGU\r".encode(name) for name in ("utf-8-sig", "utf-16", "latin-1")]),
    "compression": (
        compressed,
        lambda: [2 * pack(b">a\nACGU\n") for pack in (gzip.compress, bz2.compress, lzma.compress)],
    ),
    "fasta": (sequences, lambda: samples("targets.fa", "hairpin.dbn", "folds.dbn")),
    "fastq": (sequences, lambda: samples("targets.fq")),
    "genbank": (sequences, lambda: [*samples("targets.gb", "targets.embl"), b"LOCUS a_1.54 bp\nORIGIN\n1 acgt\n//\n"]),
    "clans": (clans, lambda: [b"# clans\nCL1 tRNA tRNA-Sec\nCL2 SSU\n"]),
}


def fuzz(name: str, folder: Path, minutes: float) -> None:
    test, seeds = TARGETS[name]
    (corpus := folder / name).mkdir(parents=True, exist_ok=True)
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    for number, seed in enumerate(seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
        test(seed)  # compiles the kernels, before the clock starts
    deadline = time.process_time() + 60 * minutes

    def timed(data: bytes) -> None:
        test(data)
        if time.process_time() > deadline:
            signal.raise_signal(signal.SIGUSR1)  # libFuzzer's request to stop; its own time limit is wall time

    flags = [f"-artifact_prefix={folder}/{name}-", "-timeout=120", "-print_final_stats=1"]
    atheris.Setup([sys.argv[0], str(corpus), *flags], timed)
    atheris.Fuzz()


def run_child(folder: Path, minutes: float, name: str) -> int:
    argv = [sys.executable, __file__, str(folder), name, f"--minutes={minutes}", "--child"]
    with open(log := folder / f"{name}.log", "w") as stream:
        child = subprocess.Popen(argv, stdout=stream, stderr=stream, env=os.environ | {"NUMBA_BOUNDSCHECK": "1"})
        _, status, usage = os.wait4(child.pid, 0)
    runs = re.findall(r"executed_units: (\d+)", log.read_text(errors="replace"))
    verdict, seconds = f"FAILED, see {log}" if status else "ok", usage.ru_utime + usage.ru_stime
    print(f"{name:<14} {int(runs[-1]) if runs else 0:>12,} inputs {seconds:>6.0f} s of CPU  {verdict}", flush=True)
    return status


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("targets", nargs="*", help=", ".join(TARGETS))
    parser.add_argument("--minutes", type=float, default=10, help="of CPU, for each parser")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="parsers at a time")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_intermixed_args()
    if given.child:
        fuzz(given.targets[0], given.folder, given.minutes)
    given.folder.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(given.jobs) as pool:
        return any(list(pool.map(partial(run_child, given.folder, given.minutes), given.targets or TARGETS)))


if __name__ == "__main__":
    sys.exit(main())

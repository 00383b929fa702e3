"""Small runs that between them call every kernel with every signature. `cmkit compile` stores what they call.

A new kernel, or an option that gives an old one other types, needs a line in `COMMANDS` that reaches it.
"""

import io
import logging
import random
import tempfile
from collections.abc import Iterable
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path

from cmkit.cli.program import program
from cmkit.errors import CmkitError
from cmkit.filters.tuning import LEAST_SHARING_MODELS, LEAST_SHARING_RESIDUES
from cmkit.kernels.runtime import jit
from cmkit.kernels.runtime.cache import Key

#: Run in this order. A word that starts with @ is a file: one of `_write_inputs`, or one that an earlier line wrote.
#: many.cm is family.cm as many times over as an index of words or panels need.
COMMANDS = [
    "cmbuild --enone @family.cm @family.sto",
    "cmbuild --nocalibrate --infer-ss --wgsc @inferred.cm @family.sto",
    "cmbuild --nocalibrate --mi --refine @refined.sto @refined.cm @family.sto",
    "cmsearch @family.cm @genome.fa",
    "cmsearch -g --anytrunc @family.cm @genome.fa",
    "cmsearch --max @family.cm @members.fa",
    "cmsearch --nohmm --cyk @family.cm @members.fa",
    "cmsearch --hmmonly @family.cm @genome.fa",
    "cmsearch --sensitivity 1 @family.cm @members.fa",
    "cmsearch --rfam -T 150 @many.cm @long.fa",
    "cmsearch --rfam -T 25 @many.cm @long.fa",
    "cmpress @family.cm",
    "cmscan --rfam -T 30 @family.cm @genome.fa",
    "cmscan --rfam -T 30 @family.cm @members.fa",
    "cmscan --mid @family.cm @members.fa",
    "cmalign @family.cm @members.fa",
    "cmalign -g --optacc --nonbanded @family.cm @members.fa",
    "cmemit -a @family.cm",
    "cmstat @family.cm",
    "cmcalibrate -L 0.01 @inferred.cm",
    "cmtrain --nocalibrate --starts 1 --iterations 1 @trained.cm @members.fa",
    "cmiterate -N 2 @family.sto @genome.fa",
    "cmmotif -o @motif @hairpins.fa",
    "scfg fold @hairpins.fa",
    "scfg parse --pairs @pairs.tsv knudsen-hein @hairpins.fa",
    "scfg train --iterations 1 knudsen-hein @hairpins.fa",
    "scfg scan terminator @genome.fa",
]

#: Long enough to score above 127 bits, where a scan must change its arithmetic.
_STRUCTURE = "((((((..((((((.....))))))...((((((......))))))..)))))).........((((((((....))))))))....."
_HAIRPIN = slice(61, 86)
_PARTNER = dict(zip("ACGU", "UGCA", strict=True))


def _member(ancestor: list[str], generator: random.Random) -> str:
    """A copy with a few changes, which keep its pairs."""
    residues, opened = [generator.choice("ACGU") if generator.random() < 0.1 else old for old in ancestor], []
    for at, mark in enumerate(_STRUCTURE):
        if mark == "(":
            opened.append(at)
        elif mark == ")":
            residues[at] = _PARTNER[residues[opened.pop()]]
    return "".join(residues)


def _write_inputs(folder: Path) -> None:
    generator = random.Random(1)

    def flanked(middle: str, length: int) -> str:
        return middle.join("".join(generator.choices("ACGU", k=length)) for _ in range(2))

    ancestor = generator.choices("ACGU", k=len(_STRUCTURE))
    members = [_member(ancestor, generator) for _ in range(6)]
    rows = "".join(f"rna{number} {member}\n" for number, member in enumerate(members))
    (folder / "family.sto").write_text(f"# STOCKHOLM 1.0\n{rows}#=GC SS_cons {_STRUCTURE}\n//\n")
    for name, sequences in {
        "members.fa": members[:3],
        "hairpins.fa": [flanked(member[_HAIRPIN], 4) for member in members],
        "long.fa": [flanked(members[0], LEAST_SHARING_RESIDUES // 4)],
        "genome.fa": [members[0][30:] + flanked(members[1], 1000) + members[2][:60]],
    }.items():
        (folder / name).write_text("".join(f">rna{number}\n{text}\n" for number, text in enumerate(sequences)))


def _run_silently(words: list[str]) -> None:
    logging.disable()
    try:
        with (
            redirect_stdout(io.TextIOWrapper(io.BytesIO())),
            redirect_stderr(io.StringIO()),
            program.make_context("cmkit", words) as context,
        ):
            program.invoke(context)
    finally:
        logging.disable(logging.NOTSET)


def _scan_in_each_width() -> None:
    """Processors differ in the vectors that they choose, and the code is stored for them all."""
    import numpy as np

    from cmkit.filters.batch import Batch
    from cmkit.filters.seeds import ungapped_seeds
    from cmkit.kernels.hmm.gapped import banded_wide, seeds_wide
    from cmkit.kernels.hmm.panels import NARROW_BLOCKS, WIDE_BLOCKS, panel_seeds

    batch = Batch(np.zeros(1, np.uint8), np.arange(2), np.ones(1, np.bool_), np.ones(1, np.bool_))
    ungapped_seeds(batch, np.zeros((1, 16), np.int8), 1, lanes=64)
    table, none = np.zeros((1, 32), np.int8), np.empty((0, 3), np.int64)
    seeds_wide(batch.codes, batch.edges, none, table, 1, none)
    banded_wide(batch.codes, batch.edges, none, table, 0, 1)
    for size in (NARROW_BLOCKS, WIDE_BLOCKS):
        panel_seeds(batch.words(size), batch.edges, table, np.full((size, 4), -1), batch.edges)


def _scan_with_scored_inserts(path: Path) -> None:
    """Infernal can build such a model, and cmbuild cannot."""
    import numpy as np

    from cmkit.dp.scan import Scan
    from cmkit.formats.models.files import read_models
    from cmkit.kernels.scan.semirings import Odds

    model = replace(next(iter(read_models(path))), null=np.array([0.2, 0.3, 0.3, 0.2]))
    Scan(model, Odds(), local=True, window=1, bands=None).scores(np.zeros(1, np.uint8))


def kernels_called(lines: Iterable[str]) -> list[Key]:
    """Run these lines of `COMMANDS`, and return all that this process has called."""
    with tempfile.TemporaryDirectory() as folder:
        _write_inputs(Path(folder))
        for line in lines:
            if "@many.cm" in line:
                Path(folder, "many.cm").write_text(Path(folder, "family.cm").read_text() * LEAST_SHARING_MODELS)
            _run_silently([str(Path(folder, word[1:])) if word[0] == "@" else word for word in line.split()])
            if line.startswith("cmpress"):
                _scan_in_each_width()
                _scan_with_scored_inserts(Path(folder, "family.cm"))
            if jit.unstorable:
                raise CmkitError(jit.unstorable[0])
    return list(jit.used.values())

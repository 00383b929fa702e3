"""cmalign: a multiple alignment of sequences to a model."""

import sys
from typing import Any

import click

from cmkit.cli import options
from cmkit.cli.base import BANNER, Command
from cmkit.cli.defaults import as_infernal
from cmkit.cli.options import ALIGNMENT_FORMAT, INPUT, OUTPUT, PROBABILITY

#: As in Infernal, a Stockholm file with more rows or more cells than this has each row on one line.
_INTERLEAVED_ROWS, _INTERLEAVED_CELLS = 10_000, 10_000_000


@click.command(cls=Command, example="cmalign -o trna.aligned.sto trna.cm trna.fa")
@click.argument("model_path", metavar="MODEL", type=INPUT)
@click.argument("sequence_path", metavar="SEQUENCES", type=INPUT)
@click.option("-o", "output", type=OUTPUT, default="-", help="Write the alignment here, and print the scores.")
@options.switch("-g", "Align to the whole model, without local begins or ends.", local=False)
@options.switch("--cyk", "Give the likeliest alignment. [default]", optimal_accuracy=False)
@options.switch("--optacc", "Give the alignment with the most residues expected to be right.", optimal_accuracy=True)
@options.switch("--notrunc", "Take no sequence for a fragment.", truncated=False)
@options.switch("--sub", "With -g: align fragments, and do not charge them for being one.", free_ends=True)
@options.switch("--both-strands", "Align the reverse complement where that scores higher.", both_strands=True)
@click.option(
    "--flanktoins",
    "flank_opening",
    type=PROBABILITY,
    metavar="P",
    help="Probability of a flank before or after the RNA.",
)
@click.option(
    "--flankselfins", "flank_extending", type=PROBABILITY, metavar="P", help="Probability that a flank goes on."
)
@click.option("--mapali", "seed_alignment", type=INPUT, help="Include the alignment that the model was built from.")
@options.switch("--mapstr", "Copy the structure line of --mapali.", seed_structure=True)
@click.option(
    "--outformat", type=ALIGNMENT_FORMAT, default="stockholm", help="Format of the alignment. [default: stockholm]"
)
@click.option("--ileaved", is_flag=True, help="Write Stockholm in blocks, however large it is.")
@options.switch("--dnaout", "Write T for U.", dna=True)
@options.switch("--noprob", "Leave out posterior probabilities, which is faster.", posteriors=False)
@options.switch("--matchonly", "Write only the consensus columns.", match_only=True)
@options.switch("--miss", "Write ~ for the ends of the model that a sequence lacks.", mark_missing=True)
@click.option("--sfile", type=OUTPUT, help="Save the table of scores.")
@click.option("--ifile", type=OUTPUT, help="Save a list of insertions.")
@click.option("--elfile", type=OUTPUT, help="Save a list of local ends.")
@click.option("--tfile", type=OUTPUT, help="Save the parse trees.")
@click.option("--verbose", is_flag=True, hidden=True)
@options.switch("--nonbanded", "Consider every alignment: exact, but slow.", banded=False)
@click.option("--tau", type=PROBABILITY, metavar="P", help="Probability that a band may leave out. [default: 1e-7]")
@click.option(
    "--mxsize", "matrix_mb", type=options.POSITIVE, metavar="MB", help="Memory budget of each thread. [default: 640]"
)
@options.cpu
@options.scheduler
@options.no_effect("--hbanded", "--fixedtau", "--maxtau=", "--small", "--informat=", "--noss", "--mpi", "--stall")
@options.refused("use --cyk or --optacc, whose PP lines show what is uncertain.", "--sample", "--seed=")
@options.refused("use -o.", "--regress=")
@options.exclusive("--cyk", "--optacc")
@options.exclusive("--nonbanded", "--hbanded")
@options.exclusive("--nonbanded", "--tau")
@options.exclusive("--ileaved", "--outformat")
@options.requires("--sub", "-g")
@options.requires("--mapstr", "--mapali")
@options.requires("--flanktoins", "--flankselfins")
@options.requires("--flankselfins", "--flanktoins")
def command(model_path: str, sequence_path: str, output: str, **given: Any) -> None:
    """Align the SEQUENCES to the covariance model in MODEL. Either may be - for standard input."""
    from cmkit.aligning.job import Outcome
    from cmkit.aligning.settings import AlignSettings
    from cmkit.api.align import Aligning
    from cmkit.cli.progress import progress
    from cmkit.formats.alignments.files import write_alignment
    from cmkit.formats.io.sink import OutputGroup
    from cmkit.formats.reports.alignment_scores import write_scores
    from cmkit.formats.reports.frame import clock, heading, time_since
    from cmkit.formats.reports.insertions import write_insertions
    from cmkit.formats.reports.parse_trees import ParseTreeWriter
    from cmkit.model.parse import INSERT, LOCAL_END

    started = clock()
    settings = options.settings_from(
        AlignSettings, given, optimal_accuracy=as_infernal(), keep_parses=given["tfile"] is not None
    )
    job = Aligning(model_path, settings)
    model = job.model

    with OutputGroup() as outputs:
        paths = {"alignment": output} | {key: given[key] for key in ("sfile", "ifile", "elfile", "tfile") if given[key]}
        files = {key: outputs.open(path) for key, path in paths.items()}
        trees = given["tfile"] and ParseTreeWriter(model, settings.local, settings.may_truncate, files["tfile"])
        with progress("aligning", unit=" sequences") as advance:

            def each(outcome: Outcome) -> None:
                advance(1)
                if trees and outcome.parse:
                    trees.write(outcome.row.sequence, outcome.parse)

            result, rows = job.run(sequence_path, each)
        alignment, scores = result.alignment, result.scores
        is_large = len(alignment.rows) > min(_INTERLEAVED_ROWS, _INTERLEAVED_CELLS / max(alignment.width, 1))
        is_pfam = given["outformat"] == "stockholm" and is_large and not given["ileaved"]
        write_alignment(alignment, files["alignment"], "pfam" if is_pfam else given["outformat"])
        for key, kind in (("ifile", INSERT), ("elfile", LOCAL_END)):
            if key in files:
                write_insertions(model, zip(alignment.names, rows, strict=True), kind, files[key])
        if "sfile" in files:
            write_scores(scores, files["sfile"], given["verbose"])
        has_stdout = sys.stdout in files.values()

    if not has_stdout:
        facts = {"CM file": model_path, "sequence file": sequence_path, "CM name": model.name}
        facts["saving alignment to file"] = output
        click.echo("\n".join(heading(["# cmalign :: align sequences to a CM", BANNER], facts.items(), 44)))
        write_scores(scores, sys.stdout, given["verbose"])
        click.echo(f"#\n# CPU time: {time_since(started)}")

"""cmalign: a multiple alignment of sequences to a model."""

import sys
from typing import Any

import click

from cmkit.cli import options
from cmkit.cli.base import BANNER, Command
from cmkit.cli.options import ALIGNMENT_FORMAT, INPUT, OUTPUT, PROBABILITY

#: As in Infernal, a Stockholm file with more rows or more cells than this has each row on one line.
_INTERLEAVED_ROWS, _INTERLEAVED_CELLS = 10_000, 10_000_000


@click.command(cls=Command, example="cmalign -o trna.aligned.sto trna.cm trna.fa")
@click.argument("model_path", metavar="MODEL", type=INPUT)
@click.argument("sequence_path", metavar="SEQUENCES", type=INPUT)
@click.option("-o", "output", type=OUTPUT, default="-", help="Write the alignment here, and print the scores.")
@click.option("-g", "is_global", is_flag=True, help="Align to the whole model, without local begins or ends.")
@click.option("--cyk", is_flag=True, expose_value=False, help="Give the likeliest alignment. [default]")
@click.option("--optacc", is_flag=True, help="Give the alignment with the most residues expected to be right.")
@click.option("--notrunc", is_flag=True, help="Take no sequence for a fragment.")
@click.option("--sub", is_flag=True, help="With -g: align fragments, and do not charge them for being one.")
@click.option("--both-strands", is_flag=True, help="Align the reverse complement where that scores higher.")
@click.option("--flanktoins", type=PROBABILITY, metavar="P", help="Probability of a flank before or after the RNA.")
@click.option("--flankselfins", type=PROBABILITY, metavar="P", help="Probability that a flank goes on.")
@click.option("--mapali", type=INPUT, help="Include the alignment that the model was built from.")
@click.option("--mapstr", is_flag=True, help="Copy the structure line of --mapali.")
@click.option(
    "--outformat", type=ALIGNMENT_FORMAT, default="stockholm", help="Format of the alignment. [default: stockholm]"
)
@click.option("--ileaved", is_flag=True, help="Write Stockholm in blocks, however large it is.")
@click.option("--dnaout", is_flag=True, help="Write T for U.")
@click.option("--noprob", is_flag=True, help="Leave out posterior probabilities, which is faster.")
@click.option("--matchonly", is_flag=True, help="Write only the consensus columns.")
@click.option("--miss", is_flag=True, help="Write ~ for the ends of the model that a sequence lacks.")
@click.option("--sfile", type=OUTPUT, help="Save the table of scores.")
@click.option("--ifile", type=OUTPUT, help="Save a list of insertions.")
@click.option("--elfile", type=OUTPUT, help="Save a list of local ends.")
@click.option("--tfile", type=OUTPUT, help="Save the parse trees.")
@click.option("--verbose", is_flag=True, hidden=True)
@click.option("--nonbanded", is_flag=True, help="Consider every alignment: exact, but slow.")
@click.option("--tau", type=PROBABILITY, metavar="P", help="Probability that a band may leave out. [default: 1e-7]")
@click.option("--mxsize", type=options.POSITIVE, metavar="MB", help="Memory budget of each thread. [default: 640]")
@options.cpu
@options.scheduler
@options.no_effect("--hbanded", "--fixedtau", "--maxtau=", "--small", "--informat=", "--noss", "--mpi")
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
    from cmkit.aligning.job import AlignSettings, align_each, with_flank_inserts
    from cmkit.aligning.seed import assemble
    from cmkit.api.align import read_seed
    from cmkit.api.inputs import as_model, as_sequences
    from cmkit.cli.progress import tracked
    from cmkit.formats.alignments.files import write_alignment
    from cmkit.formats.io.sink import OutputGroup
    from cmkit.formats.reports.alignment_scores import write_scores
    from cmkit.formats.reports.frame import clock, heading, time_since
    from cmkit.formats.reports.insertions import write_insertions
    from cmkit.formats.reports.parse_trees import ParseTreeWriter
    from cmkit.model.parse import INSERT, LOCAL_END

    started = clock()
    settings = AlignSettings(
        local=not given["is_global"],
        truncated=given["sub"] or not given["notrunc"],
        free_ends=given["sub"],
        banded=not given["nonbanded"],
        optimal_accuracy=given["optacc"],
        posteriors=not given["noprob"],
        both_strands=given["both_strands"],
        tau=given["tau"] or AlignSettings.tau,
        matrix_mb=given["mxsize"] or AlignSettings.matrix_mb,
        keep_parses=given["tfile"] is not None,
    )
    model = as_model(model_path)
    if given["flanktoins"]:
        model = with_flank_inserts(model, given["flanktoins"], given["flankselfins"])
    seed = read_seed(model, given["mapali"], given["mapstr"])

    with OutputGroup() as outputs:
        paths = {"alignment": output} | {key: given[key] for key in ("sfile", "ifile", "elfile", "tfile") if given[key]}
        files = {key: outputs.open(path) for key, path in paths.items()}
        trees = given["tfile"] and ParseTreeWriter(model, settings.local, settings.truncated, files["tfile"])
        rows, scores = [], []
        outcomes = align_each(model, as_sequences(sequence_path), settings, given["cpu"], given["scheduler"])
        for outcome in tracked(outcomes, "aligning"):
            rows.append(outcome.row)
            scores.append(outcome.score)
            if trees and outcome.parse:
                trees.write(outcome.row.sequence, outcome.parse)

        style = {"match_only": given["matchonly"], "mark_missing": given["miss"], "dna": given["dnaout"]}
        alignment = assemble(model, seed, rows, **style)
        is_large = len(alignment.rows) > min(_INTERLEAVED_ROWS, _INTERLEAVED_CELLS / max(alignment.width, 1))
        is_pfam = given["outformat"] == "stockholm" and is_large and not given["ileaved"]
        write_alignment(alignment, files["alignment"], "pfam" if is_pfam else given["outformat"])
        for key, kind in (("ifile", INSERT), ("elfile", LOCAL_END)):
            if key in files:
                write_insertions(model, zip(alignment.names, seed.rows + rows, strict=True), kind, files[key])
        if "sfile" in files:
            write_scores(scores, files["sfile"], given["verbose"])
        has_stdout = sys.stdout in files.values()

    if not has_stdout:
        facts = {"CM file": model_path, "sequence file": sequence_path, "CM name": model.name}
        facts["saving alignment to file"] = output
        click.echo("\n".join(heading(["# cmalign :: align sequences to a CM", BANNER], facts.items(), 44)))
        write_scores(scores, sys.stdout, given["verbose"])
        click.echo(f"#\n# CPU time: {time_since(started)}")

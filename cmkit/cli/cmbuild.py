"""cmbuild: a model from each alignment."""

import sys
from dataclasses import replace
from typing import Any

import click

from cmkit.building.settings import BuildSettings
from cmkit.cli import build_options, options
from cmkit.cli.base import BANNER, Command, command_line
from cmkit.cli.defaults import as_infernal

_TAIL = click.FloatRange(1e-30, 0.5)


@click.command("cmbuild", cls=Command, example="cmbuild trna.cm trna.sto")
@click.argument("cmfile", type=options.OUTPUT)
@click.argument("msafile", type=options.INPUT)
@click.option("-o", "summary", type=options.OUTPUT, help="Write the summary here instead of standard output.")
@click.option("-O", "annotated", type=options.OUTPUT, help="Save the alignment as the model sees it.")
@click.option("--refine", type=options.OUTPUT, help="Improve the alignment first, as cmtrain does, and save it here.")
@build_options.shared
@click.option("--consrf", cls=options.Later, is_flag=True, help="With --hand: store the consensus as the RF line.")
@options.switch("--fraggiven", "Take as missing only what '~' marks.", fragthresh=0.0)
@options.switch("--noh3pri", "Use the ordinary priors for a model without pairs too.", prior="mixture-only")
@click.option("--p7ml", "projected_filter", is_flag=True, help="Make the filter HMM a projection of the model.")
@click.option("--p7ere", "filter_entropy_bits", type=options.POSITIVE, help="--ere for the filter. [default: 0.38]")
@click.option("--EgfN", "glocal_samples", type=click.IntRange(10, 100_000), hidden=True)
@click.option("--Egcmult", "glocal_length_factor", type=click.FloatRange(0, 20, min_open=True), hidden=True)
@click.option("--betaW", "window_beta", type=_TAIL, hidden=True)
@click.option("--beta1", type=_TAIL, default=1e-7, hidden=True)
@click.option("--beta2", type=_TAIL, default=1e-15, hidden=True)
@click.option("--pbegin", "begin_probability", type=options.PROBABILITY, hidden=True)
@click.option("--pend", "end_probability", type=options.PROBABILITY, hidden=True)
@options.no_effect("--fast", "--verbose", "--informat=", "--nobalance", "--EmN=", "--EvN=", "--ElfN=")
@options.no_effect("--cyk", "--notrunc", "--nonbanded", "--tau=", "--mxsize=", "--seed=", "--indi")
@options.refused("--refine runs cmtrain's loop.", "-l", "--gibbs", "--sub", "--fins", "--rdump=", "--miss")
@options.refused(
    "models have the default null model and priors.",
    *("--rsearch=", "--null=", "--prior=", "--v1p0", "--p56", "--iins", "--nodetach", "--ehmmre="),
    *("--elself=", "--n2omega=", "--n3omega=", "--pebegin", "--pfend=", "--p7prior=", "--p7hprior", "--p7hemit"),
)
@options.refused("use --fragthresh or --fraggiven.", "--fragnrfpos=")
@options.refused(
    "the filter is calibrated in the default way.",
    *("--Elftp=", "--Egftp=", "--Ereal", "--Enull3", "--Ebias", "--Efitlam", "--Elcmult=", "--ElL=", "--EgL="),
)
@options.refused(
    "Infernal's debugging files are not written; cmdraw --tree shows the guide tree.",
    *("--cfile=", "--efile=", "--tfile=", "--cmtbl=", "--emap=", "--gtree=", "--gtbl="),
    *("--occfile=", "--cp9occfile=", "--fp7occfile="),
)
@options.refused("divide the alignment first.", "--ctarget=", "--cmaxid=", "--call", "--corig", "--cdump=")
@options.exclusive("--fast", "--hand")
@options.requires("--consrf", "--hand")
@options.exclusive("--fragthresh", "--fraggiven")
def command(
    cmfile: str,
    msafile: str,
    summary: str | None,
    annotated: str | None,
    refine: str | None,
    force: bool,
    consrf: bool,
    beta1: float,
    beta2: float,
    **values: Any,
) -> None:
    """Build a model, E-values included, from each alignment in MSAFILE, and write them to CMFILE.

    MSAFILE is Stockholm, SELEX, Clustal, PHYLIP or aligned FASTA, or one sequence with its structure (dot-bracket,
    CT or BPSEQ).
    """
    from cmkit.aligning.seed import annotate
    from cmkit.api.build import alignments_to_build, build_each, with_consensus_as_reference
    from cmkit.formats.alignments.files import write_alignment
    from cmkit.formats.io.sink import OutputGroup, is_standard_output
    from cmkit.formats.models.files import write_model
    from cmkit.formats.reports.build_summary import HEADING, summary_row
    from cmkit.formats.reports.frame import clock, heading, time_since

    start = clock()
    build_options.refuse_to_replace(cmfile, force)
    settings = options.settings_from(
        BuildSettings, values, band_betas=(beta1, beta2), refine=bool(refine), calibrate=not as_infernal()
    )
    with OutputGroup() as outputs:
        models = outputs.open(cmfile)
        saved, refined = (outputs.open(path) if path else None for path in (annotated, refine))
        is_stdout_taken = not summary and any(map(is_standard_output, (cmfile, annotated, refine)))
        report = sys.stderr if is_stdout_taken else outputs.open(summary or "-")
        for number, (model, family) in enumerate(build_each(alignments_to_build(msafile, settings), settings), 1):
            model = replace(model, commands=(command_line(),), pseudoknots=() if as_infernal() else model.pseudoknots)
            model = with_consensus_as_reference(model) if consrf else model
            if refined:
                write_alignment(family.alignment, refined)
            write_model(model, models)
            if saved:
                write_alignment(annotate(model, family.alignment, family.weights), saved)
            if number == 1:
                banner = ["# cmbuild :: covariance model construction from multiple sequence alignments", BANNER]
                lines = heading(banner, [("CM file", cmfile), ("alignment file", msafile)], 51)
                report.write("\n".join([*lines, HEADING]))
            report.write(summary_row(number, model, family.alignment.width))
        report.write(f"#\n# Processed and annotated MSAs saved to file {annotated}.\n" if annotated else "")
        report.write(f"#\n# CPU time: {time_since(start)}\n")

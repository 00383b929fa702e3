"""cmcalibrate: new E-value parameters for the models of a file."""

import secrets
import sys
from dataclasses import replace
from typing import Any

import click

from cmkit.cli import options
from cmkit.cli.base import BANNER, Command, command_line
from cmkit.cli.defaults import as_infernal
from cmkit.cli.progress import progress
from cmkit.log import logger

_TAIL = click.IntRange(min=1)


@click.command("cmcalibrate", cls=Command, example="cmcalibrate trna.cm\ncmcalibrate -L 1.6 trna.cm")
@click.argument("cmfile", type=options.INPUT)
@click.option("-L", "megabases", type=click.FloatRange(0.01, 160), help="Simulate this many Mb; Infernal uses 1.6.")
@click.option("--gtailn", "glocal_tail", type=_TAIL, help="Simulate, and fit so many glocal hits a Mb. [default: 250]")
@click.option("--ltailn", "local_tail", type=_TAIL, help="Simulate, and fit so many local hits a Mb. [default: 750]")
@click.option("--tailp", "tail_share", type=click.FloatRange(0, 1, min_open=True), help="Simulate, and fit this share.")
@click.option("--beta", type=click.FloatRange(1e-30, 0.5), help="Simulate in bands of this tail loss. [default: 1e-15]")
@click.option("--nonbanded", is_flag=True, help="Simulate without length bands.")
@click.option("--nonull3", is_flag=True, help="Simulate without the composition correction.")
@click.option("--random", "from_null", is_flag=True, help="Simulate the model's null instead of genomes.")
@click.option("--seed", type=click.IntRange(min=0), default=181, help="0 takes any seed. [default: 181]")
@click.option("--forecast", is_flag=True, help="Only predict the running time.")
@click.option("--nforecast", type=click.IntRange(min=1), metavar="N", help="Forecast for N processors.")
@click.option("--memreq", is_flag=True, help="Only predict the memory that is needed.")
@options.cpu
@options.no_effect("--noforecast", "--mpi", "--stall")
@options.refused("only the model of genomes and the null (--random) can be simulated.", "--gc=")
@options.refused("the fit's plot files are not written.", "--hfile=", "--sfile=", "--qqfile=", "--ffile=", "--xfile=")
@options.refused(
    "one run is quick enough.",
    "--split",
    "--merge=",
    "--cfile=",
    "--cbash",
    "--proot=",
    "--part=",
    "--ptot=",
    "--pfile=",
)
@options.exclusive("--forecast", "--memreq")
@options.exclusive("--beta", "--nonbanded")
@options.exclusive("--tailp", "--gtailn")
@options.exclusive("--tailp", "--ltailn")
@options.requires("--nforecast", "--forecast")
def command(
    cmfile: str,
    megabases: float | None,
    nonbanded: bool,
    nonull3: bool,
    seed: int,
    forecast: bool,
    nforecast: int | None,
    memreq: bool,
    cpu: int | None,
    **values: Any,
) -> None:
    """Give the models of CMFILE new E-value parameters, and replace the file.

    They are estimated as by cmbuild, from four times the sample. With -L, or any option that shapes a simulation,
    they are fitted to a full simulation instead. Models from standard input go to standard output.
    """
    from cmkit.api.calibrate import CalibrateSettings, calibrate_each
    from cmkit.api.models import write_models
    from cmkit.calibration.lines import THOROUGH, predict_cost
    from cmkit.calibration.simulation import Simulation
    from cmkit.formats.io.kinds import Kind
    from cmkit.formats.io.sink import check_output, is_stream
    from cmkit.formats.io.source import open_source
    from cmkit.formats.models.files import models_in
    from cmkit.formats.reports import calibration as tables
    from cmkit.formats.reports.frame import clock, heading, time_since
    from cmkit.parallel import thread_count

    start, only_predicts = clock(), forecast or memreq
    given = {name: value for name, value in values.items() if value}
    given |= ({"beta": None} if nonbanded else {}) | ({"null3": False} if nonull3 else {})
    if megabases is None and as_infernal():
        megabases = Simulation.megabases
    settings = CalibrateSettings(megabases=megabases, seed=seed or secrets.randbits(32), cpu=cpu, shaping=given)
    simulation = settings.simulation
    with open_source(cmfile) as source:
        models, is_binary = list(models_in(source)), source.kind is Kind.BINARY_MODEL
    output = "-" if is_stream(cmfile) else cmfile
    report = sys.stderr if output == "-" and not only_predicts else sys.stdout
    lines = heading(["# cmcalibrate :: fit exponential tails for CM E-values", BANNER], [("CM file", cmfile)], 44)

    if only_predicts:
        threads = nforecast or thread_count(cpu)
        lines.append(tables.forecast_heading(threads) if forecast else tables.memory_heading(threads))
        report.write("\n".join(lines))
        for model in models:
            alone, together = (predict_cost(model, THOROUGH, simulation, count) for count in (1, threads))
            if forecast:
                report.write(tables.forecast_row(model, together.seconds))
            else:
                report.write(tables.memory_row(model, alone.memory_bytes, together.memory_bytes))
    else:
        check_output(output)
        if simulation and megabases is None:
            logger.info(f"these options call for a full simulation, of {simulation.megabases} Mb")
        report.write("\n".join([*lines, tables.FIT_HEADING]))
        with progress("calibrating", len(models)) as advance:
            for number, model in enumerate(calibrate_each(list(models), settings, advance)):
                models[number] = replace(model, commands=(*model.commands, command_line()))
                report.write(tables.fit_row(model))
        write_models(models, output, format="binary" if is_binary else "text")
    report.write(f"#\n# CPU time: {time_since(start)}\n[ok]\n")

"""A run of cmsearch or cmscan: from the options to a plan, and from the results to the outputs."""

import math
import os
from types import SimpleNamespace
from typing import Any

from cmkit.api.inputs import as_pieces
from cmkit.api.search import ready_models
from cmkit.cli.progress import progress
from cmkit.cli.search_options import CUTOFFS, FILTERS, PRESETS
from cmkit.cli.search_outputs import Outputs
from cmkit.filters.settings import PASS_3, PASS_5, PASS_ANYWHERE, PASS_WHOLE, Settings
from cmkit.formats.io.sink import OutputGroup
from cmkit.searching.engine import Engine, Plan
from cmkit.searching.thresholds import Threshold

_PASSES = {
    "notrunc": (PASS_WHOLE,),
    "trunc5": (PASS_WHOLE, PASS_5),
    "trunc3": (PASS_WHOLE, PASS_3),
    "anytrunc": (*Settings.passes, PASS_ANYWHERE),
    "inttrunc": (PASS_WHOLE, PASS_ANYWHERE),
    "onlytrunc": (PASS_ANYWHERE,),
}
_HMM_MAX = {"hmmF1": 0.3, "hmmF2": 1.0, "hmmF3": 1.0}


def run_search(program: str, given: dict[str, Any]) -> None:
    options = SimpleNamespace(**given)
    with OutputGroup() as group:
        outputs = Outputs(program, options, group)
        plan = _plan(options, outputs.need_alignments)
        models = ready_models(options.cmfile, plan.settings, plan.cpu)
        with progress("searching", _expected_residues(options.seqfile), "nt") as advance:
            engine, pieces = Engine(models, plan, advance), as_pieces(options.seqfile)
            if program == "cmscan":
                outputs.write_by_target(engine.by_target(pieces), models, plan.settings)
            else:
                outputs.write_by_model(engine.by_model(pieces), plan.settings)
        outputs.finish()


def _chosen(options: SimpleNamespace, flags: Any) -> Any:
    """The one of these flags that is set, or None."""
    return next((name for name in flags if getattr(options, name)), None)


def _plan(options: SimpleNamespace, alignments: bool) -> Plan:
    settings = Settings(
        preset=_chosen(options, PRESETS) or "default",
        glocal=options.glocal,
        cyk=options.cyk,
        null3=not options.nonull3,
        hmm_only=True if options.hmmonly else False if options.nohmmonly else None,
        passes=_PASSES.get(_chosen(options, _PASSES), Settings.passes),
        alignments=alignments,
        matrix_mb=options.mxsize or Settings.matrix_mb,
        windows_only=options.trmF3,
        bias_filter=not (options.hmmnobias or options.hmmmax),
        thresholds=_filter_thresholds(options),
    )
    cutoff = (flag := _chosen(options, CUTOFFS)) and flag.removeprefix("cut_").upper()
    return Plan(
        settings=settings,
        # A window has no E-value to be judged by.
        report=Threshold(math.inf if options.trmF3 else options.E or Plan.report.e_value, options.T, cutoff),
        include=Threshold(math.inf if options.trmF3 else options.incE or Plan.include.e_value, options.incT, cutoff),
        strands=(1,) if options.toponly else (-1,) if options.bottomonly else Plan.strands,
        z_mb=options.Z,
        filter_mb=options.FZ,
        cpu=options.cpu,
        scheduler=options.scheduler,
    )


def _filter_thresholds(options: SimpleNamespace) -> dict[str, float]:
    thresholds = dict(_HMM_MAX) if options.hmmmax else {}
    if options.Fmid:
        thresholds |= {"F3": options.Fmid, "F4": options.Fmid}
    for name in FILTERS:
        if p_value := 1.0 if getattr(options, f"no{name}", False) else getattr(options, name):
            thresholds[name] = min(p_value, 1.0)
    return thresholds


def _expected_residues(path: str) -> int | None:
    """The size of a plain FASTA file, which is nearly all residues. That of other input says little."""
    if path == "-" or not os.path.isfile(path):
        return None
    with open(path, "rb") as stream:
        return os.path.getsize(path) if stream.read(1) == b">" else None

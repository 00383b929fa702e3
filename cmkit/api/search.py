"""Searching sequences with models."""

import logging
from collections.abc import Iterator, Mapping
from typing import Literal, TypedDict, Unpack, get_args

from cmkit.api.inputs import Alignments, Models, Sequences, as_models_or_alignments, as_pieces
from cmkit.api.options import checked, require_choice
from cmkit.errors import InputError
from cmkit.filters.settings import PASS_WHOLE, Settings
from cmkit.formats.io.source import FilePath
from cmkit.formats.models.name_lists import read_clans
from cmkit.model.cm import Model
from cmkit.searching.engine import Engine, Plan
from cmkit.searching.hits import Hit
from cmkit.searching.overlaps import find_overlaps, without_losers
from cmkit.searching.pipeline import uses_hmm_only
from cmkit.searching.thresholds import Threshold

logger = logging.getLogger("cmkit")

_Preset = Literal["default", "rfam", "mid", "nohmm", "max"]
_Cutoff = Literal["GA", "TC", "NC"]
_STRANDS = {None: (1, -1), 1: (1,), -1: (-1,)}


class SearchOptions(TypedDict, total=False):
    """The keywords of `search` and `scan`."""

    e_value: float | None
    score_bits: float | None
    include_e_value: float | None
    include_score_bits: float | None
    cutoff: _Cutoff | None
    search_space_mb: float | None
    preset: _Preset
    local: bool
    cyk: bool
    null3: bool
    hmm_only: bool | None
    truncated: bool
    strand: Literal[1, -1] | None
    remove_overlaps: bool
    clans: FilePath | Mapping[str, str] | None
    cpu: int | None
    scheduler: str | None


@checked
def search(models: Models | Alignments, targets: Sequences, **options: Unpack[SearchOptions]) -> list[Hit]:
    """As cmsearch: the hits of each model in turn, best first. E-values count chance hits of one model in all targets.

    An alignment may stand for a model. The targets are read once, and never held in memory as a whole.

    e_value=10, score_bits: report hits up to this E-value, or else from this score on.
    include_e_value=0.01, include_score_bits: the same for the hits that are included as significant.
    cutoff: "GA", "TC" or "NC", to report and include by each model's own score in place of those four.
    search_space_mb: the size of the search, in place of the true one.
    preset="default": the filters. From strict to none: "rfam", "default", "mid", "nohmm", "max".
    local=True: match any part of a model, not only the whole.
    cyk=False: score the best parse, not the sum over all.
    null3=True: correct scores for biased composition.
    hmm_only: score with the HMM alone. By default only a model without base pairs is scored so.
    truncated=True: find RNAs that the end of a sequence cuts short.
    strand: 1 or -1, to search only that one.
    remove_overlaps=False: drop a hit if a better one of another model overlaps it.
    clans: a clan file, or each model's clan by its name. Only hits of one clan then remove each other.
    cpu, scheduler: the number of threads, or the address of a dask scheduler.
    """
    engine, clans = _prepare(models, options)
    return _kept([hit for result in engine.by_model(as_pieces(targets)) for hit in result.hits], options, clans)


@checked
def scan(models: Models | Alignments, targets: Sequences, **options: Unpack[SearchOptions]) -> Iterator[Hit]:
    """As cmscan: each target's hits once it is done, best first. E-values count those of all models in one target.

    The keywords are those of `search`.
    """
    engine, clans = _prepare(models, options)
    return (hit for result in engine.by_target(as_pieces(targets)) for hit in _kept(result.hits, options, clans))


def _kept(hits: list[Hit], options: SearchOptions, clans: Mapping[str, str] | None) -> list[Hit]:
    return without_losers(hits, find_overlaps(hits, clans)) if options.get("remove_overlaps") else hits


def _prepare(models: Models | Alignments, options: SearchOptions) -> tuple[Engine, Mapping[str, str] | None]:
    _check(options)
    settings = Settings(
        preset=options.get("preset", "default"),
        glocal=not options.get("local", True),
        cyk=options.get("cyk", False),
        null3=options.get("null3", True),
        hmm_only=options.get("hmm_only"),
        passes=Settings.passes if options.get("truncated", True) else (PASS_WHOLE,),
        alignments=False,
    )
    cutoff = options.get("cutoff")
    plan = Plan(
        settings=settings,
        report=Threshold(options.get("e_value") or Plan.report.e_value, options.get("score_bits"), cutoff),
        include=Threshold(
            options.get("include_e_value") or Plan.include.e_value, options.get("include_score_bits"), cutoff
        ),
        strands=_STRANDS[options.get("strand")],
        z_mb=options.get("search_space_mb"),
        cpu=options.get("cpu"),
        scheduler=options.get("scheduler"),
    )
    clans = options.get("clans")
    clans = clans if clans is None or isinstance(clans, Mapping) else read_clans(clans)
    return Engine(ready_models(models, settings, plan.cpu), plan), clans


def _check(options: Mapping[str, object]) -> None:
    if unknown := sorted(options.keys() - SearchOptions.__annotations__.keys()):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    for name, choices in (("preset", get_args(_Preset)), ("cutoff", get_args(_Cutoff))):
        if name in options:
            require_choice(name, options[name], choices)
    for names in (("e_value", "score_bits", "cutoff"), ("include_e_value", "include_score_bits", "cutoff")):
        if len(present := [name for name in names if name in options]) > 1:
            raise InputError(f"{' and '.join(present)} cannot be used together.", "Choose one.")
    if options.get("clans") is not None and not options.get("remove_overlaps"):
        raise InputError("clans has no effect without remove_overlaps=True.")
    if options.get("hmm_only") and (not options.get("local", True) or options.get("preset") in ("nohmm", "max")):
        raise InputError("hmm_only cannot be used with local=False, or with a preset that has no HMM.", "Choose one.")


def ready_models(given: Models | Alignments, settings: Settings, cpu: int | None) -> list[Model]:
    """Models that have E-values: those of alignments are built, and those that lack them are calibrated."""
    models = []
    for item in as_models_or_alignments(given):
        if not isinstance(item, Model):
            from cmkit.building.builder import build_model

            item = build_model(item)
            logger.info("built the model %s from its alignment; cmbuild would save it", item.name)
        elif not item.calibrations and not uses_hmm_only(item, settings):
            from cmkit.calibration.lines import calibrate

            logger.info("calibrating %s, which has no E-value parameters; cmcalibrate would save them", item.name)
            item = calibrate(item, cpu=cpu)
        models.append(item)
    if not models:
        raise InputError("there is no model to search with.")
    return models

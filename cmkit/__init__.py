"""RNA family modelling with covariance models and stochastic context-free grammars.

The names in `__all__`, and those of `cmkit.scfg`, are the public interface; docs/python.md describes them. Each is
loaded when it is first used, so that a command imports only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cmkit.version import __version__ as __version__

if TYPE_CHECKING:
    from cmkit import scfg as scfg
    from cmkit.api.align import AlignResult as AlignResult
    from cmkit.api.align import align as align
    from cmkit.api.build import build as build
    from cmkit.api.calibrate import calibrate as calibrate
    from cmkit.api.draw import draw_model as draw_model
    from cmkit.api.emit import emit as emit
    from cmkit.api.hits import write_hits as write_hits
    from cmkit.api.iterate import iterate as iterate
    from cmkit.api.models import fetch_models as fetch_models
    from cmkit.api.models import press_models as press_models
    from cmkit.api.models import summarise_models as summarise_models
    from cmkit.api.models import write_models as write_models
    from cmkit.api.motif import find_motifs as find_motifs
    from cmkit.api.outputs import write_alignments as write_alignments
    from cmkit.api.outputs import write_sequences as write_sequences
    from cmkit.api.search import scan as scan
    from cmkit.api.search import search as search
    from cmkit.api.train import train as train
    from cmkit.draw.picture import Picture as Picture
    from cmkit.errors import CmkitError as CmkitError
    from cmkit.errors import InputError as InputError
    from cmkit.formats.alignments.files import read_alignments as read_alignments
    from cmkit.formats.models.files import read_models as read_models
    from cmkit.formats.sequences.files import read_sequences as read_sequences
    from cmkit.iterating.result import Relatives as Relatives
    from cmkit.model.cm import Model as Model
    from cmkit.model.summary import ModelSummary as ModelSummary
    from cmkit.motif.result import Motif as Motif
    from cmkit.searching.hits import Hit as Hit
    from cmkit.sequences import Alignment as Alignment
    from cmkit.sequences import Sequence as Sequence
    from cmkit.training.trainer import Training as Training

_HOMES = {
    "api.align": ["AlignResult", "align"],
    "api.build": ["build"],
    "api.calibrate": ["calibrate"],
    "api.draw": ["draw_model"],
    "api.emit": ["emit"],
    "api.hits": ["write_hits"],
    "api.iterate": ["iterate"],
    "api.models": ["fetch_models", "press_models", "summarise_models", "write_models"],
    "api.motif": ["find_motifs"],
    "api.outputs": ["write_alignments", "write_sequences"],
    "api.search": ["scan", "search"],
    "api.train": ["train"],
    "draw.picture": ["Picture"],
    "errors": ["CmkitError", "InputError"],
    "formats.alignments.files": ["read_alignments"],
    "formats.models.files": ["read_models"],
    "formats.sequences.files": ["read_sequences"],
    "iterating.result": ["Relatives"],
    "model.cm": ["Model"],
    "model.summary": ["ModelSummary"],
    "motif.result": ["Motif"],
    "searching.hits": ["Hit"],
    "sequences": ["Alignment", "Sequence"],
    "training.trainer": ["Training"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name == "scfg":
        return import_module("cmkit.scfg")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'cmkit' has no attribute {name!r}")
    return getattr(import_module(f"cmkit.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__

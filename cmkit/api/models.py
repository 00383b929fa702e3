"""Working with model files: what cmfetch, cmstat, cmconvert and cmpress do."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Literal

from cmkit.api.inputs import Models, as_models, sparing
from cmkit.api.options import checked
from cmkit.errors import InputError, require_choice
from cmkit.formats.io.kinds import MODELS
from cmkit.formats.io.sink import open_output
from cmkit.formats.io.source import FilePath, open_source
from cmkit.formats.models.binary import format_binary
from cmkit.formats.models.files import find_models, locate_models, models_in
from cmkit.formats.models.hmm_text import format_hmm
from cmkit.formats.models.pressed import SUFFIXES, write_pressed
from cmkit.formats.models.ssi import format_index
from cmkit.formats.models.text import format_model
from cmkit.model.cm import Model
from cmkit.model.summary import (
    ModelSummary,
    summarise,
    with_e_values,
    with_scores_of_e_value,
    with_scores_of_p_value,
)

_FORMATTERS = {"text": format_model, "binary": format_binary, "hmm": format_hmm}


@checked
def fetch_models(path: FilePath, keys: str | Iterable[str], *, output: FilePath | None = None) -> list[Model]:
    """The models with these names or accessions, in the order of the file. `output` gets their text as it stands."""
    return _saved(find_models(path, [keys] if isinstance(keys, str) else keys), path, output)


def fetch_as_infernal(path: FilePath, keys: list[str], output: FilePath) -> list[Model]:
    """In the order of the keys if Infernal would find an index. If not, keys that no model has are passed over."""
    if any(os.path.exists(os.fspath(path) + suffix) for suffix in (".ssi", ".i1i")):
        ranks = {key: rank for rank, key in enumerate(keys)}
        found = find_models(path, keys)
        found.sort(key=lambda both: min(ranks[key] for key in (both[0].name, both[0].accession) if key in ranks))
    else:
        found = find_models(path, keys, required=False)
    return _saved(found, path, output)


def _saved(found: list[tuple[Model, str]], path: FilePath, output: FilePath | None) -> list[Model]:
    if output is not None:
        with open_output(output, [path]) as stream:
            stream.writelines(text for _, text in found)
    return [model for model, _ in found]


def index_models(path: FilePath) -> int:
    """Write PATH.ssi for Infernal's cmfetch, and return the number of models."""
    entries = locate_models(path)
    with open_output(f"{os.fspath(path)}.ssi", binary=True) as stream:
        stream.write(format_index(os.path.basename(path), entries))
    return len(entries)


@checked
def write_models(models: Models, output: FilePath, *, format: Literal["text", "binary", "hmm"] = "text") -> None:
    """Write models in Infernal's text or binary format, or only their filter HMMs in HMMER's."""
    require_choice("format", format, _FORMATTERS)
    with open_output(output, binary=format == "binary") as stream:
        for model in as_models(sparing(models, output)):
            stream.write(_FORMATTERS[format](model))


@checked
def press_models(path: FilePath, *, force: bool = False) -> int:
    """Write the pressed files beside a model file, so that it loads faster, and return the number of models."""
    name = os.fspath(path)
    if name == "-" or (os.path.exists(name) and not os.path.isfile(name)):
        raise InputError("only a file can be pressed, since the pressed files go beside it.", "Save it first.", name)
    if not force and (existing := [name + end for end in SUFFIXES if os.path.exists(name + end)]):
        raise InputError("this pressed file exists already.", "Use -F to press the models again.", existing[0])

    with open_source(name) as source:
        source.require(MODELS, "a model file")

    def models() -> Iterator[Model]:
        """Opened anew, after the file's hash is taken."""
        with open_source(name) as source:
            yield from models_in(source)

    return len(write_pressed(name, models()))


@checked
def summarise_models(
    models: Models,
    *,
    e_value: float | None = None,
    p_value: float | None = None,
    score_bits: float | None = None,
    cutoff: Literal["GA", "TC", "NC"] | None = None,
    search_space_mb: float = 10.0,
    hmm_only: bool | None = None,
) -> list[ModelSummary]:
    """The figures of each model; with a threshold, also the scores or the E-values that correspond to it.

    By default, a model without base pairs is described by its filter HMM. One that lacks the `cutoff` has None for
    its E-values.
    """
    if sum(given is not None for given in (e_value, p_value, score_bits, cutoff)) > 1:
        raise InputError("more than one threshold is given.", "Choose one of e_value, p_value, score_bits and cutoff.")
    summaries, residues = [], search_space_mb * 1e6
    for model in as_models(models):
        summary = summarise(model, not model.pair_count if hmm_only is None else hmm_only)
        if e_value is not None:
            summary = with_scores_of_e_value(summary, model, e_value, residues)
        elif p_value is not None:
            summary = with_scores_of_p_value(summary, model, p_value)
        elif (bits := model.cutoffs.get(cutoff) if cutoff else score_bits) is not None:
            summary = with_e_values(summary, model, bits, residues)
        elif cutoff:
            summary = replace(summary, e_values=(None,) * 4)
        summaries.append(summary)
    return summaries

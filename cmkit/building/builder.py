"""A complete model from an alignment."""

import math
import re
import time
from dataclasses import replace
from pathlib import Path

from cmkit.alphabet import Codes
from cmkit.building.columns import code_matrix
from cmkit.building.counts import Counts
from cmkit.building.estimation import effective_number, estimate, prior_for
from cmkit.building.family import Family, prepare_family
from cmkit.building.filter_hmm import build_filter
from cmkit.building.settings import BuildSettings
from cmkit.calibration import lines
from cmkit.kernels.families.checksum import hash_codes
from cmkit.log import logger
from cmkit.model.cm import Model
from cmkit.model.consensus import consensus_letters
from cmkit.model.lengths import length_limits
from cmkit.model.ontology import stated_type
from cmkit.sequences import Alignment

_DEFAULTS = BuildSettings()


def build_model(alignment: Alignment, settings: BuildSettings = _DEFAULTS) -> Model:
    family = prepare_family(alignment, settings)
    return assemble_model(family, family.count(settings), settings)


def assemble_model(family: Family, counts: Counts, settings: BuildSettings) -> Model:
    """The model with these counts, which are the family's own or those that training expects."""
    tree, alignment = family.tree, family.alignment
    counts = counts if settings.learn_flanks else counts.without_flanks()
    if settings.weighting == "given":
        # As in Infernal, the effective number is then of rows, each of which keeps its weight.
        counts = replace(counts, weight=counts.weight / float(family.weights.mean()))
    effective = effective_number(tree, counts, settings)
    parameters = replace(
        estimate(tree, counts, prior_for(tree, settings), effective),
        begin_probability=settings.begin_probability,
        end_probability=settings.end_probability,
    )
    limits = length_limits(parameters, [*settings.band_betas, settings.window_beta])
    window = int(limits[0, 2, 1])
    reference = "".join(alignment.column_notes["RF"][column] for column in family.columns) if settings.hand else None
    model = Model(
        **vars(parameters),
        name="_".join((settings.name or default_name(alignment)).split()),
        accession="_".join((alignment.note("AC") or "").split()) or None,
        description=alignment.note("DE"),
        bands=limits[:, [1, 0, 0, 1], [0, 0, 1, 1]].copy(),
        window=window,
        filter_hmm=replace(build_filter(family, counts, parameters, effective, window, settings), reference=reference),
        consensus=consensus_letters(parameters),
        reference=reference,
        alignment_columns=family.columns,
        pseudoknots=family.pseudoknots,
        so_term=stated_type(alignment.file_notes),
        date=time.asctime(),
        window_beta=settings.window_beta,
        band_betas=settings.band_betas,
        sequence_count=len(alignment.rows),
        effective_sequences=effective,
        checksum=checksum(code_matrix(alignment)),
        cutoffs=_cutoffs(alignment),
    )
    return lines.calibrate(model, cpu=settings.cpu) if settings.calibrate else model


def default_name(alignment: Alignment) -> str:
    return alignment.note("ID") or name_from_path(alignment.path or "")


def name_from_path(path: str) -> str:
    """A file's name without its last suffix, and without that of compression; "model" for a pipe."""
    stem = Path(re.sub(r"(?i)\.(gz|bgz|bz2|xz|zst)$", "", Path(path).name)).stem
    return stem if stem[:1].isalnum() and Path(path).is_file() else "model"


def checksum(codes: Codes) -> int:
    """The number by which a model knows the alignment that it was built from."""
    return int(hash_codes(codes.ravel()))


def _cutoffs(alignment: Alignment) -> dict[str, float]:
    cutoffs = {}
    for tag in ("GA", "TC", "NC"):
        if text := alignment.note(tag):
            try:
                bits = float(text.replace(";", " ").split()[0])
            except (ValueError, IndexError):
                bits = math.nan
            if math.isfinite(bits):
                cutoffs[tag] = bits
            else:
                logger.warning("The %s line holds %r, not a bit score; the model goes without it.", tag, text)
    return cutoffs

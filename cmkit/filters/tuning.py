"""How strict each HMM filter is."""

import math
from typing import NamedTuple

from cmkit.filters.settings import Settings


class Limits(NamedTuple):
    """The greatest P-value that passes each filter, for a window as long as the longest hit.

    A P-value of 1 turns any of the first three off.
    """

    ungapped: float
    gapped: float
    local: float
    glocal: float
    #: The least estimate of the covariance model's score that passes the stem filter.
    stem_bits: float = -math.inf
    #: For a noisy model that is raised to the score which this many chance hits in a megabase reach.
    chance_hits: float = math.inf


_SMALL_MB = 2
_SMALL = Limits(1.0, 0.35, 1.0, 0.02, 7.0)
_DEFAULT = Limits(0.55, 0.2, 1.0, 0.005, 12.0, 2.0)
_PRESETS = {"rfam": Limits(0.1, 0.022, 0.0003, 0.0003, 13.0, 1.0), "mid": Limits(1.0, 1.0, 1.0, 0.02)}
_HMM_ONLY = Limits(0.03, 0.002, 1e-5, 1.0)
#: Infernal's names for the filters.
_OPTIONS = {"F1": "ungapped", "F2": "gapped", "F3": "local", "F4": "glocal"}


def filter_limits(settings: Settings, z_mb: float, hmm_only: bool) -> Limits:
    """The preset's limits for a search space of this size, with those that the settings give in their place."""
    limits = _HMM_ONLY if hmm_only else _PRESETS.get(settings.preset, _SMALL if z_mb < _SMALL_MB else _DEFAULT)
    names = {("hmm" if hmm_only else "") + option: stage for option, stage in _OPTIONS.items()}
    limits = limits._replace(**{names[name]: p for name, p in settings.thresholds.items() if name in names})
    # Whoever sets the CYK filter wants to decide on the hits that an estimate of its score would discard.
    return limits._replace(stem_bits=-math.inf, chance_hits=math.inf) if "F6" in settings.thresholds else limits

"""Where a filter HMM's scores of random sequences lie. The method is HMMER 3's (Eddy 2008)."""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from cmkit.alphabet import Codes
from cmkit.filters.profile import EntriesAndExits, Profile, flank_bits, hit_prior
from cmkit.kernels.arrays import Floats
from cmkit.kernels.codes import MM
from cmkit.kernels.hmm import forward
from cmkit.kernels.hmm.viterbi import best_path_bits
from cmkit.model.cm import FilterHMM, Tail

_SAMPLES = 200
#: Lifts the odds of strictly glocal alignments of random sequences into the range of float32.
_BOOST = 2.0**90


def score_random(hmm: FilterHMM, sequences: Codes, kind: Literal["msv", "viterbi", "forward", "glocal"]) -> Floats:
    """The multihit bit scores of sequences [n, L] of plain bases, from which an HMM's statistics are fitted."""
    profile, (count, residues) = Profile(hmm), sequences.shape
    prior, flanks = hit_prior(residues), flank_bits(residues)
    if kind in ("msv", "viterbi"):
        match_bits, entry_bits = profile.match_bits[:, :4], np.log2(profile.local_ends.entries)
        move_bits, prior_bits = np.log2(profile.transitions[1:]), math.log2(prior)
        if kind == "msv":
            # Infernal reads these statistics too, and its ungapped filter rounds every score to a third of a bit.
            match_bits, move_bits = _to_thirds(match_bits), np.where(np.arange(7) == MM, 0, move_bits - np.inf)
            entry_bits[:] = _to_thirds(profile.uniform_entry_bits)
            flanks += 2 * (_to_thirds(prior_bits) - prior_bits)
            prior_bits = _to_thirds(prior_bits)
        table = np.hstack([match_bits, move_bits, entry_bits[:, None]]).astype(np.float32, order="C")
        return best_path_bits(np.array(sequences, dtype=np.uint8, order="C"), table, prior_bits) + flanks
    entries, exits = profile.local_ends if kind == "forward" else profile.glocal_ends
    table = profile.make_forward_table(EntriesAndExits(entries * _BOOST, exits), loop=residues / (residues + 3))
    windows = residues * np.arange(count)[:, None] + np.array([0, residues, 0])
    codes = np.array(sequences, dtype=np.uint8).ravel()
    return np.maximum(forward.forward(codes, windows, table, prior / _BOOST).bits, -126) - math.log2(_BOOST) + flanks


def _to_thirds(bits: Any) -> Any:
    return np.rint(3 * bits) / 3


def fit_tails(
    hmm: FilterHMM,
    slope: float,
    draw: Callable[[int], Codes],
    glocal_samples: int = _SAMPLES,
    glocal_length_factor: float | None = None,
) -> dict[str, Any]:
    """The four distributions, by their names in `FilterHMM`. All have the same slope. `draw` gives random bases."""

    def scores(kind: Any, length: int, count: int = _SAMPLES) -> Floats:
        return np.asarray(score_random(hmm, draw(count * length).reshape(count, length), kind), dtype=float)

    factor = glocal_length_factor
    glocal_length = max(int(factor * hmm.length), 1) if factor else max(100, 2 * hmm.length)
    locations = {
        "msv": _gumbel_location(scores("msv", 200), slope),
        "viterbi": _gumbel_location(scores("viterbi", 200), slope),
        "forward": _tail_location(scores("forward", 100), slope, 0.055),
        "glocal_forward": _tail_location(scores("glocal", glocal_length, glocal_samples), slope, 0.065),
    }
    return {name: Tail(location, slope) for name, location in locations.items()}


def _gumbel_location(scores: Floats, slope: float) -> float:
    """The maximum-likelihood location, at a known slope."""
    return float(scores.min() - math.log(np.exp(-slope * (scores - scores.min())).mean()) / slope)


def _gumbel_slope(scores: Floats) -> float:
    """The maximum-likelihood slope, at which 1 / slope = the mean less the mean weighted by exp(-slope * score)."""
    excess = scores - scores.min()
    low, high = 1e-3, 1e3
    for _ in range(30):
        slope = math.sqrt(low * high)
        weights = np.exp(-slope * excess)
        low, high = (slope, high) if 1 / slope > excess.mean() - excess @ weights / weights.sum() else (low, slope)
    return slope


def _tail_location(scores: Floats, slope: float, mass: float) -> float:
    """The location of an exponential that meets the fitted Gumbel distribution where `mass` of it lies above."""
    own_slope = _gumbel_slope(scores)
    return _gumbel_location(scores, own_slope) - math.log(-math.log1p(-mass)) / own_slope + math.log(mass) / slope

"""Choosing a model's cascade from what the filters make of its own samples.

A cascade's share is that of the samples above the reporting threshold which pass it. Its cost is that of its kernels
on random sequence. The preset's limits are tightened as far as the samples nearest to the threshold allow, and other
ways to the covariance model are added while too many are lost.
"""

import math
from collections.abc import Iterator

import numpy as np

from cmkit.filters import tuning
from cmkit.filters.cascade import Cascade, Structure
from cmkit.filters.digest import Digest
from cmkit.filters.profile import seed_threshold
from cmkit.filters.sample_table import (
    AS_A_WHOLE,
    GLOCAL,
    HMM_ONLY,
    MODEL,
    STEM,
    UNGAPPED,
    WORD,
    plain_count,
)
from cmkit.filters.stems import least_estimate
from cmkit.filters.tuning import Limits
from cmkit.kernels.arrays import NDArray
from cmkit.model.evalues import score_of_e_value

Passing = NDArray[np.bool_]


class Fit:
    """One model's samples, of which those from `min_bits` on count."""

    def __init__(self, digest: Digest, min_bits: float, hmm_only: bool) -> None:
        self._digest, self._min_bits, self._hmm_only = digest, min_bits, hmm_only
        self._scores = digest.sample_scores.astype(np.float32)
        self._bits = self._scores[HMM_ONLY if hmm_only else MODEL]
        count = len(self._bits)
        self._counted = (self._bits[: plain_count(count)] >= min_bits).nonzero()[0]
        if len(self._counted) < count // 5:  # the model seldom gets so high, and then only just
            order = self._bits.argsort(kind="stable")
            first = min(int(self._bits[order].searchsorted(min_bits)), count - count // 14)
            self._counted = order[first : first + count // 5]

    def as_given(self, limits: Limits) -> Cascade:
        return self._rated(Cascade(limits))

    def tightened(self, limits: Limits, loss: float, margin_bits: float) -> Cascade:
        """With each HMM filter as strict as loses this share of the hits that only just reach the threshold.

        Its P-value is then raised by a factor of 2 ** margin_bits.
        """
        if self._min_bits < tuning.LEAST_TIGHTENED_BITS or self._hmm_only:
            return self.as_given(limits)
        nearest = self._scores[
            :, np.abs(self._bits - self._min_bits).argsort(kind="stable")[: len(self._bits) * 2 // 7]
        ]
        nearest = nearest[:, self._passing(nearest, limits)]
        if nearest.shape[1] < len(self._bits) // 7:
            return self.as_given(limits)
        nearest.sort(axis=1)
        lowest, typical = (nearest[:, round(share * nearest.shape[1])].tolist() for share in (loss, 0.5))
        ungapped, gapped, local, glocal = (
            min(own, max(2 ** (margin_bits - min(lowest[row], share * typical[row])), strictest))
            for row, own, share, strictest in zip(
                range(UNGAPPED, STEM), limits, tuning.MEDIAN_SHARES, tuning.STRICTEST, strict=False
            )
        )
        # The local Forward filter is worth its time only if it is much stricter than the gapped one.
        local = local if local < gapped / 16 or limits.local < 1 else 1.0
        word = max(int(tuning.WORD_SHARE * lowest[WORD] - margin_bits), 0)
        cascade = Cascade(limits._replace(ungapped=ungapped, gapped=gapped, local=local, glocal=glocal))
        if ungapped < 1 and typical[UNGAPPED] >= tuning.LEAST_INDEXED_SURPRISE:
            rate = float(self._digest.word_rates[word])
            if rate <= tuning.WORDS_PER_COLUMN * self._digest.length:
                cascade = cascade._replace(word_threshold=word, word_rate=rate)
        return self._rated(cascade)

    def best_buy(self, limits: Limits, price: float) -> Cascade:
        """The default: the cascade whose share is worth most after paying `price` for each nanosecond a residue."""

        def worth(share: float, cost: float) -> float:
            return min(share, tuning.AIM) + tuning.LOW_SHARE_WEIGHT * min(share, tuning.LOW_SHARE) - price * cost

        best = self.tightened(limits, tuning.TIGHTENING_LOSS, tuning.MARGIN_BITS)
        if best.share >= tuning.AIM:
            return best
        most = worth(best.share, self._cost(best.limits))
        for cascade, least_cost in self._looser(limits):
            if best.share >= tuning.AIM:
                break
            if worth(1, least_cost) > most and worth(1, cost := self._whole_cost(cascade)) > most:
                cascade = self._rated(cascade)
                if worth(cascade.share, cost) > most:
                    best, most = cascade, worth(cascade.share, cost)
        return best

    def cheapest(self, limits: Limits, share: float) -> Cascade:
        """The cheapest cascade that is expected to keep this share."""
        if share <= tuning.AIM:
            strict = self.tightened(limits, max((1 - share) / 3, tuning.TIGHTENING_LOSS), tuning.MARGIN_BITS)
            if strict.share >= share:
                return strict
        for cascade, _ in self._looser(limits):
            if (rated := self._rated(cascade)).share >= share:
                return rated
        return (
            Cascade(Limits(), share=1.0)
            if self._hmm_only
            else self.as_given(limits)._replace(exhaustive=True, share=1.0)
        )

    def _looser(self, limits: Limits) -> Iterator[tuple[Cascade, float]]:
        """By rising cost, each with a bound below that cost which takes no time to find."""
        if self._hmm_only:
            yield from ((Cascade(one), self._cost(one)) for one in (limits, *tuning.LOOSER_HMM_ONLY))
            return
        first, loose, loosest = (_looser_of(limits, one) for one in tuning.LOOSER)
        cascades = [
            Cascade(limits),
            Cascade(first),
            Cascade(first, first),
            Cascade(first, loose),
            Cascade(first, loosest),
        ]
        for bands, (_, chance_hits) in enumerate(
            tuning.STRUCTURES if self._digest.calibrations and self._digest.pair_count else ()
        ):
            noise_bits = score_of_e_value(self._digest.calibrations["LC"], chance_hits, 1e6)
            least_bits = max(noise_bits, min(tuning.WANTED_SHARE * self._min_bits, tuning.MOST_ASKED_BITS))
            cascades.append(Cascade(first, first, Structure(bands, least_bits)))
        for cascade in cascades:
            cost = self._cost(cascade.limits) + (self._cost(cascade.projected) if cascade.projected else 0)
            yield cascade, cost + bool(cascade.structure) * tuning.LEAST_STRUCTURE_NANOSECONDS * self._digest.length

    def _cost(self, limits: Limits) -> float:
        """Nanoseconds for a residue of random sequence. A window is about two hits long."""
        ungapped, gapped, local, glocal = (min(2 * p_value, 1) for p_value in limits[:4])
        speeds = tuning.NANOSECONDS_PER_CELL
        cell = speeds.ungapped * (limits.ungapped < 1) + speeds.gapped * ungapped * (limits.gapped < 1)
        cell += speeds.forward * min(ungapped, gapped) + speeds.envelope * min(gapped, local, glocal)
        return self._digest.length * (cell + speeds.covariance * min(limits.chance_hits, 100))

    def _whole_cost(self, cascade: Cascade) -> float:
        cost = self._cost(cascade.limits) + (self._cost(cascade.projected) if cascade.projected else 0)
        return cost + (self._digest.structure_costs[cascade.structure.bands] if cascade.structure else 0)

    def _rated(self, cascade: Cascade) -> Cascade:
        digest, counted = self._digest, self._counted
        passing = self._passing(_as_a_whole(self._scores[:, counted]), cascade.limits)
        if cascade.projected:
            passing |= self._passing(_as_a_whole(digest.projected_scores[:, counted]), cascade.projected)
        if cascade.structure:
            passing |= digest.structure_scores[cascade.structure.bands, counted] >= cascade.structure.least_bits
        if cascade.word_threshold:
            passing &= self._scores[WORD, counted] >= cascade.word_threshold
        # Few samples can never show that nothing is lost.
        share, p_value = (int(np.count_nonzero(passing)) + 0.5) / (len(passing) + 1), cascade.limits.ungapped
        threshold = seed_threshold(digest.ungapped_tail, p_value, digest.length, digest.longest) if p_value < 1 else 0
        return cascade._replace(seed_threshold=threshold, share=share)

    def _passing(self, scores: NDArray[np.floating], limits: Limits) -> Passing:
        """Which of these samples pass all the filters of one HMM."""
        stem_bits = least_estimate(self._digest.calibrations, limits, self._min_bits)
        return np.asarray(
            (scores[UNGAPPED:WORD].T >= [*(-math.log2(p_value) for p_value in limits[:4]), stem_bits]).all(axis=1)
        )


def _as_a_whole(scores: NDArray[np.floating]) -> NDArray[np.floating]:
    return np.concatenate([scores[:UNGAPPED], scores[AS_A_WHOLE], scores[GLOCAL:]])


def cutoff_cascade(digest: Digest, cutoff: str) -> Cascade:
    """That of `--rfam` with one of the model's own cutoffs. The digest keeps it, for the sake of short queries."""
    if cutoff not in digest.cutoff_fits:
        fit = Fit(digest, digest.cutoffs[cutoff], hmm_only=False)
        cascade = fit.tightened(tuning.RFAM, tuning.TIGHTENING_LOSS, tuning.RFAM_MARGIN_BITS)
        seeding = cascade.seed_threshold, cascade.word_threshold, cascade.word_rate
        digest.cutoff_fits[cutoff] = [*cascade.limits[:4], *seeding, cascade.share]
    ungapped, gapped, local, glocal, seed, word, rate, share = digest.cutoff_fits[cutoff]
    limits = Limits(ungapped, gapped, local, glocal, *tuning.RFAM[4:])
    return Cascade(limits, seed_threshold=int(seed), word_threshold=int(word), word_rate=rate, share=share)


def _looser_of(one: Limits, other: Limits) -> Limits:
    return Limits._make(map(max, one, other))._replace(stem_bits=min(one.stem_bits, other.stem_bits))

"""Motif discovery from start to end: candidates, polishing, a test on held-out RNAs, and the final models."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import permutations
from typing import TypeVar

import numpy as np

from cmkit import limits
from cmkit.errors import InputError
from cmkit.log import logger
from cmkit.motif.candidates import Candidates
from cmkit.motif.draft import FEWEST_COLUMNS, Draft
from cmkit.motif.forest import Fold, Forest, grow_forest
from cmkit.motif.growth import joined, with_hairpin, with_surroundings
from cmkit.motif.polish import Estimator, polish, realign, with_partial_sites
from cmkit.motif.result import Motif, is_significant, motif_of
from cmkit.motif.rnas import SAMPLES, Rna, fit_chain, fold_in_windows, shuffle, without_relatives
from cmkit.motif.significance import Jury
from cmkit.motif.words import word_drafts
from cmkit.parallel import ordered_map
from cmkit.sequences import Sequence
from cmkit.structure import Partners, to_dot_bracket

LONGEST_RNA, MOST_RESIDUES = 20_000, 10_000_000
#: RNAsubopt can list millions of structures, best first.
_MOST_GIVEN_STRUCTURES = 100
#: The unrelated RNAs that a search needs and that a test needs, and the share that the test takes.
_FEWEST_UNRELATED, _FEWEST_TO_TEST, _HELD_OUT_SHARE = 4, 6, 0.25
_FEWEST_IN_BACKGROUND = 20
#: The search, the test and the background each take a random sample of at most this many residues, or 8 RNAs.
_SAMPLE_RESIDUES, _SMALLEST_SAMPLE = 40_000, 8
#: Drafts from structures and from words that are polished, for three motifs.
_FROM_STRUCTURES, _FROM_WORDS, _WORD_WIDTHS = 6, 5, (10, 18)
#: The residues before and after the sites that are aligned anew, for the best draft and for the others.
_WIDE_SURROUNDINGS, _NEAR_SURROUNDINGS = ((30, 30), (40, 5), (5, 40)), (15, 15)
#: The best draft is grown again while it gains this much.
_WORTHWHILE_BITS, _MOST_GROWTHS = 30.0, 3
#: Drafts that overlap this much are the same motif.
_SAME_MOTIF = 0.5

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Search:
    def __init__(self, seed: int, cpu: int | None, progress: Callable[[float], object]) -> None:
        self.rng, self._cpu, self._progress = np.random.default_rng(seed), cpu, progress

    def each(
        self, work: Callable[[Item, np.random.Generator], Result], items: list[Item], share: float
    ) -> list[Result]:
        """Do a `share` of the whole job on threads. Each item has its own generator, so their order has no effect."""
        results = []
        for result in ordered_map(
            lambda task: work(*task), zip(items, self.rng.spawn(len(items)), strict=True), self._cpu
        ):
            results.append(result)
            self._progress(share / len(items))
        if not items:
            self._progress(share)
        return results

    def sample(self, rnas: list[Rna]) -> list[Rna]:
        shuffled = [rnas[at] for at in self.rng.permutation(len(rnas))]
        fitting = int((np.cumsum([len(rna) for rna in shuffled]) <= _SAMPLE_RESIDUES).sum())
        return shuffled[: max(fitting, _SMALLEST_SAMPLE)]

    def first_drafts(self, rnas: list[Rna], background: list[Rna], wanted: int) -> list[Draft]:
        def forest(rna: Rna, rng: np.random.Generator) -> Forest:
            return grow_forest(rna.codes, list(rna.given) or fold_in_windows(rna.codes, SAMPLES, rng))

        def control(rna: Rna, rng: np.random.Generator) -> Forest:
            codes = shuffle(rna.codes, rng)
            return grow_forest(codes, fold_in_windows(codes, min(len(rna.given), SAMPLES) or SAMPLES, rng))

        more = max(wanted - 3, 0)
        candidates = Candidates(rnas, self.each(forest, rnas, 0.05))
        controls = self.each(forest, background, 0.05) if background else self.each(control, rnas, 0.05)
        features = candidates.features(controls, _FROM_STRUCTURES + more)
        drafts = self.each(lambda feature, _: candidates.draft(feature), features, 0.1)
        words = [draft for width in _WORD_WIDTHS for draft in _distinct(word_drafts(rnas, width, self.rng))]
        drafts += _distinct(draft.reshaped(len(rnas))[0] for draft in words)[: _FROM_WORDS + more]
        drafts = [draft for draft in drafts if len(draft.rnas) > 1]
        return _distinct(self.each(lambda draft, rng: polish(draft, rnas, rng), drafts, 0.15))

    def grown(self, drafts: list[Draft], rnas: list[Rna], leaders: int, share: float) -> list[Draft]:
        """The best of the drafts, of their unions, and of what the leading ones become with their surroundings."""
        ways: list[Callable[[], Draft | None]] = [partial(joined, *pair) for pair in permutations(drafts[:5], 2)]
        ways += [partial(with_surroundings, draft, *sides) for draft in drafts[:1] for sides in _WIDE_SURROUNDINGS]
        ways += [partial(with_surroundings, draft, *_NEAR_SURROUNDINGS) for draft in drafts[1:leaders]]
        ways += [partial(with_hairpin, draft, before) for draft in drafts[:leaders] for before in (True, False)]
        larger = self.each(lambda way, rng: (draft := way()) and polish(draft, rnas, rng), ways, share)
        return _distinct([*drafts, *filter(None, larger)])

    def extended(self, drafts: list[Draft], rnas: list[Rna], share: float) -> list[Draft]:
        """The drafts with their sites in all these RNAs."""
        return _distinct(self.each(lambda draft, rng: polish(realign(draft, rnas, rng), rnas, rng), drafts, share))


def _distinct(drafts: Iterable[Draft]) -> list[Draft]:
    """Best first, without those that are too short or repeat a better one."""
    kept: list[Draft] = []
    for draft in sorted(drafts, key=lambda draft: -draft.evidence_bits):
        if draft.length >= FEWEST_COLUMNS and all(draft.overlap(other) < _SAME_MOTIF for other in kept):
            kept.append(draft)
    return kept


def _unrelated(rnas: list[Rna], rng: np.random.Generator) -> tuple[list[Rna], int]:
    """One RNA of each set of relatives, in random order, and how many of the first are to be held out.

    Relatives are alike everywhere, which would pass for a motif. If nothing else is given, they are all kept.
    """
    kept = rng.permutation(without_relatives([rna.codes for rna in rnas]))
    if len(kept) < min(_FEWEST_UNRELATED, len(rnas)):
        logger.warning("The sequences are close relatives, so anything that they conserve may be taken for a motif.")
        return rnas, 0
    if len(kept) < len(rnas):
        logger.info(
            "%d of %d sequences are close relatives of others, and add no evidence.", len(rnas) - len(kept), len(rnas)
        )
    return [rnas[at] for at in kept], round(_HELD_OUT_SHARE * len(kept)) if len(kept) >= _FEWEST_TO_TEST else 0


def _check_sizes(sequences: list[Sequence], background: list[Sequence]) -> None:
    limits.check(sum(map(len, sequences)), MOST_RESIDUES, "the number of residues", "Give a sample of the sequences.")
    for group, owner in ((sequences, ""), (background, "the background's ")):
        for sequence in group:
            limits.check(len(sequence), LONGEST_RNA, f"the length of {owner}{sequence.name}", "Give a part of it.")
    if 0 < len(background) < _FEWEST_IN_BACKGROUND:
        logger.warning(
            "The background has fewer than %d sequences, so little can be significant.", _FEWEST_IN_BACKGROUND
        )
    if sum(len(sequence) >= FEWEST_COLUMNS for sequence in sequences) < 2:
        raise InputError(f"a shared motif needs two sequences of {FEWEST_COLUMNS} residues or more.", "Give more RNAs.")


def discover(
    inputs: list[tuple[Sequence, list[Partners]]],
    background: list[tuple[Sequence, list[Partners]]],
    wanted: int,
    seed: int,
    cpu: int | None,
    progress: Callable[[float], object],
) -> list[Motif]:
    """The best motifs of sequences, which may come with structures."""
    _check_sizes([sequence for sequence, _ in inputs], [sequence for sequence, _ in background])
    search, chain = _Search(seed, cpu, progress), fit_chain([sequence.codes for sequence, _ in inputs])

    def as_rna(sequence: Sequence, structures: list[Partners]) -> Rna:
        folds = tuple(Fold(0, to_dot_bracket(partners)) for partners in structures[:_MOST_GIVEN_STRUCTURES])
        return chain.rna(sequence.codes, folds)

    controls = search.sample([as_rna(*given) for given in background])
    sequences = {as_rna(*given): given[0] for given in inputs}
    rnas = [rna for rna in sequences if len(rna) >= FEWEST_COLUMNS]
    unrelated, held = _unrelated(rnas, search.rng)
    held_out, training = unrelated[:held], search.sample(unrelated[held:])

    tested = search.grown(search.first_drafts(training, controls, wanted), training, 2, 0.25)[:wanted]
    p_values = []
    if held_out:
        jury = Jury(search.sample(held_out), controls, chain, search.rng)
        p_values = search.each(lambda draft, _: jury.p_value(Estimator(draft).without([])), tested, 0.0)

    pool = search.sample(unrelated)
    drafts = search.extended(tested, pool, 0.1)
    for attempt in range(_MOST_GROWTHS):
        before, drafts = drafts, search.grown(drafts, pool, 1, 0.0 if attempt else 0.2)[:wanted]
        if not drafts or drafts[0].evidence_bits < max(before[0].evidence_bits, 0) + _WORTHWHILE_BITS:
            break

    def finish(draft: Draft, rng: np.random.Generator) -> tuple[Draft, float | None]:
        final = with_partial_sites(draft if len(pool) == len(rnas) else realign(draft, rnas, rng), rnas)
        own = [p for p, other in zip(p_values, tested, strict=False) if final.overlap(other) >= _SAME_MOTIF]
        return final, min(len(tested) * min(own, default=1.0), 1.0) if held_out else None

    ranked = sorted(search.each(finish, drafts, 0.05), key=lambda result: not is_significant(result[1]))
    named = [(draft, p_value, f"motif{number}") for number, (draft, p_value) in enumerate(ranked, 1)]
    return search.each(lambda result, _: motif_of(*result, sequences), named, 0.05)

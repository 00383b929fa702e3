"""Measure what the filters keep of the hits that a model would accept, beside the share that cmkit states.

    python scripts/sensitivity.py RFAM_FOLDER [SET]...

RFAM_FOLDER holds, at any depth, calibrated models (RF00005.cm or .cm.gz) and seed alignments (RF00005.sto). Every
second model, counted from the first, is left out: the filters were tuned on those. Each RNA lies between random flanks,
and counts if a search without filters gives it the score that the row asks for.
"""

import logging
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

import click
import numpy as np

import cmkit
from cmkit.alphabet import Codes
from cmkit.api.searcher import Search
from cmkit.building.columns import code_matrix
from cmkit.building.weights import identities
from cmkit.formats.sequences.fasta import write_fasta
from cmkit.searching.settings import SearchSettings

SAMPLES, MEMBERS, FLANK, SPACE_MB, REMOTE_IDENTITY = 60, 15, 50, 1000, 0.6
#: A score counts as the same if it falls short by no more than this.
TOLERANCE_BITS = 1.0
Rng = np.random.Generator
Trial = tuple[cmkit.Model, list[Codes]]


@dataclass
class Family:
    model: cmkit.Model
    seed_path: Path

    def members(self, rng: Rng) -> list[Codes]:
        members = [one.codes for one in cmkit.read_sequences(self.seed_path)]
        return [members[row] for row in rng.permutation(len(members))[:MEMBERS]]


def noise(length: int, rng: Rng) -> Codes:
    return rng.integers(4, size=length, dtype=np.uint8)


def samples(family: Family, rng: Rng) -> Trial:
    """Fresh ones: cmemit shares neither its code nor its seed with the sampler that fits the filters."""
    rows = code_matrix(cmkit.emit(family.model, count=SAMPLES, seed=int(rng.integers(1, 2**31))))
    return family.model, [row[row < 4] for row in rows]


def members(family: Family, rng: Rng) -> Trial:
    return family.model, family.members(rng)


def mutated(family: Family, rng: Rng) -> Trial:
    genes = family.members(rng)
    return family.model, [
        np.where(rng.random(len(one)) < rng.uniform(0.1, 0.5), noise(len(one), rng), one) for one in genes
    ]


def interrupted(family: Family, rng: Rng) -> Trial:
    genes = family.members(rng)
    return family.model, [
        np.insert(one, rng.integers(len(one)), noise(int(rng.integers(20, 201)), rng)) for one in genes
    ]


def remote(family: Family, rng: Rng) -> Trial:
    """A model of the seed's most typical row and its neighbours, and the rows that are unlike all of those."""
    seed = next(cmkit.read_alignments(family.seed_path))
    codes = code_matrix(seed)[:300]
    is_near = np.array(list(identities(codes))) >= REMOTE_IDENTITY
    known = np.flatnonzero(is_near[is_near.sum(axis=1).argmax()])
    others = rng.permutation(np.flatnonzero(~is_near[known].any(axis=0)))[:MEMBERS]
    if len(known) < 3 or not len(others):
        return family.model, []
    names, rows = [seed.names[row] for row in known], [seed.rows[row] for row in known]
    part = cmkit.Alignment(names, rows, [("ID", family.model.name)], {"SS_cons": seed.column_notes["SS_cons"]})
    return cmkit.build(part), [row[row < 4] for row in codes[others]]


class Threshold(NamedTuple):
    """The keywords and the flags that set it, and the preset that it is tried with."""

    keywords: dict[str, Any]
    flags: str
    preset: str = "default"


SIGNIFICANT = Threshold({"e_value": 0.01}, "-E 0.01")
GATHERING = Threshold({"cutoff": "GA"}, "--rfam --cut_ga", "rfam")


class Experiment(NamedTuple):
    make: Callable[[Family, Rng], Trial]
    threshold: Threshold = SIGNIFICANT
    #: Whether the families are those with the least information in their sequence alone, or drawn at random.
    is_weakest: bool = False
    #: The preset that decides which RNAs count. Only --max allows every insertion.
    judge: str = "nohmm"


SETS = {
    "samples": Experiment(samples),
    "weak-samples": Experiment(samples, is_weakest=True),
    "members": Experiment(members),
    "weak-members": Experiment(members, is_weakest=True),
    "mutated": Experiment(mutated),
    "interrupted": Experiment(interrupted, judge="max"),
    "remote": Experiment(remote),
    "rfam-members": Experiment(members, GATHERING),
    "rfam-mutated": Experiment(mutated, GATHERING),
}
Scores = dict[str, float]


def our_scores(model: cmkit.Model, targets: list[cmkit.Sequence], **keywords: Any) -> tuple[Scores, float]:
    """The best in each target, and the stated share."""
    settings = SearchSettings(
        search_space_mb=SPACE_MB, strand=1, truncated=False, alignments=False, hmm_only=False, **keywords
    )
    (result,) = Search(model, settings).by_model(targets)
    return {hit.target.name: hit.score_bits for hit in reversed(result.hits)}, result.shares[0]


def infernal_scores(infernal: Path, model: cmkit.Model, targets: list[cmkit.Sequence], flags: str) -> Scores:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        cmkit.write_models([model], folder / "m.cm")
        with (folder / "t.fa").open("w") as stream:
            write_fasta(targets, stream, dna=True)
        line = f"--cpu 0 -Z {SPACE_MB} --toponly --notrunc --nohmmonly {flags} --tblout hits.tbl m.cm t.fa"
        subprocess.run([infernal / "cmsearch", *line.split()], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        rows = [row.split() for row in (folder / "hits.tbl").read_text().splitlines() if row[0] != "#"]
    return {row[0]: float(row[14]) for row in reversed(rows)}


class Outcome(NamedTuple):
    """Of one family. The counts are of RNAs."""

    wanted: int
    stated: float
    infernal: int
    found: int
    with_its_score: int
    on_request: int


def outcomes(experiment: Experiment, families: list[Family], infernal: Path, rng: Rng) -> Iterator[Outcome]:
    keywords, flags, preset = experiment.threshold
    for family in families:
        model, genes = experiment.make(family, rng)
        if not genes:
            continue
        flanked = (np.concatenate([noise(FLANK, rng), gene, noise(FLANK, rng)]) for gene in genes)
        targets = [cmkit.Sequence(f"s{number}", codes) for number, codes in enumerate(flanked)]
        if wanted := our_scores(model, targets, preset=experiment.judge, **keywords)[0]:
            ours, stated = our_scores(model, targets, preset=preset, **keywords)
            asked = our_scores(model, targets, sensitivity=0.99, **keywords)[0]
            theirs = infernal_scores(infernal, model, targets, flags)
            same = sum(ours.get(name, -np.inf) >= bits - TOLERANCE_BITS for name, bits in wanted.items())
            counts = [len(wanted.keys() & scores.keys()) for scores in (theirs, ours, asked)]
            yield Outcome(len(wanted), stated, counts[0], counts[1], same, counts[2])


def table_row(name: str, results: list[Outcome]) -> str:
    total = sum(one.wanted for one in results)
    stated = sum(one.stated * one.wanted for one in results)
    counts = (stated, *map(sum, list(zip(*results, strict=True))[2:]))
    overstated = sum(one.wanted >= 10 and one.found / one.wanted < one.stated - 0.1 for one in results)
    cells = (name, len(results), f"{total:,}", *(f"{count / total:.1%}" for count in counts), overstated)
    return f"| {' | '.join(map(str, cells))} |"


def sequence_bits(model: cmkit.Model) -> float:
    """The mean information of a column of the filter HMM."""
    emissions = model.filter_hmm.match[1:]
    return float(mean((emissions * np.log2(4 * emissions + 1e-30)).sum(axis=1)))


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("sets", nargs=-1, type=click.Choice(list(SETS)))
@click.option("--families", "count", default=40, help="In each set; half as many in a set of weak ones.")
@click.option("--longest", default=200, help="The most columns of a model.")
@click.option("--infernal", default="/usr/lib/infernal", type=Path, help="The folder of Infernal's programs.")
@click.option("--seed", default=1, help="Draws the families and the RNAs.")
def main(folder: Path, sets: tuple[str, ...], count: int, longest: int, infernal: Path, seed: int) -> None:
    logging.getLogger("cmkit").setLevel(logging.ERROR)
    seeds = {path.name[:7]: path for path in folder.rglob("RF*.sto")}
    paths = sorted((*folder.rglob("RF*.cm"), *folder.rglob("RF*.cm.gz")), key=lambda path: path.name)[1::2]
    pool = [Family(next(cmkit.read_models(one)), seeds[one.name[:7]]) for one in paths if one.name[:7] in seeds]
    pool = [family for family in pool if family.model.pair_count and family.model.length <= longest]
    if not pool:
        raise click.ClickException("the folder has no family with both a model and a seed")
    weakest = sorted(pool, key=lambda family: sequence_bits(family.model))[: count // 2]
    click.echo(
        "| set | families | RNAs | stated | Infernal | cmkit | with its score | `--sensitivity 0.99` | overstated |"
    )
    click.echo("|---" * 9 + "|")
    for name in sets or SETS:
        rng, experiment = np.random.default_rng(seed), SETS[name]
        families = weakest if experiment.is_weakest else [pool[number] for number in rng.permutation(len(pool))]
        click.echo(table_row(name, list(islice(outcomes(experiment, families, infernal.resolve(), rng), count))))


if __name__ == "__main__":
    main()

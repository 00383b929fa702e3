"""The three experiments on training in docs/performance.md, printed as its tables.

    python scripts/families/training_experiments.py DATA table|genomes|families

DATA holds trna1415.sto (Eddy and Durbin's 1,415 tRNAs), seeds/ (Rfam seed alignments, as RF00001.sto) and genomes/
(celegans_1pct and yeast_chrI_II, each as .fa.gz and .rna.gff, and human_mito_NC_012920.1.gb).
"""

import argparse
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from accuracy import alignment_accuracy, is_fitted, pair_f, residue_pairs
from Bio import SeqIO

from cmkit.api.align import align
from cmkit.api.inputs import as_sequences
from cmkit.api.search import search
from cmkit.api.train import train
from cmkit.formats.alignments.files import read_alignments
from cmkit.sequences import Alignment

#: A sequence's name, a start, an end and a strand.
Gene = tuple[str, int, int, int]


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_heading(*cells: str) -> None:
    print_row(*cells)
    print("|---" * len(cells) + "|")


def some_rows(alignment: Alignment, rows: Iterable[int]) -> Alignment:
    names, texts = zip(*((alignment.names[row], alignment.rows[row]) for row in rows), strict=True)
    return Alignment(list(names), list(texts), column_notes={"SS_cons": alignment.column_notes["SS_cons"]})


def table(data: Path, rng: np.random.Generator) -> None:
    """Train on 100 tRNAs and align 100 others, in three splits."""
    trnas = next(read_alignments(data / "trna1415.sto"))
    splits = [
        [some_rows(trnas, rows) for rows in rng.permutation(len(trnas.rows))[:200].reshape(2, 100)] for _ in range(3)
    ]
    print_heading("training", "iterations", "pairs", "bits", "accuracy", "in each split", "seconds")
    for label, is_aligned, has_pairs in (
        ("A100: trusted alignment", True, True),
        ("U100: unaligned", False, True),
        ("no pairs, trusted alignment", True, False),
        ("no pairs, unaligned", False, False),
    ):
        figures = []
        for known, test in splits:
            start = time.perf_counter()
            source = known if is_aligned else list(as_sequences(known))
            trained = train(source, structure="given" if has_pairs else "none", effective="all", calibrate=False)
            seconds = time.perf_counter() - start
            result = align(trained.model, test, local=False, truncated=False, posteriors=False)
            bits = float(np.mean([score.score_bits for score in result.scores]))
            accuracy = alignment_accuracy(test, result.alignment)
            figures.append((len(trained.iterations), trained.model.pair_count, bits, accuracy, seconds))
        iterations, pairs, bits, accuracy, seconds = np.mean(figures, axis=0)
        each = ", ".join(f"{100 * row[3]:.1f}" for row in figures)
        print_row(label, f"{iterations:.0f}", f"{pairs:.0f}", f"{bits:.1f}", f"{accuracy:.1%}", each, f"{seconds:.1f}")


def annotated_trnas(path: Path) -> list[Gene]:
    if path.suffix == ".gb":
        record = SeqIO.read(path, "genbank")
        places = [feature.location for feature in record.features if feature.type == "tRNA"]
        return [(record.id, int(place.start), int(place.end), place.strand) for place in places]
    rows = [line.split("\t") for line in path.read_text().splitlines() if "tRNA\t" in line]
    return [(row[0], int(row[3]) - 1, int(row[4]), int(row[6] + "1")) for row in rows if row[2].endswith("tRNA")]


def genomes(data: Path, rng: np.random.Generator) -> None:
    """Search with the model of all 1,415 tRNAs, without HMM filters. A hit is true if it overlaps an annotated tRNA."""
    model = train(data / "trna1415.sto", effective="all").model
    print_heading("sequence", "tRNAs", "found", "lowest true scores", "highest false scores")
    columns: dict[str, list[float]] = {"false": []}
    for label, sequences, annotation in (
        ("C. elegans", "celegans_1pct.fa.gz", "celegans_1pct.rna.gff"),
        ("yeast", "yeast_chrI_II.fa.gz", "yeast_chrI_II.rna.gff"),
        ("mitochondrion", "human_mito_NC_012920.1.gb", "human_mito_NC_012920.1.gb"),
    ):
        genes = annotated_trnas(data / "genomes" / annotation)
        true, false = dict.fromkeys(genes, -np.inf), []
        for hit in search(model, data / "genomes" / sequences, preset="nohmm", truncated=False, score_bits=10):
            near = [gene for gene in genes if gene[0] == hit.target.name and gene[1] < hit.end and hit.start < gene[2]]
            # The other strand of a tRNA folds like one; such a hit is counted as neither kind.
            for gene in near:
                if gene[3] == hit.strand and 2 * (min(gene[2], hit.end) - max(gene[1], hit.start)) > gene[2] - gene[1]:
                    true[gene] = max(true[gene], hit.score_bits)
            false += [] if near else [hit.score_bits]
        columns[label] = sorted(true.values())
        columns["false"] += false
        lowest, highest = (
            ", ".join(f"{bits:.1f}" for bits in own[:3]) for own in (columns[label], sorted(false)[::-1])
        )
        print_row(label, len(genes), sum(bits >= 20 for bits in true.values()), lowest, highest)
    print()
    edges = [10, 12.5, 15, 17.5, 20, 25, 30, 40, 50, 60, 70, 100]
    print_heading("bits", *(f"{edge:g}" for edge in edges[:-1]))
    for label, scores in columns.items():
        print_row(label, *(count or "" for count in np.histogram(scores, edges)[0]))


def families(data: Path, rng: np.random.Generator) -> None:
    """Train on the unaligned rows, at most 200, of 20 seeds that have base pairs and 20 rows or more."""
    print_heading("family", "sequences", "columns", "accuracy", "base-pair F", "misfits", "seconds")
    figures: list[tuple[float, float]] = []
    paths = [
        path for path in sorted((data / "seeds").glob("RF*.sto")) if not is_fitted(path) and path.stem != "RF00005"
    ]
    for number in rng.permutation(len(paths)):
        seed = next(read_alignments(paths[number]))
        if len(figures) < 20 and len(seed.rows) >= 20 and residue_pairs(seed):
            trusted, start = some_rows(seed, rng.permutation(len(seed.rows))[:200]), time.perf_counter()
            trained = train(list(as_sequences(trusted)), calibrate=False)
            seconds, found = time.perf_counter() - start, trained.alignment
            figures.append((alignment_accuracy(trusted, found), pair_f(residue_pairs(trusted), residue_pairs(found))))
            sizes = f"{paths[number].stem} {seed.note('ID')}", len(trusted.rows), trained.model.length
            print_row(*sizes, f"{figures[-1][0]:.1%}", f"{figures[-1][1]:.2f}", len(trained.misfits), f"{seconds:.1f}")
    for label, (accuracy, f_score) in (("mean", np.mean(figures, axis=0)), ("median", np.median(figures, axis=0))):
        print_row(label, "", "", f"{accuracy:.1%}", f"{f_score:.2f}", "", "")


def main() -> None:
    experiments = {experiment.__name__: experiment for experiment in (table, genomes, families)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("experiment", choices=experiments)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    experiments[arguments.experiment](arguments.data, np.random.default_rng(arguments.seed))


if __name__ == "__main__":
    main()

"""Make the built-in grammars in cmkit/scfg/grammars.

    python scripts/grammars/train_grammars.py DATA [NAME ...]

DATA holds structures/TORNADO_TrA.sto.gz and TORNADO_TrB.sto.gz (from github.com/EddyRivasLab/tornado), and for the
terminator terminators/chen2013_natural.tsv, terminators/positives.fa and genomes/ecoli_NC_000913.3.fna.gz.
"""

import csv
import logging
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from zuker_rules import zuker_lines

from cmkit.alphabet import decode, encode, reverse_complement
from cmkit.api.scfg import as_examples
from cmkit.formats.sequences.files import read_sequences
from cmkit.scfg.grammar import Grammar
from cmkit.scfg.results import Example
from cmkit.scfg.text import grammar_lines, parse_grammar
from cmkit.scfg.training import TrainSettings, train_grammar
from cmkit.sequences import Sequence

SCRIPTS = Path(__file__).parent
FOLDER = SCRIPTS.parents[1] / "cmkit" / "scfg" / "grammars"
STRUCTURES = "Rivas, Lang and Eddy (2012, RNA 18:193)"
PAIRS = "pair stem au 1/6 ua 1/6 gc 1/6 cg 1/6 gu 1/6 ug 1/6"
UNPAIRED = "single unpaired a 1/4 c 1/4 g 1/4 u 1/4"
#: A terminator's window holds this many residues after its hairpin.
AFTER_HAIRPIN = 13


@cache
def known_structures(data: Path, sets: str) -> list[Example]:
    return [one for name in sets for one in as_examples(data / "structures" / f"TORNADO_Tr{name}.sto.gz")]


def flat(grammar: Grammar) -> Grammar:
    """The same rules, with equal probabilities."""
    rules = tuple(rule._replace(weight=1 / len(grammar.alternatives[rule.head])) for rule in grammar.rules)
    tables = {name: np.full_like(table, 1 / table.size) for name, table in grammar.tables.items()}
    return Grammar(grammar.start, rules, tables)


def count_zuker(examples: list[Example]) -> Grammar:
    return train_grammar(flat(parse_grammar(zuker_lines())), examples, TrainSettings(prior=100, iterations=1))


def zuker(data: Path) -> tuple[Grammar, str]:
    return count_zuker(known_structures(data, "AB")), (
        "Stacks, hairpins, bulges, interior loops and multiloops, after Rivas and Eddy (2000).\n"
        f"Counted from the training sets A and B of {STRUCTURES}."
    )


def zuker_energy(data: Path) -> tuple[Grammar, str]:
    return parse_grammar(zuker_lines()), (
        "The rules of zuker, with free energies in kcal/mol at 37 degrees Celsius.\n"
        "From the Turner 2004 set (Mathews et al. 2004, PNAS 101:7287), as ViennaRNA 2.8 tabulates it."
    )


def knudsen_hein(data: Path) -> tuple[Grammar, str]:
    rules = ["S -> L S | L", "L -> unpaired 0.8 | stem( F ) 0.2", "F -> stem( F ) 0.8 | L S 0.2"]
    start = parse_grammar(["scfg 1", UNPAIRED, PAIRS, *rules])
    return train_grammar(start, known_structures(data, "AB"), TrainSettings(iterations=1)), (
        f"The unambiguous grammar of Knudsen and Hein (1999).\nCounted from the training sets A and B of {STRUCTURES}."
    )


def nussinov(data: Path) -> tuple[Grammar, str]:
    rules = "S -> stem( S ) 0.3 | unpaired S 0.25 | S unpaired 0.25 | S S 0.05 | empty 0.15"
    start = parse_grammar(["scfg 1", UNPAIRED, PAIRS, rules])
    return train_grammar(start, known_structures(data, "B"), TrainSettings(iterations=10)), (
        "Nussinov's recursion as a grammar. A structure has many parses.\n"
        f"Trained by EM on the structures of training set B of {STRUCTURES}."
    )


def untrained_terminator() -> Grammar:
    return parse_grammar((SCRIPTS / "terminator_untrained.scfg").read_text().splitlines())


def terminator(data: Path) -> tuple[Grammar, str]:
    """Terminators that are also in positives.fa are left out, so that it remains a test set."""
    start = untrained_terminator()
    assert start.window

    def both_strands(path: Path) -> str:
        strands = (codes for one in read_sequences(path) for codes in (one.codes, reverse_complement(one.codes)))
        return " ".join(map(decode, strands))

    genome = both_strands(data / "genomes" / "ecoli_NC_000913.3.fna.gz")
    test_set = both_strands(data / "terminators" / "positives.fa")
    examples = []
    with open(data / "terminators" / "chen2013_natural.tsv") as table:
        for row in csv.DictReader(table, delimiter="\t"):
            at = genome.find(row["A-tract"] + row["Hairpin"] + row["U-tract"])
            end = at + len(row["A-tract"] + row["Hairpin"]) + AFTER_HAIRPIN
            if at >= 0 and float(row["Average Strength"]) > 2 and row["Hairpin"] not in test_set:
                examples.append(Example(Sequence(row["Name"], encode(genome[end - start.window : end]))))
    return train_grammar(start, examples, TrainSettings(prior=30)), (
        "An intrinsic terminator, after Bockhorst and Craven (2001), with flanks of any length.\n"
        f"Trained by EM on {len(examples)} terminators of E. coli that Chen et al. (2013) measured."
    )


RECIPES: dict[str, Callable[[Path], tuple[Grammar, str]]] = {
    recipe.__name__.replace("_", "-"): recipe for recipe in (zuker, zuker_energy, knudsen_hein, nussinov, terminator)
}


def main() -> None:
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(RECIPES):
        sys.exit(__doc__)
    logging.basicConfig(format="%(message)s")
    for name in sys.argv[2:] or RECIPES:
        grammar, description = RECIPES[name](Path(sys.argv[1]))
        lines = list(grammar_lines(grammar, [description, "Made by scripts/grammars/train_grammars.py."], digits=4))
        print(name, parse_grammar(lines))
        (FOLDER / f"{name}.scfg").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()

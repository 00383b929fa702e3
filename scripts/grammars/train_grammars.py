"""Make the built-in grammars in cmkit/scfg/grammars.

    python scripts/grammars/train_grammars.py DATA [NAME ...] [--choose]

DATA holds structures/TORNADO_TrA.sto.gz, structures/TORNADO_TrB.sto.gz and genomes/ecoli_NC_000913.3.fna.gz. The
terminator is trained on that genome's windows in terminator.sources.tsv. --choose first rewrites that list, from
terminators/chen2013_natural.tsv and terminators/positives.fa. docs/data.md says where the files are published.
"""

import csv
import logging
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from zuker_rules import zuker_lines

from cmkit.alphabet import decode, reverse_complement
from cmkit.api.scfg import as_examples
from cmkit.formats.sequences.files import read_sequences
from cmkit.scfg.grammar import Grammar
from cmkit.scfg.results import Example
from cmkit.scfg.text import grammar_lines, parse_grammar
from cmkit.scfg.training import TrainSettings, train_grammar
from cmkit.sequences import Sequence

SCRIPTS = Path(__file__).parent
FOLDER = SCRIPTS.parents[1] / "cmkit" / "scfg" / "grammars"
TERMINATORS = FOLDER / "terminator.sources.tsv"
GENOME = "genomes/ecoli_NC_000913.3.fna.gz"
STRUCTURES = "Rivas, Lang and Eddy (2012, RNA 18:193)"
BOTH_SETS = f"all of the training sets A and B (TORNADO_TrA, TORNADO_TrB) of {STRUCTURES}"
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
        f"Counted from {BOTH_SETS}."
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
        f"The unambiguous grammar of Knudsen and Hein (1999).\nCounted from {BOTH_SETS}."
    )


def nussinov(data: Path) -> tuple[Grammar, str]:
    rules = "S -> stem( S ) 0.3 | unpaired S 0.25 | S unpaired 0.25 | S S 0.05 | empty 0.15"
    start = parse_grammar(["scfg 1", UNPAIRED, PAIRS, rules])
    return train_grammar(start, known_structures(data, "B"), TrainSettings(iterations=10)), (
        "Nussinov's recursion as a grammar. A structure has many parses.\n"
        f"Trained by EM on the structures of all of training set B (TORNADO_TrB) of {STRUCTURES}."
    )


def untrained_terminator() -> Grammar:
    return parse_grammar((SCRIPTS / "terminator_untrained.scfg").read_text().splitlines())


def choose_terminators(data: Path) -> None:
    """Those that are also in positives.fa are left out, so that it remains a test set."""
    window = untrained_terminator().window
    assert window

    def both_strands(path: Path) -> list[str]:
        return [decode(codes) for one in read_sequences(path) for codes in (one.codes, reverse_complement(one.codes))]

    top, bottom = both_strands(data / GENOME)
    test_set = " ".join(both_strands(data / "terminators" / "positives.fa"))
    rows = ["name\tstart\tend\tstrand\n"]
    with open(data / "terminators" / "chen2013_natural.tsv") as table:
        for row in csv.DictReader(table, delimiter="\t"):
            site = row["A-tract"] + row["Hairpin"] + row["U-tract"]
            strand, residues = ("+", top) if site in top else ("-", bottom)
            if site in residues and float(row["Average Strength"]) > 2 and row["Hairpin"] not in test_set:
                end = residues.find(site) + len(row["A-tract"] + row["Hairpin"]) + AFTER_HAIRPIN
                start = end - window if strand == "+" else len(top) - end
                rows.append(f"{row['Name']}\t{start + 1}\t{start + window}\t{strand}\n")
    TERMINATORS.write_text("".join(rows))


def terminator(data: Path) -> tuple[Grammar, str]:
    genome, examples = next(read_sequences(data / GENOME)).codes, []
    for name, start, end, strand in (line.split("\t") for line in TERMINATORS.read_text().splitlines()[1:]):
        codes = genome[int(start) - 1 : int(end)]
        examples.append(Example(Sequence(name, codes if strand == "+" else reverse_complement(codes))))
    return train_grammar(untrained_terminator(), examples, TrainSettings(prior=30)), (
        "An intrinsic terminator, after Bockhorst and Craven (2001), with flanks of any length.\n"
        f"Trained by EM on {len(examples)} terminators of E. coli that Chen et al. (2013) measured.\n"
        f"{TERMINATORS.name} lists their windows of NC_000913.3, counted from 1."
    )


RECIPES: dict[str, Callable[[Path], tuple[Grammar, str]]] = {
    recipe.__name__.replace("_", "-"): recipe for recipe in (zuker, zuker_energy, knudsen_hein, nussinov, terminator)
}


def main() -> None:
    words = [word for word in sys.argv[1:] if word != "--choose"]
    if not words or not set(words[1:]) <= set(RECIPES):
        sys.exit(__doc__)
    logging.basicConfig(format="%(message)s")
    data = Path(words[0])
    if "--choose" in sys.argv:
        choose_terminators(data)
    for name in words[1:] or RECIPES:
        grammar, description = RECIPES[name](data)
        lines = list(grammar_lines(grammar, [description, "Made by scripts/grammars/train_grammars.py."], digits=4))
        print(name, parse_grammar(lines))
        (FOLDER / f"{name}.scfg").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()

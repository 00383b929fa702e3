"""Print the accuracy and the time of each way of folding, beside ViennaRNA's if it is installed.

    python scripts/grammars/compare_folding.py STRUCTURES [--times]

STRUCTURES is a file of RNAs with trusted structures. With --times, only the default grammar and ViennaRNA's partition
function run. Each method has one thread, and is timed after its kernels are loaded.
"""

import sys
import time
from collections.abc import Callable, Iterable
from importlib import import_module
from importlib.util import find_spec

from cmkit import scfg
from cmkit.api.scfg import as_examples
from cmkit.sequences import Sequence
from cmkit.structure import pairs_of, parse_structure

Method = Callable[[list[Sequence]], Iterable[str]]


def ours(grammar: str | None, method: str) -> Method:
    return lambda sequences: (one.structure for one in scfg.fold(sequences, grammar=grammar, method=method, cpu=0))


def vienna_mea(sequences: list[Sequence]) -> Iterable[str]:
    for sequence in sequences:
        compound = import_module("RNA").fold_compound(sequence.residues)
        compound.pf()
        yield compound.MEA()[0]


def main() -> None:
    if len(sys.argv) < 2 or sys.argv[2:] not in ([], ["--times"]):
        sys.exit(__doc__)
    examples = as_examples(sys.argv[1])
    sequences = [example.sequence for example in examples]
    trusted = [set(pairs_of([] if partners is None else partners)) for _, partners in examples]
    methods = {"zuker, mea": ours("zuker", "mea")}
    if not sys.argv[2:]:
        others = [("zuker", "cyk"), ("zuker-energy", "mea"), ("zuker-energy", "cyk")]
        others += [("knudsen-hein", "mea"), ("nussinov", "mea")]
        methods |= {f"{grammar}, {method}": ours(grammar, method) for grammar, method in others}
        methods["most pairs"] = ours(None, "nussinov")
    if find_spec("RNA"):
        methods["ViennaRNA, partition function and MEA"] = vienna_mea
    print("| method | sensitivity | precision | F | CPU seconds |\n|---|---|---|---|---|")
    for name, method in methods.items():
        list(method(sequences[:1]))
        start = time.process_time()
        structures = list(method(sequences))
        seconds = time.process_time() - start
        found = [set(pairs_of(parse_structure(structure)[0])) for structure in structures]
        right = sum(len(own & true) for own, true in zip(found, trusted, strict=True))
        known, predicted = sum(map(len, trusted)), sum(map(len, found))
        shares = (right / known, right / predicted, 2 * right / (known + predicted))
        print(f"| {name} | " + " | ".join(f"{share:.3f}" for share in shares) + f" | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()

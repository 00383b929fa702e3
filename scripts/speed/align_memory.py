"""Peak memory and time of cmalign on rRNAs, on junk and chimeras among them, and on many tRNAs.

usage: python scripts/speed/align_memory.py DATA [CASE ...]
DATA holds Rfam's files, as models/RF00177.cm.gz and seeds/RF00177.sto. A case is 16S, 23S, 28S or tRNA.
"""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from cmkit.alphabet import Codes, decode, reverse_complement
from cmkit.api.inputs import as_sequences

FAMILIES = {"16S": "RF00177", "23S": "RF02541", "28S": "RF02543", "tRNA": "RF00005"}


def inputs(case: str, members: list[Codes]) -> Iterator[tuple[str, list[Codes]]]:
    if case == "tRNA":
        yield "100,000 members", list(islice(cycle(members), 100_000))
        return
    first, second = members[:2]
    junk = np.random.default_rng(0).integers(4, size=len(first), dtype=np.uint8)
    yield "the 5 longest members", sorted(members, key=len)[-5:]
    yield "a member and junk", [first, junk]
    yield "a reversed member", [reverse_complement(first)]
    half = len(first) // 2
    yield "2 chimeras", [np.concatenate((first[:half], junk[half:])), np.concatenate((first[half:], second[:half]))]


def measure(model: Path, sequences: list[Codes]) -> tuple[float, float, int]:
    """The peak resident megabytes, the CPU seconds and the sequences over budget, of one run on one thread."""
    with tempfile.NamedTemporaryFile("w") as fasta, tempfile.TemporaryFile("w+") as messages:
        fasta.writelines(f">s{number}\n{decode(codes)}\n" for number, codes in enumerate(sequences))
        fasta.flush()
        command = [sys.executable, "-m", "cmkit", "cmalign", "--cpu", "0", str(model), fasta.name]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=messages)
        _, status, usage = os.wait4(process.pid, 0)
        messages.seek(0)
        text = messages.read()
    if status:
        sys.exit(text)
    over_budget = set(re.findall(r"(\S+) needs more than", text))
    return usage.ru_maxrss * 1024 / 1e6, usage.ru_utime + usage.ru_stime, len(over_budget)


def main(data: Path, cases: list[str]) -> None:
    print("| model | sequences | peak MB | CPU s | over budget |\n|---|---|---|---|---|")
    for case in cases or FAMILIES:
        members = [sequence.codes for sequence in as_sequences(data / f"seeds/{FAMILIES[case]}.sto")]
        for label, sequences in inputs(case, members):
            megabytes, seconds, over_budget = measure(data / f"models/{FAMILIES[case]}.cm.gz", sequences)
            print(f"| {case} | {label} | {megabytes:.0f} | {seconds:.1f} | {over_budget} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(FAMILIES):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])

"""Run programs that call Infernal, unchanged, once with Infernal and once with cmkit, and count the identical results.

usage: python scripts/compare_clients.py DATA WORK RUN... [--infernal FOLDER] [--cmkit FOLDER] [--defaults cmkit]

DATA is the public data of docs/data.md, from which most inputs are cut into WORK/in. Each client must be on PATH, set
up as its own manual says. Infernal's results are kept in WORK, and used again. Copy the clients' own examples there:

    in/Example2.fa        tRNAscan-SE's Demo folder
    in/example-ra-11.fa   ribovore's testfiles; in/riboopts holds the options for its ribotyper, if any
    in/rnasep.fasta       R2DT's examples
    in/*.fst              replicons of Integron_Finder's tests, among them acba.007.p01.13.fst

riboaligner needs Infernal 1.1.5.
"""

import argparse
import gzip
import os
import random
import re
import shutil
import subprocess
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from Bio import SeqIO
from Bio.Seq import reverse_complement

Records = Iterable[tuple[str, str]]


def genome(path: Path) -> dict[str, str]:
    with gzip.open(path, "rt") if path.suffix == ".gz" else open(path) as stream:
        records = SeqIO.parse(stream, "genbank" if ".gb" in path.name else "fasta")
        return {record.id: str(record.seq).upper() for record in records}


def cut_genes(sequences: dict[str, str], annotation: Path, count: int, rng: random.Random) -> Records:
    """Contigs that end within a tRNA gene."""
    rows = [line.split("\t") for line in annotation.read_text().splitlines() if "\ttRNA\t" in line]
    genes = [(sequences[row[0]], int(row[3]) - 1, int(row[4])) for row in rows if row[0] in sequences]
    for number, (letters, start, end) in enumerate(rng.sample(genes, count), 1):
        lost = rng.choice([3, 5, 6, 8, 9, 12, 15, 20])
        yield f"contig{number}", letters[start - 300 : end - lost] if number % 2 else letters[start + lost : end + 300]


def archaeal(alignment: Path, rng: random.Random) -> Records:
    """Archaeal genes of Sprinzl's database in random sequence, and at its ends."""
    rows: dict[str, str] = {}
    for name, letters in re.findall(r"(?m)^(D\w\d{4})\s+(\S+)$", alignment.read_text()):
        rows[name] = rows.get(name, "") + re.sub("[^ACGT]", "", letters.upper().replace("U", "T"))
    genes = rng.sample([letters for name, letters in rows.items() if "0340" <= name[2:] < "1000"], 24)

    def junk(length: int) -> str:
        return "".join(rng.choices("ACGT", k=length))

    planted = [junk(800) + (gene if at % 2 else reverse_complement(gene)) for at, gene in enumerate(genes[:20])]
    yield "planted", "".join(planted) + junk(300)
    for at, gene in enumerate(genes[20:]):
        yield f"cut{at}", gene[7:] + junk(200) if at % 2 else junk(200) + gene[:-9]


def write_inputs(data: Path, folder: Path) -> None:
    genomes, rng = data / "genomes", random.Random(1)
    ecoli, yeast = genome(genomes / "ecoli_NC_000913.3.fna.gz"), genome(genomes / "yeast_chrI_II.fa.gz")
    (letters,) = ecoli.values()
    inputs: dict[str, Records] = {
        "ecoli": [("ecoli_3.8M", letters[3_820_000:4_220_000])],
        "yeast": yeast.items(),
        "mito": zip(["mito"], genome(genomes / "human_mito_NC_012920.1.gb").values(), strict=True),
        "chloro": zip(["chloro"], genome(genomes / "arabidopsis_chloroplast_NC_000932.gb.gz").values(), strict=True),
        "ecoli_cut": cut_genes(ecoli, genomes / "ecoli_NC_000913.3.rna.gff", 16, rng),
        "yeast_cut": cut_genes(yeast, genomes / "yeast_chrI_II.rna.gff", 10, rng),
        "arch": archaeal(data / "trna1415.sto", rng),
        "ssu": [
            (f"ssu{start}_{end}", letters[4_035_530 + start : 4_035_530 + end])
            for start, end in ((-6, 1549), (-25, 700), (2, 1538), (14, 900), (333, 1545), (800, 1530))
        ],
        "rrna": [
            ("operon", letters[4_033_000:4_042_000]),
            ("cut16S", letters[224_271:226_300]),
            ("cut23S", letters[2_725_500:2_727_900]),
        ],
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, records in inputs.items():
        with open(folder / f"{name}.fa", "w") as stream:
            for title, text in records:
                stream.write(f">{title}\n" + "".join(f"{text[at : at + 70]}\n" for at in range(0, len(text), 70)))


def rows(folder: Path, pattern: str) -> list[list[str]]:
    lines = (line for path in sorted(folder.glob(pattern)) for line in path.read_text().splitlines())
    return [line.split() for line in lines if line.strip() and not line.startswith("#")]


def trnas(folder: Path) -> Iterator[list[str]]:
    """Each one's row, without its serial number, and its structure."""
    structures = re.findall(r"(?m)^Str: (\S+)", (folder / "ss").read_text())
    for row, structure in zip(rows(folder, "out")[3:], structures, strict=True):
        yield [row[0], *row[2:], structure]


def attc_sites(folder: Path) -> Iterator[list[str]]:
    """Each one's place, E-value and kind of integron. Its distance from the one before would count that one again."""
    return ([row[1], *row[3:7], row[10]] for row in rows(folder, "*/*.integrons") if "attC" in row)


def classified_and_aligned(folder: Path) -> Iterator[list[str]]:
    """Each sequence's row of riboaligner's table, and its insertions."""
    insertions = {row[0]: row[1:] for row in rows(folder, "out/*.cmalign.ifile")}
    return (row[1:] + insertions.get(row[1], []) for row in rows(folder, "out/*.riboaligner.tbl"))


def structures(folder: Path) -> Iterator[list[str]]:
    """The template that R2DT chose for each sequence, and the structure that it draws."""
    return ([path.name, *path.read_text().split()[-2:]] for path in sorted(folder.glob("out/*-*.fasta")))


TRNASCAN = "tRNAscan-SE -c conf -q --thread 0 --detail -o out -f ss"
INTEGRONS = "integron_finder --cpu 1 --mute --calin-threshold 1"
RIBOALIGNER = "riboaligner -n 0 $(test -f $IN/riboopts && echo --riboopts $IN/riboopts) in.fa out > log"
RUNS: dict[str, tuple[str, Callable[[Path], Iterable[list[str]]]]] = {
    "B": (f"{TRNASCAN} -H -B $IN/ecoli.fa", trnas),
    "Bcut": (f"{TRNASCAN} -B $IN/ecoli_cut.fa", trnas),
    "E": (f"{TRNASCAN} -E $IN/yeast.fa", trnas),
    "Ecut": (f"{TRNASCAN} -E $IN/yeast_cut.fa", trnas),
    "Edemo": (f"{TRNASCAN} -H -E $IN/Example2.fa", trnas),
    "A": (f"{TRNASCAN} -A $IN/arch.fa", trnas),
    "O": (f"{TRNASCAN} -O $IN/chloro.fa", trnas),
    "M": (f"{TRNASCAN} -M vert $IN/mito.fa", trnas),
    "integrons": (f"cat $IN/*.fst > all.fst && {INTEGRONS} all.fst", attc_sites),
    "integrons-max": (f"{INTEGRONS} --local-max $IN/acba.007.p01.13.fst", attc_sites),
    "pybarrnap": ("pybarrnap --accurate -k bac -t 1 -q $IN/rrna.fa > out", lambda folder: rows(folder, "out")),
    "ribovore": (f"cp $IN/example-ra-11.fa in.fa && {RIBOALIGNER}", classified_and_aligned),
    "ribovore-cut": (f"cp $IN/ssu.fa in.fa && {RIBOALIGNER}", classified_and_aligned),
    "r2dt": ("cp $IN/rnasep.fasta in.fa && r2dt.py rnasep draw in.fa out > log", structures),
}


def run(name: str, programs: Path, folder: Path, inputs: Path, defaults: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    command = RUNS[name][0]
    if command.startswith(TRNASCAN):
        settings = Path(f"{shutil.which('tRNAscan-SE')}.conf").read_text()
        (folder / "conf").write_text(re.sub("(?m)^infernal_dir:.*", f"infernal_dir: {programs}", settings))
    variables = {"PATH": f"{programs}:{os.environ['PATH']}", "RIBOINFERNALDIR": str(programs)}
    variables |= {"IN": str(inputs), "CMKIT_DEFAULTS": defaults}
    subprocess.run(command, shell=True, cwd=folder, env=os.environ | variables, check=True)
    (folder / "done").touch()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=lambda text: Path(text).resolve())
    parser.add_argument("runs", nargs="+", choices=RUNS)
    parser.add_argument("--infernal", type=Path, default="/usr/lib/infernal")
    parser.add_argument("--cmkit", type=Path, default=Path(shutil.which("cmkit") or ".").parent)
    parser.add_argument("--defaults", default="infernal", help="the value of CMKIT_DEFAULTS")
    given = parser.parse_args()
    inputs = given.work / "in"
    if not (inputs / "ssu.fa").exists():
        write_inputs(given.data, inputs)
    for name in given.runs:
        folders = given.work / "infernal" / name, given.work / "cmkit" / name
        if not (folders[0] / "done").exists():
            run(name, given.infernal.resolve(), folders[0], inputs, given.defaults)
        run(name, given.cmkit.resolve(), folders[1], inputs, given.defaults)
        theirs, ours = (Counter(map(" ".join, RUNS[name][1](folder))) for folder in folders)
        print(f"{name}: {(ours & theirs).total()} identical of {theirs.total()}; cmkit has {ours.total()}", flush=True)
        marked = [(line, "infernal") for line in theirs - ours] + [(line, "cmkit") for line in ours - theirs]
        print("".join(f"  {program:8} {line}\n" for line, program in sorted(marked)), end="", flush=True)


if __name__ == "__main__":
    main()

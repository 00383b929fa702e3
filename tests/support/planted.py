"""Made-up families, and random DNA with their members planted at known places."""

import io
from dataclasses import replace
from functools import cache

import numpy as np

from cmkit.alphabet import encode
from cmkit.building.builder import build_model
from cmkit.building.settings import BuildSettings
from cmkit.formats.models.files import write_model
from cmkit.model.cm import Calibration
from cmkit.sequences import Alignment, Sequence
from cmkit.structure import parse_structure

STRUCTURE = "<<<<<<..<<<<<......>>>>>...<<<<<<.......>>>>>>..<<<<.....>>>>.>>>>>>."
#: `arm` is a part of `clover`, so that their hits overlap; `plain` has no pairs, and is unrelated.
FAMILIES = {
    "clover": (1000, slice(None), STRUCTURE),
    "arm": (1000, slice(7, 48), STRUCTURE),
    "plain": (1001, slice(50), "." * 69),
}
#: Typical of small families. Simulating our own would only slow the tests down.
CALIBRATIONS = {
    **dict.fromkeys(("LC", "LI"), Calibration(0.7, -4.0, 3.8, 1_600_000, 280_000, 0.0043)),
    **dict.fromkeys(("GC", "GI"), Calibration(0.42, -12.0, -1.0, 1_600_000, 40_000, 0.01)),
}
COMPLEMENTS = str.maketrans("ACGURY", "UGCAYR")


def random_rna(length, rng):
    return "".join(rng.choice(list("ACGU"), length))


def reverse_complement(letters):
    return letters.translate(COMPLEMENTS)[::-1]


def member(family, rng, changed=0.08):
    """The family's consensus with some of its bases and pairs replaced."""
    seed, part, structure = FAMILIES[family]
    letters = list(random_rna(len(structure), np.random.default_rng(seed)))
    for position, partner in enumerate(parse_structure(structure)[0]):
        if 0 <= partner < position:
            letters[position] = letters[partner].translate(COMPLEMENTS)
        elif rng.random() < changed:
            letters[position] = random_rna(1, rng)
    return "".join(letters[part])


def seed_alignment(family):
    rng, (_, part, structure) = np.random.default_rng(7), FAMILIES[family]
    notes = [("ID", family), ("AC", f"XF{list(FAMILIES).index(family):05}"), ("DE", f"the {family} family")]
    rows = [member(family, rng, 0.15) for _ in range(12)]
    return Alignment([f"{family}{n}" for n in range(12)], rows, notes, {"SS_cons": structure[part]})


@cache
def model(family):
    built = build_model(seed_alignment(family), BuildSettings(calibrate=False))
    return replace(built, calibrations=CALIBRATIONS, cutoffs={"GA": 30.0, "TC": 31.0, "NC": 29.0})


@cache
def model_text(*families):
    stream = io.StringIO()
    for family in families:
        write_model(model(family), stream)
    return stream.getvalue()


def genome(families, seed, spacer=150):
    """Letters with a member of each family in turn, on either strand, and each one's (family, start, end, strand)."""
    rng = np.random.default_rng(seed)
    letters, places = random_rna(spacer, rng), []
    for family in families:
        gene, strand = member(family, rng), int(rng.choice([1, -1]))
        places.append((family, len(letters), len(letters) + len(gene), strand))
        letters += (gene if strand > 0 else reverse_complement(gene)) + random_rna(spacer, rng)
    return letters, places


def sequences(**letters):
    return [Sequence(name, encode(text)) for name, text in letters.items()]


def fasta(records):
    return "".join(f">{title}\n{letters}\n" for title, letters in records.items())

"""Motif discovery from end to end."""

import re
from html.parser import HTMLParser

import numpy as np
import pytest

from cmkit.alphabet import encode
from cmkit.api.motif import find_motifs, find_motifs_with
from cmkit.calibration import lines as calibration
from cmkit.errors import InputError
from cmkit.formats.alignments.files import read_alignments
from cmkit.formats.models.files import read_models
from cmkit.motif.discovery import LONGEST_RNA
from cmkit.sequences import Sequence
from cmkit.structure import to_dot_bracket

STRUCTURE = "(((((((......)))))))"


@pytest.fixture(autouse=True)
def without_calibration(monkeypatch):
    """The command's test keeps it."""
    monkeypatch.setattr(calibration, "calibrate", lambda model, **_: model)


def letters(rng, count):
    return "".join(rng.choice(list("ACGU"), count))


def planted(seed, holders=10, others=2):
    """(name, letters, start or None): a conserved loop on a stem of any sequence, in 30 random residues."""
    rng, records = np.random.default_rng(seed), []
    for number in range(holders):
        strand, start = letters(rng, 7), int(rng.integers(30))
        site = strand + "CAGUGC" + strand[::-1].translate(str.maketrans("ACGU", "UGCA"))
        records.append((f"<i>{number}&", letters(rng, start) + site + letters(rng, 30 - start), start))
    return records + [(f"other{number}", letters(rng, 50), None) for number in range(others)]


def sequences_of(records):
    return [Sequence(name, encode(text)) for name, text, _ in records]


def test_command_finds_a_planted_hairpin_and_writes_its_files(cmkit_cli, tmp_path):
    records, folder = planted(0), tmp_path / "out"
    folder.mkdir()
    for name in ("motif2.sto", "motif7.sto", "notes.txt"):
        (folder / name).write_text("from before")
    (folder / "motifs.tsv").write_text("#motif\tsites\nmotif1\t4\nmotif2\t3\n")  # so motif7.sto is the user's own
    fasta = "".join(f">{name}\n{text.lower()}\n" for name, text, _ in records)
    done = cmkit_cli("cmmotif", "-o", "out", "--motifs", "1", "--cpu", "0", "-", input=fasta)
    assert (done.stdout, done.stderr.partition(": ")[2]) == ("", "Significant at P <= 0.01: motif1.\n")
    written = "motif1.cm motif1.sto motif1.svg motif7.sto motifs.tsv notes.txt report.html"
    assert sorted(path.name for path in folder.iterdir()) == written.split()

    (model,), (alignment,) = read_models(folder / "motif1.cm"), read_alignments(folder / "motif1.sto")
    assert model.calibrations and STRUCTURE in to_dot_bracket(model.tree.partners)
    assert len(alignment.rows) == 10
    for (name, text, start), label, row in zip(records, alignment.names, alignment.rows, strict=False):
        first, last = map(int, re.fullmatch(rf"{name}/(\d+)-(\d+)", label).groups())
        assert re.sub("[.-]", "", row).upper() == text[first - 1 : last]
        assert first - 1 <= start and start + len(STRUCTURE) <= last
    header, fields = (line.split("\t") for line in (folder / "motifs.tsv").read_text().splitlines())
    assert {"#motif": "motif1", "sites": "10", "significant": "yes"}.items() <= dict(
        zip(header, fields, strict=True)
    ).items()

    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.extend([tag, *dict(attributes)])
    parser.feed(report := (folder / "report.html").read_text(encoding="utf-8"))
    assert "svg" in tags and not {"i", "script", "link", "src"} & set(tags) and "&lt;i&gt;0&amp;" in report


def test_given_structures_give_the_same_motif_on_any_number_of_threads(tmp_path):
    lines = [
        f">{name}\n{text}\n{'.' * start}{STRUCTURE}{'.' * (30 - start)} (-5.00)\n"
        for name, text, start in planted(1, 8, 0)
    ]
    (tmp_path / "folded").write_text("".join(lines))
    shares = []
    one, two = (find_motifs_with(tmp_path / "folded", None, None, 1, 0, cpu, shares.append)[0] for cpu in (0, 3))
    assert (one.alignment, one.p_value) == (two.alignment, two.p_value)
    assert len(one.sites) == 8 and STRUCTURE in to_dot_bracket(one.model.tree.partners)
    assert sum(shares) == pytest.approx(2)


def test_nothing_is_significant_in_random_sequences_even_with_copies():
    records = planted(2, 0, 10)
    motifs = find_motifs(sequences_of(records * 2), cpu=0)
    assert motifs and all(motif.p_value > 0.01 for motif in motifs)


def test_a_motif_that_the_background_holds_too_is_not_significant():
    best = find_motifs(sequences_of(planted(0)), background=sequences_of(planted(3, 20, 0)), motifs=1, cpu=0)[0]
    assert "CAGUGC" in best.model.consensus.upper() and not best.is_significant


@pytest.mark.parametrize(
    "texts", [["ACGUACGU", "GGGGCCCC"], ["A" * 30] * 3, ["N" * 30, "NNNNRYNNNNNNNNN", "AC"], ["GGGGGAAAACCCCCAUAU"] * 7]
)
def test_too_few_distinct_sequences_are_left_untested(texts, tmp_path):
    motifs = find_motifs([Sequence(f"s{at}", encode(text)) for at, text in enumerate(texts)], output=tmp_path, cpu=0)
    assert all(motif.p_value is None for motif in motifs)
    assert len((tmp_path / "motifs.tsv").read_text().splitlines()) == 1 + len(motifs)


@pytest.mark.parametrize(
    ("name", "text", "output", "cause"),
    [
        ("in.fa", ">a\nACGUACGUACGU\n", "new", "in.fa: a shared motif needs two sequences"),
        ("in.fa", f">a\n{'A' * (LONGEST_RNA + 1)}\n", "new", "the length of a is 20,001"),
        ("in.fa", ">a\nACGU\n", "in.fa", "must be a folder"),
        ("motif2.sto", ">a\nACGU\n", ".", "would overwrite an input"),
    ],
    ids=["one", "long", "file", "input"],
)
def test_refusals_leave_everything_as_it_was(tmp_path, name, text, output, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        find_motifs(tmp_path / name, output=tmp_path / output)
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]


def test_iron_response_element_is_found_where_it_is_annotated(public_data):
    path = public_data / "motifs" / "ire_utr.fa"
    places = {name: (int(a), int(b)) for name, a, b in re.findall(r"> ?(\S+) \[\[(\d+),(\d+)", path.read_text())}
    best = find_motifs(path, motifs=1, cpu=0)[0]
    covered = [min(site.end, places[site.name][1]) - max(site.start, places[site.name][0] - 1) for site in best.sites]
    assert best.is_significant and sum(count >= 15 for count in covered) >= 0.85 * len(places)

"""Users' text stays text in every table."""

import csv
import io

import pytest
from planted import genome, model

import cmkit
from cmkit.formats.reports.grammar_results import write_scores
from cmkit.formats.reports.tsv import write_tsv_row
from cmkit.scfg.results import Score


def rows_of(text):
    return list(csv.reader(io.StringIO(text), delimiter="\t", strict=True))


@pytest.mark.parametrize(
    ("cell", "read"),
    [
        *((text, text) for text in ['"open', '5" end', "+", "-", "-12.5", "-1e-05", "-inf", "5'&3'", "", "a=b"]),
        *((text, f"'{text}") for text in ["=A1", "+A1", "-2+3", "@SUM(A1)", '=HYPERLINK("x")']),
        ("\t=A1\r\nb", "'=A1 b"),
    ],
)
def test_a_cell_is_read_back_and_is_no_formula(cell, read):
    write_tsv_row(stream := io.StringIO(), cell, 1, cell)
    assert rows_of(stream.getvalue()) == [[read, "1", read]]


def test_the_table_of_hits(tmp_path):
    letters = genome(["clover"], 1)[0]
    targets = [cmkit.Sequence('"x', letters, '"open'), cmkit.Sequence("@y", letters, "=2*3")]
    cmkit.write_hits(cmkit.search(model("clover"), targets, cutoff="GA", cpu=1), tmp_path / "t", format="tsv")
    _, *rows = rows_of((tmp_path / "t").read_text())
    assert [(row[0], row[-1]) for row in rows] == [('"x', '"open'), ("'@y", "'=2*3")]


def test_the_table_of_a_grammars_scores():
    write_scores([Score(name, 4, -1.5, 0.0) for name in ('"x', "=y")], stream := io.StringIO(), True)
    assert [row[0] for row in rows_of(stream.getvalue())] == ["#name", '"x', "'=y"]

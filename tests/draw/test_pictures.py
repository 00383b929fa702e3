"""What pictures show, and the command that writes them."""

import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from cmkit.api.draw import draw_model
from cmkit.building.builder import build_model
from cmkit.building.settings import BuildSettings
from cmkit.draw.hits import DOUBTFUL, INCLUDED, MOST_TARGETS, Mark, Track, plot_hits
from cmkit.draw.picture import Box, Disc, Label, format_of
from cmkit.draw.structure import position_usage
from cmkit.errors import CmkitError
from cmkit.formats.models.files import write_model
from cmkit.sequences import Alignment

HOSTILE = '<script>a&b"</script>$\\frac{$\x01'


@pytest.fixture(scope="module")
def model():
    rows = ["GAGAAAUC", "GCGAAAGC", "GGGAAACC", "GUGAAAAC"] * 4 + ["-AGAAAU-", "-CGAAAG-", "-GGAAAC-", "-UGAAAA-"] * 2
    alignment = Alignment([f"s{at}" for at in range(len(rows))], rows, column_notes={"SS_cons": "<<....>>"})
    return build_model(alignment, BuildSettings(name="loop", calibrate=False, effective="all", prior="none"))


def texts(picture):
    return [element.text for element in ElementTree.fromstring(picture.to_svg()).findall("{*}text")]


def test_usage_is_that_of_the_alignment(model):
    usage = position_usage(model)
    assert usage.present == pytest.approx([2 / 3, 1, 1, 1, 1, 1, 1, 2 / 3], abs=0.08)
    assert usage.paired == pytest.approx(usage.present * [1, 1, 0, 0, 0, 0, 1, 1], abs=1e-3)
    assert usage.letters.max(axis=1) == pytest.approx([1, 0.25, 1, 1, 1, 1, 0.25, 1], abs=1e-3)


def test_conserved_letters_are_shown_and_doubtful_bases_are_paler(model):
    picture = draw_model(model)
    assert "".join(text for text in texts(picture) if len(text) == 1) == "GGAAAC"
    assert {"5′", "3′", "Probability of the letter"} <= set(texts(picture))
    outlines = [shape.outline for shape in picture.shapes if isinstance(shape, Disc) and shape.outline != "none"]
    assert outlines[0] == outlines[-1] > outlines[1]
    placed = np.array([shape[:2] for shape in picture.shapes if isinstance(shape, Disc | Label)])
    assert ((placed > 0) & (placed < [picture.width, picture.height])).all()


def test_guide_tree_names_each_node(model):
    nodes = [text for text in texts(draw_model(model, tree=True)) if text[:3] in ("ROO", "MAT", "END")]
    assert nodes == ["ROOT 0", "MATP 1", "MATP 2", "MATL 3", "MATL 4", "MATL 5", "MATL 6", "END 7"]


@pytest.mark.parametrize("tree", [False, True])
def test_names_stay_text(model, tree):
    assert HOSTILE.replace("\x01", "\ufffd") in texts(draw_model(replace(model, name=HOSTILE), tree=tree))


@pytest.mark.parametrize(("name", "magic"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a", b"<svg")])
def test_the_ending_chooses_the_format(model, tmp_path, name, magic):
    draw_model(replace(model, name=HOSTILE), output=tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(magic)


def test_formats_that_cannot_be_written_are_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert format_of("a.svg") == "svg"
    with pytest.raises(CmkitError, match=r"cmkit\[plot\]"):
        format_of("a.png")
    with pytest.raises(CmkitError, match="'jpg'"):
        format_of("a.jpg")


def test_command_works_in_a_pipe_and_spares_its_input(model, cmkit_cli, tmp_path):
    with open(tmp_path / "m.cm", "w") as stream:
        write_model(model, stream)
    text = (tmp_path / "m.cm").read_text()
    assert ElementTree.fromstring(cmkit_cli("cmdraw", "-", input=text).stdout).findtext("{*}text") == "loop"
    assert cmkit_cli("cmdraw", "m.cm", "-o", "m.cm", check=False).returncode
    assert (tmp_path / "m.cm").read_text() == text


def test_hits_lie_along_their_target_on_their_strand():
    marks = [Mark(0, 0, 100, False, 50.0, True), Mark(0, 500, 700, True, 12.0, False)]
    picture = plot_hits("t", marks, {0: Track(HOSTILE[:8], 1000)}, 20.0)
    doubtful, included = [shape for shape in picture.shapes if isinstance(shape, Box)][-2:]
    assert (doubtful.fill, included.fill) == (DOUBTFUL, INCLUDED)
    assert (doubtful.x - included.x, doubtful.width) == pytest.approx((5 * included.width, 2 * included.width))
    assert included.y < doubtful.y
    assert {"<script>", "threshold, 20.0 bits", "2 hits"} <= set(texts(picture))


def test_plots_of_no_hits_and_of_very_many_stay_small():
    assert "No hits were reported." in texts(plot_hits("t", [], {}))
    marks = [Mark(at % 100, at, at + 70, False, 30.0, True) for at in range(20_000)]
    picture = plot_hits("t", marks, {at: Track(f"c{at}", 10**7) for at in range(100)})
    assert f"Position (Mb) on the best {MOST_TARGETS} of 100 targets with hits" in texts(picture)
    assert len(picture.shapes) < 500

"""Files that release aedf3d1 wrote from knot.sto still open whole. The values are those that it gave."""

import shutil
from pathlib import Path

import pytest

import cmkit
from cmkit import scfg

FOLDER = Path(__file__).parent
SEED = FOLDER / "knot.sto"


@pytest.mark.parametrize("name", ["text.cm", "binary.cm", "pressed.cm", "only pressed"])
def test_a_model(name, tmp_path):
    path = FOLDER / name
    if name == "only pressed":
        path = tmp_path / "pressed.cm"
        for pressed in FOLDER.glob("pressed.cm.*"):
            shutil.copy(pressed, tmp_path)
    (model,) = cmkit.read_models(path)
    assert (model.name, model.length, model.pair_count, model.cutoffs) == ("knot", 27, 6, {"GA": 20})
    assert model.pseudoknots == ((9, 25), (10, 24), (11, 23), (12, 22))
    scores = [hit.score_bits for hit in cmkit.search(path, SEED, cutoff="GA", strand=1)]
    assert scores == pytest.approx([48.01, 47.09, 46.88, 45.19, 42.95, 41.95], abs=0.01)


def test_a_grammar():
    scores = [score.grammar_bits for score in scfg.score(FOLDER / "trained.scfg", SEED)]
    assert scores == pytest.approx([-54.32, -56.86, -56.4, -55.85, -55.97, -56.19], abs=0.01)

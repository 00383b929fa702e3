import pytest

import cmkit
from cmkit.api.inputs import as_sequences
from cmkit.iterating import pool


@pytest.fixture(autouse=True)
def quick_calibration(monkeypatch):
    calibrate = pool.calibrate
    monkeypatch.setattr(pool, "calibrate", lambda model, effort=1, cpu=0: calibrate(model, effort=0.01, cpu=cpu))


@pytest.fixture(scope="module")
def trusted(example_data):
    return next(cmkit.read_alignments(example_data / "trna.sto"))


@pytest.fixture(scope="module")
def trnas(trusted):
    return [own.residues for own in as_sequences(trusted)]

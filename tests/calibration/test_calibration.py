"""E-values: the formulas, the estimate, the simulation and the command."""

import gzip
import math
import re
from dataclasses import replace
from functools import cache

import numpy as np
import planted
import pytest

from cmkit.api.calibrate import calibrate as calibrate_models
from cmkit.api.models import write_models
from cmkit.building.builder import build_model
from cmkit.building.settings import BuildSettings
from cmkit.calibration import background as calibration_background
from cmkit.calibration.lines import calibrate
from cmkit.calibration.sample import DEPTHS, Sample
from cmkit.calibration.simulation import Simulation
from cmkit.errors import InputError
from cmkit.formats.models.files import read_models
from cmkit.model.cm import Calibration
from cmkit.model.evalues import e_value, p_value, score_of_e_value, score_of_p_value
from cmkit.sequences import Alignment


@cache
def small(letters="GGCAUUCGUGCC", structure="<<<<....>>>>"):
    seed = Alignment(["a"], [letters], [("ID", "small")], {"SS_cons": structure})
    return build_model(seed, BuildSettings(calibrate=False))


@pytest.fixture
def cmfile(tmp_path):
    write_models(small(), tmp_path / "m.cm")
    return tmp_path / "m.cm"


def lines_in(path):
    return next(read_models(path)).calibrations


def test_e_values_follow_from_the_line():
    line = Calibration(0.5, -4.0, 0.0, 1_000_000, 2000, math.exp(-2))
    assert e_value(line, 16.0, 3e6) == pytest.approx(6000 * math.exp(-10))
    assert e_value(line, -50.0, 3e6) == 6000 and p_value(line, 1e4) == 0
    assert score_of_e_value(line, 6000 * math.exp(-10), 3e6) == pytest.approx(16)
    assert score_of_e_value(line, 7000, 3e6) == score_of_e_value(line, 1, 0) == -math.inf
    assert score_of_p_value(line, 0) == math.inf


def test_a_sample_recovers_the_slope_of_an_exponential():
    scores = np.sort(np.random.default_rng(1).exponential(1.5, 400_000))[::-1]
    sample = Sample(4_000_000, scores, 0.1)
    scales, counts = sample.scales()
    assert (abs(scales / 1.5 - 1) < 3 / np.sqrt(counts)).all()
    assert sample.levels() == pytest.approx(1.5 * np.log(0.1 / DEPTHS), abs=0.1)


def test_both_backgrounds_have_one_composition():
    rng = np.random.default_rng(1)
    full = np.concatenate([calibration_background.genomic_sequence(rng) for _ in range(300)])
    short = calibration_background.stratified_sequence(200_000, rng)
    assert np.bincount(full) / len(full) == pytest.approx(np.bincount(short) / len(short), abs=0.01)


def test_an_estimate_is_the_same_on_any_threads():
    one, two, other = (calibrate(small(), effort=0.2, cpu=cpu, seed=seed) for cpu, seed in ((0, 1), (2, 1), (0, 2)))
    assert one.calibrations == two.calibrations != other.calibrations


@pytest.mark.parametrize("letters, structure", [("GC", ".."), ("GAAAC", "<...>"), ("AU" * 15, "." * 30)])
def test_odd_models_get_usable_lines(letters, structure):
    lines = calibrate(small(letters, structure), effort=0.1).calibrations
    assert lines.keys() == {"LC", "GC", "LI", "GI"}
    for line in lines.values():
        assert 0.1 < line.slope < 20 and 0 < line.tail_mass <= 1 and line.location <= line.tail_start < 20


def test_an_estimate_agrees_with_a_simulation():
    model = planted.model("arm")
    estimated = calibrate(model, effort=0.5).calibrations
    simulated = calibrate(model, simulation=Simulation(megabases=0.2, beta=1e-10)).calibrations
    for mode, line in simulated.items():
        assert estimated[mode].tail_start == pytest.approx(line.tail_start, abs=1 if mode[0] == "L" else 3)
        assert 0.5 < estimated[mode].hits / estimated[mode].residues / (line.hits / line.residues) < 2


def test_a_simulation_agrees_with_infernals(infernal, cmfile):
    infernal("cmcalibrate", "--cpu", 0, "-L", 0.02, "--random", "--tailp", 0.2, cmfile)
    simulation = Simulation(megabases=0.02, from_null=True, tail_share=0.2)
    ours = calibrate(small(), simulation=simulation).calibrations
    for mode, theirs in lines_in(cmfile).items():
        # The two draw different sequences, and each tail holds a few hundred hits.
        assert ours[mode].hits == pytest.approx(theirs.hits, rel=0.15)
        assert ours[mode].tail_start == pytest.approx(theirs.tail_start, abs=0.6)
        assert ours[mode].slope == pytest.approx(theirs.slope, rel=0.2)


def test_the_estimate_for_trna_is_near_rfams(public_data):
    published = next(read_models(public_data / "models" / "RF00005.cm.gz"))
    for mode, line in calibrate(replace(published, calibrations={})).calibrations.items():
        expected = score_of_e_value(published.calibrations[mode], 0.01, 1e7)
        assert score_of_e_value(line, 0.01, 1e7) == pytest.approx(expected, abs=3)


def test_the_function_leaves_the_file_alone(cmfile):
    before = cmfile.read_bytes()
    (model,) = calibrate_models(cmfile, megabases=0.02)
    assert model.calibrations["LI"].residues == 20_000 and cmfile.read_bytes() == before
    with pytest.raises(InputError, match="out of range"):
        calibrate_models(cmfile, megabases=0.001)


def test_the_command_changes_only_e_values_and_history(cmkit_cli, infernal, cmfile):
    before = cmfile.read_text()
    done = cmkit_cli("cmcalibrate", "--mpi", "--cpu", 2, "m.cm")
    assert "# CPU time:" in done.stdout and done.stdout.endswith("[ok]\n")
    assert re.sub(r"(?m)^(ECM|COM ).*\n", "", cmfile.read_text()) == before
    assert lines_in(cmfile)["LI"].residues == 1_600_000
    assert "small" in infernal("cmstat", "-E", 1, "m.cm").stdout


def test_client_options_shape_the_simulation(cmkit_cli, cmfile):
    cmkit_cli("cmcalibrate", "--cpu", 0, "-L", 0.1, "--gtailn", 100, "--beta", "1E-4", "m.cm")
    tails = {mode: round(line.hits * line.tail_mass) for mode, line in lines_in(cmfile).items()}
    assert tails == {"LC": 75, "LI": 75, "GC": 10, "GI": 10}


def test_forecasts_leave_the_file_alone(cmkit_cli, cmfile):
    before = cmfile.read_bytes()
    rows = [
        next(line for line in cmkit_cli("cmcalibrate", *flags, "m.cm").stdout.splitlines() if line[0] != "#")
        for flags in (["--forecast", "--nforecast", 81], ["--forecast", "--nforecast", 1, "-L", 160], ["--memreq"])
    ]
    assert rows[0].split() == ["small", "00:00:01"] and rows[1].split()[1] > "00:00:30"
    assert re.fullmatch(r"  small +\d+\.\d +\d+\.\d", rows[2]) and cmfile.read_bytes() == before


def test_each_kind_of_file_stays_that_kind(cmkit_cli, cmfile, tmp_path):
    write_models(cmfile, tmp_path / "m.bin", format="binary")
    write_models(cmfile, tmp_path / "m.cm.gz")
    piped = cmkit_cli("cmcalibrate", "-L", 0.02, "-", input=cmfile.read_text()).stdout
    for name in ("m.bin", "m.cm.gz"):
        cmkit_cli("cmcalibrate", "-L", 0.02, name)
    assert piped.startswith("INFERNAL1/a") and "\nECMLI" in piped
    assert b"\nECMLI" in gzip.decompress((tmp_path / "m.cm.gz").read_bytes())
    assert lines_in(tmp_path / "m.bin") and not (tmp_path / "m.bin").read_bytes().startswith(b"INFERNAL")


def test_a_fault_in_a_later_model_leaves_the_file_as_it_was(cmkit_cli, cmfile):
    cmfile.write_text(cmfile.read_text() + cmfile.read_text()[:1500])
    before = cmfile.read_bytes()
    done = cmkit_cli("cmcalibrate", "m.cm", check=False)
    assert done.returncode == 1 and "m.cm, line" in done.stderr and cmfile.read_bytes() == before

from collections import Counter
from itertools import islice

import cm_reference
import numpy as np
import pytest

from cmkit.api.build import build
from cmkit.api.emit import emit
from cmkit.formats.models.files import write_model
from cmkit.model.sampling import sample


@pytest.mark.parametrize("local", [False, True])
def test_parses_come_as_often_as_their_probability(local):
    rng = np.random.default_rng(3)
    model = cm_reference.random_model("<.>.<>", rng, zeros=0.6)
    draws, seen, drawn = 4000, Counter(), {}
    for codes, parse in islice(sample(model, rng, local), draws):
        key = codes.tobytes(), parse.steps.tobytes()
        seen[key] += 1
        drawn[key] = codes, parse
    for key, count in seen.most_common(10):
        codes, parse = drawn[key]
        # A score leaves out the cost of leaving a local end.
        leaving = (1 - 2**model.end_loop_bits) ** (parse.steps[:, 0] == model.tree.state_count).sum()
        expected = draws * leaving * 2 ** cm_reference.rescore(model, codes, parse, local) * model.null[codes].prod()
        assert count > 20 and abs(count - expected) < 4 * expected**0.5


@pytest.fixture(scope="module")
def trna(example_data):
    return build(example_data / "trna.sto", calibrate=False)


def test_a_model_is_learnt_back_from_its_samples(trna):
    samples = emit(trna, count=1000, seed=1)
    again = build(samples, hand=True, weighting="none", effective="all", calibrate=False)
    main = trna.tree.node_state
    assert again.emissions[main] == pytest.approx(trna.emissions[main], abs=0.07)  # four standard errors
    assert emit(trna, count=3, exponent=500, seed=1).rows == [trna.consensus.upper()] * 3


def test_the_command_writes_infernals_consensus_and_repeatable_samples(trna, cmkit_cli, infernal, tmp_path):
    with open(tmp_path / "m.cm", "w") as stream:
        write_model(trna, stream)
    piped = cmkit_cli("cmemit", "-c", "-", input=(tmp_path / "m.cm").read_text())
    assert piped.stdout == infernal("cmemit", "-c", "m.cm").stdout
    plain = cmkit_cli("cmemit", "-N", "2", "--seed", "5", "--idx", "7", "--dna", "m.cm").stdout
    records = [record.split() for record in plain.split(">")[1:]]
    assert [record[0] for record in records] == ["tRNA-sample7", "tRNA-sample8"]
    rows = [row.upper().replace("U", "T").replace("-", "").replace(".", "") for row in emit(trna, count=2, seed=5).rows]
    assert ["".join(record[1:]) for record in records] == rows
    name, *lines = cmkit_cli("cmemit", "-N", "1", "--seed", "5", "--dna", "-e", "200", "--iid", "m.cm").stdout.split()
    start, end = map(int, name.split("/")[1].split("-"))
    assert "".join(lines)[start - 1 : end] == rows[0] and len("".join(lines)) == 200

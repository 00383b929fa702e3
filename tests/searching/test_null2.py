"""The composition correction of hits that the HMM alone scores."""

import numpy as np
import planted
import pytest

import cmkit


@pytest.mark.parametrize("seed", range(2))
def test_scores_of_a_biased_family_are_infernals_with_and_without_null3(seed, infernal, tmp_path):
    rng = np.random.default_rng(seed)
    consensus = rng.choice(list("ACGU"), 80, p=[0.42, 0.08, 0.08, 0.42])

    def member():
        return "".join(np.where(rng.random(80) < 0.15, rng.choice(list("ACGU"), 80), consensus))

    rows = "".join(f"s{n} {member()}\n" for n in range(10))
    (tmp_path / "a.sto").write_text(f"# STOCKHOLM 1.0\n{rows}#=GC SS_cons {'.' * 80}\n//\n")
    targets = {f"t{n}": planted.random_rna(90, rng) + member() + planted.random_rna(90, rng) for n in range(8)}
    (tmp_path / "t.fa").write_text(planted.fasta(targets))
    infernal("cmbuild", "m.cm", "a.sto")
    infernal("cmsearch", "--toponly", "-T", 20, "--tblout", "hits", "m.cm", "t.fa")
    table = [line.split() for line in (tmp_path / "hits").read_text().splitlines() if line[0] != "#"]
    assert len(table) == 8 and min(float(row[13]) for row in table) > 1
    for null3 in (True, False):
        hits = cmkit.search(tmp_path / "m.cm", tmp_path / "t.fa", strand=1, score_bits=20, null3=null3)
        # Infernal prints one decimal.
        assert {hit.target.name: hit.score_bits for hit in hits} == pytest.approx(
            {row[0]: float(row[14]) for row in table}, abs=0.15
        )

"""cmbuild's table, with a row for each model."""

from cmkit.model.cm import Model
from cmkit.model.summary import summarise

HEADING = """\
#                                                                      rel entropy
#                                                                      -----------
# idx    name                     nseq eff_nseq   alen  clen  bps bifs    CM   HMM description
# ------ -------------------- -------- -------- ------ ----- ---- ---- ----- ----- -----------
"""


def summary_row(number: int, model: Model, alignment_width: int) -> str:
    summary = summarise(model, hmm_only=False)
    return (
        f"{number:8} {model.name:20} {model.sequence_count:8} {model.effective_sequences:8.2f} {alignment_width:6} "
        f"{model.length:5} {model.pair_count:4} {summary.bifurcation_count:4} "
        f"{summary.cm_entropy_bits:5.3f} {summary.hmm_entropy_bits:5.3f} {model.description or ''}\n"
    )

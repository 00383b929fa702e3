"""Members of the made-up families that strain an alignment."""

import numpy as np
from planted import member, random_rna, reverse_complement


def awkward_members():
    """Truncated at either end and both, with a long insertion, with an arm replaced or missing, and with Ns."""
    rng = np.random.default_rng(1)
    gene = member("clover", rng, 0)
    inner = {
        "insertion": gene[:36] + "A" * 95 + gene[36:],
        "replaced": gene[:28] + "AUAAUUUAUAUAAAUUAUAUUUAUAUUAAUAU" + gene[45:],
        "missing": gene[:29] + gene[44:],
        "degenerate": gene[:3] + "NNR" + gene[6:],
        "plain": member("plain", rng),
    }
    records = {name: random_rna(30, rng) + letters + random_rna(30, rng) for name, letters in inner.items()}
    records |= {"cut5": gene[20:] + "ACCA" * 5, "cut3": "ACCA" * 5 + gene[:49], "both": gene[10:58]}
    return records | {f"{name}_reversed": reverse_complement(letters) for name, letters in records.items()}

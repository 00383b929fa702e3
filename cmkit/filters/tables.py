"""A model as the tables that its filters read."""

from functools import lru_cache

import numpy as np

from cmkit.alphabet import SHARES
from cmkit.arrays import side_by_side
from cmkit.filters import tuning
from cmkit.filters.profile import Profile
from cmkit.kernels.arrays import Floats, Indices, Singles
from cmkit.kernels.codes import MATP
from cmkit.kernels.hmm.tables import hit_reach, list_stems, residue_scores
from cmkit.lazy import cached_property
from cmkit.model.cm import FilterHMM, Model


def longest_hit(model: Model) -> int:
    """What the filters allow for."""
    return max(model.window, model.length * 5 // 4, 2)


@lru_cache(maxsize=256)
def _near_reach(length: int) -> Indices:
    columns = np.arange(length) + tuning.NEAR_SLACK
    return side_by_side(np.minimum(columns, tuning.NEAR_BEFORE), np.minimum(columns[::-1], tuning.NEAR_AFTER))


class FilterTables:
    """Of the stored HMM, unless another is given. Each table is made when it is first needed."""

    def __init__(self, model: Model, hmm: FilterHMM | None = None) -> None:
        self.model, self.profile = model, Profile(hmm or model.filter_hmm)
        self.longest = longest_hit(model)

    @cached_property
    def whole_reach(self) -> Indices:
        """[columns, 2]: the residues before and after a seed in each column that a whole hit may need."""
        return hit_reach(self.profile.transitions, self.longest)

    @cached_property
    def near_reach(self) -> Indices:
        """The same for the part of a hit that the next local filter needs."""
        return _near_reach(self.profile.length)

    @cached_property
    def local_forward(self) -> Singles:
        return self.profile.make_forward_table(self.profile.local_ends, loop=self.longest / (self.longest + 3))

    @cached_property
    def stems(self) -> tuple[Indices, Floats, Indices, Floats]:
        """As `list_stems` gives them."""
        tree, profile = self.model.tree, self.profile
        pairs = np.array([tree.node_start, tree.node_end - 1, tree.node_state]).T.compress(tree.node_type == MATP, 0)
        emissions = np.ascontiguousarray(self.model.emissions)
        return list_stems(pairs, emissions, profile.match_odds, profile.transitions, tuning.LONGEST_STEM)

    @cached_property
    def composition_odds(self) -> Floats:
        return np.exp2(residue_scores(np.array([self.profile.hmm.composition]), SHARES)[0][0])

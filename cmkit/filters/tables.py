"""A model as the tables that its filters read."""

import numpy as np

from cmkit.arrays import side_by_side
from cmkit.filters import tuning
from cmkit.filters.profile import Profile, residue_bits
from cmkit.kernels.arrays import Floats, Indices, Singles
from cmkit.kernels.codes import MATP
from cmkit.kernels.hmm.tables import list_stems
from cmkit.lazy import cached_property
from cmkit.model.cm import FilterHMM, Model


def longest_hit(model: Model) -> int:
    """What the filters allow for."""
    return max(model.window, model.length * 5 // 4, 2)


class FilterTables:
    """Of the stored HMM, unless another is given. Each table is made when it is first needed."""

    def __init__(self, model: Model, hmm: FilterHMM | None = None) -> None:
        self.model, self.profile = model, Profile(hmm or model.filter_hmm)
        self.longest = longest_hit(model)

    @cached_property
    def whole_reach(self) -> Indices:
        """[columns, 2]: the residues before and after a seed in each column that a whole hit may need."""
        return self.profile.reach(self.longest)

    @cached_property
    def near_reach(self) -> Indices:
        """The same for the part of a hit that the next local filter needs."""
        columns = np.arange(self.profile.length) + tuning.NEAR_SLACK
        return side_by_side(np.minimum(columns, tuning.NEAR_BEFORE), np.minimum(columns[::-1], tuning.NEAR_AFTER))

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
        return np.exp2(residue_bits(self.profile.hmm.composition))

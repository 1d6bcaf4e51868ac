"""Each eavesdropper's best position: the paper's Section III-A and Proposition 1."""

from collections.abc import Sequence

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.solver.paper.system import EPSILON, Design, SystemModel


def dinkelbach(signal: Floats, masking: Floats) -> int:
    """The sample that maximises signal/masking, (M,) each, over the convex hull of all the samples.

    For a given ζ, the linear program over the simplex is solved at a vertex, so it is an argmax.
    Each sample keeps its own path loss in `masking`, so a region may be of any size.
    """
    zeta = 0.0
    while True:
        best = int(np.argmax(signal - zeta * masking))
        previous, zeta = zeta, signal[best] / masking[best]
        if not zeta > previous * (1 + EPSILON):
            return best


def freeze_worst(model: SystemModel, design: Design, samples: Sequence[Floats]) -> SystemModel:
    """The model with each eavesdropper fixed at her q_opt, of her region's `samples`."""
    worst = []
    for sites in samples:
        powers = model.with_eves(sites).powers(design)
        worst.append(sites[dinkelbach(powers.signal[1:], powers.masking[1:])])
    return model.with_eves(np.array(worst))

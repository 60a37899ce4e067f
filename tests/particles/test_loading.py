import itertools

import numpy as np
import pytest
from helpers import by_node, case, loaded, run
from scipy import stats


def noise(seed):
    """A uniform neutral gas stays uniform, so all that its density shows is noise."""
    gas = {"uncertain": {}, "plasma.density": 1, "field.solver": "none", "domain.cells": 500}
    changes = gas | {"particles.count": 2e4, "time.end": 5, "output.snapshots": [1, 2, 3, 4, 5]}
    return run(base=changes, particles__seed=seed).profiles.density.values.ravel() - 1


def test_quiet_seeds_have_independent_noise():
    noises = [noise(seed) for seed in range(5)]
    for first, second in itertools.combinations(noises, 2):
        assert abs(np.corrcoef(first, second)[0, 1]) < 0.25


@pytest.mark.parametrize("seed", [*range(12), 2**63 - 1])
def test_every_seed_is_quiet(seed):
    """Random numbers would miss the Maxwellian by about 0.9 / sqrt(N), or 6e-3."""
    model = loaded(case(particles__seed=seed, domain__velocity_dimensions=3, chaos__order=0))
    velocities = by_node(model)[0][0, 1:] * model.units[0]
    assert max(stats.kstest(each, "norm").statistic for each in velocities) < 5e-4
    # Nor are the components more alike than independent draws would be.
    assert abs(np.corrcoef(velocities) - np.eye(3)).max() < 2 / len(velocities[0]) ** 0.5

"""Choosing the groups of ranks that share out a case's nodes and replicas."""

from sgmpi.case import Case
from sgmpi.cluster.rank_grid import Group, arrange
from sgmpi.particles.step_time import StepModel

_WORTHWHILE = 0.9  # On a small mesh, groups must bring a step down to this share of its time.
_AS_GOOD = 1.02  # On a large one more groups save memory, which is worth this much more time.


def _arranged(case: Case, ranks: int, count: int) -> list[Group]:
    return arrange(ranks, count, case.settings.replicas, case.chaos.nodes)


def _candidates(case: Case, most: int) -> list[int]:
    """Return the numbers of groups, up to `most`, that are worth trying.

    Those are the fewest groups that bring the largest share down to each size, and `most` itself.
    """
    replicas, nodes = case.settings.replicas, case.chaos.nodes
    counts = {-(-replicas // size) for size in range(1, replicas + 1)}
    counts |= {replicas * -(-nodes // size) for size in range(1, nodes + 1)}
    return sorted({count for count in counts if count < most} | {most})


def groups_for(case: Case, ranks: int) -> list[Group]:
    """Return the groups that a run on so many ranks has."""
    wanted = case.settings.parallel.groups
    if wanted == "auto":
        return quickest_groups(case, ranks)
    return _arranged(case, ranks, min(wanted, ranks, case.most_groups))


def quickest_groups(case: Case, ranks: int) -> list[Group]:
    """Return the groups that `parallel.groups = "auto"` gives."""
    most = min(ranks, case.most_groups)
    if most == 1:
        return _arranged(case, ranks, 1)
    model = StepModel(case)
    times = {n: model.of(_arranged(case, ranks, n)).total for n in _candidates(case, most)}
    best = min(times, key=times.__getitem__)
    if case.mesh.is_large:
        best = max(count for count in times if times[count] <= _AS_GOOD * times[best])
    elif times[best] > _WORTHWHILE * times[1]:
        best = 1
    return _arranged(case, ranks, best)

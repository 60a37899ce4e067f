"""Advice on a number of ranks, from the model of a step's time."""

import math

from sgmpi.case import Case
from sgmpi.particles.grouping import groups_for, quickest_groups
from sgmpi.particles.partition import Partition
from sgmpi.particles.step_time import StepModel
from sgmpi.text import plural

_LEAST_EFFICIENCY = 0.5
_MUCH_SLOWER = 1.3
_AS_QUICK, _FAR_FEWER = 1.03, 0.8  # of a step's time, and of the ranks


def advice_on_ranks(case: Case, ranks: int) -> list[str]:
    """Return a line for each way in which so many ranks would be badly used."""
    if ranks == 1:
        return []
    lines = _idle_ranks(case, ranks)
    if case.settings.kinetic:
        lines += _short_x_axis(case, ranks)
        lines += _poor_groups(case, ranks) or too_many_ranks(case, ranks) or _uneven(case, ranks)
    return lines


def _step_time(case: Case, ranks: int) -> float:
    return StepModel(case).of(groups_for(case, ranks)).total


def _largest_group(case: Case, ranks: int) -> int:
    return max(len(each.ranks) for each in groups_for(case, ranks))


def _idle_ranks(case: Case, ranks: int) -> list[str]:
    if case.settings.kinetic:
        parts, kind = Partition.of(case).chunks, "blocks of particles"
    else:
        parts, kind = case.chaos.nodes, "nodes"
    if _largest_group(case, ranks) <= parts:
        return []
    return [f"there are only {parts:,} {kind} to share, so some ranks will idle"]


def _short_x_axis(case: Case, ranks: int) -> list[str]:
    mesh, size = case.mesh, _largest_group(case, ranks)
    if not mesh.is_large or min(size, max(mesh.shape)) < 1.5 * mesh.x.cells:
        return []
    return [
        f"a group's {size:,} ranks share out only {plural(mesh.x.cells, 'plane')} along x, which "
        "costs time and memory; pose the case so that x is the axis with the most cells"
    ]


def _poor_groups(case: Case, ranks: int) -> list[str]:
    best = quickest_groups(case, ranks)
    slower = _step_time(case, ranks) / StepModel(case).of(best).total
    if slower < _MUCH_SLOWER:
        return []
    return [
        f"parallel.groups = {case.settings.parallel.groups} makes a step about {slower:.2g} times "
        f"as long as it need be; leave that key out, which gives {plural(len(best), 'group')}"
    ]


def too_many_ranks(case: Case, ranks: int) -> list[str]:
    """Return a line if most of a step would go on work that more ranks do not shorten."""
    alone = _step_time(case, 1)

    def efficiency(count: int) -> float:
        return alone / count / _step_time(case, count)

    if efficiency(ranks) >= _LEAST_EFFICIENCY:
        return []
    fewer = (2**power for power in reversed(range(ranks.bit_length())))
    useful = next(count for count in fewer if efficiency(count) >= _LEAST_EFFICIENCY)
    lost = min(round(20 * (1 - efficiency(ranks))) / 20, 0.95)
    return [
        f"each rank has so little work that about {lost:.0%} of a step would go on messages and on "
        f"what every rank repeats; beyond {plural(useful, 'rank')} there is little to gain"
    ]


def _uneven(case: Case, ranks: int) -> list[str]:
    """Return a line if the groups are so unequal that far fewer ranks would be as quick."""
    groups = groups_for(case, ranks)
    heaviest = max(groups, key=lambda each: each.pairs / len(each.ranks))
    fewer = math.ceil(sum(each.pairs for each in groups) * len(heaviest.ranks) / heaviest.pairs)
    if fewer > _FAR_FEWER * ranks or _step_time(case, fewer) > _AS_QUICK * _step_time(case, ranks):
        return []
    return [
        f"the work does not divide evenly among {ranks:,} ranks, and {fewer:,} would be as quick; "
        f"any multiple of {case.most_groups:,} divides it evenly"
    ]

"""The grid of ranks: groups share out the replicas and the nodes, and do not talk within a step."""

import contextlib
import functools
import heapq
from collections.abc import Sequence
from typing import NamedTuple

from sgmpi.cluster.communicator import Communicator, share_of

_NO_CONTEXT = contextlib.nullcontext()


class Group(NamedTuple):
    """Some ranks, and the replicas and nodes that they advance together."""

    ranks: range
    replicas: range
    nodes: range

    @property
    def pairs(self) -> int:
        """The number of its pairs of a replica and a node."""
        return len(self.replicas) * len(self.nodes)


def _rank_counts(work: Sequence[int], ranks: int) -> list[int]:
    """Return each group's number of ranks, such that the busiest rank has the least `work`."""
    total = sum(work)
    counts = [1 + (ranks - len(work)) * each // total for each in work]
    busiest = [(-each / counts[g], g) for g, each in enumerate(work)]
    heapq.heapify(busiest)
    for _ in range(ranks - sum(counts)):
        _, g = heapq.heappop(busiest)
        counts[g] += 1
        heapq.heappush(busiest, (-work[g] / counts[g], g))
    return counts


def arrange(ranks: int, groups: int, replicas: int, nodes: int) -> list[Group]:
    """Return so many groups, which may be at most the ranks, and at most replicas times nodes.

    Replicas are shared out first, since a whole replica costs less than its parts. A group has
    either some whole replicas, or some nodes of one. Its ranks are in proportion to that work.
    """
    if groups <= replicas:
        shares = [(share_of(replicas, g, groups), range(nodes)) for g in range(groups)]
    else:
        shares = []
        for replica in range(replicas):
            parts = len(share_of(groups, replica, replicas))
            own = range(replica, replica + 1)
            shares += [(own, share_of(nodes, part, parts)) for part in range(parts)]
    counts = _rank_counts([len(first) * len(second) for first, second in shares], ranks)
    found, start = [], 0
    for count, share in zip(counts, shares, strict=True):
        found.append(Group(range(start, start + count), *share))
        start += count
    return found


class RankGrid:
    """All the ranks of a run, as one of them sees their arrangement.

    Attributes
    ----------
    world : Communicator
        All the ranks.
    groups : list of Group
        All the groups, and `own` is this rank's.
    """

    def __init__(self, world: Communicator, groups: Sequence[Group]) -> None:
        self.world = world
        self.groups = groups
        self.own = next(group for group in groups if world.rank in group.ranks)

    @functools.cached_property
    def group(self) -> Communicator:
        """The ranks of this rank's group. All the world must first ask for it together."""
        if len(self.groups) == 1:
            return self.world
        group = self.world.split(self.own.ranks.start)
        here = set(self.world.neighbours)
        group.groups_on_machine = sum(not here.isdisjoint(each.ranks) for each in self.groups)
        return group

    def apart(self) -> contextlib.AbstractContextManager[None]:
        """Surround work that each group does by itself, so that one group's error reaches all."""
        return self.world.failing_together() if len(self.groups) > 1 else _NO_CONTEXT

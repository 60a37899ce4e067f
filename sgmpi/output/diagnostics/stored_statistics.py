"""The statistics of the quantities that a result holds."""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sgmpi.case import Case
from sgmpi.chaos.replicas import average_of, summary
from sgmpi.output.diagnostics.catalogue import density_under, has_statistics, rounding
from sgmpi.output.diagnostics.names import REPLICAS

if TYPE_CHECKING:
    from sgmpi.model import PhaseSpace


def _presence(name: str, others: Mapping[str, np.ndarray]) -> np.ndarray | None:
    """Return where a quantity exists, given the others beside it, or None for everywhere."""
    return others[density] > 0 if (density := density_under(name)) else None


def averaged(replicas: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Return the replicas' average of each quantity. An empty cell does not count towards it."""
    found = {name: np.array([each[name] for each in replicas]) for name in replicas[0]}
    return {k: average_of(v, _presence(k, found)) for k, v in found.items()}


def with_statistics(
    case: Case, found: Mapping[str, np.ndarray]
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name and values of each dataset that was measured, and of its statistics."""
    yield from found.items()
    ending = REPLICAS if case.settings.replicas > 1 else ""
    names = [key.removesuffix(ending) for key in found if key.endswith(ending)]
    copies = {name: found[name + ending] if ending else found[name][None] for name in names}
    for name, values in copies.items():
        present = _presence(name, copies)
        if ending:
            yield name, average_of(values, present)
        if has_statistics(name):
            present = None if present is None else present.swapaxes(1, 2)
            floor = functools.partial(rounding, case, name) if len(case.chaos.inputs) > 1 else None
            for kind, result in summary(case.chaos, values.swapaxes(1, 2), present, floor).items():
                yield f"{name}_{kind}", result


class PhaseStatistics(NamedTuple):
    """What a snapshot keeps of one species' phase space."""

    f_mean: np.ndarray
    f_variance: np.ndarray
    f_v: np.ndarray  # (replica, node, v)
    outside: float  # the share of particles beyond the window, at the worst node


def phase_statistics(case: Case, replicas: Sequence[Iterable["PhaseSpace"]]) -> PhaseStatistics:
    """Reduce each replica's phase spaces, which arrive one node at a time, to their statistics.

    Every rank must call it, since going through the phase spaces is collective.
    """
    count, f_v, outside = len(replicas), [], []

    def maps() -> Iterator[np.ndarray]:
        for found in zip(*replicas, strict=True):
            f_v.append([each.f_v for each in found])
            outside.append(sum(each.outside for each in found) / count)
            f = np.array([each.f for each in found])
            yield np.concatenate([[average_of(f)], f]) if count > 1 else f

    mean, spread = case.chaos.running_moments(maps())
    if count > 1:  # The covariance between different replicas is the variance without noise.
        spread[0] = np.maximum(count * spread[0] - average_of(spread[1:]), 0) / (count - 1)
    return PhaseStatistics(mean[0], spread[0], np.swapaxes(f_v, 0, 1), max(outside))

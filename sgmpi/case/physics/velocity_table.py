"""Tables of a velocity distribution's formula: the standard one, and a refined one.

The standard table has the same intervals for every formula. It cannot hold a peak that is
narrower than about 1% of its velocity. The refined table splits those intervals wherever the
formula changes quickly, or may have a peak between the samples. Velocities are in thermal speeds.
"""

import functools
from typing import NamedTuple

import numpy as np

from sgmpi.case.formulas.expression import Expression

# The standard intervals are even within the core, and grow at equal ratios from there to 1e15.
_CORE = 0.01
_SPAN = 40.0
_INTERVALS = 2**16  # on each side of zero

# These are shares of the distribution's integral.
_MOST_IN_A_STANDARD_INTERVAL = 0.03
_MOST_IN_THE_NARROWEST_INTERVAL = 2e-3
_STANDARD_TOLERANCE = 1e-7
_REFINED_TOLERANCE = 1e-8

_GROUP = 64  # neighbouring standard intervals that are looked at together
_PARTS = 4  # into which an interval is split
_NARROWEST = 1e-14  # of an interval, relative to its velocity; rounding blurs anything less
_MOST_INTERVALS = 2**20
_HIDDEN_PEAK = 1.5  # how far a formula's upper bound must exceed its samples to suggest a peak


class VelocityTable(NamedTuple):
    """A distribution that is taken as constant within each of a row of intervals."""

    edges: np.ndarray  # of the intervals, in rising order
    middles: np.ndarray  # where the formula was sampled
    values: np.ndarray  # the formula's values there
    volumes: np.ndarray  # the change of v, or of speed^d in d components, across each interval

    @property
    def amounts(self) -> np.ndarray:
        """The integral over each interval, apart from a constant factor."""
        return self.values * self.volumes


class CannotBeSampled(Exception):
    """No table can hold the formula near the velocity `place`."""

    def __init__(self, place: float, *, oscillates: bool) -> None:
        self.place = place
        self.oscillates = oscillates  # Otherwise it is singular, or has too narrow a peak.


@functools.cache
def standard_points(*, isotropic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges of the standard intervals, and their middles."""
    points = np.arange(0 if isotropic else -2 * _INTERVALS, 2 * _INTERVALS + 1)
    points = _CORE * np.sinh(points * (_SPAN / (2 * _INTERVALS)))
    # A view's last stride can reach the next array in memory. If that is its result, numpy suspects
    # an overlap and leaves its vector code, whose last bits differ. So the views are copied.
    return points[::2].copy(), points[1::2].copy()


class TableRefiner:
    """Finds out whether the standard table resolves a formula, and makes one that does.

    Parameters
    ----------
    formula : Expression
        The distribution, which need not be normalised.
    variable : str
        The name of its velocity: "v" or "speed".
    inputs : dict
        The uncertain inputs' values at one node.
    dimensions : int
        The number of velocity components that the variable stands for.
    standard : VelocityTable
        The formula's standard table.
    """

    def __init__(
        self,
        formula: Expression,
        variable: str,
        inputs: dict[str, float],
        dimensions: int,
        standard: VelocityTable,
    ) -> None:
        self._formula = formula
        self._variable = variable
        self._inputs = inputs
        self._dimensions = dimensions
        self._standard = standard

    def standard_is_enough(self) -> bool:
        """Return whether the standard table holds every part of the formula at its true weight."""
        table = self._standard
        amounts = table.amounts
        total = amounts.sum()
        if not total or amounts.max() > _MOST_IN_A_STANDARD_INTERVAL * total:
            return False
        midpoint_errors = abs(np.diff(table.values, 2)) * table.volumes[1:-1] / 24
        smooth = midpoint_errors.max() < _STANDARD_TOLERANCE * total
        highest = table.values.reshape(-1, _GROUP).max(axis=1)
        hidden = self._group_bounds > _HIDDEN_PEAK * highest
        if smooth and not (hidden & self._groups_that_matter()).any():
            return True
        return self._agrees_with_refined()

    def _agrees_with_refined(self) -> bool:
        """Compare each standard interval's integral with the refined table's.

        An interval that holds a jump is up to half of that jump out. That is allowed, unless it
        is a noticeable part of the feature that the jump belongs to.
        """
        table, refined = self._standard, self.refined
        true = np.add.reduceat(refined.amounts, np.searchsorted(refined.edges, table.edges[:-1]))
        errors = abs(true - table.amounts) - _STANDARD_TOLERANCE * true.sum()
        wrong = np.flatnonzero(errors > 0)
        near = np.clip(wrong[:, None] + np.arange(-_GROUP, _GROUP + 1), 0, len(true) - 1)
        values = table.values[near]
        jump = np.ptp(values[:, _GROUP - 1 : _GROUP + 2], axis=1) * table.volumes[wrong]
        feature = ((values - values.min(axis=1, keepdims=True)) * table.volumes[near]).sum(axis=1)
        return bool((errors[wrong] <= np.minimum(0.6 * jump, 0.02 * feature)).all())

    @functools.cached_property
    def refined(self) -> VelocityTable:
        """A table whose running integral is right to about 1e-8 of the whole.

        Its intervals differ from node to node. But it is so accurate that a quantile still moves
        smoothly with the inputs. Raises `CannotBeSampled` if there is no such table.
        """
        table = self._standard
        low, high, values = table.edges[:-1], table.edges[1:], table.values
        volumes = self._volumes(low, high)
        errors = np.zeros(len(values))
        matter = np.repeat(self._groups_that_matter(), _GROUP)
        errors[matter] = self._possible_errors(low[matter], high[matter], values[matter])
        previous_total = 0.0
        while True:
            total = (values * volumes).sum()
            splittable = high - low > _NARROWEST * (abs(high) + _CORE)
            split = splittable & (errors > _REFINED_TOLERANCE * total)
            if not split.any():
                break
            if len(values) + _PARTS * split.sum() > _MOST_INTERVALS:
                if abs(total - previous_total) >= 1e-3 * total:
                    raise CannotBeSampled(low[errors.argmax()], oscillates=True)
                break
            previous_total = total
            cuts = np.linspace(low[split], high[split], _PARTS + 1)
            new_low, new_high = cuts[:-1].flatten(), cuts[1:].flatten()
            new_values = self._sample((new_low + new_high) / 2)
            new_errors = self._possible_errors(new_low, new_high, new_values)
            low = np.append(low[~split], new_low)
            high = np.append(high[~split], new_high)
            values = np.append(values[~split], new_values)
            errors = np.append(errors[~split], new_errors)
            volumes = np.append(volumes[~split], self._volumes(new_low, new_high))

        # An infinite bound tells nothing, since sin(v)/v has one too.
        unresolved = np.maximum(values * volumes, np.nan_to_num(errors, posinf=0))
        unresolved[splittable] = 0
        if unresolved.max() > _MOST_IN_THE_NARROWEST_INTERVAL * total:
            raise CannotBeSampled(low[unresolved.argmax()], oscillates=False)
        order = np.argsort(low)
        edges = np.append(low[order], table.edges[-1])
        return VelocityTable(edges, ((low + high) / 2)[order], values[order], volumes[order])

    def _possible_errors(self, low: np.ndarray, high: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return how far out each interval's integral may be, given the value in its middle."""
        samples = np.array([self._sample(low), values, self._sample(high)])
        bound = self._upper_bounds(low, high)
        hidden = bound > _HIDDEN_PEAK * samples.max(axis=0)
        return np.where(hidden, bound, np.ptp(samples, axis=0)) * self._volumes(low, high)

    @functools.cached_property
    def _group_bounds(self) -> np.ndarray:
        edges = self._standard.edges[::_GROUP]
        return self._upper_bounds(edges[:-1].copy(), edges[1:].copy())

    def _groups_that_matter(self) -> np.ndarray:
        """Return which groups of standard intervals may hold more than a negligible share."""
        table = self._standard
        highest = np.maximum(self._group_bounds, table.values.reshape(-1, _GROUP).max(axis=1))
        volumes = table.volumes.reshape(-1, _GROUP).sum(axis=1)
        return highest * volumes > _REFINED_TOLERANCE * table.amounts.sum()

    def _upper_bounds(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return a value that the formula cannot exceed in each interval, or 0 if none is known."""
        _, bound = self._formula.bounds({self._variable: (low, high)}, **self._inputs)
        return np.where(np.isnan(bound), 0, bound)

    def _sample(self, points: np.ndarray) -> np.ndarray:
        """Return the formula's values. A point that falls just on a singularity counts as 0."""
        values = self._formula(**{self._variable: points}, **self._inputs)
        return np.where(np.isfinite(values) & (values > 0), values, 0)

    def _volumes(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return high^d - low^d, in a form that keeps its digits in a very narrow interval."""
        d = self._dimensions
        return (high - low) * sum(high**power * low ** (d - 1 - power) for power in range(d))

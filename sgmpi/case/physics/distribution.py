"""A component's own velocity distribution at one node, in thermal speeds about its drift."""

import math
from typing import NamedTuple

import numpy as np

from sgmpi.case.physics.evaluation import Formulas
from sgmpi.case.physics.velocity_table import (
    CannotBeSampled,
    TableRefiner,
    VelocityTable,
    standard_points,
)
from sgmpi.errors import InputError

_MOST_IN_THE_FAR_TAIL = 1e-5  # the share of the particles that may be beyond 1e13 thermal speeds
_JUMP = 1.5  # the ratio of two neighbouring values that counts as a jump

# Delta-f's kernels read a distribution from a smaller table, whose points are evenly spaced in
# c / (knee + |c|) for a velocity c. The kernels have the same two numbers.
DELTA_F_INTERVALS = 4096
DELTA_F_KNEE = 3.0
_DELTA_F_PLACES = np.linspace(-1, 1, DELTA_F_INTERVALS + 1)


class Outline(NamedTuple):
    """What the rest of the case needs to know of a distribution, in thermal speeds.

    The defaults are those of a Maxwellian.
    """

    mean: float = 0.0  # the mean velocity along x
    square: float = 1.0  # the mean square velocity along x
    low: float = -6.0  # Few particles have a velocity below this,
    high: float = 6.0  # and few have one above this.
    farthest: float = 6.0  # No particle is faster than this.
    width: float = 1.0  # the thermal speed of a Maxwellian that has as high a peak
    vanishes: bool = False  # whether it jumps, or falls to zero where there are particles
    boundless: bool = False  # whether its energy is infinite
    too_narrow: bool = False  # whether delta-f's table cannot resolve it


def read_delta_f_table(table: np.ndarray, velocities: np.ndarray) -> np.ndarray:
    """Interpolate in a `VelocityDistribution.delta_f_table`, as the kernels do."""
    return np.interp(velocities / (DELTA_F_KNEE + abs(velocities)), _DELTA_F_PLACES, table)


class VelocityDistribution:
    """The formula of a `distribution` at one node, tabulated so that velocities can be drawn.

    Raises `InputError` if the formula is not a distribution, or cannot be sampled.

    Parameters
    ----------
    formulas : Formulas
        All of the case's formulas.
    key : str
        The key of this one, such as "plasma[0].distribution".
    node : int
        The node at which the inputs take their values.
    components : int
        The number of velocity components.
    count : int
        The number of particles. The tails are cut where a quarter of one would lie beyond.
    refined : bool, optional
        Whether to use the refined table. By default it is used if the standard one is not enough.
    """

    def __init__(
        self,
        formulas: Formulas,
        key: str,
        node: int,
        components: int,
        count: int,
        *,
        refined: bool | None = None,
    ) -> None:
        self._formulas = formulas
        self._key = key
        self._node = node
        self._inputs = formulas.chaos.node(node)
        self._tail = 0.25 / count
        (self._variable,) = formulas.arguments(key)
        self.isotropic = self._variable == "speed"
        self._dimensions = components if self.isotropic else 1

        self._table = self._standard_table()
        refiner = TableRefiner(
            formulas[key], self._variable, self._inputs, self._dimensions, self._table
        )
        try:
            self.refined = not refiner.standard_is_enough() if refined is None else refined
            if self.refined:
                self._table = refiner.refined
        except CannotBeSampled as error:
            raise self._sampling_refusal(error) from None

        self._shares = self._table.amounts
        self._total = self._shares.sum()
        self._check_integral()
        self._shares /= self._total
        self._cumulative = np.append(0, np.cumsum(self._shares))

    def _formula(self, velocities: np.ndarray) -> np.ndarray:
        return self._formulas[self._key](**{self._variable: velocities}, **self._inputs)

    def _standard_table(self) -> VelocityTable:
        """Sample the formula, and refuse values that a distribution cannot have."""
        edges, middles = standard_points(isotropic=self.isotropic)
        values = self._formula(middles).copy()
        speeds = abs(middles)
        # Something like cosh(v) exp(-v^2) overflows, long after it has died away.
        overflow = speeds[~np.isfinite(values)].min(initial=np.inf)
        if 20 < overflow < np.inf:
            before = values[(speeds < overflow) & (speeds > overflow / 2)]
            if abs(before).max() < 1e-30 * abs(values[speeds < overflow]).max():
                values[speeds >= overflow] = 0

        wrong = ~(np.isfinite(values) & (values >= 0))
        if wrong.any():
            if (values == np.inf).any() and not (values < 0).any():
                raise self._refusal("it grows without bound")
            # The most telling example is the slowest of those that are clearly wrong.
            clearly = wrong & (abs(np.nan_to_num(values, nan=1)) > 1e-3)
            i = np.where(clearly if clearly.any() else wrong, speeds, np.inf).argmin()
            place = {self._variable: middles[i, ...]}
            self._formulas.checked(self._key, self._node, values[i, ...], place)
        return VelocityTable(edges, middles, values, np.diff(edges**self._dimensions))

    def _refusal(self, cause: str) -> InputError:
        where = ""
        if self._formulas.inputs(self._key):
            where = f" at {', '.join(self._formulas.chaos.describe(self._node))}"
        return InputError(f"{self._key}: cannot be normalised{where}: {cause}")

    def _sampling_refusal(self, error: CannotBeSampled) -> InputError:
        near = f"near {self._variable} = {round(error.place, 6) + 0:.6g}"
        if error.oscillates:
            return self._refusal(
                f"{near} it has more fine detail than a million samples can follow; smooth it, "
                "or write each narrow peak in a form like exp(-((v - a)/w)^2)"
            )
        return self._refusal(
            f"{near} it is singular, or has a peak that is too narrow for double precision. Make "
            "the peak at least 1e-9 of its speed wide; a cold beam is temperature = 0 with a drift"
        )

    def _check_integral(self) -> None:
        """Refuse a formula whose integral is zero or infinite."""
        if not self._total:
            raise self._refusal(
                f"it is zero at every sample, and no peak was found between them; {self._variable} "
                "is in thermal speeds, and a cold beam is temperature = 0 with a drift"
            )
        far = abs(self._table.middles) > self._table.middles[-1] / 100
        if not self._shares[far].sum() < _MOST_IN_THE_FAR_TAIL * self._total:
            power = f"1/{self._variable}"
            if self._dimensions > 1:
                power += f"^{self._dimensions} in {self._dimensions} velocity components"
            raise self._refusal(f"its tail must fall well faster than {power}")

    def _quantile(self, probability: np.ndarray | list[float]) -> np.ndarray:
        kept = np.clip(probability, 0 if self.isotropic else self._tail, 1 - self._tail)
        return np.interp(kept, self._cumulative, self._table.edges)

    def draw(self, normals: np.ndarray) -> None:
        """Turn standard normal numbers into velocities with the same quantiles, in place.

        `normals` has the shape (velocity component, particle).
        """
        from scipy import special  # It is slow to import, and a Maxwellian does without.

        if not self.isotropic:
            normals[0] = self._quantile(special.ndtr(normals[0]))
            return
        square = (normals**2).sum(axis=0) + 1e-300
        normals *= self._quantile(special.chdtr(len(normals), square)) / np.sqrt(square)

    def _share_of_peak(self, velocities: np.ndarray) -> np.ndarray:
        """Return the formula over its largest value, but not so small that it has no logarithm."""
        values = np.nan_to_num(self._formula(velocities), posinf=0) / self._table.values.max()
        return np.maximum(values, 2.0**-500)

    def log_density(self, velocities: np.ndarray) -> np.ndarray:
        """Return the logarithm of the distribution, apart from a constant.

        The first axis of `velocities` is the velocity component, and the result lacks it.
        """
        if self.isotropic:
            return np.log(self._share_of_peak(np.sqrt((velocities**2).sum(axis=0))))
        return np.log(self._share_of_peak(velocities[0])) - (velocities[1:] ** 2).sum(axis=0) / 2

    def delta_f_table(self) -> np.ndarray:
        """Return log2 of the formula over its largest value, at the points of delta-f's table."""
        places = _DELTA_F_PLACES
        velocities = DELTA_F_KNEE * places / np.maximum(1 - abs(places), 0.1 / DELTA_F_INTERVALS)
        return np.log2(self._share_of_peak(abs(velocities) if self.isotropic else velocities))

    def outline(self) -> Outline:
        """Return the distribution's moments, its extent and what limits its use."""
        shares, middles = self._shares, self._table.middles
        first, last = self._quantile([0, 1])
        loaded = np.clip(middles, first, last)
        square = shares @ loaded**2 / self._dimensions
        low, high = self._usual_range()
        energy = shares * middles**2
        too_narrow = self._too_narrow_for_delta_f(max(-low, high))
        return Outline(
            mean=0.0 if self.isotropic else shares @ loaded,
            square=square,
            low=low,
            high=high,
            farthest=max(-first, last),
            width=self._width(square),
            # The foot of a very narrow peak looks like a jump, but is not the cause to name.
            vanishes=self._vanishes_or_jumps() and not (self.refined and too_narrow),
            boundless=energy[abs(middles) > 1e13].sum() > 0.01 * energy.sum(),
            too_narrow=too_narrow,
        )

    def _usual_range(self) -> tuple[float, float]:
        """Return two velocities that lie twice as far out as all but one particle in a thousand.

        The range is cut short if heavy tails would make it dwarf the core.
        """
        first, last = self._quantile([0, 1])
        low, lower, middle, upper, high = self._quantile([1e-3, 0.25, 0.5, 0.75, 1 - 1e-3])
        core = 12 * (upper - lower)
        if self.isotropic:
            core = 12 * middle
            middle = 0
        if self.refined:  # The quartiles may both lie in one narrow peak of several.
            rising = np.diff(self._table.values) > 0
            peaks = self._table.middles[1:-1][rising[:-1] & ~rising[1:]]
            peaks = np.clip(peaks, low, high)
            core = max(core, 1.2 * abs(peaks - middle).max(initial=0))
        high = min(2 * high - middle, middle + core, 1.2 * last - 0.2 * middle)
        low = max(2 * low - middle, middle - core, 1.2 * first - 0.2 * middle)
        return (-high if self.isotropic else low), high

    def _width(self, mean_square: float) -> float:
        """Return the thermal speed of a Maxwellian with as high a peak."""
        d, values = self._dimensions, self._table.values
        ball = math.pi ** (d / 2) / math.gamma(d / 2 + 1) if self.isotropic else 1
        width = (ball * self._total / values.max()) ** (1 / d) / math.sqrt(2 * math.pi)
        if d > 1 and values[0] < values.max() / 2:
            # A ring or a shell is broad along any one axis, however thin it is. Its density at
            # zero velocity along that axis follows from the mean of 1 / speed.
            at_zero = (self._shares @ (1 / self._table.middles)) / (math.pi if d == 2 else 2)
            along_axis = min(1 / (math.sqrt(2 * math.pi) * at_zero), math.sqrt(mean_square))
            return max(width, along_axis)
        return width

    def _vanishes_or_jumps(self) -> bool:
        start, stop = np.searchsorted(self._cumulative, [1e-9, 1 - 1e-9])
        body = self._table.values[0 if self.isotropic else max(start - 3, 0) : stop + 2]
        return not ((body[1:] < _JUMP * body[:-1]) & (body[:-1] < _JUMP * body[1:])).all()

    def _too_narrow_for_delta_f(self, usual_speed: float) -> bool:
        """Return whether delta-f's table is 1% out on average, or far out for some particles."""
        table = self._table
        # The far end of a heavy tail is too fast to respond to any field.
        counted = (self._shares > 1e-12) & (abs(table.middles) < max(1000, 10 * usual_speed))
        true = np.log2(table.values[counted] / table.values.max())
        read = read_delta_f_table(self.delta_f_table(), table.middles[counted])
        errors = math.log(2) * abs(read - true)
        shares = self._shares[counted]
        return bool(shares @ errors > 0.01 or shares[errors > math.log(_JUMP)].sum() > 1e-4)

"""A component's own velocity distribution at one node, in thermal speeds about its drift."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from sgmpi.case.physics.evaluation import Formulas
from sgmpi.errors import InputError

# The samples are evenly spaced within the core, and at equal ratios from there to 1e15.
_CORE, _SPAN, _SAMPLES = 0.01, 40.0, 2**16
_MOST_IN_A_SAMPLE, _MOST_AT_THE_END = 0.03, 1e-5  # shares of the whole


class Outline(NamedTuple):
    """What the rest of the case needs of a distribution. The defaults are a Maxwellian's."""

    mean: float = 0.0  # along x
    square: float = 1.0  # the mean one, along x
    low: float = -6.0  # few particles are beyond these
    high: float = 6.0
    farthest: float = 6.0  # and none is beyond this
    width: float = 1.0  # of a Maxwellian with as high a peak
    vanishes: bool = False  # or jumps
    boundless: bool = False  # its energy is infinite


@functools.cache
def _samples(isotropic: bool) -> tuple[np.ndarray, np.ndarray]:
    """The intervals' edges, and their middles."""
    points = np.arange(0 if isotropic else -2 * _SAMPLES, 2 * _SAMPLES + 1)
    points = _CORE * np.sinh(points * (_SPAN / (2 * _SAMPLES)))
    # A view's last stride can reach the next array in memory. If that is its result, numpy suspects
    # an overlap and leaves its vector code, whose last bits differ.
    return points[::2].copy(), points[1::2].copy()


class VelocityLaw:
    """The samples are the same at every node, so a draw moves smoothly with the inputs."""

    def __init__(self, formulas: Formulas, key: str, node: int, components: int, count: int):
        """The tails are cut where a quarter of one of `count` particles would lie beyond."""
        self._formulas, self._key, self._node, self._tail = formulas, key, node, 0.25 / count
        (self._variable,) = formulas.arguments(key)
        self.isotropic = self._variable == "speed"
        self._dimensions = components if self.isotropic else 1
        self._edges, self._middles = _samples(self.isotropic)
        self._values = self._sampled()
        self._shares = self._values * np.diff(self._edges**self._dimensions)
        self._total = self._shares.sum()
        self._check_normalised()
        self._shares /= self._total
        self._cumulative = np.append(0, np.cumsum(self._shares))

    def unchecked(self, points: np.ndarray) -> np.ndarray:
        """The formula, as a share of its peak."""
        return np.nan_to_num(self._formula(points), posinf=0) / self._values.max()

    def _formula(self, points: np.ndarray) -> np.ndarray:
        inputs = self._formulas.chaos.node(self._node)
        return self._formulas[self._key](**{self._variable: points}, **inputs)

    def _sampled(self) -> np.ndarray:
        values, far = self._formula(self._middles).copy(), abs(self._middles)
        # Something like cosh(v) exp(-v^2) overflows, long after it has died away.
        overflow = far[~np.isfinite(values)].min(initial=np.inf)
        if 20 < overflow < np.inf:
            before = values[(far < overflow) & (far > overflow / 2)]
            if abs(before).max() < 1e-30 * abs(values[far < overflow]).max():
                values[far >= overflow] = 0
        if not (sound := np.isfinite(values) & (values >= 0)).all():
            if (values == np.inf).any() and not (values < 0).any():
                raise self._refusal("it grows without bound")
            i = np.where(sound, np.inf, far).argmin()  # the slowest is the most telling
            inner = np.flatnonzero(~sound & (abs(np.nan_to_num(values, nan=1)) > 1e-3))
            i = inner[far[inner].argmin()] if len(inner) else i
            place = {self._variable: self._middles[i, ...]}
            self._formulas.checked(self._key, self._node, values[i, ...], place)
        return values

    def _refusal(self, cause: str) -> InputError:
        inputs = self._formulas.chaos.describe(self._node) * bool(self._formulas.inputs(self._key))
        where = f" at {', '.join(inputs)}" * bool(inputs)
        return InputError(f"{self._key}: cannot be normalised{where}: {cause}")

    def _check_normalised(self) -> None:
        unit = f"{self._variable} is in thermal speeds, so give the scale as the temperature"
        if not self._total:
            raise self._refusal(f"it is zero at every sample; {unit}")
        beyond = self._shares[abs(self._middles) > self._middles[-1] / 100].sum()
        if not beyond < _MOST_AT_THE_END * self._total:
            d = self._dimensions
            power = f"1/{self._variable}" + f"^{d} in {d} velocity components" * (d > 1)
            raise self._refusal(f"its tail must fall well faster than {power}")
        if self._shares.max() > _MOST_IN_A_SAMPLE * self._total:
            place = f"{self._variable} = {self._middles[self._shares.argmax()].round(4) + 0:.4g}"
            raise self._refusal(f"near {place} it is singular, or too narrow to sample; {unit}")

    def _quantile(self, probability: np.ndarray | list[float]) -> np.ndarray:
        kept = np.clip(probability, 0 if self.isotropic else self._tail, 1 - self._tail)
        return np.interp(kept, self._cumulative, self._edges)

    def draw(self, normals: np.ndarray) -> None:
        """Move standard normal numbers (component, particle) to its own equal quantiles."""
        if not self.isotropic:
            normals[0] = self._quantile(special.ndtr(normals[0]))
            return
        square = (normals**2).sum(axis=0) + 1e-300
        normals *= self._quantile(special.chdtr(len(normals), square)) / np.sqrt(square)

    def outline(self) -> Outline:
        d, shares, values = self._dimensions, self._shares, self._values
        first, last = self._quantile([0, 1])
        loaded = np.clip(self._middles, first, last)
        # Twice as far as all but one in a thousand; but heavy tails must not dwarf the core.
        low, lower, middle, upper, high = self._quantile([1e-3, 0.25, 0.5, 0.75, 1 - 1e-3])
        middle, core = (0, 12 * middle) if self.isotropic else (middle, 12 * (upper - lower))
        high = min(2 * high - middle, middle + core, 1.2 * last - 0.2 * middle)
        low = max(2 * low - middle, middle - core, 1.2 * first - 0.2 * middle)

        start, stop = np.searchsorted(self._cumulative, [1e-9, 1 - 1e-9])
        body = values[0 if self.isotropic else max(start - 3, 0) : stop + 2]
        energy = shares * self._middles**2
        ball = math.pi ** (d / 2) / math.gamma(d / 2 + 1) if self.isotropic else 1
        return Outline(
            mean=0.0 if self.isotropic else shares @ loaded,
            square=shares @ loaded**2 / d,
            low=-high if self.isotropic else low,
            high=high,
            farthest=max(-first, last),
            width=(ball * self._total / values.max()) ** (1 / d) / math.sqrt(2 * math.pi),
            vanishes=not ((body[1:] < 1.5 * body[:-1]) & (body[:-1] < 1.5 * body[1:])).all(),
            boundless=energy[abs(self._middles) > 1e13].sum() > 0.01 * energy.sum(),
        )

"""Probability laws, each as the recurrence of its orthonormal polynomials.

The polynomials are in a standard variable s, so that no location or scale can cost them digits:

    b[n] p[n+1](s) = (s - a[n]) p[n](s) - b[n-1] p[n-1](s),      p[0] = 1.

SciPy is imported only where it is used, since it is slow to import and most ranks do without it.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

Recurrence = tuple[np.ndarray, np.ndarray]


class Law(ABC):
    """The probability law of one input, with the polynomials that are orthonormal under it."""

    outcomes: float = math.inf  # how many values it can take

    @property
    def most_nodes(self) -> int:
        """The size of the largest Gauss rule that it can bear."""
        return 10**6

    @property
    @abstractmethod
    def frame(self) -> tuple[float, float]:
        """The input's value at s = 0, and its change for a unit of s."""

    @abstractmethod
    def recurrence(self, count: int) -> Recurrence:
        """Return the first `count` of the recurrence's coefficients a and b."""

    @abstractmethod
    def standard_quantile(self, probability: np.ndarray) -> np.ndarray:
        """Return the value of s below which the input lies with this probability."""

    def from_standard(self, s: np.ndarray) -> np.ndarray:
        """Return the input's value at these values of the standard variable."""
        return self.frame[0] + self.frame[1] * s

    def to_standard(self, value: np.ndarray) -> np.ndarray:
        """Return the standard variable at these values of the input."""
        return (value - self.frame[0]) / self.frame[1]

    def polynomials(self, s: np.ndarray, count: int) -> np.ndarray:
        """Return the first `count` polynomials at s, along a new last axis."""
        a, b = self.recurrence(count)
        values = [np.zeros_like(s), np.ones_like(s)]
        for n in range(count - 1):
            values.append(((s - a[n]) * values[-1] - b[n - 1] * values[-2]) / b[n])
        return np.stack(values[1:], axis=-1)

    def gauss_rule(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the standard nodes and the weights of the Gauss rule with `count` nodes.

        The weights come from Christoffel's formula, which keeps tiny ones accurate.
        """
        a, b = self.recurrence(count)
        nodes = np.linalg.eigvalsh(np.diag(a) + np.diag(b[:-1], -1))
        weights = 1 / (self.polynomials(nodes, count) ** 2).sum(axis=-1)
        return nodes, weights / weights.sum()


def stieltjes(s: np.ndarray, weights: np.ndarray, count: int) -> Recurrence:
    """Return the recurrence of the polynomials that are orthonormal on these weighted points."""
    a, b = np.zeros(count), np.zeros(count)
    before, now = np.zeros_like(s), np.sqrt(weights / weights.sum())
    for n in range(count):
        a[n] = (s * now * now).sum()
        following = (s - a[n]) * now - b[n - 1] * before
        b[n] = np.sqrt((following * following).sum())
        before, now = now, following / (b[n] or 1)
    return a, b


@dataclass(frozen=True)
class _Interval(Law):
    """A law between two ends, at which s is -1 and 1."""

    low: float
    high: float

    @property
    def frame(self) -> tuple[float, float]:
        return (self.low + self.high) / 2, (self.high - self.low) / 2


@dataclass(frozen=True)
class Uniform(_Interval):
    """The uniform law, whose polynomials are Legendre's."""

    def recurrence(self, count: int) -> Recurrence:
        n = np.arange(1.0, count + 1)
        return np.zeros(count), n / np.sqrt(4 * n * n - 1)

    def standard_quantile(self, probability: np.ndarray) -> np.ndarray:
        return 2 * probability - 1


class _Logarithmic(Law):
    """A law whose frame and polynomials are in the logarithm of the input."""

    def from_standard(self, s: np.ndarray) -> np.ndarray:
        return np.exp(super().from_standard(s))

    def to_standard(self, value: np.ndarray) -> np.ndarray:
        return super().to_standard(np.log(value))


@dataclass(frozen=True)
class LogUniform(_Logarithmic, Uniform):
    """The law whose logarithm is uniform. Its ends are those of the input itself."""

    @property
    def frame(self) -> tuple[float, float]:
        return Uniform(math.log(self.low), math.log(self.high)).frame


@dataclass(frozen=True)
class Beta(_Interval):
    """The beta law, whose polynomials are Jacobi's."""

    a: float
    b: float

    def recurrence(self, count: int) -> Recurrence:
        p, q, n = self.a, self.b, np.arange(1.0, count + 1)
        m = 2 * n + p + q - 2
        centres = np.append((p - q) / (p + q), (p - q) * (p + q - 2) / (m * (m + 2)))
        # At n = 1 this factor is 1, also where a + b = 1 makes it 0 / 0.
        factor = np.append(1.0, (m - n)[1:] / (m - 1)[1:])
        return centres[:count], np.sqrt(4 * n * (n + p - 1) * (n + q - 1) * factor / (m + 1)) / m

    def standard_quantile(self, probability: np.ndarray) -> np.ndarray:
        from scipy import special

        return 2 * special.betaincinv(self.a, self.b, probability) - 1


class _Hermite(Law):
    """A law whose standard variable is normal, so that its polynomials are Hermite's."""

    def recurrence(self, count: int) -> Recurrence:
        return np.zeros(count), np.sqrt(np.arange(1.0, count + 1))

    def standard_quantile(self, probability: np.ndarray) -> np.ndarray:
        from scipy import special

        return special.ndtri(probability)


@dataclass(frozen=True)
class Normal(_Hermite):
    """The normal law."""

    mean: float
    std: float

    @property
    def frame(self) -> tuple[float, float]:
        return self.mean, self.std


@dataclass(frozen=True)
class Lognormal(_Logarithmic, _Hermite):
    """The law whose logarithm is normal, with mean `mu` and standard deviation `sigma`.

    Its polynomials are in the logarithm, since those in the input itself are not a complete basis.
    """

    mu: float
    sigma: float

    @property
    def frame(self) -> tuple[float, float]:
        return self.mu, self.sigma


@dataclass(frozen=True)
class Gamma(Law):
    """The gamma law, whose polynomials are Laguerre's."""

    shape: float
    scale: float

    @property
    def frame(self) -> tuple[float, float]:
        return self.shape * self.scale, self.shape**0.5 * self.scale

    def recurrence(self, count: int) -> Recurrence:
        n = np.arange(float(count))
        return 2 * n / self.shape**0.5, np.sqrt((n + 1) * (n + self.shape) / self.shape)

    def standard_quantile(self, probability: np.ndarray) -> np.ndarray:
        from scipy import special

        return (special.gammaincinv(self.shape, probability) - self.shape) / self.shape**0.5


@dataclass(frozen=True)
class TruncatedNormal(Law):
    """A normal law that is cut off below `low` and above `high`.

    Its polynomials come from Stieltjes's procedure, on a fine Legendre rule that covers its mass.
    """

    mean: float
    std: float
    low: float = -math.inf
    high: float = math.inf

    @property
    def _peak(self) -> float:
        return min(max(self.mean, self.low), self.high)

    @property
    def frame(self) -> tuple[float, float]:
        # Beyond this reach the density is below exp(-600) of its peak.
        away = abs(self._peak - self.mean) / self.std
        reach = self.std * 1200 / (float(np.hypot(away, 1200**0.5)) + away)
        low, high = max(self.low, self._peak - reach), min(self.high, self._peak + reach)
        return (low + high) / 2, (high - low) / 2

    def _density(self, s: np.ndarray) -> np.ndarray:
        """Return the probability density at s, as a share of its peak."""
        past = (self.frame[0] - self._peak + self.frame[1] * s) / self.std
        return np.exp(-past * (past / 2 + (self._peak - self.mean) / self.std))

    @cached_property
    def fine_rule(self) -> tuple[np.ndarray, np.ndarray]:
        """The points s of the Legendre rule, and their weights times the density."""
        from scipy import special

        s, weights = special.roots_legendre(600)
        return s, weights * self._density(s)

    def recurrence(self, count: int) -> Recurrence:
        return stieltjes(*self.fine_rule, count)

    def standard_quantile(self, probability: np.ndarray) -> np.ndarray:
        from scipy.stats import truncnorm

        low, high = (self.low - self.mean) / self.std, (self.high - self.mean) / self.std
        centre, half_width = self.frame
        # The mean is taken from the centre first, so that a distant mean costs no digits.
        s = (self.mean - centre + self.std * truncnorm.ppf(probability, low, high)) / half_width
        return np.clip(s, -1, 1)


LAWS: dict[str, type[Law]] = {
    "uniform": Uniform,
    "log-uniform": LogUniform,
    "normal": Normal,
    "beta": Beta,
    "gamma": Gamma,
    "lognormal": Lognormal,
    "truncated-normal": TruncatedNormal,
}

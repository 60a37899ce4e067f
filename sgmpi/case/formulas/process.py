"""A Gaussian process along x, as the first terms of its Karhunen-Loeve series.

Its covariance is std^2 exp(-d^2 / (2 length^2)). On a periodic axis that is summed over the
periods, and scaled so that the variance is still std^2.
"""

import functools
from typing import NamedTuple

import numpy as np

from sgmpi.case.formulas.expression import Expression, Profile
from sgmpi.case.formulas.tabulated import Series, Tabulated

_NODES = 256  # of the Gauss rule on which the modes between walls are found
_ROWS = 8193  # of the table that holds each of those modes
SHORTEST = 0.01  # The correlation length must be at least this share of the axis.


class Process(NamedTuple):
    """The series as a function for formulas, and the share of the variance that it keeps."""

    profile: Profile
    share: float


def term_names(name: str, terms: int) -> list[str]:
    """Return the names of the standard normal inputs that multiply a process's terms."""
    return [f"{name}_{n}" for n in range(1, terms + 1)]


def _periodic_modes(length: float, low: float, side: float, terms: int) -> tuple[list[str], float]:
    """Return formulas for a constant and then for waves, and their share of the variance."""
    wavenumbers = 2 * np.pi / side * np.arange(2 / SHORTEST)
    spectrum = np.exp(-((wavenumbers * length) ** 2) / 2)
    spectrum /= 2 * spectrum.sum() - spectrum[0]
    waves = (1 + np.arange(terms)) // 2
    formulas = [f"{float(spectrum[0]) ** 0.5!r}"]
    for n, wave in enumerate(waves[1:]):
        size, k = float(2 * spectrum[wave]) ** 0.5, float(wavenumbers[wave])
        formulas.append(f"{size!r}*{'sin' if n % 2 else 'cos'}({k!r}*(x - {low!r}))")
    return formulas, float(spectrum[waves].sum())


def _bounded_modes(
    length: float, low: float, side: float, terms: int
) -> tuple[list[Tabulated], float]:
    """Return the modes by Nystrom's method, each times its own size, and their share."""
    from threadpoolctl import threadpool_limits

    def correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.exp(-((np.subtract.outer(a, b) * side / length) ** 2) / 2)

    rows = np.linspace(0, 1, _ROWS)
    with threadpool_limits(1):  # Otherwise the bits would depend on the launch.
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        nodes, roots = (nodes + 1) / 2, np.sqrt(weights / 2)
        shares, vectors = np.linalg.eigh(roots[:, None] * correlation(nodes, nodes) * roots)
        shares, vectors = shares[::-1][:terms], vectors[:, ::-1][:, :terms]
        # A term that is below rounding has no shape of its own, and is left at zero.
        sizes = np.where(shares > 1e-13, abs(shares) ** -0.5, 0)
        modes = correlation(rows, nodes) @ (roots[:, None] * vectors * sizes)
    modes *= np.where(modes[0] < 0, -1, 1)
    x = Series(low + side * rows)
    return [Tabulated("", x, Series(mode)) for mode in modes.T], float(shares.sum())


@functools.lru_cache(32)
def process(
    name: str, std: float, length: float, terms: int, ends: tuple[float, float], periodic: bool
) -> Process:
    """Return a process on an axis with these ends. Its terms' inputs are named by `term_names`."""
    low, high = ends
    tables = {}
    if periodic:
        modes, share = _periodic_modes(length, low, high - low, terms)
    else:
        found, share = _bounded_modes(length, low, high - low, terms)
        tables = {f"{name}_mode{n}": table for n, table in enumerate(found)}
        modes = [f"{each}(x)" for each in tables]
    inputs = term_names(name, terms)
    text = " + ".join(f"{each}*({std!r}*{mode})" for each, mode in zip(inputs, modes, strict=True))
    return Process(Profile(Expression(text, tables, ["x", *inputs])), min(share, 1))

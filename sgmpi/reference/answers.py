"""The paper's problems on the grid solver. They are stated afresh here, not read from a case."""

import functools
from collections.abc import Callable

import numpy as np

from sgmpi.reference.grid import Grid, GridSolver

INTERVAL = 0.1  # between the times of a history
Statistics = tuple[np.ndarray, np.ndarray]  # a mean and a standard deviation


def over_uniform(
    solve: Callable[[float], np.ndarray], low: float, high: float, nodes: int = 6
) -> Statistics:
    """Return the mean and standard deviation of `solve(z)`, for z uniform from `low` to `high`.

    They are taken by Gauss-Legendre quadrature on this many `nodes`.
    """
    points, weights = np.polynomial.legendre.leggauss(nodes)
    values = np.array([solve(low + (high - low) * (point + 1) / 2) for point in points])
    mean = np.tensordot(weights / 2, values, 1)
    return mean, np.sqrt(np.tensordot(weights / 2, (values - mean) ** 2, 1))


@functools.cache
def landau(
    alpha: float, end: float, frequency: float = 0, substeps: int = 1, dimensions: int = 1
) -> np.ndarray:
    """Return the history of the field's norm in Landau damping, for k = 0.5 and amplitude `alpha`.

    With one substep for each interval, the answer shares the classic scheme's splitting error.
    """
    cells = 32 if alpha <= 0.15 else 128
    # Collisions smooth out the filaments that otherwise need a fine grid in v.
    speeds = 48 if frequency >= 10 else 128 if frequency >= 1 or alpha <= 0.15 else 512
    grid = Grid(4 * np.pi, cells, 8 if alpha <= 0.15 else 10, speeds, dimensions=dimensions)
    solver = GridSolver(grid, lambda x: [(1 + alpha * np.cos(x / 2), 0, 1)], frequency)
    return solver.history(INTERVAL, round(end / INTERVAL), substeps)


def two_stream(alpha: float, end: float, nonlinear: bool, frequency: float = 0) -> np.ndarray:
    """Return the history of the field's norm in the paper's linear or nonlinear two-stream test."""
    k, speed, temperature, top = (2 / 13, 0.99, 0.3, 8) if nonlinear else (0.2, 2.4, 1, 12)
    solver = GridSolver(
        Grid(2 * np.pi / k, 128, top, 256),
        lambda x: [((1 + alpha * np.cos(k * x)) / 2, u, temperature) for u in (speed, -speed)],
        frequency,
    )
    return solver.history(INTERVAL, round(end / INTERVAL))


@functools.cache
def shock_tube(
    frequency: float, heating: float = 0, interface: float = 0.5, cells: int = 400
) -> np.ndarray:
    """Return the density and temperature of Sod's tube at t = 0.15, averaged onto 100 cells.

    `heating` is added to both temperatures, and `interface` is where the two states meet.
    """

    def plasma(x: np.ndarray) -> list[tuple[np.ndarray | float, ...]]:
        left = x < interface
        return [(np.where(left, 1, 0.125), 0, np.where(left, 1, 0.8) + heating)]

    solver = GridSolver(
        Grid(1, cells, 8, 48 if frequency > 10 else 96, walls=True), plasma, frequency
    )
    solver.advance(0.15, cells * 3 // 2 if frequency > 10 else cells * 3 // 4)
    density, _, temperature = solver.moments()
    return np.array([density, temperature]).reshape(2, 100, -1).mean(axis=2)


def linear_landau(frequency: float) -> Statistics:
    """Return the statistics of the field's norm in the paper's linear Landau test."""
    return over_uniform(lambda alpha: landau(alpha, 20, frequency), 0.05, 0.15)


def nonlinear_landau(frequency: float) -> Statistics:
    """Return the statistics of the field's norm in the paper's nonlinear Landau test."""
    end, low, high = (25, 0.2, 0.6) if frequency else (50, 0.4, 1)
    return over_uniform(lambda alpha: landau(alpha, end, frequency), low, high)


def half_amplitude_landau() -> Statistics:
    """Return the field's norm for the usual nonlinear amplitude of 0.5, which is certain."""
    return over_uniform(lambda alpha: landau(alpha, 50), 0.5, 0.5, nodes=1)


def linear_two_stream() -> Statistics:
    """Return the statistics of the field's norm in the paper's linear two-stream test."""
    return over_uniform(lambda alpha: two_stream(alpha, 50, nonlinear=False), 0.003, 0.007)


def nonlinear_two_stream(frequency: float) -> Statistics:
    """Return the statistics of the field's norm in the paper's nonlinear two-stream test."""
    end = 5 if frequency else 20
    return over_uniform(
        lambda alpha: two_stream(alpha, end, nonlinear=True, frequency=frequency), 0.04, 0.06
    )


def heated_tube(frequency: float, nodes: int = 6) -> Statistics:
    """Return the statistics of Sod's tube with an uncertain temperature."""
    return over_uniform(functools.partial(shock_tube, frequency), 0, 0.25, nodes)


def shifted_tube(frequency: float, nodes: int = 6) -> Statistics:
    """Return the statistics of Sod's tube with an uncertain interface."""
    return over_uniform(functools.partial(shock_tube, frequency, 0), 0.45, 0.55, nodes)

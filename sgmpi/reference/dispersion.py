"""Linear theory for drifting Maxwellians: a wave's frequency, and its whole history."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, special


def wave_frequency(
    k: float,
    beams: Sequence[tuple[float, float, float]] = ((1, 0, 1),),
    near: complex | None = None,
) -> complex:
    """The root omega + i gamma for beams given as (density, drift, temperature).

    The search starts from `near`, by default Bohm and Gross's Langmuir wave.
    """

    def permittivity(omega: complex) -> complex:
        total = 1 + 0j
        for density, drift, temperature in beams:
            zeta = (omega / k - drift) / np.sqrt(2 * temperature)
            response = 1 + 1j * np.sqrt(np.pi) * zeta * special.wofz(zeta)
            total += density / (k * k * temperature) * response
        return total

    start = complex(np.sqrt(1 + 3 * k * k), -0.01) if near is None else near
    return complex(optimize.newton(permittivity, start, tol=1e-13, maxiter=200))


def density_ripple(
    k: float, times: np.ndarray, beams: Sequence[tuple[float, float, float]] = ((1, 0, 1),)
) -> np.ndarray:
    """The complex amplitude of a ripple that each beam starts with, as a share of its density.

    The ripple streams freely, less what its own field has done at all earlier times: a Volterra
    equation, solved by the trapezoidal rule in steps of about 0.005.
    """
    fine, step = np.linspace(0, times[-1], 1 + round(200 * times[-1]), retstep=True)
    free = sum(n * np.exp(-1j * k * u * fine - t * (k * fine) ** 2 / 2) for n, u, t in beams)
    ripple = np.array(free, complex)
    kernel = step * fine * ripple
    for i in range(1, len(fine)):
        ripple[i] -= kernel[i:0:-1] @ ripple[:i] - kernel[i] * ripple[0] / 2
    return np.interp(times, fine, ripple)

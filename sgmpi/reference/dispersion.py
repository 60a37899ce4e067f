"""The dispersion relation of drifting Maxwellians: a wave's frequency and its rate."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, special


def wave_frequency(
    k: float,
    beams: Sequence[tuple[float, float, float]] = ((1, 0, 1),),
    near: complex | None = None,
) -> complex:
    """Return the root omega + i gamma at wavenumber k.

    Each of the `beams` is a density, a drift and a temperature. The search starts from `near`,
    which by default is Bohm and Gross's Langmuir wave.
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

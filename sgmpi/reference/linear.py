"""Linear theory for one Fourier mode of a uniform plasma, as a whole history.

A ripple streams freely, and so does each small displacement that the field has made at an earlier
time. Both fade as the Fourier transform of the velocity distribution, which gives a Volterra
equation for the charge density. It imports nothing from sgmpi, so that it is a second opinion.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import integrate
from scipy.spatial.transform import Rotation

Function = Callable[[np.ndarray], np.ndarray]


def _maxwellian(w: np.ndarray) -> np.ndarray:
    return np.exp(-(w**2) / 2)


@dataclass(frozen=True)
class Population:
    """A uniform population of particles, with a small ripple in its density.

    In a magnetic field it must be isotropic, and may drift only along the field.
    """

    density: float = 1.0
    drift: float = 0.0  # along x
    temperature: float = 1.0
    ripple: float = 0.0  # at the start, as a share of its density
    charge: float = 1.0
    mass: float = 1.0
    transform: Function = _maxwellian  # the mean of exp(-i w v), with v in thermal speeds


def charge_wave(
    k: float | Sequence[float],
    times: np.ndarray,
    plasma: Sequence[Population],
    magnetic: Sequence[float] = (0, 0, 0),
    applied: Function | None = None,
) -> np.ndarray:
    """Return the complex amplitude of the charge density at each of the `times`.

    Parameters
    ----------
    k
        The wavenumber along x, or the wavevector.
    times
        The times to return, rising from zero. The trapezoidal rule takes 200 steps for each unit of
        time, or 20,000 in all if that is fewer.
    plasma
        The populations that carry the wave.
    magnetic
        A uniform magnetic field.
    applied
        A function from the time to the complex amplitude of a field that is applied along k.
    """
    t, step = np.linspace(0, times[-1], 1 + min(round(200 * times[-1]), 20_000), retstep=True)
    wave = np.pad(np.atleast_1d(k), (0, 3 - np.size(k)))
    charge, kernel = np.zeros((2, len(t)), complex)
    for each in plasma:
        # After a time t, a particle that started with velocity v has moved in phase by w . v.
        turns = Rotation.from_rotvec(np.outer(t, magnetic) * each.charge / each.mass)
        w = integrate.cumulative_trapezoid(turns.apply(wave), t, axis=0, initial=0)
        spread = np.linalg.norm(w, axis=1) * np.sqrt(each.temperature / each.mass)
        fading = np.exp(-1j * w[:, 0] * each.drift) * each.transform(spread)
        charge += each.charge * each.density * each.ripple * fading
        stiffness = each.density * each.charge**2 / each.mass
        kernel += stiffness * step * (w @ wave) / (wave @ wave) * fading

    # The charge that would make the whole field: the plasma's own, and the applied one's.
    source = 1j * np.linalg.norm(wave) * applied(t) if applied else np.zeros(len(t))
    whole = charge + source
    for i in range(1, len(t)):
        whole[i] -= kernel[i:0:-1] @ whole[:i] - kernel[i] * whole[0] / 2
    return np.interp(times, t, whole - source)

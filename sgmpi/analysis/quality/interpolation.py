"""Advice on a wave that an interpolated history would smooth too much.

Interpolation moves each particle's charge half a step forwards and half a step back, which lowers
its part of a wave by cos(k.v dt / 2). The plasma and cyclotron frequencies do not enter directly,
since a deposited history takes the same straight path between the half steps. The mean of (k.v)^2
over a wave's charge is found here for each Fourier mode, from the linear fluid equations.
"""

import numpy as np

from sgmpi.analysis.quality.aliasing import driven_frequency
from sgmpi.analysis.quality.survey import Survey
from sgmpi.analysis.scales import is_uniform
from sgmpi.case import Case

_MOST_LOSS = 0.01  # of a wave's amplitude
_ROUNDING = 1e-12  # A mode with a smaller share of a profile's greatest value is not seeded.


def lowered_by_interpolation(case: Case) -> list[str]:
    """Return a line if an interpolated history would distort the seeded or the driven wave."""
    if case.settings.field.solver == "none" or case.mesh.cells == 1 or is_uniform(case):
        return []
    survey = Survey(case)
    modes = [_Modes(case, survey, node) for node in survey.nodes]
    frequency = driven_frequency(case, case.applied.electric, margin=0)
    losses = {
        "seeded": max(each.seeded_loss() for each in modes),
        "driven": max(each.driven_loss(frequency) for each in modes),
    }
    kind = max(losses, key=losses.__getitem__)
    if losses[kind] <= _MOST_LOSS:
        return []
    percent = float(f"{100 * losses[kind]:.2g}")  # Two digits, but never 1e+02.
    return [
        f"particles cross the {kind} wave too fast for an interpolated history, which changes its "
        f"field by about {percent:g}%; shorten time.step, or set "
        'output.history_field = "deposited"'
    ]


class _Modes:
    """The Fourier modes of the plasma at one node, in the box and its mirror images.

    Arrays have an entry for each mode but the uniform one. A frequency is held as its square.
    """

    def __init__(self, case: Case, survey: Survey, node: int) -> None:
        self._case, self._survey, self._node = case, survey, node
        self._axes = survey.mesh_at(node).axes
        numbers = [np.fft.fftfreq(each.particle_period, each.spacing) for each in self._axes]
        grids = np.meshgrid(*numbers, indexing="ij")
        self._k = np.zeros((3, grids[0].size - 1))
        self._k[: len(grids)] = [2 * np.pi * grid.ravel()[1:] for grid in grids]
        self._k_size = np.linalg.norm(self._k, axis=0)

        plasma = case.plasma
        self._charges, self._masses = plasma.charges[:, node], plasma.masses[:, node]
        profiles = [survey.profile(each.density, node) for each in plasma.components]
        # The mean is over the particles, since a vacuum does not slow their oscillation.
        self._densities = np.array([(n * n).sum() / (n.sum() or 1) for n in profiles])
        squares = self._densities * self._charges**2 / self._masses
        self._plasma = squares.sum() + 1e-300
        temperatures = np.array([each.mean_temperature[node] for each in plasma.components])
        along_axes = temperatures[:, : len(grids)] / self._masses[:, None]
        thermal = along_axes @ self._k[: len(grids)] ** 2
        doppler = np.array([self._doppler(each.mean_drift[node]) for each in plasma.components])
        self._streaming = thermal + doppler**2  # the mean of (k.v)^2, for each component
        # In a plasma oscillation the thermal term is three times as large, as Bohm and Gross found,
        # unless the wave is so short that it is damped first.
        shares = squares / self._plasma
        self._thermal = np.minimum(shares @ thermal, self._plasma / 2)
        self._oscillating = shares @ self._streaming + 2 * self._thermal
        self._shift = shares @ doppler
        gyration = (abs(self._charges) / self._masses).max() * case.applied.strength[node]
        self._fastest = self._plasma + self._streaming.max(axis=0) + gyration**2

    def _doppler(self, drift: np.ndarray) -> np.ndarray:
        """Return the largest k.u, as the magnetic field turns a drift u about itself."""
        u = np.pad(drift, (0, 3 - len(drift)))
        strength = self._case.applied.strength[self._node]
        if not strength:
            return abs(u @ self._k)
        b = self._case.applied.magnetic[self._node] / strength
        across = np.linalg.norm(np.cross(b, u)) * np.linalg.norm(np.cross(b, self._k.T), axis=1)
        return abs((b @ u) * (b @ self._k)) + across

    def _spectrum(self, values: np.ndarray, along: int | None = None) -> np.ndarray:
        """Return the modes of a profile, or of a vector's component `along` an axis."""
        values = np.broadcast_to(values, self._survey.mesh.shape)
        for a, axis in enumerate(self._axes):
            if axis.walled:
                image = -np.flip(values, a) if a == along else np.flip(values, a)
                values = np.concatenate([values, image], axis=a)
        modes = np.fft.fftn(values, norm="forward").ravel()[1:]
        return np.where(abs(modes) > _ROUNDING * abs(values).max(), modes, 0)

    def _of_formula(self, key: str, along: int | None = None) -> np.ndarray:
        return self._spectrum(self._survey.profile(key, self._node), along)

    def _loss(self, square: np.ndarray) -> np.ndarray:
        """Return the share that interpolation takes off a mode, given its mean of (k.v)^2."""
        return 1 - np.cos(np.minimum(np.sqrt(square) * self._case.schedule.dt, np.pi) / 2)

    def seeded_loss(self) -> float:
        """Return the share of the initial perturbation's field that interpolation takes off."""
        k, magnetic = self._k, self._case.applied.magnetic[self._node]
        charge = self._spectrum(self._survey.fixed_charge(self._node))
        # The charge's slope in time, and the parts of its curvature that these two causes give.
        slope, streaming, turning = np.zeros((3, len(charge)), complex)
        flow_energy = np.zeros(len(charge))
        for j, component in enumerate(self._case.plasma.components):
            q, m, n = self._charges[j], self._masses[j], self._densities[j]
            density = self._of_formula(component.density)
            drift = np.zeros(k.shape, complex)
            for a, key in enumerate(component.drift):
                drift[a] = self._of_formula(key, along=a)
            keys = component.temperature[: len(self._axes)]
            heat = sum(k[a] ** 2 * self._of_formula(key) for a, key in enumerate(keys))
            divergence = 1j * (k * drift).sum(axis=0)
            charge = charge + q * density
            slope -= q * n * divergence
            streaming += q * (self._streaming[j] * density + n * heat / m)
            turning += 1j * q**2 * n / m * (k * np.cross(drift, magnetic, axis=0)).sum(axis=0)
            flow_energy += m * n * abs(divergence) ** 2
        curvature = abs(self._plasma * charge + streaming + turning)

        # A ripple that starts neutral, such as one of temperature, gains its charge later.
        standing = np.maximum(abs(charge), curvature / self._fastest) + 1e-300
        # Where the pressure balances the field, as in an ion acoustic wave, nothing oscillates.
        unbalanced = np.minimum(curvature / self._plasma, standing)
        square = (abs(streaming) + 2 * self._thermal * unbalanced) / standing
        ringing = abs(slope) / np.sqrt(self._fastest)
        sound = np.sqrt(flow_energy * self._thermal / self._fastest)  # of ions that start to move
        lost = np.hypot(standing * self._loss(square), ringing * self._loss(self._oscillating))
        whole = np.hypot(standing, np.maximum(ringing, sound))
        return _ratio_of_norms(lost / self._k_size, whole / self._k_size)

    def driven_loss(self, frequency: float) -> float:
        """Return the same for the applied fields. `frequency` is that of `field.electric`."""
        survey, node = self._survey, self._node
        # A drift carries the current of a wave that outruns it, too.
        carried = 2 * self._shift * np.maximum(frequency - self._shift, 0)
        by_mode = self._loss(self._oscillating + carried)
        losses = [0.0]
        for a in range(min(len(self._case.applied.electric), len(self._axes))):
            field = survey.applied_field(a, node)
            strongest = (field**2).reshape(len(field), -1).sum(axis=1).argmax()
            # Only the part along k moves charge, and the plasma screens only a long wave fully.
            wave = abs(self._spectrum(field[strongest], along=a) * self._k[a]) / self._k_size
            wave *= self._plasma / (self._plasma + self._oscillating)
            losses.append(_ratio_of_norms(wave * by_mode, wave))
        if self._case.applied.biased:
            # A wall's own potential is exact. Its sheath's k is one over the Debye length.
            losses.append(self._loss(np.minimum(self._oscillating, self._plasma)).max())
        return float(max(losses))


def _ratio_of_norms(part: np.ndarray, whole: np.ndarray) -> float:
    return float(np.linalg.norm(part) / (np.linalg.norm(whole) or np.inf))

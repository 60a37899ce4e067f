"""The Laplacian's eigenfunctions: Fourier modes along a periodic axis, and sines between walls."""

import math
from collections.abc import Sequence

import numpy as np

from sgmpi.field.operators import eigenvalues
from sgmpi.mesh import Axis, Mesh, Wave


class Spectrum:
    """Transforms values on a mesh to the Laplacian's eigenfunctions, and back.

    The values are real, so the negative wavenumbers along the last periodic axis are left out.
    """

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        places = range(-mesh.dimensions, 0)
        self._walls = [a for a in places if mesh.axes[a].conducting]
        self._periodic = [a for a in places if not mesh.axes[a].conducting]

    def forward(self, values: np.ndarray) -> np.ndarray:
        """Return the spectrum of an array whose last axes are the mesh's."""
        from scipy import fft  # It is slow to import, and most ranks of a 1D run do without.

        if self._walls:
            values = fft.dstn(values, axes=self._walls)
        return fft.rfftn(values, axes=self._periodic) if self._periodic else values

    def backward(self, spectrum: np.ndarray) -> np.ndarray:
        """Return the values on the mesh that have this spectrum, which may be overwritten."""
        from scipy import fft

        if self._periodic:
            # These are the steps of `irfftn`, which would make the first in a slow copy.
            *others, last = self._periodic
            if others:
                spectrum = fft.ifftn(spectrum, axes=others, norm="forward", overwrite_x=True)
            spectrum = fft.irfft(spectrum, self._mesh.shape[last], last, norm="forward")
            spectrum *= 1 / math.prod(self._mesh.shape[a] for a in self._periodic)
        return fft.idstn(spectrum, axes=self._walls, overwrite_x=True) if self._walls else spectrum

    def eigenvalues(self) -> np.ndarray:
        """Return the eigenvalue of minus the discrete Laplacian for each entry of a spectrum."""
        mesh = self._mesh
        # Sines are numbered from 1, and periodic waves from 0.
        numbers = [np.arange(axis.cells) + (1 if axis.conducting else 0) for axis in mesh.axes]
        if self._periodic:
            last = self._periodic[-1]
            numbers[last] = np.arange(mesh.shape[last] // 2 + 1)
        return eigenvalues(
            mesh, [mesh.along(a, m * mesh.axes[a].wavenumber) for a, m in enumerate(numbers)]
        )


class PotentialWaves(Spectrum):
    """Finds chosen Fourier modes of the potential that a charge makes between grounded walls.

    `meshes` holds the mesh at each node, and `waves` each mode's number along each axis.
    """

    def __init__(self, meshes: Sequence[Mesh], waves: list[Wave]) -> None:
        super().__init__(meshes[0])
        numbers = np.array(waves).T
        # A wave that `forward` leaves out is the conjugate of one that it keeps.
        self._sign = np.where(numbers[self._periodic[-1]] < 0, -1, 1) if self._periodic else 1
        pairs = zip(numbers, meshes[0].axes, strict=True)
        self._places = [m - 1 if axis.conducting else m * self._sign for m, axis in pairs]
        # The default waves vary along one axis each, and are as long as can be along the others.
        longest = np.c_[[int(axis.conducting) for axis in meshes[0].axes]]
        self._on_lines = len(numbers) > 1 and (numbers >= 0).all()
        self._on_lines &= (numbers != longest).sum(axis=0).max() <= 1
        self._line_of = (numbers != longest).argmax(axis=0)
        factors = {mesh: self._factors(mesh, waves) for mesh in set(meshes)}
        self._factor = np.array([factors[mesh] for mesh in meshes])

    @staticmethod
    def _factors(mesh: Mesh, waves: list[Wave]) -> np.ndarray:
        """Return the factor that turns the charge's spectrum into each wave's amplitude."""
        k = mesh.wavevectors(waves).T
        factor = 2 / eigenvalues(mesh, list(k)) + 0j
        for wavenumber, axis in zip(k, mesh.axes, strict=True):
            # A sine starts at the wall, and Fourier's transform at the first cell's centre.
            origin = axis.low if axis.conducting else axis.low + axis.spacing / 2
            turn = -1j if axis.conducting else 1
            factor *= turn * np.exp(-1j * wavenumber * origin) / axis.field_period
        return factor

    def of(self, charge: np.ndarray, nodes: slice) -> np.ndarray:
        """Return the waves' complex amplitudes as (node, wave), given the charge at `nodes`.

        An amplitude is a - ib, where the potential is a cos(k . x) + b sin(k . x).
        """
        found = self._by_lines(charge) if self._on_lines else self.forward(charge)[:, *self._places]
        return (found.real + 1j * self._sign * found.imag) * self._factor[nodes]

    def _by_lines(self, charge: np.ndarray) -> np.ndarray:
        """Return the waves' entries of the spectrum, by summing the charge onto each axis.

        That takes a fraction of the time of the whole transform.
        """
        axes = self._mesh.axes
        found = np.empty((len(charge), len(self._line_of)), complex)
        for a in np.unique(self._line_of):
            line = charge
            for b in reversed(range(len(axes))):
                if b != a:
                    line = _longest_wave(line, axes[b], 1 + b)
            own = self._line_of == a
            found[:, own] = Spectrum(Mesh((axes[a],))).forward(line)[:, self._places[a][own]]
        return found


def _longest_wave(values: np.ndarray, axis: Axis, place: int) -> np.ndarray:
    """Return the first entry of the spectrum along one axis, which has this place in the array."""
    if not axis.conducting:
        return values.sum(axis=place)
    sine = 2 * np.sin(np.pi * (np.arange(axis.cells) + 0.5) / axis.cells)
    return np.einsum("...i,i", np.moveaxis(values, place, -1), sine)


def field_shares(mesh: Mesh, waves: list[Wave]) -> np.ndarray:
    """Return what each wave of unit amplitude in the potential adds to the field's squared norm.

    A wave's share includes its opposite and its mirror images. If one of those comes later in
    `waves`, its share is zero.
    """
    walls = np.array([axis.conducting for axis in mesh.axes])
    shares = np.zeros(len(waves))
    seen: set[Wave] = set()
    spacing = np.array([axis.spacing for axis in mesh.axes])
    slopes = ((np.sin(mesh.wavevectors(waves) * spacing) / spacing) ** 2).sum(axis=1)
    for place, wave in enumerate(waves):
        if wave not in seen:
            images = 2 ** walls.sum()
            if not np.compress(~walls, wave).any():
                images //= 2  # It varies only across walls, so its opposite is one of its images.
            shares[place] = slopes[place] * mesh.volume / 2 * images
        seen |= {wave, tuple(np.where(walls, 1, -1) * wave)}
    return shares

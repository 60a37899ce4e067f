"""The Laplacian's eigenfunctions: Fourier modes along a periodic axis, and sines between walls."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from sgmpi.field.operators import eigenvalues
from sgmpi.mesh import Mesh, Wave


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
        if self._walls:
            values = fft.dstn(values, axes=self._walls)
        return fft.rfftn(values, axes=self._periodic) if self._periodic else values

    def backward(self, spectrum: np.ndarray) -> np.ndarray:
        """Return the values on the mesh that have this spectrum, which may be overwritten."""
        if self._periodic:
            lengths = [self._mesh.shape[a] for a in self._periodic]
            spectrum = fft.irfftn(spectrum, lengths, self._periodic, overwrite_x=True)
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
        found = self.forward(charge)[:, *self._places]
        return (found.real + 1j * self._sign * found.imag) * self._factor[nodes]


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

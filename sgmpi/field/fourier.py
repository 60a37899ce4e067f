"""The Laplacian's own waves: Fourier's along a periodic axis, and sines between walls."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from sgmpi.field.operators import eigenvalues
from sgmpi.mesh import Mesh, Wave


class Spectrum:
    """Along the last periodic axis it keeps only the waves from zero up."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        places = range(-mesh.dimensions, 0)
        self._walls = [a for a in places if mesh.axes[a].conducting]
        self._periodic = [a for a in places if not mesh.axes[a].conducting]

    def forward(self, values: np.ndarray) -> np.ndarray:
        if self._walls:
            values = fft.dstn(values, axes=self._walls)
        return fft.rfftn(values, axes=self._periodic) if self._periodic else values

    def backward(self, spectrum: np.ndarray) -> np.ndarray:
        if self._periodic:
            lengths = [self._mesh.shape[a] for a in self._periodic]
            spectrum = fft.irfftn(spectrum, lengths, self._periodic, overwrite_x=True)
        return fft.idstn(spectrum, axes=self._walls, overwrite_x=True) if self._walls else spectrum

    def eigenvalues(self) -> np.ndarray:
        numbers = [np.arange(axis.cells) + axis.conducting for axis in self._mesh.axes]
        for a in self._periodic[-1:]:
            numbers[a] = numbers[a][: len(numbers[a]) // 2 + 1]
        mesh = self._mesh
        return eigenvalues(
            mesh, [mesh.along(a, m * mesh.axes[a].wavenumber) for a, m in enumerate(numbers)]
        )


class PotentialWaves(Spectrum):
    """Some waves of the potential that a charge makes by itself, between grounded walls."""

    def __init__(self, meshes: Sequence[Mesh], waves: list[Wave]) -> None:
        """There is a mesh for each node."""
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
        k = mesh.wavevectors(waves).T
        factor = 2 / eigenvalues(mesh, list(k)) + 0j
        for wavenumber, axis in zip(k, mesh.axes, strict=True):
            origin, turn = (axis.low, -1j) if axis.conducting else (axis.low + axis.spacing / 2, 1)
            factor *= turn * np.exp(-1j * wavenumber * origin) / axis.field_period
        return factor

    def of(self, charge: np.ndarray, nodes: slice) -> np.ndarray:
        """a - ib, in potential = a cos(k . x) + b sin(k . x), as (node, wave)."""
        found = self.forward(charge)[:, *self._places]
        return (found.real + 1j * self._sign * found.imag) * self._factor[nodes]


def field_shares(mesh: Mesh, waves: list[Wave]) -> np.ndarray:
    """What each wave of unit amplitude in the potential adds to the square of the field's norm.

    It brings its opposite and its mirror images with it, so a second one of those adds nothing.
    """
    walls, shares, seen = (
        np.array([axis.conducting for axis in mesh.axes]),
        np.zeros(len(waves)),
        set(),
    )
    spacing = np.array([axis.spacing for axis in mesh.axes])
    slopes = ((np.sin(mesh.wavevectors(waves) * spacing) / spacing) ** 2).sum(axis=1)
    for place, wave in enumerate(waves):
        if wave not in seen:
            # If it varies only across walls, its opposite is one of its images.
            images = 2 ** (walls.sum() - (not np.compress(~walls, wave).any()))
            shares[place] = slopes[place] * mesh.volume / 2 * images
        seen |= {wave, tuple(np.where(walls, 1, -1) * wave)}
    return shares

"""The Laplacian's eigenfunctions: Fourier modes along a periodic axis, else sines or cosines."""

import math

import numpy as np

from sgmpi.field.operators import eigenvalues
from sgmpi.mesh import Axis, Mesh


def _between_walls(
    values: np.ndarray, axis: Axis, place: int, *, inverse: bool = False
) -> np.ndarray:
    """Transform along a walled axis: to sines from a conductor, or cosines from a symmetry plane.

    The inverse may overwrite `values`.
    """
    from scipy import fft

    low, high = axis.conductors
    transform = (fft.idst if inverse else fft.dst) if low else (fft.idct if inverse else fft.dct)
    return np.asarray(transform(values, 2 if low == high else 4, axis=place, overwrite_x=inverse))


class Spectrum:
    """Transforms values on a mesh to the Laplacian's eigenfunctions, and back.

    The values are real, so the negative wavenumbers along the last periodic axis are left out.
    """

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        places = range(-mesh.dimensions, 0)
        self._walls = [a for a in places if all(mesh.axes[a].conductors)]
        self._periodic = [a for a in places if mesh.axes[a].periodic]
        self._symmetric = [a for a in places if a not in self._walls + self._periodic]

    def forward(self, values: np.ndarray) -> np.ndarray:
        """Return the spectrum of an array whose last axes are the mesh's."""
        from scipy import fft  # It is slow to import, and most ranks of a 1D run do without.

        for a in self._symmetric:
            values = _between_walls(values, self._mesh.axes[a], a)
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
        for a in self._symmetric:
            spectrum = _between_walls(spectrum, self._mesh.axes[a], a, inverse=True)
        return fft.idstn(spectrum, axes=self._walls, overwrite_x=True) if self._walls else spectrum

    def eigenvalues(self, columns: range | None = None) -> np.ndarray:
        """Return the eigenvalue of minus the discrete Laplacian for each entry of a spectrum.

        Given `columns`, return only those entries along y.
        """
        mesh = self._mesh
        # With a conductor the waves are numbered from 1, and otherwise from 0.
        numbers = [np.arange(axis.cells) + (1 if axis.conducting else 0) for axis in mesh.axes]
        if self._periodic:
            last = self._periodic[-1]
            numbers[last] = np.arange(mesh.shape[last] // 2 + 1)
        if columns is not None:
            numbers[1] = numbers[1][columns.start : columns.stop]
        each = (
            axis.half_waves(m) * axis.wavenumber for axis, m in zip(mesh.axes, numbers, strict=True)
        )
        return eigenvalues(mesh, [mesh.along(a, k) for a, k in enumerate(each)])


class SpectrumByPlanes:
    """The same transforms in two stages: within each plane, and then along x.

    Different ranks can then make the transforms of different planes, and of different lines. A
    line's transform has the same bits wherever it is made.

    Attributes
    ----------
    across : Spectrum
        The first stage.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.across = Spectrum(Mesh(mesh.axes[1:]))
        self._x = mesh.x
        self._axis = -mesh.dimensions

    def filter_along_x(self, lines: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """Transform along x, multiply by `factor`, and transform back. `lines` is overwritten."""
        from scipy import fft

        if self._x.walled:
            spectrum = _between_walls(lines, self._x, self._axis)
            spectrum *= factor
            return _between_walls(spectrum, self._x, self._axis, inverse=True)
        if np.iscomplexobj(lines):
            spectrum = fft.fft(lines, axis=self._axis, overwrite_x=True)
            spectrum *= factor
            return fft.ifft(spectrum, axis=self._axis, overwrite_x=True)
        return fft.irfft(fft.rfft(lines, axis=self._axis) * factor, self._x.cells, self._axis)

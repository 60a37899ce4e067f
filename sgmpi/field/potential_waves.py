"""The Fourier modes of the potential that the history keeps."""

from collections.abc import Sequence

import numpy as np

from sgmpi.field.fourier import Spectrum
from sgmpi.field.operators import eigenvalues
from sgmpi.mesh import Axis, Mesh, Wave


def _entries(mesh: Mesh, numbers: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Return where a `Spectrum` has each wave, given their numbers as (axis, wave).

    A wave that it leaves out is the conjugate of one that it keeps. The second result is -1 for
    those, and 1 for the others.
    """
    periodic = [m for m, axis in zip(numbers, mesh.axes, strict=True) if axis.periodic]
    sign = np.where(periodic[-1] < 0, -1, 1) if periodic else np.ones(numbers.shape[1], int)
    pairs = zip(numbers, mesh.axes, strict=True)
    return [m - axis.lowest_wave if axis.walled else m * sign for m, axis in pairs], sign


def _pick(values: np.ndarray, mesh: Mesh, numbers: np.ndarray) -> np.ndarray:
    """Return the entries of the spectrum for these waves, from values (..., *cells) on a mesh."""
    places, sign = _entries(mesh, numbers)
    found = Spectrum(mesh).forward(values)[..., *places]
    return found.real + 1j * sign * found.imag


def _basis(axis: Axis, numbers: np.ndarray, cells: slice) -> np.ndarray:
    """Return what the transform along an axis multiplies these cells by, as (cell, wave)."""
    index = np.arange(axis.cells)[cells, None]
    if axis.walled:
        turns = (2 * index + 1) * axis.half_waves(numbers) % (4 * axis.cells)
        return 2 * (np.sin if axis.conductors[0] else np.cos)(np.pi * turns / (2 * axis.cells))
    return np.exp(-2j * np.pi * (index * numbers % axis.cells) / axis.cells)


def _longest_wave(values: np.ndarray, axis: Axis, place: int, cells: slice) -> np.ndarray:
    """Return the first entry of the spectrum along one axis, which has this place in the array."""
    if axis.periodic:
        return values.sum(axis=place)
    sine = _basis(axis, np.array([axis.lowest_wave]), cells)[:, 0]
    return np.einsum("...i,i", np.moveaxis(values, place, -1), sine)


class PotentialWaves:
    """Finds chosen Fourier modes of the potential that a charge makes between grounded walls.

    `meshes` holds the mesh at each node, and `waves` each mode's number along each axis.
    """

    def __init__(self, meshes: Sequence[Mesh], waves: list[Wave]) -> None:
        self._mesh = meshes[0]
        self._numbers = numbers = np.array(waves).T
        # The default waves vary along one axis each, and are as long as can be along the others.
        longest = np.c_[[int(axis.conducting) for axis in meshes[0].axes]]
        self._on_lines = (numbers != longest).sum(axis=0).max() <= 1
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
            origin = axis.low if axis.walled else axis.low + axis.spacing / 2
            turn = -1j if axis.conductors[0] else 1
            factor *= turn * np.exp(-1j * wavenumber * origin) / axis.field_period
        return factor

    def of(self, charge: np.ndarray, slab: slice = slice(None)) -> np.ndarray:
        """Return the complex amplitudes (..., node, wave) of a charge (..., node, *cells).

        An amplitude is a - ib, where the potential is a cos(k . x) + b sin(k . x). On a large mesh
        the charge may be that of a `slab` along x, and the slabs' amplitudes add up.
        """
        if not self._mesh.is_large:
            found = _pick(charge, self._mesh, self._numbers)
        elif self._on_lines:
            found = self._by_lines(charge, slab)
        else:
            planes = _pick(charge, Mesh(self._mesh.axes[1:]), self._numbers[1:])
            found = (planes * _basis(self._mesh.x, self._numbers[0], slab)).sum(axis=-2)
        return found * self._factor

    def _by_lines(self, charge: np.ndarray, slab: slice) -> np.ndarray:
        """Return the waves' entries of the spectrum, by summing the charge onto each axis.

        That takes a fraction of the time of the whole transform.
        """
        axes = self._mesh.axes
        before = charge.ndim - len(axes)
        found = np.empty((*charge.shape[:before], len(self._line_of)), complex)
        for a in np.unique(self._line_of):
            line = charge
            for b in range(len(axes)):
                if b != a:
                    cells = slab if b == 0 else slice(None)
                    line = _longest_wave(line, axes[b], before + (b > a), cells)
            own = self._line_of == a
            if a == 0:
                basis = _basis(axes[0], self._numbers[0, own], slab)
                found[..., own] = (line[..., None] * basis).sum(axis=-2)
            else:
                found[..., own] = _pick(line, Mesh((axes[a],)), self._numbers[None, a, own])
        return found


def field_shares(mesh: Mesh, waves: list[Wave]) -> np.ndarray:
    """Return what each wave of unit amplitude in the potential adds to the field's squared norm.

    A wave's share includes its opposite and its mirror images. If one of those comes later in
    `waves`, its share is zero.
    """
    walls = np.array([axis.walled for axis in mesh.axes])
    shares = np.zeros(len(waves))
    seen: set[Wave] = set()
    spacing = np.array([axis.spacing for axis in mesh.axes])
    slopes = ((np.sin(mesh.wavevectors(waves) * spacing) / spacing) ** 2).sum(axis=1)
    for place, wave in enumerate(waves):
        if wave not in seen:
            images = 2 ** np.count_nonzero(np.compress(walls, wave))
            if not np.compress(~walls, wave).any():
                images //= 2  # It varies only across walls, so its opposite is one of its images.
            shares[place] = slopes[place] * mesh.volume / 2 * images
        seen |= {wave, tuple(np.where(walls, 1, -1) * wave)}
    return shares

"""The field's energy over wavenumber and frequency, from the history's Fourier modes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from scipy import fft

from sgmpi.analysis.result import Result
from sgmpi.plots.labels import frequency_label, scale_of, wavenumber_label

_FEWEST_ROWS = 8  # of the history
_PADDING = 4  # The history is padded with zeros to this many times its length, to smooth the plot.
_FAINTEST = 1e-6  # the bottom of the colour scale, as a share of the greatest energy
_NOTABLE = 1e-3  # The frequency axis covers all that has more than this share.


class Spectrum(NamedTuple):
    """The field's energy, in normalised units. Waves of negative wavenumber go backwards."""

    wavenumbers: np.ndarray
    frequencies: np.ndarray
    energy: np.ndarray  # (wavenumber, frequency), with NaN for a mode that was not kept


def _modes_along(result: Result, along: str) -> dict[int, int]:
    """Return the index of each kept mode along an axis, by its mode number on that axis.

    Only modes that have the longest possible wavelength along the other axes count.
    """
    axis = result.mesh.names.index(along)
    longest = [1 if each.conducting else 0 for each in result.mesh.axes]
    others = [a for a in range(result.mesh.dimensions) if a != axis]
    return {
        wave[axis]: index
        for index, wave in enumerate(result.modes.waves)
        if wave[axis] and all(wave[a] == longest[a] for a in others)
    }


def _usable_rows(result: Result, window: Sequence[float] | None) -> np.ndarray:
    """Return the rows of the history in the window that are evenly spaced and have modes.

    The last row may come early, and a run that began in format 1 has no modes at first.
    """
    time = result.history.time.values
    start, end = window or (0, np.inf)
    evenly_spaced = np.diff(time, prepend=-np.inf) > 0.999 * np.diff(time).max(initial=0)
    has_modes = np.isfinite(result.history.fourier_cos[:, 0, 0].values)
    return np.flatnonzero(evenly_spaced & has_modes & (time >= start) & (time <= end))


def obstacle(result: Result, along: str, window: Sequence[float] | None) -> str | None:
    """Return why the result has no spectrum, in words that follow its name, or else None."""
    if not _modes_along(result, along):
        return f"has no Fourier mode along {along}; see output.fourier_modes"
    if len(_usable_rows(result, window)) < _FEWEST_ROWS:
        reason = f"has under {_FEWEST_ROWS} times in its history"
        return f"{reason} within --fit" if window else reason
    return None


def power(result: Result, along: str, window: Sequence[float] | None) -> Spectrum:
    """Return the spectrum along an axis through a Hann window, as a mean of nodes and replicas."""
    indices = _modes_along(result, along)
    rows = _usable_rows(result, window)
    time = result.history.time.values[rows]
    padded = _PADDING * len(rows)
    highest = max(map(abs, indices))
    energy = np.full((2 * highest + 1, padded // 2), np.nan)
    for number, index in indices.items():
        mode = result.modes.complex(index).isel(time=rows).transpose(..., "node", "time").values
        square = abs(fft.fft(mode * np.hanning(len(rows)), padded)) ** 2
        square = result.chaos.shares @ square.reshape(-1, *square.shape[-2:]).mean(axis=0)
        # The modes are those of the potential, and the field is k times that.
        square *= (result.mesh.wavevectors([result.modes.waves[index]]) ** 2).sum()
        # A wave that goes forwards varies as exp(-i omega t), so it is at negative frequencies.
        energy[highest + number] = square[-np.arange(padded // 2)]
        energy[highest - number] = square[: padded // 2]
    axis = result.mesh.axes[result.mesh.names.index(along)]
    numbers = np.arange(-highest, highest + 1)
    return Spectrum(
        wavenumbers=np.sign(numbers) * axis.half_waves(abs(numbers)) * axis.wavenumber,
        frequencies=2 * np.pi * fft.fftfreq(padded, time[1] - time[0])[: padded // 2],
        energy=energy,
    )


def draw(axes: Axes, result: Result, along: str, window: Sequence[float] | None) -> None:
    """Draw the spectrum along an axis, on a logarithmic colour scale."""
    spectrum = power(result, along, window)
    energy = np.maximum(spectrum.energy / (np.nanmax(spectrum.energy) or 1), _FAINTEST)
    # The frequencies go up to well past the strongest wave of every mode.
    strongest = np.nan_to_num(energy).argmax(axis=1).max()
    last_notable = np.flatnonzero((energy > _NOTABLE).any(axis=0)).max(initial=0)
    shown = slice(max(16, int(1.3 * max(strongest, last_notable))))
    image = axes.pcolormesh(
        spectrum.wavenumbers / scale_of(result, "position").factor,
        spectrum.frequencies[shown] / scale_of(result, "time").in_si,
        energy[:, shown].T,
        norm=LogNorm(_FAINTEST, 1),
        cmap="magma",
        rasterized=True,
    )
    axes.set_facecolor("0.85")
    axes.set(xlabel=wavenumber_label(result, along), ylabel=frequency_label(result))
    axes.set_ylim(bottom=0)
    axes.figure.colorbar(image, ax=axes, pad=0.02, label="field energy, relative to the greatest")

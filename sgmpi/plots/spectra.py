"""The field's energy over wavenumber and frequency, from the history's Fourier modes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from scipy import fft

from sgmpi.analysis.result import Result
from sgmpi.plots.labels import scale_of

_FEWEST_ROWS = 8
_DECADES = 6


def _waves_along(result: Result, along: str) -> dict[int, int]:
    """The places of the modes that are as long as can be along the other axes, by their numbers."""
    a, longest = result.mesh.names.index(along), [int(axis.conducting) for axis in result.mesh.axes]
    return {
        wave[a]: place
        for place, wave in enumerate(result.modes.waves)
        if wave[a] and [*wave[:a], longest[a], *wave[a + 1 :]] == longest
    }


def _rows(result: Result, window: Sequence[float] | None) -> np.ndarray:
    """Evenly spaced, and with modes: a run that began in format 1 has none at first."""
    time, (start, end) = result.history.time.values, window or (0, np.inf)
    even = np.diff(time, prepend=-np.inf) > 0.999 * np.diff(time).max(initial=0)
    known = np.isfinite(result.history.fourier_cos[:, 0, 0].values)
    return np.flatnonzero(even & known & (time >= start) & (time <= end))


def obstacle(result: Result, along: str, window: Sequence[float] | None) -> str | None:
    if not _waves_along(result, along):
        return f"has no Fourier mode along {along}; see output.fourier_modes"
    if len(_rows(result, window)) < _FEWEST_ROWS:
        return f"has under {_FEWEST_ROWS} times in its history{' within --fit' * bool(window)}"
    return None


def power(
    result: Result, along: str, window: Sequence[float] | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Wavenumbers, frequencies, and the energy over both. Waves of negative k go backwards.

    It is the mean over the nodes and replicas, through a Hann window.
    """
    waves, rows = _waves_along(result, along), _rows(result, window)
    time, size, top = result.history.time.values[rows], 4 * len(rows), max(map(abs, waves))
    found = np.full((2 * top + 1, size // 2), np.nan)
    for number, place in waves.items():
        modes = result.modes.complex(place).isel(time=rows).transpose(..., "node", "time").values
        square = abs(fft.fft(modes * np.hanning(len(rows)), size)) ** 2
        square = result.chaos.shares @ square.reshape(-1, *square.shape[-2:]).mean(axis=0)
        square *= (result.mesh.wavevectors([result.modes.waves[place]]) ** 2).sum()
        found[top + number] = square[-np.arange(size // 2)]
        found[top - number] = square[: size // 2]
    k = np.arange(-top, top + 1) * result.mesh.axes[result.mesh.names.index(along)].wavenumber
    return k, 2 * np.pi * fft.fftfreq(size, time[1] - time[0])[: size // 2], found


def draw(axes: Axes, result: Result, along: str, window: Sequence[float] | None) -> None:
    k, omega, energy = power(result, along, window)
    energy = np.maximum(energy / (np.nanmax(energy) or 1), 10.0**-_DECADES)
    # Up to well past the strongest wave of every mode.
    strongest = np.nan_to_num(energy).argmax(axis=1).max()
    loud = np.flatnonzero((energy > 1e-3).any(axis=0)).max(initial=0)
    shown = slice(max(16, int(1.3 * max(strongest, loud))))
    place, clock = scale_of(result, "position"), scale_of(result, "time")
    image = axes.pcolormesh(
        k / place.factor,
        omega[shown] / clock.in_si,
        energy[:, shown].T,
        norm=LogNorm(10.0**-_DECADES, 1),
        cmap="magma",
        rasterized=True,
    )
    axes.set_facecolor("0.85")
    name = f"wavenumber $k_{along}"
    name += f"$ (rad/{place.symbol})" if place.symbol else r"\lambda_D$"
    axes.set_xlabel(name + ", in the mean box" * result.uncertain_box)
    axes.set_ylabel(r"frequency $\omega" + ("$ (rad/s)" if clock.symbol else r"/\omega_p$"))
    axes.set_ylim(bottom=0)
    axes.figure.colorbar(image, ax=axes, pad=0.02, label="field energy, beside the greatest")

"""Finding what a run has resolved, so that its overview shows answers and not noise."""

import itertools
from collections.abc import Iterator

import numpy as np

from sgmpi.analysis.fitting.modes import wave_name
from sgmpi.analysis.quantity_of_interest import VALUE, QuantityOfInterest
from sgmpi.analysis.result import Result
from sgmpi.analysis.wave_fits import FEWEST_ROWS, is_wave, relaxes_cleanly
from sgmpi.output.diagnostics.catalogue import density_under, rounding
from sgmpi.plots.canvas import FigureOptions, has_maps, has_spread
from sgmpi.plots.cuts import snapshot_row

_ABOVE_NOISE = 4  # A picture's variance must be this many times that of its noise.
_VISIBLE = 0.05  # A history or a phase space must vary by this share of its peak.
_LEAST_SPREAD, _MOST_SPREAD_ERROR = 1e-3, 0.15  # as shares of the mean, and of the spread
_LEAST_FOLDS = 0.3  # A rate or a frequency, times the length of the run, must exceed this.
_MOST_SNAPSHOTS = 6  # that are looked at


def liveliest_history(result: Result) -> str:
    """Return the leading history or, if that hardly changes, a wave that grows or fades."""
    quantity = result.leading_quantity
    mean = result.statistic(quantity, "mean")
    if not is_wave(quantity) or np.ptp(mean) > _VISIBLE * mean.max():
        return quantity
    waves = (f"fourier{wave_name(wave)}" for wave in result.modes.waves)
    means = {name: result.statistic(name, "mean") for name in waves}
    liveliest = max(means, key=lambda name: np.ptp(means[name]), default=None)
    return (
        liveliest if liveliest and means[liveliest].max() > 3 * means[liveliest].min() else quantity
    )


def is_steady(result: Result, quantity: str) -> bool:
    """Return whether a history keeps its first value, so that it has nothing to show."""
    mean = result.statistic(quantity, "mean")
    return bool(np.ptp(mean) <= _LEAST_SPREAD * abs(mean).max())


def clear_numbers(
    result: Result, quantity: str, options: FigureOptions
) -> Iterator[QuantityOfInterest]:
    """Yield those of a history's rate and frequency whose spread is well known.

    If there is neither, yield its last value or else its peak, on the same condition.
    """
    if not has_spread(result) or result.verdict.distrust:
        return
    window = options.question([result]).window
    times = result.history.time.values
    start, end = window or (0, np.inf)
    rows = ((times >= start) & (times <= end)).sum()
    fits = []
    if rows >= FEWEST_ROWS and is_wave(quantity):
        fits = ["rate", "frequency"]
    elif rows >= FEWEST_ROWS and relaxes_cleanly(result, quantity, window):
        fits = ["rate"]

    def is_clear(question: QuantityOfInterest) -> bool:
        law = question.evaluate(result).law
        if question.kind in fits and not abs(law.mean) * times[-1] > _LEAST_FOLDS:
            return False
        varies = law.node_values.exceeds_rounding and law.std > _LEAST_SPREAD * abs(law.mean)
        return bool(varies and law.error.std < _MOST_SPREAD_ERROR * law.std and not law.warnings)

    def clear(kinds: list[str]) -> Iterator[QuantityOfInterest]:
        return filter(
            is_clear, (QuantityOfInterest(k, quantity, window, options.time) for k in kinds)
        )

    yield from list(clear(fits)) or itertools.islice(clear([VALUE, "peak"] if rows else []), 1)


def _has_structure(values: np.ndarray, axes: tuple[int, ...], least: float) -> bool:
    """Return whether values vary along some axes by more than `least`, and more than noise does.

    Noise is what changes from cell to cell, along the roughest axis. NaN marks an empty cell.
    """
    values = np.ma.masked_invalid(values)
    # Neighbours share particles, so every other cell is taken. White noise gives 6 variances.
    lines = (np.moveaxis(values, axis, 0) for axis in axes if values.shape[axis] >= 5)
    bends = (((each[4:] - 2 * each[2:-2] + each[:-4]) ** 2).mean() / 6 for each in lines)
    noise = max((np.ma.filled(each, np.inf) for each in bends), default=np.inf)
    variance = np.ma.filled(values.var(axis=axes).mean(), 0)
    return bool(variance > max(_ABOVE_NOISE * noise, least**2))


def _is_resolved(result: Result, quantity: str, at: dict[str, float]) -> bool:
    """Return whether a profile has a shape that is not noise, along the line or plane `at`."""
    values = result.by_node(quantity).sel(at, method="nearest").values
    if density := density_under(quantity):
        present = result.by_node(density).sel(at, method="nearest").values > 0
        values = np.where(present, values, np.nan)
    size = np.abs(np.nan_to_num(values)).max()
    least = 10 * float(rounding(result.verdict.case, quantity, size))
    if quantity in ("field", "potential"):  # Their noise is smooth, so the verdict must tell it.
        row = snapshot_row(result, at["time"])
        if has_spread(result) and result.verdict.near_noise(quantity, row):
            return False
    return _has_structure(values, tuple(range(1, values.ndim)), least)


def _phase_statistics(result: Result, prefix: str, row: int) -> Iterator[str]:
    """Yield "f_mean" and "f_variance" if that map of the phase space changes visibly along x."""
    if has_maps(result) or not result.settings.keeps_phase_space:
        return
    if not result.profiles.time[row] and len(result.profiles.time) > 1:
        return  # The profiles show the start more plainly.
    for name in ("f_mean", "f_variance") if has_spread(result) else ("f_mean",):
        values = result.phase_space[prefix + name][row].values
        blocks = np.array_split(values, min(len(values), 8))  # Their means have little noise.
        visible = np.ptp([each.mean(axis=0) for each in blocks], axis=0) > _VISIBLE * values.max()
        if visible.sum() > 3 and _has_structure(values[:, visible], (0,), least=0):
            yield name


def _resolved_at(result: Result, options: FigureOptions, row: int) -> list[str]:
    prefix = options.prefix(result)
    at = {"time": float(result.profiles.time[row])}
    if has_maps(result):
        at |= options.cut.planes(result)[0]
    names = [prefix + name for name in ("density", "temperature", "velocity")]
    if result.settings.field.solver != "none":
        names.insert(1, "potential" if has_maps(result) else "field")
    kept = result.quantities("profiles")
    found = [name for name in names if name in kept and _is_resolved(result, name, at)]
    return [*_phase_statistics(result, prefix, row), *found]


def resolved_pictures(result: Result, options: FigureOptions, count: int) -> dict[str, float]:
    """Return up to `count` profiles that stand above the noise, each with its last such time.

    "f_mean" and "f_variance" stand for the phase space. Later times come first. If the options give
    a time, only that is looked at. A velocity or a temperature whose spread is noise is left out.
    """
    rows = [snapshot_row(result, options.time)]
    if options.time is None:
        rows = [*dict.fromkeys(np.linspace(rows[0], 0, _MOST_SNAPSHOTS).round().astype(int))]
    found: dict[str, float] = {}
    for row in rows:
        for name in _resolved_at(result, options, row):
            minor = not name.startswith("f_") and density_under(name)
            if not (minor and has_spread(result) and result.verdict.near_noise(name, row)):
                found.setdefault(name, float(result.profiles.time[row]))
        if len(found) >= count:
            break
    return dict(itertools.islice(found.items(), count))

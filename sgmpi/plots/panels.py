"""Single panels, each drawn on the axes that it is given."""

import colorsys
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from sgmpi.analysis.fitting.envelope import Rate
from sgmpi.analysis.quality.verdicts import conservation_errors
from sgmpi.analysis.result import Place, Result
from sgmpi.analysis.wave_fits import FEWEST_ROWS, is_wave, power_of
from sgmpi.output.diagnostics.catalogue import density_under, is_profile
from sgmpi.output.diagnostics.names import without_species
from sgmpi.plots.cuts import Cut, caption
from sgmpi.plots.fonts import plain
from sgmpi.plots.labels import label_of, place_label, scale_of, time_label, whose

# Okabe and Ito's colours, then six of Paul Tol's. They stay apart for colour-blind readers.
_COLOURS = (
    "0072B2 D55E00 009E73 CC79A7 E69F00 56B4E9 000000 332288 882255 999933 F0E442 117733 AA4499"
)
NEAR_NOISE = "spread near noise: see particles.replicas"


def colour(index: int) -> str:
    if index < len(listed := _COLOURS.split()):
        return f"#{listed[index]}"
    return to_hex(colorsys.hsv_to_rgb(index * 0.382 % 1, 0.8, 0.75))


def names_of(results: Sequence[Result]) -> list[str]:
    stems = [result.path.stem for result in results]
    if len(set(stems)) < len(stems):
        stems = [f"{result.path.parent.name}/{result.path.stem}" for result in results]
    return [plain(stem) for stem in stems]


def finish(axes: Axes, xlabel: str, ylabel: str, legend: bool = True) -> None:
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.margins(x=0)
    axes.grid(alpha=0.25)
    if legend and axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")


def axis_left(result: Result, at: Place = None) -> np.ndarray:
    """As it is shown: the history's times, or the places on the line that `at` leaves free."""
    if not at:
        return result.history.time.values * scale_of(result, "time").factor
    free = next(name for name in result.mesh.names if name not in at)
    return result.profiles[free].values * scale_of(result, "position").factor


def mean_and_band(
    axes: Axes,
    result: Result,
    quantity: str,
    level: float,
    index: int,
    label: str | None,
    at: Place,
) -> np.ndarray:
    """Draw a history, or a profile on the line that `at` leaves free. Returns the mean.

    Without a label, the line and the band are named for what they are.
    """
    along, mean = axis_left(result, at), result.statistic(quantity, "mean", at)
    curves = np.array([mean, *(result.band(quantity, level, at=at) if result.inputs else ())])
    if density := density_under(quantity):
        curves[:, result.statistic(density, "mean", at) == 0] = np.nan
    mean, *edges = curves * (factor := scale_of(result, quantity).factor)
    marker = "o" if len(mean) == 1 else None
    axes.plot(along, mean, color=colour(index), label=label or "mean", marker=marker)
    if edges:
        name = None if label else f"{100 * level:g}% band"
        axes.fill_between(along, *edges, color=colour(index), alpha=0.22, lw=0, label=name)
    if result.settings.replicas > 1:
        error = 2 * factor * result.statistic(quantity, "mean_error", at)
        name = "noise: 2 standard errors"
        for side, words in (-1, None if label else name), (1, None):
            axes.plot(
                along,
                mean + side * error,
                ":",
                lw=1,
                color=colour(index) if label else "0.15",
                label=words,
            )
    return mean


def rate_line(axes: Axes, fit: Rate, label: str, **style: Any) -> None:
    ends = np.array([fit.start, fit.end])
    axes.plot(ends, np.exp(fit.intercept + fit.rate * ends), "--", lw=1.3, label=label, **style)


def _rate_label(result: Result, quantity: str, fit: Rate) -> str:
    """The rate of the mean, and then the mean and standard deviation of the nodes' own."""
    clock, unit, _ = scale_of(result, "time")
    per = f"/{unit}" * bool(unit)
    label = f"rate {fit.rate / clock:+#.4g}{per}, t = {fit.start * clock:.3g} to "
    label += f"{fit.end * clock:.3g} {unit}".strip()
    time = result.history.time.values
    if not result.inputs or ((time >= fit.start) & (time <= fit.end)).sum() < FEWEST_ROWS:
        return label
    rates = result.fitted("rate", quantity, (fit.start, fit.end)) * (power_of(quantity) / clock)
    law, doubt = (
        result.statistics_without_warning(rates),
        "\nnot all fits are clean" * (not rates.clean.all()),
    )
    return f"{label}\nover the inputs {float(law.mean):+#.4g} ± {float(law.std):#.2g}{per}{doubt}"


def history(
    axes: Axes,
    results: Sequence[Result],
    quantity: str = "field_norm",
    level: float = 0.9,
    window: Sequence[float] | None = None,
) -> None:
    alone, lowest = len(results) == 1, []
    for index, (result, name) in enumerate(zip(results, names_of(results), strict=True)):
        mean = mean_and_band(axes, result, quantity, level, index, None if alone else name, None)
        if fit := result.rate_of_mean(quantity, window):
            clock, size = scale_of(result, "time").factor, scale_of(result, quantity).factor
            label = _rate_label(result, quantity, fit)
            fit = fit._replace(rate=fit.rate / clock, intercept=fit.intercept + np.log(size))
            fit = fit._replace(start=fit.start * clock, end=fit.end * clock)
            rate_line(axes, fit, label, color="black" if alone else colour(index))
        if len(positive := mean[mean > 0]):
            # A start from nothing, or a chance zero, must not stretch the scale. Nor may a band.
            common = np.quantile(positive, 0.05, method="higher")
            lowest.append(positive[positive > common / 30].min())
    if (is_wave(quantity) or window) and lowest:
        top = axes.dataLim.y1
        axes.set_yscale("log")
        axes.set_ylim(max(min(lowest) / 3, top * 1e-12), top * 1.5)
    finish(axes, time_label(results[0]), label_of(results[0], quantity))


def snapshot_row(result: Result, time: float | None) -> int:
    """The snapshot nearest to a time; by default the last."""
    times = result.profiles.time.values
    return len(times) - 1 if time is None else int(abs(times - time).argmin())


def snapshot_time(result: Result, time: float | None) -> float:
    return float(result.profiles.time[snapshot_row(result, time)])


def ends_of(result: Result, name: str) -> np.ndarray:
    axis = result.mesh.axes[result.mesh.names.index(name)]
    return np.array([axis.low, axis.high]) * scale_of(result, "position").factor


def profile(
    axes: Axes,
    results: Sequence[Result],
    quantity: str,
    level: float,
    time: float | None,
    cut: Cut,
    legend: bool = True,
) -> None:
    places = [{"time": snapshot_time(result, time), **cut.line(result)} for result in results]
    alike = len(set(map(caption, results, places))) == 1
    for index, (result, name, at) in enumerate(
        zip(results, names_of(results), places, strict=True)
    ):
        label = name + f", {caption(result, at)}" * (not alike) if len(results) > 1 else None
        mean_and_band(axes, result, quantity, level, index, label, at)
    near = any(
        result.verdict.near_noise(quantity, snapshot_row(result, time)) for result in results
    )
    words = [caption(results[0], places[0])] * alike + [NEAR_NOISE] * near
    axes.set_title("\n".join(words), fontsize="medium")
    finish(axes, place_label(results[0], cut.along), label_of(results[0], quantity), legend)
    ends = [end for result in results for end in ends_of(result, cut.along)]
    axes.set_xlim(min(ends), max(ends))
    axes.locator_params("x", nbins=6)
    axes.ticklabel_format(useOffset=False)


def conservation(axes: Axes, results: Sequence[Result]) -> None:
    for index, (result, name) in enumerate(zip(results, names_of(results), strict=True)):
        errors = conservation_errors(result.history)
        for kind, (quantity, style) in enumerate(
            {"energy": "-", "momentum": "--", "mass": ":"}.items()
        ):
            label = quantity + " less work" * (kind == 0 and result.verdict.work is not None)
            label = label if len(results) == 1 else f"{name}: {label}"
            label = label if index == 0 or kind == 0 else "_the same styles"
            shade = colour(kind if len(results) == 1 else index)
            error = np.maximum(errors[quantity], 1e-17)
            axes.semilogy(axis_left(result)[1:], error[1:], style, color=shade, label=label)
    finish(axes, time_label(results[0]), "relative change, worst node")


def sobol(axes: Axes, result: Result, quantity: str, time: float | None = None) -> None:
    """First-order indices stacked, so that what is left of 1 is the inputs' interaction."""
    along, first, _ = sobol_series(result, quantity, time)
    names, colours = list(map(plain, result.inputs)), map(colour, range(len(first)))
    layers = [*first, np.where(first.any(axis=0), 1 - first.sum(axis=0), 0)]
    axes.stackplot(along, layers, labels=[*names, "interactions"], colors=[*colours, "0.8"])
    at = {"time": snapshot_time(result, time)} if is_profile(quantity) else None
    if (unknown := result.statistic(quantity, "swamped", at)).any():
        style: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.5", "hatch": "///", "lw": 0}
        axes.fill_between(along, 0, 1.0 * unknown, label="swamped by noise", **style)
    elif at and result.verdict.near_noise(quantity, snapshot_row(result, time)):
        axes.text(0.5, 0.03, NEAR_NOISE, ha="center", transform=axes.transAxes, backgroundcolor="w")
    axes.set_ylim(0, 1)
    xlabel = place_label(result) if at else time_label(result)
    finish(
        axes,
        xlabel,
        f"first-order Sobol index of {whose(quantity)}"
        + without_species(quantity).replace("_", " "),
    )
    axes.legend(
        fontsize="small",
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=2 + len(names) // 4,
        frameon=False,
    )


def sobol_series(result: Result, quantity: str, time: float | None) -> tuple[Any, Any, Any]:
    """Time or x, then the first-order and the total indices along it."""
    first, total = (result.statistic(quantity, f"sobol_{kind}") for kind in ("first", "total"))
    if not is_profile(quantity):
        return axis_left(result), first, total
    row = snapshot_row(result, time)
    return axis_left(result, {"time": time}), first[:, row], total[:, row]


def order(axes: Axes, result: Result) -> None:
    if result.chaos.is_regression:
        name, lines = "leave-one-out error / variance", {"field": result.history.leave_one_out}
    else:
        name = "variance share of the highest degree"
        lines = dict(zip(result.inputs, result.history.highest_degree_share, strict=True))
    for index, (label, share) in enumerate(lines.items()):
        share = np.maximum(share.values, 1e-16)
        axes.semilogy(axis_left(result), share, color=colour(index), label=plain(label))
    axes.axhline(result.chaos.tolerance, color="0.3", ls="--", lw=1, label="limit")
    axes.set_ylim(1e-10, 2)
    finish(axes, time_label(result), name)

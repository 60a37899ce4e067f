"""Single panels, each drawn on the axes that it is given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sgmpi.analysis.rates import Rate, fit_rate, natural_rate
from sgmpi.analysis.result import Result
from sgmpi.analysis.verdicts import MOST_SHARE, conservation_errors

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
TIME, PLACE, SPEED = r"time $t\,\omega_p$", r"position $x/\lambda_D$", r"velocity $v/v_{th}$"
LABELS = {"field_norm": r"field norm $\Vert E\Vert_2$", "field": "electric field $E$"}


def plain(text: str) -> str:
    """A user's words, which matplotlib must not take for mathematics or for a hidden label."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label_of(quantity: str) -> str:
    return LABELS.get(quantity, quantity.replace("_", " "))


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


def mean_and_band(
    axes: Axes, result: Result, quantity: str, level: float, index: int, label: str | None, row: Any
) -> np.ndarray:
    """Draw a history, or with a `row` that snapshot's profile. Returns the mean.

    Without a label, the line and the band are named for what they are.
    """
    data = result.history if row is None else result.profiles.isel(time=row)
    along, mean = data["time" if row is None else "x"], data[f"{quantity}_mean"].values
    style = {"marker": "o"} if len(mean) == 1 else {}
    axes.plot(along, mean, color=colour(index), label=label or "mean", **style)  # type: ignore[arg-type]
    if result.inputs:
        low, high = (edge if row is None else edge[row] for edge in result.band(quantity, level))
        name = None if label else f"{100 * level:g}% band"
        axes.fill_between(along, low, high, color=colour(index), alpha=0.22, lw=0, label=name)
    return mean


def rate_line(axes: Axes, fit: Rate, label: str, **style: Any) -> None:
    ends = np.array([fit.start, fit.end])
    axes.plot(ends, np.exp(fit.intercept + fit.rate * ends), "--", lw=1.3, label=label, **style)


def history(
    axes: Axes,
    results: Sequence[Result],
    quantity: str = "field_norm",
    level: float = 0.9,
    window: Sequence[float] | None = None,
) -> None:
    alone, means = len(results) == 1, []
    for index, (result, name) in enumerate(zip(results, names_of(results), strict=True)):
        means += [
            mean_and_band(axes, result, quantity, level, index, None if alone else name, None)
        ]
        if quantity.startswith("field") or window:
            time = result.history.time.values
            fit = (
                fit_rate(time, means[-1], window[0], window[1])
                if window
                else natural_rate(time, means[-1])
            )
            if fit:
                label = f"rate {fit.rate:+.4f}, t = {fit.start:.3g} to {fit.end:.3g}"
                rate_line(axes, fit, label, color="black" if alone else colour(index))
    positive = np.concatenate([mean[mean > 0] for mean in means])
    if (quantity.startswith("field") or window) and len(positive):
        top = axes.dataLim.y1
        axes.set_yscale("log")
        # A band that reaches zero runs off the bottom, and must not stretch the scale.
        axes.set_ylim(max(positive.min() / 3, top * 1e-12), top * 1.5)
    finish(axes, TIME, label_of(quantity))


def snapshot_row(result: Result, time: float | None) -> int:
    """The snapshot nearest to a time; by default the last."""
    times = result.profiles.time.values
    return len(times) - 1 if time is None else int(abs(times - time).argmin())


def profile(
    axes: Axes,
    results: Sequence[Result],
    quantity: str,
    level: float = 0.9,
    time: float | None = None,
    legend: bool = True,
) -> None:
    rows = [snapshot_row(result, time) for result in results]
    times = [float(result.profiles.time[row]) for result, row in zip(results, rows, strict=True)]
    for index, name in enumerate(names_of(results)):
        label = name + f", t = {times[index]:g}" * (len(set(times)) > 1)
        mean_and_band(
            axes,
            results[index],
            quantity,
            level,
            index,
            label if len(results) > 1 else None,
            rows[index],
        )
    if len(set(times)) == 1:
        axes.set_title(f"t = {times[0]:g}", fontsize="medium")
    finish(axes, PLACE, label_of(quantity), legend)


def phase_map(
    axes: Axes, result: Result, statistic: str, row: int, top: float | None = None
) -> Any:
    data = result.phase_space[f"f_{statistic}"][row]
    half = [
        abs(float(axis[1] - axis[0])) / 2 if len(axis) > 1 else 0.5 for axis in (data.x, data.v)
    ]
    x, v = data.x.values, data.v.values
    image = axes.imshow(
        data.values.T,
        cmap="viridis" if statistic == "mean" else "magma",
        vmin=0,
        vmax=top or float(data.max()) or 1,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(x[0] - half[0], x[-1] + half[0], v[0] - half[1], v[-1] + half[1]),
    )
    axes.set(xlabel=PLACE, ylabel=SPEED)
    axes.set_title(f"{statistic} of $f$, t = {float(data.time):g}", fontsize="medium")
    axes.figure.colorbar(image, ax=axes, pad=0.02)
    return image


def conservation(axes: Axes, results: Sequence[Result]) -> None:
    for index, (result, name) in enumerate(zip(results, names_of(results), strict=True)):
        errors = conservation_errors(result.history)
        for kind, (quantity, style) in enumerate(
            {"energy": "-", "momentum": "--", "mass": ":"}.items()
        ):
            label = quantity if len(results) == 1 else f"{name}: {quantity}"
            label = label if index == 0 or kind == 0 else "_the same styles"
            shade = colour(kind if len(results) == 1 else index)
            error = np.maximum(errors[quantity], 1e-17)
            axes.semilogy(result.history.time[1:], error[1:], style, color=shade, label=label)
    finish(axes, TIME, "relative change, worst node")


def sobol(axes: Axes, result: Result, quantity: str, time: float | None = None) -> None:
    """First-order indices stacked, so that what is left of 1 is the inputs' interaction."""
    along, first, _ = sobol_series(result, quantity, time)
    names, colours = list(map(plain, result.inputs)), map(colour, range(len(first)))
    layers = [*first, np.where(first.any(axis=0), 1 - first.sum(axis=0), 0)]
    axes.stackplot(along, layers, labels=[*names, "interactions"], colors=[*colours, "0.8"])
    axes.set_ylim(0, 1)
    finish(
        axes,
        TIME if along.name == "time" else PLACE,
        f"first-order Sobol index of {quantity.replace('_', ' ')}",
    )
    axes.legend(
        fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False
    )


def sobol_series(result: Result, quantity: str, time: float | None) -> tuple[Any, Any, Any]:
    """Time or x, then the first-order and the total indices along it."""
    data, along = result.history, "time"
    if quantity not in data:
        data, along = result.profiles.isel(time=snapshot_row(result, time)), "x"
    return data[along], *(data[f"{quantity}_sobol_{kind}"].values for kind in ("first", "total"))  # type: ignore[return-value]


def order(axes: Axes, result: Result) -> None:
    shares = np.maximum(result.history.highest_degree_share.values, 1e-16)
    for index, (name, share) in enumerate(zip(result.inputs, shares, strict=True)):
        axes.semilogy(result.history.time, share, color=colour(index), label=plain(name))
    axes.axhline(MOST_SHARE, color="0.3", ls="--", lw=1, label="limit")
    axes.set_ylim(1e-10, 2)
    finish(axes, TIME, "variance share of the highest degree")

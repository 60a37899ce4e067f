"""Whole figures, by kind."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.catalogue import describe, is_profile
from sgmpi.output.diagnostics.names import species_prefix
from sgmpi.plots import outcomes, panels, phase, spectra
from sgmpi.plots.animations import animates_maps, save_animation
from sgmpi.plots.canvas import FigureOptions, Results, in_a_box, new_figure, title_of
from sgmpi.plots.cuts import caption
from sgmpi.plots.fonts import fonts_for, plain
from sgmpi.plots.maps import Statistic, draw_map, moments_of, panel_size

DPI = 130
OF_A_NUMBER = "probability", "response"  # the kinds that answer a `QuantityOfInterest`


def history(results: Results, choices: FigureOptions) -> Figure:
    figure, axes = new_figure(1, 1, title_of(results, choices), (7, 4.2))
    quantity = choices.history(results[0])
    panels.history(axes[0, 0], results, quantity, choices.level, choices.window)
    return figure


def _spaced_rows(result: Result) -> np.ndarray:
    """Up to four snapshots."""
    count = len(result.profiles.time)
    return np.linspace(0, count - 1, min(count, 4)).round().astype(int)


def profiles(results: Results, choices: FigureOptions) -> Figure:
    """Vectors are shown along the line. The chosen quantity takes the place of its like.

    With species, each has a row, and the last is of the charge and its field.
    """
    first, along = results[0], f"_{choices.cut.along}".removesuffix("_x")
    own = "density", f"velocity{along}", "temperature"
    names = [prefix + name for prefix in choices.prefixes(first) for name in own]
    names += ["charge_density", "potential"] * bool(first.species) + [f"field{along}"]
    if (chosen := choices.profile(first)) not in names:
        like = species_prefix(chosen) + describe(chosen).name.replace("potential", "field") + along
        names[names.index(like)] = chosen
    columns = 3 if first.species else 2
    figure, grid = new_figure(
        len(names) // columns, columns, title_of(results, choices), (4.8, 3.2)
    )
    for axes, name in zip(grid.flat, names, strict=True):
        panels.profile(
            axes, results, name, choices.level, choices.time, choices.cut, name == names[0]
        )
    return figure


def _map_grid(
    results: Results, choices: FigureOptions, rows: Sequence[Sequence[tuple[int, Statistic, Any]]]
) -> Figure:
    """A panel is a result's index, a statistic and a place. Those in a row share their colours."""
    figure, grid = new_figure(
        len(rows), len(rows[0]), title_of(results, choices), panel_size(results[0])
    )
    for line, row in zip(grid, rows, strict=True):
        scale = row[0][1].scale(each.values(results[index], at) for index, each, at in row)
        for axes, (index, statistic, at) in zip(line, row, strict=True):
            draw_map(axes, results[index], statistic, at, scale)
            if len(results) > 1:
                name = panels.names_of(results)[index]
                axes.set_title(f"{name}\n{axes.get_title()}", fontsize="medium")
    return figure


def _planes(result: Result, choices: FigureOptions) -> list[dict[str, float]]:
    time = {"time": panels.snapshot_time(result, choices.time)}
    return [time | plane for plane in choices.cut.planes(result)]


def maps(results: Results, choices: FigureOptions) -> Figure:
    """Side by side are several results; or else several planes, or up to four times."""
    first, quantity = results[0], choices.profile(results[0])
    columns = [(index, _planes(result, choices)[0]) for index, result in enumerate(results)]
    if len(results) == 1:
        planes = _planes(first, choices)
        if len(planes) == 1 and choices.time is None:
            planes = [
                planes[0] | {"time": t} for t in first.profiles.time.values[_spaced_rows(first)]
            ]
        columns = [(0, plane) for plane in planes]
    statistics = max((moments_of(result, quantity) for result in results), key=len)
    if all(result.settings.replicas > 1 for result in results):
        statistics += [Statistic(quantity, "mean_error")]
    if len(first.inputs) > 1 and all(result.inputs == first.inputs for result in results):
        statistics += [Statistic(quantity, "sobol_total", name) for name in first.inputs]
    return _map_grid(
        results, choices, [[(j, each, at) for j, at in columns] for each in statistics]
    )


def _sobol_maps(results: Results, choices: FigureOptions) -> Figure:
    rows = [
        [(index, Statistic(choices.quantity, kind, name), at) for name in results[0].inputs]
        for index, at in enumerate(_planes(result, choices)[0] for result in results)
        for kind in ("sobol_first", "sobol_total")
    ]
    return _map_grid(results, choices, rows)


def phase_space(results: Results, choices: FigureOptions, rows: Sequence[int] = ()) -> Figure:
    """One result at up to four times, or several results side by side at one."""
    columns = [(result, panels.snapshot_row(result, choices.time)) for result in results]
    if len(results) == 1 and choices.time is None:
        columns = [(results[0], row) for row in rows or _spaced_rows(results[0])]
    statistics = ["mean", "variance"] if any(result.inputs for result in results) else ["mean"]
    lines = [(prefix, each) for prefix in choices.prefixes(results[0]) for each in statistics]
    figure, grid = new_figure(len(lines), len(columns), title_of(results, choices))
    for line, (prefix, statistic) in zip(grid, lines, strict=True):
        for axes, (result, row) in zip(line, columns, strict=True):
            phase.phase_map(axes, result, statistic, row, prefix)
    for axes, name in zip(
        grid[0], panels.names_of(results) if len(results) > 1 else [], strict=False
    ):
        axes.set_title(f"{name}\n{axes.get_title()}", fontsize="medium")
    return figure


def distribution(results: Results, choices: FigureOptions) -> Figure:
    """A row for each species. The logarithm on the right shows the tails."""
    prefixes = choices.prefixes(results[0])
    figure, grid = new_figure(len(prefixes), 2, title_of(results, choices), (5, 3.6))
    for (left, right), prefix in zip(grid, prefixes, strict=True):
        for axes in left, right:
            phase.distribution(axes, results, prefix, choices.level, choices.time)
        if (top := right.dataLim.y1) > 0:
            least = min(y[y > 0].min(initial=top) for y in (e.get_ydata() for e in right.lines))
            right.set(yscale="log", ylim=(max(top * 1e-6, min(least, top / 10)), 2 * top))
        right.get_legend().remove()
    return figure


def spectrum(results: Results, choices: FigureOptions) -> Figure:
    figure, grid = new_figure(1, len(results), title_of(results, choices), (6.5, 4.4))
    for axes, result, name in zip(grid[0], results, panels.names_of(results), strict=True):
        spectra.draw(axes, result, choices.cut.along, choices.window)
        axes.set_title(name * (len(results) > 1), fontsize="medium")
    return figure


def probability(results: Results, choices: FigureOptions) -> Figure:
    figure, ((left, right),) = new_figure(1, 2, title_of(results, choices), (5, 3.9))
    outcomes.probability(left, right, results, choices.question(results), choices.level)
    return figure


def response(results: Results, choices: FigureOptions) -> Figure:
    count = len(results[0].inputs)
    rows = -(-count // (4 if count < 13 else 5))
    size = (6.5, 4) if count == 1 else (3.6, 3.2)
    figure, grid = new_figure(rows, -(-count // rows), title_of(results, choices), size)
    for axes in grid.flat[count:]:
        axes.remove()
    outcomes.response(grid.flat[:count], results, choices.question(results), choices.level)
    return figure


def conservation(results: Results, choices: FigureOptions) -> Figure:
    figure, axes = new_figure(1, 1, title_of(results, choices), (7, 4.2))
    panels.conservation(axes[0, 0], results)
    return figure


def sobol(results: Results, choices: FigureOptions) -> Figure:
    if is_profile(choices.quantity) and in_a_box(results[0]):
        return _sobol_maps(results, choices)
    figure, grid = new_figure(len(results), 2, title_of(results, choices), (5, 3.8))
    for (left, right), result, name in zip(grid, results, panels.names_of(results), strict=True):
        panels.sobol(left, result, choices.quantity, choices.time)
        along, _, total = panels.sobol_series(result, choices.quantity, choices.time)
        for index, each in enumerate(result.inputs):
            right.plot(along, total[index], color=panels.colour(index), label=plain(each))
        right.set_ylim(-0.02, 1.02)
        panels.finish(right, left.get_xlabel(), "total Sobol index", legend=False)
        words = [name] * (len(results) > 1)
        if is_profile(choices.quantity):
            words.append(caption(result, {"time": panels.snapshot_time(result, choices.time)}))
        right.set_title(", ".join(words), fontsize="medium")
    return figure


def overview(results: Results, choices: FigureOptions) -> Figure:
    """Maps and the inputs' panel are those of the first result, and of one species."""
    first, level, time = results[0], choices.level, choices.time
    prefix, leading = choices.prefix(first), first.leading_quantity
    drawn: list[Callable[[Any], object]] = [
        lambda axes: panels.history(axes, results, leading, level, choices.window),
        lambda axes: panels.conservation(axes, results),
    ]
    if len(first.inputs) > 1:
        drawn += [lambda axes: panels.sobol(axes, first, leading)]
    elif first.inputs and first.mesh.cells > 1:
        drawn += [lambda axes: panels.order(axes, first)]
    if first.mesh.cells == 1 and obstacle("distribution", results, choices) is None:
        drawn += [lambda axes: phase.distribution(axes, results, prefix, level, time)]
    elif obstacle("profiles", results, choices) is None:
        pictures: list[Callable[[Any], object]] = []
        if in_a_box(first):
            at = _planes(first, choices)[0]
            for statistic in moments_of(first, f"{prefix}density"):
                pictures += [partial(draw_map, result=first, statistic=statistic, at=at)]
        elif first.settings.keeps_phase_space:
            row = panels.snapshot_row(first, time)
            for name in ("mean", "variance")[: 1 + bool(first.inputs)]:
                pictures += [
                    partial(phase.phase_map, result=first, statistic=name, row=row, prefix=prefix)
                ]
        line = partial(panels.profile, results=results, level=level, time=time, cut=choices.cut)
        names = ("density", "temperature", "velocity")[: len(drawn) - len(pictures)]
        drawn += [*(partial(line, quantity=prefix + name) for name in names), *pictures]
    rows = 2 if len(drawn) > 3 else 1
    figure, grid = new_figure(rows, len(drawn) // rows, title_of(results, choices), (4.4, 3.5))
    for axes, draw in zip(grid.flat, drawn, strict=True):
        draw(axes)
    return figure


FIGURES: dict[str, Callable[[Results, FigureOptions], Figure]] = {
    "overview": overview,
    "history": history,
    "profiles": profiles,
    "maps": maps,
    "phase-space": phase_space,
    "conservation": conservation,
    "sobol": sobol,
    "probability": probability,
    "response": response,
    "spectrum": spectrum,
    "distribution": distribution,
}


def _comparable(first: Result, second: Result) -> bool:
    return first.inputs == second.inputs and in_a_box(first) == in_a_box(second)


def obstacle(kind: str, results: Results, choices: FigureOptions) -> str | None:
    """Why this kind of figure cannot be drawn, if it cannot."""
    quantity = choices.quantity
    for result in results:
        if not len(result.history.time):
            return f"{result.path} holds no step yet"
        if kind == "sobol" and len(result.inputs) < 2:
            return f"Sobol indices need two inputs or more, and {result.path} has fewer"
        if kind in OF_A_NUMBER and not result.inputs:
            return f"{result.path} has no uncertain input"
        if kind == "response" and result.inputs != results[0].inputs:
            return f"{result.path} and {results[0].path} have different inputs"
        if kind == "spectrum" and (
            reason := spectra.obstacle(result, choices.cut.along, choices.window)
        ):
            return f"{result.path} {reason}"
        of_space = kind in ("profiles", "maps", "phase-space", "distribution", "animation")
        of_space |= kind in ("sobol", *OF_A_NUMBER) and is_profile(quantity)
        if of_space and not len(result.profiles.time):
            return f"{result.path} holds no snapshot"
        if of_space and result.species != results[0].species:
            return f"{result.path} and {results[0].path} have different species"
        if kind == "maps" and not in_a_box(result):
            return f"{result.path} has one space dimension; see --kind profiles"
        of_f = kind in ("phase-space", "distribution") or (
            kind == "animation" and not animates_maps(result, quantity)
        )
        if of_f and not result.settings.kinetic:
            return f"{result.path} is of a fluid, which has no phase space"
        if of_f and not result.settings.output.phase_space:
            return f"{result.path} kept no phase space, since output.phase_space is false"
        boxes = in_a_box(result) or in_a_box(results[0])
        if kind == "sobol" and of_space and boxes and not _comparable(result, results[0]):
            return "maps of several results' indices need the same inputs and axes"
    return "an animation is of one result" if kind == "animation" and len(results) > 1 else None


def save(kind: str, results: Results, choices: FigureOptions, path: Path) -> str | None:
    """Returns a note, if some of the users' words could not be drawn."""
    words = [title_of(results, choices), *panels.names_of(results)]
    words += [name for each in results for name in (*each.inputs, *each.species)]
    with fonts_for("".join(words)) as missing:
        if kind == "animation":
            save_animation(results[0], choices, path)
        else:
            FIGURES[kind](results, choices).savefig(path, dpi=DPI)
    if missing:
        return f"no font that matplotlib knows has {missing:.20}, so boxes stand in; see --title"
    return None


def save_overview(result_path: Path, picture: Path) -> str | None:
    """Draw the picture that ends a run. Returns a note, as `save` does."""
    return save("overview", [Result(result_path)], FigureOptions(), picture)

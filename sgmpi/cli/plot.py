"""Draw figures from a result, or from several overlaid.

By default every still figure that applies is saved beside the first result, as NAME.KIND.png.
"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

from sgmpi.analysis.result import Result
from sgmpi.cli.options import add_level, chosen_result, saving, tell
from sgmpi.errors import InputError
from sgmpi.mesh import AXES
from sgmpi.output.names import HISTORIES, PROFILES, bare, is_profile
from sgmpi.plots.canvas import DISTRIBUTION, Choices
from sgmpi.plots.cuts import Cut
from sgmpi.plots.figures import FIGURES, obstacle, save
from sgmpi.plots.labels import InSI, scale_of
from sgmpi.plots.panels import rate_of, snapshot_time


def arguments(parser: argparse.ArgumentParser) -> None:
    add, kinds, quantities = parser.add_argument, [*FIGURES, "animation"], HISTORIES + PROFILES
    add("results", metavar="RESULT", nargs="+")
    add("--kind", action="append", choices=kinds, help="may be repeated")
    add("-o", "--output", type=Path, help="a folder; or a .png, .pdf or .gif file, for one figure")
    add("--format", choices=["png", "pdf"], default="png", help="an animation is always a GIF")
    add(
        "--quantity",
        metavar="Q",
        help=f"{', '.join(quantities)}; a mode such as fourier[1]; or {DISTRIBUTION}, to animate "
        "the phase space in 2D or 3D. A species' own is as in ion/density "
        "(default: field_norm, or with no field temperature_x)",
    )
    add("--time", type=float, help="show the snapshot nearest to this (default: the last)")
    add("--along", choices=AXES, default="x", help="the axis of a line through a 2D or 3D profile")
    add(
        "--at",
        action="append",
        default=[],
        metavar="AXIS=PLACE",
        help="where lines and slices go, as in z=1.5 (default: the middle); may be repeated",
    )
    add("--fit", type=float, nargs=2, metavar=("T0", "T1"), help="the window of the fitted rate")
    add("--title")
    add("--si", action="store_true", help="SI axes, with --time, --fit and --at in s and m too")
    add_level(parser)


def _results(options: argparse.Namespace) -> list[Result]:
    results = [chosen_result(path) for path in options.results]
    for result in results if options.si else ():
        if not result.settings.units:
            raise InputError(f"--si: the case of {result.path} has no [units]")
        placed = options.at or options.fit or options.time is not None
        if placed and result.settings.units != results[0].settings.units:
            raise InputError("--si: with --time, --fit or --at, the results need the same [units]")
    return [InSI(each.path, like=results[0]) for each in results] if options.si else results


def _cut(options: argparse.Namespace, results: list[Result]) -> Cut:
    through = {}
    for given in options.at:
        name, _, place = given.partition("=")
        try:
            through[name.strip().lower()] = float(place)
        except ValueError:
            raise InputError(f"--at {given}: write an axis and a number, as in z=1.5") from None
    meshes, metres = [result.mesh for result in results], scale_of(results[0], "position").in_si
    for result, mesh in zip(results, meshes, strict=True):
        if options.along not in mesh.names:
            raise InputError(f"--along {options.along}: {result.path} has no such axis")
    for name, place in through.items():
        axes = [mesh.axes[mesh.names.index(name)] for mesh in meshes if name in mesh.names]
        if not axes or max(mesh.dimensions for mesh in meshes) == 1:
            raise InputError(f"--at {name}={place:g}: {results[0].path} has no such axis to cut")
        for low, high in ((axis.low * metres, axis.high * metres) for axis in axes):
            if not low <= place <= high:
                raise InputError(f"--at {name}={place:g}: {name} goes from {low:g} to {high:g}")
    return Cut(options.along, {name: place / metres for name, place in through.items()})


def _out_of_reach(result: Result, choices: Choices) -> Iterator[str]:
    """Times that were asked for, and that the result does not have."""
    end, slack = float(result.history.time[-1]), result.settings.time.step / 2
    seconds = scale_of(result, "time").in_si
    span = f"the run goes from t = 0 to {end * seconds:g}"
    if choices.window:
        start, stop = choices.window
        given = f"--fit {start * seconds:g} {stop * seconds:g}"
        if rate_of(result, choices.history(result), choices.window) is None:
            yield f"{given} has under two positive values, so no rate; {span}"
        elif start < -slack or stop > end + slack:
            yield f"{given} is cut short, since {span}"
    if choices.time is not None and len(result.profiles.time):
        shown, given = snapshot_time(result, choices.time), f"--time {choices.time * seconds:g}"
        if abs(shown - choices.time) > slack:
            yield f"{given} has no snapshot, so t = {shown * seconds:g} is shown; {span}"


def main(options: argparse.Namespace) -> int:
    results = _results(options)
    options.quantity = options.quantity or results[0].leading_quantity
    of_f = bare(options.quantity) == DISTRIBUTION
    seconds = scale_of(results[0], "time").in_si
    choices = Choices(
        options.quantity,
        options.level,
        options.time and options.time / seconds,
        options.fit and [end / seconds for end in options.fit],
        options.title,
        _cut(options, results),
    )
    if of_f and not set(options.kind or ["any"]) <= {"animation", "phase-space"}:
        raise InputError(f"--quantity {options.quantity}: is for --kind animation or phase-space")
    for result in results:  # it refuses a quantity that it lacks
        result.by_node(f"{choices.prefix(result)}density" if of_f else options.quantity)
    if options.time is not None and not math.isfinite(options.time):
        raise InputError(f"--time: must be a number, not {options.time}")
    output = options.output or results[0].path.parent
    ending = output.suffix.lower() if not output.is_dir() else ""
    one_file = ending in (".png", ".pdf", ".svg", ".gif")

    kinds = options.kind or [
        kind for kind in FIGURES if not obstacle(kind, results, options.quantity)
    ]
    if not kinds or (one_file and not options.kind):
        kinds = ["animation" if ending == ".gif" else "overview"]
    if one_file and (len(kinds) > 1 or (ending == ".gif") != (kinds[0] == "animation")):
        raise InputError(f"{output}: a file holds one --kind, and only an animation is a GIF")
    if options.kind and "history" in kinds and is_profile(options.quantity):
        raise InputError(f"--quantity: {options.quantity} is a profile, and has no history")
    if options.fit and not options.fit[0] < options.fit[1]:
        raise InputError("--fit: the window must go from an earlier time to a later one")
    for kind in kinds:
        if reason := obstacle(kind, results, options.quantity):
            raise InputError(f"cannot draw {kind}: {reason}")

    for result in results:
        for note in _out_of_reach(result, choices):
            tell(f"note: {result.path.name}: {note}")
    notes = set()
    stem = results[0].path.stem + ".compared" * (len(results) > 1)
    for kind in kinds:
        name = f"{stem}.{kind}.{'gif' if kind == 'animation' else options.format}"
        with saving(output if one_file else output / name) as path:
            notes.add(save(kind, results, choices, path))
    for note in filter(None, notes):
        tell(f"note: {note}")
    return 0

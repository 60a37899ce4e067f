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
from sgmpi.output.quantities import HISTORIES, PROFILES
from sgmpi.plots.canvas import DISTRIBUTION, Choices
from sgmpi.plots.cuts import Cut
from sgmpi.plots.figures import FIGURES, obstacle, save
from sgmpi.plots.panels import rate_of, snapshot_time


def arguments(parser: argparse.ArgumentParser) -> None:
    add, kinds, quantities = parser.add_argument, [*FIGURES, "animation"], HISTORIES + PROFILES
    add("results", metavar="RESULT", nargs="+")
    add("--kind", action="append", choices=kinds, help="may be repeated")
    add("-o", "--output", type=Path, help="a folder; or a .png, .pdf or .gif file, for one figure")
    add("--format", choices=["png", "pdf"], default="png", help="an animation is always a GIF")
    add(
        "--quantity",
        default="field_norm",
        metavar="Q",
        help=f"{', '.join(quantities)}; a mode such as fourier[1]; or {DISTRIBUTION}, to animate "
        "the phase space in 2D or 3D",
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
    add_level(parser)


def _cut(options: argparse.Namespace, results: list[Result]) -> Cut:
    through = {}
    for given in options.at:
        name, _, place = given.partition("=")
        try:
            through[name.strip().lower()] = float(place)
        except ValueError:
            raise InputError(f"--at {given}: write an axis and a number, as in z=1.5") from None
    meshes = [result.settings.domain.mesh for result in results]
    for result, mesh in zip(results, meshes, strict=True):
        if options.along not in mesh.names:
            raise InputError(f"--along {options.along}: {result.path} has no such axis")
    for name, place in through.items():
        axes = [mesh.axes[mesh.names.index(name)] for mesh in meshes if name in mesh.names]
        if not axes or max(mesh.dimensions for mesh in meshes) == 1:
            raise InputError(f"--at {name}={place:g}: {results[0].path} has no such axis to cut")
        for axis in (axis for axis in axes if not axis.low <= place <= axis.high):
            raise InputError(
                f"--at {name}={place:g}: {name} goes from {axis.low:g} to {axis.high:g}"
            )
    return Cut(options.along, through)


def _out_of_reach(result: Result, choices: Choices) -> Iterator[str]:
    """Times that were asked for, and that the result does not have."""
    end, slack = float(result.history.time[-1]), result.settings.time.step / 2
    span = f"the run goes from t = 0 to {end:g}"
    if choices.window:
        start, stop = choices.window
        if rate_of(result, choices.history, choices.window) is None:
            yield f"--fit {start:g} {stop:g} has under two positive values, so no rate; {span}"
        elif start < -slack or stop > end + slack:
            yield f"--fit {start:g} {stop:g} is cut short, since {span}"
    if choices.time is not None and len(result.profiles.time):
        shown = snapshot_time(result, choices.time)
        if abs(shown - choices.time) > slack:
            yield f"--time {choices.time:g} has no snapshot, so t = {shown:g} is shown; {span}"


def main(options: argparse.Namespace) -> int:
    results = [chosen_result(path) for path in options.results]
    cut = _cut(options, results)
    choices = Choices(
        options.quantity, options.level, options.time, options.fit, options.title, cut
    )
    if options.quantity == DISTRIBUTION and options.kind != ["animation"]:
        raise InputError(
            f"--quantity {DISTRIBUTION}: is for --kind animation; see --kind phase-space"
        )
    for result in results if options.quantity != DISTRIBUTION else ():
        result.by_node(options.quantity)  # refuses one that the result lacks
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
    if options.kind and "history" in kinds and options.quantity in PROFILES:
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

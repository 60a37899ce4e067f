"""Draw figures from a result, or from several overlaid.

By default every still figure that applies is saved beside the first result, as NAME.KIND.png.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

from sgmpi.analysis.quantity_of_interest import VALUE
from sgmpi.analysis.result import Result
from sgmpi.analysis.wave_fits import FEWEST_ROWS
from sgmpi.cli.options import saving, tell
from sgmpi.cli.selection import add_question, chosen_place, chosen_results, chosen_times
from sgmpi.errors import InputError
from sgmpi.mesh import AXES
from sgmpi.output.diagnostics.catalogue import is_profile
from sgmpi.output.diagnostics.names import F_V, without_species
from sgmpi.plots.canvas import DISTRIBUTION, FigureOptions
from sgmpi.plots.cuts import Cut
from sgmpi.plots.figures import FIGURES, OF_A_NUMBER, obstacle, save
from sgmpi.plots.labels import scale_of
from sgmpi.plots.panels import snapshot_time


def arguments(parser: argparse.ArgumentParser) -> None:
    add, kinds = parser.add_argument, [*FIGURES, "animation"]
    add("results", metavar="RESULT", nargs="+")
    add("--kind", action="append", choices=kinds, help="may be repeated")
    add("-o", "--output", type=Path, help="a folder; or a .png, .pdf or .gif file, for one figure")
    add("--format", choices=["png", "pdf"], default="png", help="an animation is always a GIF")
    add(
        "--along",
        choices=AXES,
        default="x",
        help="the axis of a spectrum, or of a line through a profile",
    )
    add("--title")
    add_question(parser, f"; or {DISTRIBUTION}, to animate the phase space in 2D or 3D")


def _choices(options: argparse.Namespace, results: list[Result]) -> FigureOptions:
    """With nothing asked, a density or a response is of the rate, if the mean has a clear one."""
    first, (time, window) = results[0], chosen_times(options, results[0])
    for result in results:
        if options.along not in result.mesh.names:
            raise InputError(f"--along {options.along}: {result.path} has no such axis")
    if len(set(options.asked)) > 1:
        raise InputError(
            f"--{options.asked[1]}: a figure is of one thing, and --{options.asked[0]} is given"
        )
    of_a_number = any(kind in OF_A_NUMBER for kind in options.kind or ())
    if options.asked and options.kind and not of_a_number:
        raise InputError(f"--{options.asked[0]}: is for --kind {' or '.join(OF_A_NUMBER)}")
    quantity, asked = options.quantity or first.leading_quantity, options.asked or [VALUE]
    if not (options.asked or options.quantity or time is not None) and len(first.history.time):
        fits = (result.rate_of_mean(quantity, window) for result in results)
        asked = ["rate"] if all(fit and fit.points >= FEWEST_ROWS for fit in fits) else asked
    cut = Cut(options.along, chosen_place(options, results, of_a_number))
    return FigureOptions(quantity, options.level, time, window, options.title, cut, asked[0])


def _out_of_reach(result: Result, choices: FigureOptions, kinds: list[str]) -> Iterator[str]:
    """Times that were asked for, and that the result does not have."""
    end, slack = float(result.history.time[-1]), result.settings.time.step / 2
    seconds = scale_of(result, "time").in_si
    span = f"the run goes from t = 0 to {end * seconds:g}"
    if choices.window:
        start, stop = choices.window
        given = f"--fit {start * seconds:g} {stop * seconds:g}"
        if result.rate_of_mean(choices.history(result), choices.window) is None:
            yield f"{given} has under two positive values, so no rate; {span}"
        elif start < -slack or stop > end + slack:
            yield f"{given} is cut short, since {span}"
    of_a_history = {*kinds} <= {*OF_A_NUMBER} and not is_profile(choices.quantity)
    if choices.time is not None and of_a_history:
        if not -slack <= choices.time <= end + slack:
            yield f"--time {choices.time * seconds:g} is moved to the nearest, since {span}"
    elif choices.time is not None and len(result.profiles.time):
        shown, given = snapshot_time(result, choices.time), f"--time {choices.time * seconds:g}"
        if abs(shown - choices.time) > slack:
            yield f"{given} has no snapshot, so t = {shown * seconds:g} is shown; {span}"


def main(options: argparse.Namespace) -> int:
    results = chosen_results(options, options.results)
    choices = _choices(options, results)
    of_f = without_species(choices.quantity) == DISTRIBUTION
    if of_f and not set(options.kind or ["any"]) <= {"animation", "phase-space", "distribution"}:
        raise InputError(
            f"--quantity {options.quantity}: is for --kind animation, phase-space or distribution"
        )
    if without_species(choices.quantity) == F_V:
        raise InputError(f"--quantity {options.quantity}: see --kind distribution")
    for result in results:  # it refuses a quantity that it lacks
        result.by_node(f"{choices.prefix(result)}density" if of_f else choices.quantity)
    output = options.output or results[0].path.parent
    ending = output.suffix.lower() if not output.is_dir() else ""
    one_file = ending in (".png", ".pdf", ".svg", ".gif")

    kinds = options.kind or [kind for kind in FIGURES if not obstacle(kind, results, choices)]
    if not kinds or (one_file and not options.kind):
        kinds = [
            "animation" if ending == ".gif" else "probability" if options.asked else "overview"
        ]
    if one_file and (len(kinds) > 1 or (ending == ".gif") != (kinds[0] == "animation")):
        raise InputError(f"{output}: a file holds one --kind, and only an animation is a GIF")
    if options.kind and "history" in kinds and is_profile(choices.quantity):
        raise InputError(f"--quantity: {options.quantity} is a profile, and has no history")
    for kind in kinds:
        if reason := obstacle(kind, results, choices):
            raise InputError(f"cannot draw {kind}: {reason}")

    for result in results:
        for note in _out_of_reach(result, choices, kinds):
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

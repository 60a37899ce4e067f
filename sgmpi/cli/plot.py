"""Draw figures from a result, or from several overlaid.

By default every still figure that applies is saved beside the first result, as NAME.KIND.png.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

from sgmpi.analysis.quantity_of_interest import VALUE
from sgmpi.analysis.result import Result
from sgmpi.analysis.wave_fits import FEWEST_ROWS
from sgmpi.cli.options import saving, tell
from sgmpi.cli.selection import add_question, chosen_place, chosen_results, chosen_times
from sgmpi.errors import InputError
from sgmpi.mesh import AXES
from sgmpi.output.diagnostics.catalogue import is_profile
from sgmpi.output.diagnostics.names import F_V, OVER_ENERGY, PROCESS_POWER, without_species
from sgmpi.plots.canvas import DISTRIBUTION, FigureOptions
from sgmpi.plots.cuts import Cut
from sgmpi.plots.figures import FIGURES, save
from sgmpi.plots.headlines import headline
from sgmpi.plots.labels import scale_of
from sgmpi.plots.obstacles import KINDS_OF_ONE_NUMBER, obstacle
from sgmpi.plots.panels import snapshot_time
from sgmpi.text import listed

_FILE_ENDINGS = ".png", ".pdf", ".svg", ".gif"
_KINDS_OF_PHASE_SPACE = {"animation", "phase-space", "distribution"}


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `sgmpi plot`."""
    add = parser.add_argument
    add("results", metavar="RESULT", nargs="+")
    add("--kind", action="append", choices=[*FIGURES, "animation"], help="may be repeated")
    add("-o", "--output", type=Path, help="a folder; or a .png, .pdf or .gif file, for one figure")
    add("--format", choices=["png", "pdf"], default="png", help="an animation is always a GIF")
    add(
        "--along",
        choices=AXES,
        default="x",
        help="the axis of a spectrum, or of a line through a profile",
    )
    add("--title", help="a title in place of the case's own")
    add_question(parser, f"; or {DISTRIBUTION}, to animate the phase space in 2D or 3D")


def _wants_one_number(options: argparse.Namespace) -> bool:
    return any(kind in KINDS_OF_ONE_NUMBER for kind in options.kind or ())


def _asked_number(
    options: argparse.Namespace, results: list[Result], window: Sequence[float] | None
) -> str:
    """Return which number the probability and response figures show.

    If nothing is asked, it is the rate when every mean has a clear one, and else the last value.
    """
    asked = list(dict.fromkeys(options.asked))
    if len(asked) > 1:
        given = listed([f"--{kind}" for kind in asked])
        raise InputError(f"a figure is of one thing: give only one of {given}")
    if asked:
        if options.kind and not _wants_one_number(options):
            raise InputError(f"--{asked[0]}: is for --kind {' or '.join(KINDS_OF_ONE_NUMBER)}")
        return str(asked[0])
    first = results[0]
    if options.quantity or options.time is not None or not len(first.history.time):
        return VALUE
    if headline(first) and not window:
        return VALUE
    fits = (result.rate_of_mean(first.leading_quantity, window) for result in results)
    return "rate" if all(fit and fit.points >= FEWEST_ROWS for fit in fits) else VALUE


def _figure_options(options: argparse.Namespace, results: list[Result]) -> FigureOptions:
    """Check the command's options against the results, and return them in normalised units."""
    time, window = chosen_times(options, results[0])
    for result in results:
        if options.along not in result.mesh.names:
            raise InputError(f"--along {options.along}: {result.path} has no such axis")
    return FigureOptions(
        quantity=options.quantity or results[0].leading_quantity,
        level=options.level,
        time=time,
        window=window,
        title=options.title,
        asked=_asked_number(options, results, window),
        cut=Cut(options.along, chosen_place(options, results, lines=_wants_one_number(options))),
        fixed_place=options.fixed_place,
        named=bool(options.quantity),
    )


def _check_quantity(kinds: list[str] | None, results: list[Result], chosen: FigureOptions) -> None:
    """Refuse a quantity that a result lacks, or that the kinds of figure asked for cannot show."""
    quantity = chosen.quantity
    if chosen.wants_phase_space and not (kinds and set(kinds) <= _KINDS_OF_PHASE_SPACE):
        raise InputError(
            f"--quantity {quantity}: is for --kind animation, phase-space or distribution"
        )
    if without_species(quantity) == F_V:
        raise InputError(f"--quantity {quantity}: see --kind distribution")
    if without_species(quantity) in OVER_ENERGY and kinds != ["energies"]:
        raise InputError(f"--quantity {quantity}: see --kind energies")
    if without_species(quantity) == PROCESS_POWER and kinds != ["processes"]:
        raise InputError(f"--quantity {quantity}: see --kind processes")
    for result in results:
        # This raises the error if the result lacks the quantity, or the species of f.
        result.by_node(chosen.profile(result) if chosen.wants_phase_space else quantity)
    if kinds and "history" in kinds and is_profile(quantity):
        raise InputError(f"--quantity: {quantity} is a profile, and has no history")


def _file_ending(output: Path) -> str | None:
    """Return the ending of the output if it names one figure's file, or None for a folder."""
    ending = output.suffix.lower()
    return ending if ending in _FILE_ENDINGS and not output.is_dir() else None


def _kinds_to_draw(
    options: argparse.Namespace, results: list[Result], chosen: FigureOptions, output: Path
) -> list[str]:
    """Return the kinds that were asked for, or else all that apply, or else one for one file."""
    ending = _file_ending(output)
    kinds: list[str] = options.kind or []
    if not kinds and not ending:
        kinds = [kind for kind in FIGURES if not obstacle(kind, results, chosen)]
    if not kinds:
        still = "probability" if options.asked else "overview"
        kinds = ["animation" if ending == ".gif" else still]
    if ending and (len(kinds) > 1 or (ending == ".gif") != (kinds == ["animation"])):
        raise InputError(f"{output}: a file holds one --kind, and only an animation is a GIF")
    for kind in kinds:
        reason = obstacle(kind, results, chosen)
        if reason:
            raise InputError(f"cannot draw {kind}: {reason}")
    return kinds


def _notes_on_times(result: Result, chosen: FigureOptions, kinds: list[str]) -> Iterator[str]:
    """Yield a note for a window or a time that was asked for, and that the result does not have."""
    end = float(result.history.time[-1])
    slack = result.settings.time.step / 2
    seconds = scale_of(result, "time").in_si
    span = f"the run goes from t = 0 to {end * seconds:g}"
    if chosen.window:
        start, stop = chosen.window
        given = f"--fit {start * seconds:g} {stop * seconds:g}"
        if result.rate_of_mean(chosen.history(result), chosen.window) is None:
            yield f"{given} has under two positive values, so no rate; {span}"
        elif start < -slack or stop > end + slack:
            yield f"{given} is cut short, since {span}"
    if chosen.time is None:
        return
    given = f"--time {chosen.time * seconds:g}"
    only_history = set(kinds) <= set(KINDS_OF_ONE_NUMBER) and not is_profile(chosen.quantity)
    if only_history:
        if not -slack <= chosen.time <= end + slack:
            yield f"{given} is moved to the nearest, since {span}"
    elif len(result.profiles.time):
        shown = snapshot_time(result, chosen.time)
        if abs(shown - chosen.time) > slack:
            yield f"{given} has no snapshot, so t = {shown * seconds:g} is shown; {span}"


def _path_of(kind: str, options: argparse.Namespace, results: list[Result], output: Path) -> Path:
    """Return the file for one kind of figure."""
    if _file_ending(output):
        return output
    stem = results[0].path.stem
    if len(results) > 1:
        stem += ".compared"
    return output / f"{stem}.{kind}.{'gif' if kind == 'animation' else options.format}"


def main(options: argparse.Namespace) -> int:
    """Draw the figures, print their files' names and any notes, and return the exit status."""
    results = chosen_results(options, options.results)
    chosen = _figure_options(options, results)
    _check_quantity(options.kind, results, chosen)
    output = options.output or results[0].path.parent
    kinds = _kinds_to_draw(options, results, chosen, output)

    for result in results:
        for note in _notes_on_times(result, chosen, kinds):
            tell(f"note: {result.path.name}: {note}")
    font_notes = set()
    for kind in kinds:
        with saving(_path_of(kind, options, results, output)) as path:
            font_notes.add(save(kind, results, chosen, path))
    for note in filter(None, font_notes):
        tell(f"note: {note}")
    return 0

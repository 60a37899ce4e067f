"""Draw figures from a result, or from several overlaid.

By default every still figure that applies is saved beside the first result, as NAME.KIND.png.
"""

import argparse
from pathlib import Path

from sgmpi.analysis.result import open_result
from sgmpi.cli.options import add_level, saving
from sgmpi.errors import InputError
from sgmpi.output.layout import HISTORIES, PROFILES
from sgmpi.plots.figures import FIGURES, Choices, obstacle, save


def arguments(parser: argparse.ArgumentParser) -> None:
    add, kinds, quantities = parser.add_argument, [*FIGURES, "animation"], HISTORIES + PROFILES
    add("results", metavar="RESULT", nargs="+")
    add("--kind", action="append", choices=kinds, help="may be repeated")
    add("-o", "--output", type=Path, help="a folder; or a .png, .pdf or .gif file, for one figure")
    add("--format", choices=["png", "pdf"], default="png", help="an animation is always a GIF")
    add(
        "--quantity",
        choices=quantities,
        default="field_norm",
        metavar="Q",
        help=f"for history and sobol: {', '.join(quantities)}",
    )
    add("--time", type=float, help="show the snapshot nearest to this (default: the last)")
    add("--fit", type=float, nargs=2, metavar=("T0", "T1"), help="the window of the fitted rate")
    add("--title")
    add_level(parser)


def main(options: argparse.Namespace) -> int:
    results = [open_result(path) for path in options.results]
    choices = Choices(options.quantity, options.level, options.time, options.fit, options.title)
    output = options.output or results[0].path.parent
    ending = output.suffix.lower() if not output.is_dir() else ""
    one_file = ending in (".png", ".pdf", ".svg", ".gif")

    kinds = options.kind or [kind for kind in FIGURES if not obstacle(kind, results)]
    if not kinds or (one_file and not options.kind):
        kinds = ["animation" if ending == ".gif" else "overview"]
    if one_file and (len(kinds) > 1 or (ending == ".gif") != (kinds[0] == "animation")):
        raise InputError(f"{output}: a file holds one --kind, and only an animation is a GIF")
    if options.kind and "history" in kinds and options.quantity not in HISTORIES:
        raise InputError(f"--quantity: {options.quantity} is a profile, and has no history")
    if options.fit and not options.fit[0] < options.fit[1]:
        raise InputError("--fit: the window must go from an earlier time to a later one")
    for kind in kinds:
        if reason := obstacle(kind, results):
            raise InputError(f"cannot draw {kind}: {reason}")

    stem = results[0].path.stem + ".compared" * (len(results) > 1)
    for kind in kinds:
        name = f"{stem}.{kind}.{'gif' if kind == 'animation' else options.format}"
        with saving(output if one_file else output / name) as path:
            save(kind, results, choices, path)
    return 0

"""Run a scaling study on this machine, or gather the results of one from a cluster.

  sgmpi scaling CASE --ranks 1 2 4 [--weak]     run it; CASE defaults to landau_linear
  sgmpi scaling RESULT.h5...                    gather it

Both print a table, and write scaling.csv and scaling.png.
"""

import argparse
from pathlib import Path

from sgmpi.analysis.result import open_result
from sgmpi.cli.options import add_overrides, chosen_case, count, make_folder, saving
from sgmpi.cluster import launcher
from sgmpi.errors import InputError, RunError
from sgmpi.plots.figures import DPI
from sgmpi.studies.scaling import scaling_figure, scaling_table
from sgmpi.text import plural


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's options to its parser."""
    add = parser.add_argument
    add("sources", metavar="CASE or RESULT", nargs="*", default=["landau_linear"])
    add("--ranks", type=count, nargs="+", metavar="N", help="default: 1, 2, 4... up to the cores")
    add("--weak", action="store_true", help="give each rank the case's particle count")
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("scaling"),
        metavar="FOLDER",
        help="default: scaling",
    )
    add_overrides(parser)


def _run_study(options: argparse.Namespace) -> list[Path]:
    """Run the case on each number of ranks, and return the results' paths."""
    if launcher.launched_ranks():
        raise InputError("scaling launches its own ranks, so run it without mpirun")
    (options.case,) = options.sources
    settings = chosen_case(options).settings
    if options.weak and not settings.kinetic:
        raise InputError("--weak scales the particle count, and a fluid has none")
    make_folder(options.output)
    paths = []
    for ranks in options.ranks or [2**n for n in range(launcher.cores().bit_length())]:
        paths.append(options.output / f"{'weak' if options.weak else 'strong'}-{ranks}.h5")
        changes = [*options.set, "checkpoint.every=never"]
        if options.weak:
            changes.append(f"particles.count={(settings.particles.count or 0) * ranks}")
        words = [options.case, "--quiet", f"--output={paths[-1]}", *(f"--set={c}" for c in changes)]
        print(f"running on {plural(ranks, 'rank')}")
        if status := launcher.launch(ranks, words):
            raise RunError(f"the run on {ranks} ranks ended with status {status}")
    return paths


def main(options: argparse.Namespace) -> int:
    """Run or gather the study, and write its table and its figure. Return the exit status."""
    paths = options.sources
    if len(paths) == 1 and not paths[0].endswith(".h5"):
        paths = _run_study(options)
    elif options.ranks or options.weak or options.set:
        raise InputError("--ranks, --weak and --set are for running a case, not for gathering")
    table, kind = scaling_table([open_result(path) for path in paths])
    print(f"{kind} scaling; seconds are those of the steps, without output")
    print(table.to_string(index=False, float_format="{:.3f}".format))
    with saving(options.output / "scaling.csv") as path:
        table.to_csv(path, index=False)
    with saving(options.output / "scaling.png") as path:
        scaling_figure(table, kind).savefig(path, dpi=DPI)
    return 0

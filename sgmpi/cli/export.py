"""Write a result for other programs.

As tidy CSV it is NAME.history.csv and NAME.profiles.csv. As openPMD it is the folder NAME.openpmd,
with the profiles' means and standard deviations in one file for each snapshot.
"""

import argparse
from pathlib import Path

from sgmpi.analysis.export import openpmd
from sgmpi.analysis.export.tables import nodes_table, statistics_table
from sgmpi.analysis.result import Result
from sgmpi.cli.options import add_level, chosen_result, make_folder, saving
from sgmpi.errors import InputError


def arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="RESULT")
    add("-o", "--output", type=Path, metavar="FOLDER", help="default: beside the result")
    add("--format", type=str.lower, choices=["csv", "openpmd"], default="csv", help="default: csv")
    add("--nodes", action="store_true", help="the value at each node, not the statistics")
    add_level(parser)


def _as_openpmd(result: Result, folder: Path) -> None:
    if not len(result.profiles.time):
        raise InputError(f"{result.path} holds no snapshot, and openPMD is for profiles")
    with saving(folder):
        make_folder(folder)
        openpmd.write_series(result, folder)


def main(options: argparse.Namespace) -> int:
    result = chosen_result(options.result)
    folder = options.output or result.path.parent
    if options.format == "openpmd":
        if options.nodes:
            raise InputError("--nodes: is for CSV; openPMD holds the means and deviations")
        _as_openpmd(result, folder / f"{result.path.stem}.openpmd")
        return 0
    for group in "history", "profiles":
        if options.nodes:
            tables, name = nodes_table(result, group), f"{group}.nodes"
        else:
            tables, name = statistics_table(result, group, options.level), group
        first = next(tables)  # a refusal must come before the file is touched
        with saving(folder / f"{result.path.stem}.{name}.csv") as path:
            first.to_csv(path, index=False)
            for table in tables:
                table.to_csv(path, index=False, header=False, mode="a")
    return 0

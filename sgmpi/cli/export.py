"""Write a result's histories and profiles as tidy CSV: NAME.history.csv and NAME.profiles.csv."""

import argparse
from pathlib import Path

from sgmpi.analysis.export import nodes_table, statistics_table
from sgmpi.cli.options import add_level, chosen_result, saving


def arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="RESULT")
    add("-o", "--output", type=Path, metavar="FOLDER", help="default: beside the result")
    add("--nodes", action="store_true", help="the value at each Gauss node, not the statistics")
    add_level(parser)


def main(options: argparse.Namespace) -> int:
    result = chosen_result(options.result)
    folder = options.output or result.path.parent
    for group in "history", "profiles":
        if options.nodes:
            table, name = nodes_table(result, group), f"{group}.nodes"
        else:
            table, name = statistics_table(result, group, options.level), group
        with saving(folder / f"{result.path.stem}.{name}.csv") as path:
            table.to_csv(path, index=False)
    return 0

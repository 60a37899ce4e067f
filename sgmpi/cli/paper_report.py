"""The figures and tables of `sgmpi paper`, from its finished runs."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sgmpi.analysis.result import open_result
from sgmpi.cli.options import saving
from sgmpi.studies.paper.checks import Check, Study, gamma_gap
from sgmpi.studies.paper.cost import Point, cost_points
from sgmpi.studies.paper.drawing import cost_figure
from sgmpi.studies.paper.published import PUBLISHED

_COLLOCATION = (
    "With K = M + 1 nodes, as in every run here but Test 2, the Galerkin scheme equals "
    "collocation on shared particles: K deterministic runs with the same random numbers."
)


def _markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return a table in Markdown, with its columns lined up."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines)


def _cost(output: Path, scale: float) -> str:
    """Draw the figure of error against cost, and return its table. The timings are kept on disk."""
    kept = output / "runs" / f"cost-{scale:g}.json"
    if not kept.exists():
        print("timing sgmpi against Monte Carlo, on one rank")
        kept.write_text(json.dumps(cost_points(scale)))
    points = [Point(*point) for point in json.loads(kept.read_text())]
    with saving(output / "14-cost.png") as path:
        cost_figure(points).savefig(path, dpi=100)
    rows = [
        (p.method, p.size, f"{p.seconds:.2f}", f"{p.mean_error:.2%}", f"{p.variance_error:.2%}")
        for p in points
    ]
    return _markdown(("method", "size", "seconds", "error in mean", "in variance"), rows)


def assess(tests: Sequence[str], names: Sequence[str], output: Path, scale: float) -> int:
    """Draw these tests' figures and write their tables. Return 1 if a check fails, or else 0."""
    grids = {name: output / "runs" / f"{name}.grid.npy" for name in names}
    study = Study(
        {name: open_result(output / "runs" / f"{name}.h5") for name in names},
        {name: np.load(path) for name, path in grids.items() if path.exists()},
    )
    header = "test", "quantity", "paper", "sgmpi", "independent", "error", "tolerance", "verdict"
    figures = [figure for figure in PUBLISHED if figure.test in tests]
    checks = [
        (figure, check) for figure in figures for each in figure.checks for check in each(study)
    ]
    for figure in figures:
        with saving(output / f"{figure.name}.png") as path:
            figure.draw(study).savefig(path, dpi=100)

    def row(test: str, check: Check, form: str) -> list[str]:
        words = check.quantity, check.paper, check.measured, check.independent
        numbers = format(check.error, form), format(check.tolerance, form)
        return [test, *words, *numbers, "pass" if check.passed else "FAIL"]

    parts = []
    if checks:
        shown = [row(f.test, c, ".1e" if f.test == "2" else ".2%") for f, c in checks]
        parts.append(_markdown(header, shown))
    if "4" in tests:
        parts += [
            "With the paper's one velocity component the limit has gamma = 3: the reference run's "
            f"density is {gamma_gap(study):.1%} from the fluid with the paper's gamma = 5/3.\n"
        ]
    if "cost" in tests:
        parts += [_cost(output, scale), _COLLOCATION + "\n"]
    print("\n" + "\n".join(parts))
    with saving(output / "table.md") as path:
        path.write_text("\n".join(parts), "utf-8")
    with saving(output / "table.csv") as path, path.open("w", newline="") as file:
        rows = [[*row(figure.test, check, ".4g"), figure.name] for figure, check in checks]
        csv.writer(file).writerows([[*header, "figure"], *rows])
    failed = sum(not check.passed for _, check in checks)
    if checks:
        print(f"{len(checks) - failed} of {len(checks)} checks pass")
    return int(failed > 0)

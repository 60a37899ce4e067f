"""Draws docs/images/schemes.png: both collision schemes against the grid solver.

Run it as `.venv/bin/python tools/compare_schemes.py`. It takes about ten minutes.
"""

import itertools
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sgmpi
from sgmpi.reference import answers

STIFFNESS = (0.01, 0.1, 1, 10, 100)  # the frequency times the step
IN_CELL = (20, 100, 1000, 10_000)
SCHEMES = {"classic": "o--", "second-order": "s-"}


def run(case: str, alpha: float, changes: dict[str, object]) -> sgmpi.Result:
    with tempfile.TemporaryDirectory() as folder:
        certain = {"uncertain": {}, "constants.alpha": alpha, **changes}
        return sgmpi.run(sgmpi.load_case(case, certain), Path(folder, "run.h5"))


def landau_error(stiffness: float, changes: dict[str, object]) -> float:
    answer = answers.landau(0.1, 20, stiffness / 0.1, substeps=max(4, round(stiffness)))
    result = run("landau_linear", 0.1, {"collisions.frequency": stiffness / 0.1, **changes})
    return float(np.linalg.norm(result.history.field_norm_mean - answer) / np.linalg.norm(answer))


def tube_error(stiffness: float, changes: dict[str, object]) -> float:
    answer = answers.shock_tube(stiffness / 0.01)[1]
    result = run("sod_temperature", 0, {"collisions.frequency": stiffness / 0.01, **changes})
    return float(abs(result.profiles.temperature_mean[-1] - answer).sum() / answer.sum())


def main() -> None:
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    problems = {
        "Landau damping: field norm, t ≤ 20": landau_error,
        "Shock tube: temperature at t = 0.15": tube_error,
    }
    for axes, (title, error) in zip(figure.subplots(1, 2), problems.items(), strict=True):
        for (colour, count), (scheme, style) in itertools.product(
            enumerate(IN_CELL), SCHEMES.items()
        ):
            changes = {"particles.count": 100 * count, "collisions.scheme": scheme}
            seeds = range(4 if count > 1000 else 16)
            errors = [
                100 * np.mean([error(h, {**changes, "particles.seed": seed}) for seed in seeds])
                for h in STIFFNESS
            ]
            print(title, count, scheme, np.round(errors, 2), flush=True)
            axes.loglog(
                STIFFNESS, errors, style, color=f"C{colour}", label=f"{count:,} a cell, {scheme}"
            )
        axes.set(title=title, xlabel=r"$\nu\,\Delta t$", ylabel="relative error, %")
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(Path(__file__).parent.parent / "docs/images/schemes.png", dpi=90)


if __name__ == "__main__":
    main()

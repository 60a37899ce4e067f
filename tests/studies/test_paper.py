"""The paper's four tests with a fifth of the default particles, and the grid solver behind them."""

import csv

import numpy as np
import pytest
from helpers import launch

from sgmpi.analysis.fitting.envelope import fit_rate
from sgmpi.reference import answers
from sgmpi.studies.paper import checks
from sgmpi.studies.paper.published import PUBLISHED


def test_the_grid_solver_follows_linear_theory():
    time = np.arange(201) * 0.1
    assert fit_rate(time, answers.landau(1e-4, 20, 0, 2), 4, 20).rate == pytest.approx(
        -0.153359, rel=2e-3
    )


@pytest.fixture(scope="module")
def folder(with_mpi, tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    launch("paper", "--scale=0.2", "-o", folder, ranks=2, timeout=2400)
    return folder


@pytest.mark.long
@pytest.mark.xdist_group("paper")
@pytest.mark.parametrize("figure", PUBLISHED, ids=lambda figure: figure.name)
def test_figure(folder, figure):
    assert (folder / f"{figure.name}.png").exists()
    with (folder / "table.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["figure"] == figure.name]
    assert {row["test"] for row in rows} == ({figure.test} if figure.checks else set())
    assert all(float(row["error"]) <= float(row["tolerance"]) for row in rows)


@pytest.mark.long
@pytest.mark.xdist_group("paper")
def test_every_test_is_drawn(folder):
    assert len(list(folder.glob("*.png"))) == 14
    assert {figure.test for figure in PUBLISHED if figure.checks} == set("1234")


@pytest.mark.long
def test_finished_runs_are_not_run_twice_and_a_failed_check_shows(with_mpi, cli, monkeypatch):
    words = "paper", "--scale=0.02", "--test=2"
    assert "2 of 2 checks pass" in launch(*words, ranks=2)[0]
    wrong = PUBLISHED[3]._replace(checks=(lambda study: [checks.Check("wrong", "", "", "", 2, 1)],))
    monkeypatch.setattr("sgmpi.cli.paper_report.PUBLISHED", [wrong])
    printed = cli(*words, status=1)
    assert printed.count("(finished)") == 24
    assert "FAIL" in printed

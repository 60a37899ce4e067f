"""The commands, as a user types them: what they print, write and refuse."""

import itertools
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import by_hand, run, script
from PIL import Image

import sgmpi
from sgmpi.studies.benchmark import ROWS

TINY = "landau_linear", "--set=particles.count=1e4", "--set=time.end=1"


def test_the_header_and_the_summary(cli):
    printed = cli(
        *TINY,
        "--set=output.velocity=[-1, 1]",
        "--set=output.snapshots=[0]",
        "--set=field.background=0.5",
        "--overview",
    )
    for text in (
        "6 Gauss nodes",
        "a rank",
        "back ends",
        "not neutral",
        "32% of the particles fall outside",
        "ns a particle",
    ):
        assert text in printed
    assert Path("landau_linear.overview.png").exists()


def test_quiet_still_reports_a_moved_time(cli):
    assert cli(*TINY, "--quiet") == ""
    assert "time.end: 0.55 is not a whole number" in cli(*TINY, "--quiet", "--set=time.end=0.55")


def test_a_terminal_gets_a_bar(cli, monkeypatch):
    monkeypatch.setenv("SGMPI_PROGRESS", "bar")
    monkeypatch.setenv("TERM", "xterm")
    assert "━" in cli(*TINY)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "CASE"),
        (["landau_liner"], "did you mean 'landau_linear'"),
        (["chek"], "did you mean 'check'"),
        (["gone.toml"], "no such file"),
        (["landau_linear", "--set", "count"], "KEY=VALUE"),
        (["landau_linear", "--set=particles.count=1e12"], "particles.count: the run needs 96 TB"),
        (["landau_linear", "-o", "gone/run.h5"], "output.path: cannot write in the folder"),
        (["landau_linear", "-o", "."], "must be a file"),
        (["check", "landau_linear", "--ranks=0"], "positive whole number"),
        (["cases", "sod"], "no shipped case"),
        (["plot", "gone.h5"], "No such file"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, words, message):
    (line,) = cli(*words, status=2).splitlines()
    assert message in line
    assert not list(Path().iterdir())


def test_a_printed_case_can_be_checked_without_numba_or_mpi(cli):
    assert "two_stream_linear" in cli("cases")
    Path("mine.toml").write_text(cli("cases", "bump_on_tail"))
    text = """
import sys, sgmpi.cli
sgmpi.cli.main(["check", "mine.toml", "--ranks=4096", "--set=particles.count=1e10"])
assert not {"numba", "mpi4py.MPI"} & set(sys.modules)
"""
    out, _ = script(text)
    assert "64 Gauss nodes" in out
    assert "a checkpoint takes 10.2 TB" in out


@pytest.mark.parametrize(
    "wanted",
    [
        ["collisionless", "history", "loading", "snapshot", "3-inputs", "delta-f", "2d-128"],
        by_hand(None),
    ],
    ids=["some", "all"],
)
def test_bench(cli, wanted):
    words = ["--rows", *wanted] if wanted else []
    rows = json.loads(cli("bench", "--particles=2e4", "--repeats=1", "--json", *words))["rows"]
    assert [row["row"] for row in rows] == (wanted or list(ROWS))
    assert all(row["floors"] == pytest.approx(row["ns"] / row["floor_ns"]) for row in rows)


def test_export(cli):
    result = run("bump_on_tail", chaos__order=1, output={})
    cli("export", result.path)
    cli("export", result.path, "--nodes")
    table = pd.read_csv("bump_on_tail.profiles.csv", float_precision="round_trip").query(
        "quantity == 'field'"
    )
    assert np.array_equal(table["mean"], result.profiles.field_mean.values.ravel())
    assert np.array_equal(
        table.sobol_total_beam_speed, result.profiles.field_sobol_total[1].values.ravel()
    )
    nodes = pd.read_csv("bump_on_tail.history.nodes.csv").query("quantity == 'mass' and time == 0")
    assert nodes.value @ nodes.weight == pytest.approx(float(result.history.mass_mean[0]))


def test_every_kind_of_figure_with_a_title_that_is_not_mathematics(cli):
    path = run("bump_on_tail", chaos__order=1, title=r"$5 for a_b^ \frac$", output={}).path
    assert len(cli("plot", path).splitlines()) == 10
    cli("plot", path, "--kind=sobol", "--quantity=density", "--format=pdf")
    assert Path("bump_on_tail.sobol.pdf").read_bytes().startswith(b"%PDF")
    cli("plot", path, "-o", "film.gif")
    with Image.open("film.gif") as film:
        assert film.n_frames == 2


def test_unlike_results_overlaid(cli):
    fluid = run("sod_interface", model="euler-poisson", time__end=0.02).path
    neutral = run(uncertain={}, constants__alpha=0.1, field__solver="none", time__end=0).path
    assert len(cli("plot", fluid, neutral.rename("_$a$.h5")).splitlines()) == 4
    assert "two inputs" in cli("plot", fluid, "--kind=sobol", status=2)


def test_run_may_be_named_and_a_case_may_be_called_run(cli):
    cli("run", *TINY)
    assert Path("landau_linear.h5").exists()
    Path("run").write_text(cli("cases", "landau_linear"))
    cli("run", *TINY[1:])
    assert Path("run.h5").exists()


def test_control_characters_never_reach_the_terminal(cli):
    title = '--set=title="\\u001b[2J\\u0007 \\u009b中"'
    printed = cli(*TINY, title, "-o", "\x1b[31m.h5") + cli("check", "landau_linear", title)
    printed += cli("export", "\x1b[31m.h5") + cli("landau_linear", "--set=\x1b=1", status=2)
    assert r"\x1b[2J\x07 \x9b中" in printed
    assert not {"\x1b", "\x07", "\x9b"} & set(printed)
    assert sgmpi.open_result("\x1b[31m.h5").title == "\x1b[2J\x07 \x9b中"


def test_a_long_check_shows_its_progress(cli, monkeypatch):
    seconds = itertools.count(0, 3)
    monkeypatch.setattr("sgmpi.text.time", SimpleNamespace(monotonic=lambda: next(seconds)))
    assert "sgmpi: checking plasma[0]: 2 of 6" in cli("check", "landau_linear")
    assert cli(*TINY, "--quiet") == ""


def test_check_says_when_the_mesh_would_outweigh_a_ranks_particles(cli):
    words = "check", "landau_3d", "--set=domain.cells=128", "--set=particles.count=1e10", "--ranks"
    assert "little to gain" not in cli(*words, 4096)
    printed = cli(*words, 16384)
    assert "about 60% of a step would go on messages" in printed
    assert "beyond 8,192 ranks there is little to gain" in printed

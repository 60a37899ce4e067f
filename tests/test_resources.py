"""Memory is counted in full, and work is in proportion to the case."""

import numpy as np
import pytest
from helpers import case, gas, posed, run, uniform

import sgmpi
from sgmpi import resources
from sgmpi.case.formulas import expression
from sgmpi.output.storage.writer import ResultWriter
from sgmpi.particles.grouping import groups_for


def shortage(ranks, here):
    return resources.memory_shortage(case(), groups_for(case(), ranks), range(here))


@pytest.fixture
def limited(monkeypatch):
    monkeypatch.setattr(resources, "own_bytes", lambda: 80e6)
    return lambda limit: monkeypatch.setattr(resources, "available_bytes", lambda _: limit)


@pytest.mark.parametrize(
    ("changes", "start", "end"),
    [
        ({"cells": 1e6}, "output.velocity_cells", "that or domain.cells, or ask for more memory"),
        (
            {"cells": 1e6, "output.velocity_cells": 1},
            "domain.cells",
            "lower that, or ask for more memory",
        ),
        ({"particles.count": 1e9}, "particles.count", "lower that, or use more machines"),
        (
            {"particles.count": 1e9, "uncertain.z": uniform(0, 1)},
            "particles.count",
            "or chaos.order, or use more machines",
        ),
    ],
)
def test_the_refusal_names_what_takes_the_memory(limited, changes, start, end):
    limited(5e8)
    with pytest.raises(sgmpi.InputError, match=f"^case: {start}: the run needs .*{end}$"):
        sgmpi.Simulation(posed(gas(), **changes))


def test_each_rank_s_python_counts(limited, cli):
    limited(4e9)
    assert shortage(128, 32) is None
    assert "Python alone takes 70 MB a rank" in shortage(128, 64)
    assert "fewer ranks on each machine" in cli("check", "landau_linear", "--ranks=64")


def test_the_benchmark_counts_each_row_s_own_memory_before_it_starts(limited, cli):
    limited(2.5e9)
    printed = cli("bench", "--rows", "collisionless", "3d-64", status=2)
    assert printed.startswith("sgmpi: the row 3d-64 needs 3.")


def test_a_formula_is_worked_out_only_for_the_inputs_that_it_uses(monkeypatch):
    evaluate, sizes = expression._evaluate, []
    monkeypatch.setattr(
        expression, "_evaluate", lambda *a: sizes.append((v := evaluate(*a)).size) or v
    )
    inputs = {f"z{i}": uniform(1, 2) for i in range(12)}
    beams = [gas(f"1 + 0.1*z{j % 12}*cos(x/2)", f"z{(j + 1) % 12}", j) for j in range(64)]
    assert posed(*beams, cells=8, uncertain=inputs, chaos__order=1).chaos.nodes == 4096
    assert sum(size >= 2**15 for size in sizes) < 10 * 64


def test_the_longest_schedule_is_never_listed_whole():
    schedule = case(time__end=1e6, output__history_every=0.3).schedule
    assert max(np.size(value) for value in vars(schedule).values()) < 10
    assert schedule.history_rows == schedule.history_row(10**7) + 1 == 3_333_335
    assert list(schedule.times(schedule.history(slice(-3, None)))) == [999_999.6, 999_999.9, 1e6]
    assert [schedule.history_row(step) for step in (0, 2, 3)] == [0, None, 1]
    assert [schedule.history_rows_until(step) for step in (-1, 0, 2, 3)] == [0, 1, 1, 2]


@pytest.mark.parametrize("step", [0.1, 0.007, 1e-13, 3e5])
def test_times_can_be_selected_as_they_are_typed(step):
    schedule, steps = case(time={"step": step, "end": 0}).schedule, np.arange(3000)
    assert list(schedule.times(steps)) == [float(f"{moment:.12g}") for moment in steps * step]


def test_a_history_is_written_before_it_piles_up(monkeypatch):
    whole, flush, steps = run(time__end=4).history, ResultWriter.flush, []
    monkeypatch.setattr("sgmpi.output.storage.writer._WAITING_BYTES", 20_000)
    monkeypatch.setattr("sgmpi.output.storage.layout._MOST_FILLED", 0)
    monkeypatch.setattr(ResultWriter, "flush", lambda *a: steps.append(a[1]) or flush(*a))
    assert run(time__end=4).history.equals(whole)
    assert np.diff(steps).max() < 15


def test_ranks_that_are_not_running_free_no_memory(monkeypatch):
    monkeypatch.setattr(resources, "available_bytes", lambda running: 1e9 * running)
    assert "1 GB is available" in shortage(64, 64)

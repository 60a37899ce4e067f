"""Reading and judging cases in two and three dimensions."""

import re

import numpy as np
import pytest
from helpers import box, case, gas, posed, uniform

import sgmpi
from sgmpi import resources
from sgmpi.analysis.quality.advice import advice

STRONG = {"uncertain.alpha": uniform(0.08, 0.12)}


def plane(**changes):
    return case("landau_2d", **changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"domain.cells": [8, 8, 8]}, r"domain.cells: has 3 values for 2 axes \(x, y\)"),
        ({"domain.cells": [8]}, "domain.cells: has 1 value for 2 axes"),
        ({"domain.cells": []}, "domain.cells: the list is empty"),
        ({"domain.cells": [8, 0]}, "domain.cells: must be from 1"),
        ({"domain.boundary": ["periodic"] * 3}, "domain.boundary: has 3 values"),
        ({"domain.boundary": ["periodic", "wall"]}, "boundary: .*did you mean 'reflecting'"),
        ({"domain": {"x": [0, 1], "z": [0, 1], "cells": 4}}, "domain.z: needs domain.y"),
        ({"domain": {"x": [0, 1], "cells": [4, 4]}}, r"cells: has 2 values for one axis \(x\)"),
        ({"domain": {"x": [0, 1], "cells": 4}}, "unknown name 'y'; .*domain.y"),
        ({"domain.velocity_dimensions": 1}, "velocity_dimensions: is 1, and 2 axes"),
        ({"domain.ny": 4}, "did you mean 'cells'"),
        ({"plasma.drift": [1, 0, 0]}, r"plasma\[0\].drift: has 3 values for 2 velocity comp"),
        ({"plasma.temperature": [1, 1], "domain.velocity_dimensions": 3}, "has 2 values for 3"),
        ({"plasma.temperature": [1, "y - 1"]}, r"temperature\[1\]: is negative .* at y = 0.00"),
        ({"plasma.density": "1 - x*y"}, r"density: is negative .* at x = 20.9.*, y = 15"),
        ({"plasma.density": [1, 1]}, "density: expected a number"),
        ({"collisions.frequency": "y"}, "unknown name 'y'"),
        ({"time.step": "y"}, "only constants"),
        (
            {"model": "euler-poisson"},
            'model: euler-poisson has only the axis x; .*frequency = "inf"',
        ),
        ({"field.potential": "y"}, "needs walls"),
        ({"field.potential": [0, 1], "domain.boundary": ["periodic", "reflecting"]}, "pair is for"),
        (
            {"field.potential": "1/y", "domain.boundary": "reflecting"},
            "potential: is not finite.* y = 0",
        ),
        ({"constants.y": 1}, "constants.y: with domain.y that name is a position"),
        ({"domain.z": [0, 1], "uncertain.z": uniform(0, 1)}, "uncertain.z: with domain.z"),
        ({"output.fourier_modes": [[0, 0]]}, "no wave"),
        ({"output.fourier_modes": [1]}, "a number for each axis"),
        ({"output.phase_space": "no"}, "phase_space: expected true or false"),
        ({"output.snapshot_every": 0}, "snapshot_every: must be positive"),
        ({"output.snapshot_every": 0.1, "time.end": 1e5}, "makes 1,000,000 snapshots"),
        ({"domain.cells": 10**5}, "domain.cells: the 10,000,000,000 cells.* lower that"),
    ],
)
def test_what_does_not_match_is_named(changes, message):
    with pytest.raises(sgmpi.InputError, match=message):
        plane(**changes)


def test_a_fluid_refuses_a_vector():
    with pytest.raises(sgmpi.InputError, match=r"drift: euler-poisson takes one value"):
        posed(gas(drift=[0, 1]), model="euler-poisson", domain__velocity_dimensions=2)


def test_a_user_s_own_y_or_z_wins_where_there_is_no_such_axis():
    line = posed(gas("y + z"), constants__y=2, uncertain__z=uniform(0, 1))
    flat = posed(gas("y + z"), domain=box(4, 4, sides=[1, 4]), uncertain__z=uniform(0, 1))
    assert line.plasma.number[0] == pytest.approx(4 * np.pi * (2 + line.chaos.values["z"]))
    assert flat.plasma.number[0] == pytest.approx(4 * (2 + flat.chaos.values["z"]))


def test_one_value_serves_every_axis():
    short = plane(domain={"x": [0, 1], "y": [0, 2], "cells": "2^3", "boundary": "Reflecting"})
    assert short.mesh == plane(domain=box(8, 8, walls="xy", sides=[1, 2])).mesh
    assert short.settings.domain.velocity_dimensions == 2


def test_snapshots_at_an_interval_join_those_listed_and_the_end():
    of = plane(output={"snapshot_every": 0.31, "snapshots": [0.5]})
    assert list(of.schedule.snapshots) == [0, 3, 5, 6, 9, 10]
    assert of.notes[0].startswith("output.snapshot_every: 0.31 is not a whole number")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"domain.cells": [32, 8]}, "1.96 wide along y"),
        ({"plasma.temperature": ["T", 0.1]}, "Debye length, 0.299"),
        ({"particles.count": 2e4}, "too few particles a cell, 26"),
        ({"plasma.density": "alpha/20 + (y < 5)"}, "thinnest, .* at y = 5"),
    ],
)
def test_advice(changes, words):
    (found,) = advice(
        case(
            "landau_2d", {"particles": {"count": 3e6}, "domain.cells": [32, 24], **STRONG} | changes
        )
    )
    assert re.search(words, found)


@pytest.mark.parametrize(
    "name",
    [
        *["landau_2d", "landau_3d", "two_stream_2d", "blast_2d", "ion_acoustic", "buneman"],
        *["bernstein", "driven_wave", "kappa_plasma", "landau_dispersion", "electron_sheet_2d"],
    ],
)
def test_the_shipped_cases_need_no_advice(name):
    assert advice(sgmpi.load_case(name)) == []


@pytest.mark.parametrize(
    ("density", "narrow"),
    [
        ("1 + 1e6*exp(-((x - 3)^2 + (y - 4)^2)/1e-3^2)", True),
        ("1 + 1e4*exp(-(x + y - 9.004)^2/1e-4^2)", True),
        ("1 + 100*(hypot(x - 5, y - 5) < 1)", False),
        ("1 + 100*(abs(x - 5) < 1 and abs(y - 5) < 1)", False),
        ("exp(-(x - 5)^2 - (y - 5)^2)", False),
    ],
)
def test_a_feature_between_the_samples_gets_a_note(density, narrow):
    assert (
        any("finer than" in note for note in posed(gas(density), domain=box(64, 64)).notes)
        == narrow
    )


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ("auto", "domain.cells: the run needs .* lower that"),
        ("scipy", 'field.solver: .* choose "fft"'),
    ],
)
def test_a_mesh_too_large_for_a_rank_is_refused_before_anything_is_made(
    monkeypatch, solver, message
):
    monkeypatch.setattr(resources, "available_bytes", lambda _: 2e9)
    of = posed(gas("1 + 0.1*cos(x + y + z)"), domain=box(400, 400, 400), field__solver=solver)
    assert of.plasma.surveyed.mesh.cells <= 2**22
    with pytest.raises(sgmpi.InputError, match=message):
        sgmpi.Simulation(of)

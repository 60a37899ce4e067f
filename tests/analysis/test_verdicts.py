"""An unsound run says so, first and everywhere, and a sound one says nothing."""

from pathlib import Path

import pytest
import xarray as xr
from helpers import case, gas, long, posed, run, uniform

import sgmpi
from sgmpi.analysis.quality.advice import advice
from sgmpi.plots.canvas import FigureOptions
from sgmpi.plots.figures import FIGURES
from sgmpi.plots.obstacles import obstacle

UNSOUND = {
    "step": (
        {"time": {"step": 2.5, "end": 200}},
        r"energy grew [\d.]+-fold; time.step is too long",
    ),
    "units": (
        {"plasma.density": "1e19*(1 + alpha*cos(k*x))"},
        r"1.1.e\+19 may be in the wrong units",
    ),
    "cells": (
        {
            "plasma": [gas(1, 1e-4, "alpha")],
            "domain.cells": 8,
            "time.end": 200,
            "particles": {"count": 500, "shape": "nearest"},
        },
        "energy grew .*more than the Debye length",
    ),
}


@pytest.mark.parametrize("fault", [long(name) if name == "cells" else name for name in UNSOUND])
def test_an_unsound_run_says_so_first(fault, cli):
    changes, cause = UNSOUND[fault]
    of = case(**changes)
    with pytest.warns(RuntimeWarning, match=f"cannot be trusted: .*{cause}"):
        result = sgmpi.run(of, "run.h5")
    first = result.warnings[0]
    assert first.startswith("this run cannot be trusted")
    assert "untrusted" in repr(result)
    assert not any("order" in line for line in result.warnings)
    with xr.open_datatree("run.h5", engine="h5netcdf") as tree:
        assert tree.attrs["warnings"].splitlines() == result.warnings
    drawn = [kind for kind in FIGURES if not obstacle(kind, [result], FigureOptions())]
    for kind in drawn if fault == "step" else ["history"]:
        title = FIGURES[kind]([result], FigureOptions(title="mine")).get_suptitle()
        assert title.startswith("WARNING: this run cannot be trusted")

    Path("case.toml").write_text(of.toml)
    summary = cli("case.toml").rpartition(" left\n")[2]
    assert summary.split(maxsplit=1)[1].startswith(first)
    assert "Raise its order" not in summary
    assert first in cli("case.toml", "--quiet")
    assert first in cli("export", "run.h5")


@pytest.mark.parametrize(
    "changes",
    [
        {"domain.boundary": "reflecting", "field.potential": [20, 0], "time.end": 10},
        {"plasma": [gas(1, 0)], "particles.shape": "nearest"},
        {"field.solver": "none", "time": {"step": 2.5, "end": 50}},
        {"model": "euler-poisson", "time": {"step": 2.5, "end": 5}, "chaos.order": 0},
    ],
    ids=["walls do work", "starts at rest", "neutral", "fluid"],
)
def test_a_sound_run_is_not_accused(changes):
    assert run(**changes).verdict.distrust is None


def test_a_good_run_has_no_warnings():
    result = run(output__snapshots=[])  # Its profiles would be noisy.
    assert (result.warnings, result.attrs["warnings"]) == ([], "")
    assert repr(result).endswith(".h5'>")


def test_the_result_keeps_the_header_s_and_the_summary_s_warnings():
    changes = {"time.end": 0.55, "output.velocity": [-1, 1], "particles.count": 500}
    with sgmpi.Simulation(case(**changes)) as simulation:
        assert "too few particles" in sgmpi.open_result(simulation.path).attrs["warnings"]
        simulation.step()
    result = sgmpi.open_result(simulation.path)
    assert result.attrs["warnings"].splitlines() == result.warnings
    for words in "incomplete", "fall outside", "not a whole number", "too few particles":
        assert words in result.attrs["warnings"]


def test_the_order_is_judged_on_the_profiles_too_and_says_on_which(cli):
    tube = "sod_interface", "--set=particles.count=1e5", "--set=time.end=0"
    printed = cli(*tube, "--set=output.snapshots=[0]")
    assert "5 stops being enough for interface at t = 0" in printed
    assert "the surrogate of the density then fails in places" in printed
    assert "enough throughout for the field\n" in cli(*tube, "--set=output.snapshots=[]")
    jump = posed(gas(1, "where(z < 0.3, 1, 2)"), uncertain__z=uniform(0, 1))
    assert "the surrogate of the temperature then fails" in sgmpi.run(jump).warnings[0]


@pytest.mark.parametrize("loading", ["quiet", "random"])
def test_noise_alone_does_not_condemn_the_order(loading):
    of = posed(gas(1, "T"), uncertain__T=uniform(1, 2), time__end=10, particles__loading=loading)
    assert sgmpi.run(of).order_limits() == {}


def test_advice_counts_the_particles_in_the_thinnest_part():
    ramp = "min(40, 40*exp(x - 14))"
    walls = {"domain.boundary": "reflecting", "particles.count": 2e5, "time.step": 0.05}
    of = posed(gas(ramp), x=(0, 16), cells=160, field__background=ramp, **walls)
    (found,) = advice(of)
    assert "thinnest, 0.00583 at x = 0.05, so about 42 cells will start empty" in found
    assert (sgmpi.run(of).profiles.density == 0).sum() == 42
    assert advice(posed(gas("where(x < 6.285, 1, 0)"), **walls)) == []
    (found,) = advice(posed(gas("where(x < 6, 1, n)"), uncertain__n=uniform(0, 0.1), **walls))
    assert "thinnest" in found


def test_a_temperature_in_kelvin_is_noticed():
    (found,) = advice(posed(gas(1, 1e5)))
    assert "cross the whole domain in a step" in found


@pytest.mark.parametrize("key", ["plasma[0].density", "plasma[0].temperature", "field.background"])
@pytest.mark.parametrize(
    "formula",
    [
        *(f"1 + exp(-((x - {x})/0.01)^2)/(0.01*sqrt(pi))" for x in (500, 500.015, 123.456)),
        "1 + 1e6*(abs(x - 700.1) < 1e-6)",
        "1 + 1e4*sech((x - 20.7)/1e-4)^2",
        "2 + cos(66*pi*x)",
    ],
)
def test_a_feature_finer_than_the_samples_is_named(key, formula):
    (note,) = posed(gas(), x=(0, 1000), cells=1000, **{key: formula}).notes
    assert note.startswith(f"{key}: is finer than can be sampled")


@pytest.mark.parametrize(
    "formula",
    [
        "1 + 10*exp(-((x - 500)/0.1)^2)",
        "where(x < 500.01, 100, 1)",
        "2 + tanh((x - 500)/1e-6)",
        "2 + sin(x - 500.001)/(x - 500.001)",
        "1 + x % 3",
        "1 + abs(cos(3*x))",
    ],
)
@pytest.mark.parametrize("cells", [10, 1000, 20_000])
def test_jumps_and_features_that_are_sampled_well_are_not(formula, cells):
    assert posed(gas(formula), x=(0, 1000), cells=cells).notes == ()

"""The calls, commands, flags and case keys that have been released. Add to these; never remove."""

import inspect
import re
import tomllib

import pytest
from helpers import case

import sgmpi

RUN = "case, output=None, *, comm=None, resume=False, overwrite=False"
CALLS = {
    "load_case": "source, overrides=None",
    "run": RUN,
    "open_result": "path",
    "Result": "path",
    "Simulation": RUN,
    **{
        f"Simulation.{name}": "self"
        for name in ("step", "history", "profiles", "checkpoint", "stop")
    },
    "Result.quantile": "self, quantity, q, *, at=None",
    "Result.band": "self, quantity, level=0.9, *, at=None",
    "Result.surrogate": "self, quantity, /, **inputs",
    "Result.order_limits": "self",
    "Result.statistics": "self, of, *, at=None",
    "Result.rate": "self, quantity='field_norm', window=None",
    "Result.frequency": "self, quantity='field_norm', window=None",
    "Statistics.quantile": "self, q",
    "Statistics.probability": "self, *, below=None, above=None",
    "Statistics.sample": "self, count, seed=0",
}
FLAGS = {
    "": "--set -o --output --resume --overwrite --overview -q --quiet --version",
    "check": "--set --ranks",
    "cases": "",
    "plot": "--kind -o --output --format --quantity --time --fit --title --level overview history "
    "profiles phase-space conservation sobol animation png pdf maps --along --at --si "
    "probability response spectrum distribution --rate --frequency --peak",
    "stats": "--quantity --rate --frequency --peak --time --at --fit --si --level --below --above "
    "--json",
    "export": "-o --output --nodes --level --format csv openpmd",
    "paper": "-o --output --full --test --scale 1 2 3 4 cost",
    "bench": "--particles --repeats --rows --json collisionless history loading snapshot 12-nodes "
    "classic-nu1 classic-nu1000 second-order-nu1000 walls cubic 10000-cells 3-inputs "
    "delta-f 2d-128 2d-128-history 2d-128-bgk 2d-128-delta-f 2d-512 3d-64 "
    "3-components magnetised 3-components-bgk dougherty landau 2d-512-history 3d-64-history "
    "2d-128-mixed 2d-512-mixed 3d-64-mixed second-order-nu0.1 2d-128-history-mixed "
    "2d-512-history-mixed 3d-64-history-mixed",
    "scaling": "--ranks --weak -o --output --set",
    "doctor": "",
}
CASES = (
    "bump_on_tail landau_linear landau_linear_collisional landau_nonlinear "
    "landau_nonlinear_collisional sod_interface sod_temperature spectral_convergence "
    "two_stream_linear two_stream_nonlinear two_stream_nonlinear_collisional "
    "blast_2d landau_2d landau_3d two_stream_2d ion_acoustic buneman bernstein driven_wave "
    "kappa_plasma landau_dispersion electron_sheet_2d bkw trubnikov beam_slowing landau_coulomb"
)
DEFAULTS = {
    "title": "",
    "model": "kinetic",
    "chaos.order": 5,
    "chaos.basis": "tensor",
    "chaos.design": "gauss",
    "domain.boundary": "periodic",
    "domain.velocity_dimensions": 1,
    "plasma.drift": 0,
    "plasma.distribution": "maxwellian",
    "particles.shape": "linear",
    "particles.loading": "quiet",
    "particles.seed": 0,
    "particles.delta_f": False,
    "particles.replicas": 1,
    "output.phase_space": True,
    "field.solver": "auto",
    "field.background": 1,
    "field.potential": [0, 0],
    "collisions.operator": "bgk",
    "collisions.frequency": 0,
    "collisions.scheme": "second-order",
    "fluid.scheme": "weno5",
    "fluid.cfl": 0.5,
    "time.splitting": "strang",
    "output.velocity_cells": 200,
    "output.particles": 0,
    "output.fourier_modes": 8,
    "checkpoint.every": "30m",
}
OTHER_VALUES = {
    "model": ["euler-poisson"],
    "constants.c": [2, "2*pi"],
    "uncertain.z": [
        {"distribution": "uniform", "low": 0, "high": 1, "order": 2, "nodes": 4},
        {"distribution": "normal", "mean": 0, "std": 1},
        {"distribution": "beta", "a": 2, "b": 3, "low": 0, "high": 1},
        {"distribution": "gamma", "shape": 2, "scale": 1},
        {"distribution": "lognormal", "mu": 0, "sigma": 1},
        {"distribution": "truncated-normal", "mean": 0, "std": 1, "low": -1, "high": 1},
        {"distribution": "log-uniform", "low": 1, "high": 10},
    ],
    "chaos.nodes": [8],
    "chaos.design": ["regression"],
    "chaos.basis": ["total-degree"],
    "domain.boundary": ["reflecting"],
    "domain.velocity_dimensions": [2, 3],
    "particles.shape": ["nearest", "quadratic", "cubic", "quartic", "quintic"],
    "particles.loading": ["random"],
    "field.solver": ["petsc", "scipy", "none", "fft"],
    "domain.y": [[0, 1]],
    "units": [{"density": 1e19, "temperature": 10}],
    "plasma.distribution": ["exp(-v^4)", "exp(-speed)"],
    "field.electric": ["sin(x - t)", [0.1]],
    "field.magnetic": [[0, 0, 1]],
    "particles.delta_f": [True],
    "particles.replicas": [8],
    "output.snapshot_every": [0.5],
    "output.phase_space": [False],
    "collisions.frequency": ["inf"],
    "collisions.scheme": ["classic"],
    "collisions": [
        {"operator": "dougherty", "frequency": 1},
        {"operator": "landau", "frequency": 1, "exponent": 0},
    ],
    "chaos": [{"design": "regression", "order": 1, "points": 9, "basis": "total-degree"}],
    "domain.cells": [[4]],
    "plasma.drift": [[0.5], "x"],
    "plasma.temperature": [[2]],
    "field.background": ["1 + x"],
    "fluid.scheme": ["lax-friedrichs"],
    "time.splitting": ["lie"],
    "output.path": ["run.h5"],
    "output.history_every": [0.5],
    "output.snapshots": [[0, 0.5]],
    "output.velocity": [[-3, 4]],
    "output.particles": [7, "all"],
    "output.fourier_modes": [0, [[1]]],
    "checkpoint.every": ["90s", "1h30m", "01:30:00", "1-12:00:00", "never"],
    "checkpoint.stop_after": ["2h"],
}
LEAST = {
    "domain": {"x": [0, 1], "cells": 4},
    "plasma": [{"density": 1, "temperature": 1}],
    "particles": {"count": 10},
    "time": {"step": 0.1, "end": 1},
}


def resolved(key, overrides=None):
    value = tomllib.loads(sgmpi.load_case(LEAST, overrides).toml)
    for part in key.split("."):
        value = value[part][0] if part == "plasma" else value[part]
    return value


@pytest.mark.parametrize("name", CALLS)
def test_calls_keep_their_arguments(name):
    call = sgmpi
    for part in name.split("."):
        call = getattr(call, part)
    released = inspect.signature(eval(f"lambda {CALLS[name]}: 0")).parameters
    now = [p.replace(annotation=p.empty) for p in inspect.signature(call).parameters.values()]
    assert now[: len(released)] == list(released.values())
    assert all(added.default is not added.empty for added in now[len(released) :])


def test_objects_keep_their_members():
    assert issubclass(sgmpi.InputError, ValueError)
    assert issubclass(sgmpi.RunError, RuntimeError)
    of = case(output__particles=1)
    assert (type(of), of.name, type(of.toml)) == (sgmpi.Case, "landau_linear", str)
    with sgmpi.Simulation(of) as run:
        run.step()
        assert (run.running, run.complete, run.steps_done, run.time) == (True, False, 1, 0.1)
        assert (run.path.name, run.case, run.notes) == ("landau_linear.h5", of, [])
        assert {values.shape for values in run.history().values()} == {(6,)}
        assert {values.shape for values in run.profiles().values()} == {(6, 100)}
        assert {*run.profiles()} >= {"density", "velocity", "temperature", "field"}
    result = sgmpi.open_result(run.path)
    assert (result.path, result.inputs, result.complete) == (run.path, ["alpha"], False)
    assert result.title.startswith("Linear")
    assert "incomplete" in result.warnings[0]
    for group in "history", "profiles", "nodes", "phase_space", "particles":
        assert type(getattr(result, group)).__name__ == "Dataset"
    phases = "total stepping startup loading kernels allreduce poisson output checkpoint"
    names = "content format_version case complete steps_done steps_timed ranks mpi field_solver"
    names += " hdf5 sgmpi_version python_version numpy_version"
    assert {*result.attrs} >= {*names.split(), *(f"seconds_{each}" for each in phases.split())}


def test_statistics_and_fits_keep_their_members(root):
    result = sgmpi.open_result(root / "tests/data/format-2/commands/wave.h5")
    assert (type(result), result.species, result.order_limits()) == (sgmpi.Result, [], {})
    rate = result.rate("field_norm", (3, 12))
    assert (rate.dims, rate.attrs["window"]) == (("replica", "node"), (3, 12))
    assert rate.clean.dtype == bool
    law = result.statistics(rate)
    assert (type(law), type(law.warnings)) == (sgmpi.Statistics, list)
    for name in "mean", "std", "variance", "mean_error", "variance_error":
        assert getattr(law, name).dims == ()
    assert law.sobol_first.dims == law.sobol_total.dims == ("input",)
    assert (law.quantile([0.1, 0.9]).dims, law.sample(3).dims) == (("quantile",), ("sample",))
    assert result.surrogate("field", a=[0.03], T=1).dims == ("sample", "time", "x")


def test_formulas_keep_their_functions_and_units():
    unary = "sin cos tan sinh cosh tanh asin acos atan asinh atanh arcsin arccos arctan arcsinh "
    unary += "arctanh sech exp expm1 log log2 log10 log1p sqrt abs sign floor ceil erf erfc"
    calls = [f"{name}(0.5)" for name in unary.split()] + ["acosh(2)", "arccosh(2)"]
    calls += [f"{name}(1, 2)" for name in ("atan2", "hypot", "min", "max")]
    calls += ["where(1 < 2 and not 2 <= 1 or 1 != 1, 5 % 3, 2^2**1)"]
    units = {"metre": 134519.1, "second": 1.783986e11, "eV": 0.1, "volt": 0.1}
    units |= {"tesla": 0.9858932, "per_m3": 1e-19}
    constants = {f"c{i}": text for i, text in enumerate([*units, *calls])}
    reference = {"density": 1e19, "temperature": 10}
    found = sgmpi.load_case(LEAST, {"units": reference, "constants": constants}).settings.constants
    assert list(found.values())[: len(units)] == pytest.approx(list(units.values()), 1e-5, 0)
    assert list(found.values())[-5:] == pytest.approx([0.4636476, 5**0.5, 1, 2, 2])


@pytest.mark.parametrize("command", FLAGS)
def test_commands_keep_their_flags(command, cli, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "500")
    with pytest.raises(SystemExit):
        cli(*command.split(), "--help")
    assert {*re.findall(r"[-\w]+(?:\.\d)?", capsys.readouterr().out)} >= {*FLAGS[command].split()}


def test_shipped_cases_keep_their_names(cli):
    assert {line.split()[0] for line in cli("cases").splitlines()} >= {*CASES.split()}


def test_case_keys_keep_their_defaults_and_values():
    assert {key: resolved(key) for key in DEFAULTS} == DEFAULTS
    for key, values in OTHER_VALUES.items():
        assert [resolved(key, {key: value}) for value in values] == values

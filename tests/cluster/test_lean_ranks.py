"""Ranks other than the root do without what reads, checks and judges a case."""

import json
import os
import pickle
import tempfile
from pathlib import Path

import pytest
from helpers import assert_same_bits, box, case, script, uniform

import sgmpi
from sgmpi.case.broadcast import PlainTable, packed
from sgmpi.case.schema.table import Table
from sgmpi.particles.kernels.jit import cache_folder

SHORT = {"particles.count": 9000, "time.end": 0.4, "time.step": 0.1}
HEAVY = (
    *("pydantic", "pydantic_core", "rich", "numba", "xarray", "pandas", "matplotlib"),
    *("tomllib", "tomli_w", "threadpoolctl", "scipy.sparse", "scipy.linalg", "scipy.stats"),
    *("sgmpi.analysis", "sgmpi.case.schema", "sgmpi.case.reading", "sgmpi.cli.report"),
)
CUT_OFF = {"distribution": "truncated-normal", "mean": 0.1, "std": 0.02, "low": 0.05}
WITHOUT_SCIPY = {
    "plain": ("landau_linear", {"output.particles": 10}),
    "bgk-walls": ("sod_temperature", {"time.step": 0.01, "time.end": 0.04}),
    "dougherty": ("landau_linear", {"collisions": {"operator": "dougherty", "frequency": 1}}),
    "landau": ("landau_coulomb", {}),
    "species-delta-f": ("ion_acoustic", {"plasma[0].temperature": "Ti*(1 + 0.1*cos(k*x))"}),
    "applied": (
        "landau_linear",
        {
            "domain.boundary": "reflecting",
            "field": {"electric": "sin(x - t)*(t > 0.2)", "potential": [0, "alpha*sin(t)"]},
            "field.magnetic": [0, 0, 1],
        },
    ),
    "regression-replicas": (
        "landau_linear",
        {
            "uncertain.T": uniform(0.9, 1.1),
            "plasma.temperature": "T",
            "chaos": {"design": "regression"},
            "particles.replicas": 2,
        },
    ),
    "projected": ("landau_linear", {"uncertain.alpha": CUT_OFF, "chaos": {"order": 1, "nodes": 3}}),
    "fluid": ("sod_temperature", {"model": "euler-poisson", "time.step": 0.01, "time.end": 0.04}),
}
WITH_SCIPY = {
    # Velocities are drawn with scipy.special.
    "distribution": ("kappa_plasma", {"chaos.order": 1, "plasma.density": "1 + 0.01*erf(x - 9)"}),
    # The ranks share this mesh's transforms, its history and its statistics.
    "large-mesh": ("landau_2d", {"domain": box(128, 64), "particles.delta_f": False}),
}
# Each case is run half way and then resumed. A module stays, so the cases without SciPy go first.
COMMANDS = """
import json, pathlib, sys
from sgmpi.cli import main
from sgmpi.cluster.launcher import launched_rank
modules = {}
for name, half_way in json.loads(sys.argv[1]).items():
    assert main([f"{name}.toml", "--resume", f"--set=time.end={half_way}"]) == 0
    assert main([f"{name}.toml", "--resume"]) == 0
    modules[name] = list(sys.modules)
pathlib.Path(f"modules-{launched_rank()}.json").write_text(json.dumps(modules))
"""


def test_other_ranks_import_nothing_heavy_and_give_the_bits_of_one(with_mpi, with_petsc):
    half_way = {}
    for name, (shipped, changes) in (WITHOUT_SCIPY | WITH_SCIPY).items():
        of = case(shipped, SHORT | changes)
        Path(f"{name}.toml").write_text(of.toml)
        half_way[name] = of.settings.time.end / 2
        sgmpi.run(of, f"{name}.alone.h5")  # This also fills the cache.
    printed, _ = script(COMMANDS, json.dumps(half_way), ranks=2)

    assert printed.count("resumed from") == len(half_way)
    root, other = (json.loads(Path(f"modules-{rank}.json").read_text()) for rank in (0, 1))
    assert {"pydantic", "sgmpi.analysis", "sgmpi.case.schema"} <= set(root["plain"])
    for name, modules in other.items():
        unwanted = {*HEAVY, "scipy"} if name in WITHOUT_SCIPY else set(HEAVY)
        if "scipy.special" in modules and special_brings_linalg():
            unwanted.discard("scipy.linalg")
        assert not unwanted & set(modules), name
        assert_same_bits(f"{name}.h5", f"{name}.alone.h5")


def special_brings_linalg():
    """Older versions of SciPy import the one with the other."""
    return "True" in script("import sys, scipy.special; print('scipy.linalg' in sys.modules)")[0]


def assert_same_settings(plain, table):
    if isinstance(table, Table):
        assert type(plain) is PlainTable
        assert set(type(table).model_fields) <= set(vars(plain))
        for name, value in vars(plain).items():
            assert_same_settings(value, getattr(table, name))
    elif isinstance(table, dict | tuple):
        assert len(plain) == len(table)
        for place in table if isinstance(table, dict) else range(len(table)):
            assert_same_settings(plain[place], table[place])
    else:
        assert plain == table


@pytest.mark.parametrize("name", ["driven_wave", "ion_acoustic", "electron_sheet_2d"])
def test_the_copy_has_every_key_and_property_and_is_frozen(name):
    of = case(name, {})
    settings = pickle.loads(packed(of)).settings
    assert_same_settings(settings, of.settings)
    assert settings.waves == of.settings.waves
    assert settings.domain.topology == of.settings.domain.topology
    with pytest.raises(AttributeError, match="cannot be changed"):
        settings.time.end = 1


def test_the_copy_leaves_the_arrays_of_the_checks_behind():
    of = case(domain__cells=100_000, field__electric="(x > 3)*(t > 0.5)*sin(40*x)")
    assert of.plasma.sampling.points["x"].nbytes > 10**6
    centres = of.mesh.x.centres()  # The run takes the applied field there.
    assert len(packed(of)) < centres.nbytes + 20_000


def test_a_rank_that_was_sent_a_case_can_be_the_root_of_another_run():
    sgmpi.run(case(time__end=0.5), "run.h5", resume=True)
    sgmpi.run(pickle.loads(packed(case())), "run.h5", resume=True)
    assert_same_bits("run.h5", sgmpi.run(case(), "whole.h5").path)


def test_finding_a_cache_that_exists_writes_nothing(monkeypatch):
    monkeypatch.setenv("SGMPI_CACHE", "cache")
    folder = cache_folder.__wrapped__()
    with monkeypatch.context() as patch:
        patch.setattr(os, "mkdir", lambda *_, **__: pytest.fail("a folder was made"))
        patch.setattr(tempfile, "gettempdir", lambda: pytest.fail("a trial file was written"))
        assert cache_folder.__wrapped__() == folder

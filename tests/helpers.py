"""Small cases, and ways to run them: in this process, or on real ranks."""

import os
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

import sgmpi
from sgmpi.case.reading.files import shipped_cases
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.launcher import launch_command
from sgmpi.cluster.timer import Timer
from sgmpi.output.storage.hdf5 import open_alone
from sgmpi.particles.kernels import units_in_cell
from sgmpi.particles.kinetic import Kinetic
from sgmpi.reference.linear import charge_wave

SMALL = {"particles.count": 20_000, "time.end": 1}
WHOLE_CASES = [name for name in shipped_cases() if name != "turner"]  # That one needs a download.
UNKNOWN = "_drift", "_drift_replicas", "_noise", "_noise_replicas"  # NaN if samples are too few


def long(*values):
    """Parameters for `tools/test --all` alone."""
    return pytest.param(*values, marks=pytest.mark.long)


def by_hand(*values):
    """Parameters for `tools/test -m by_hand` alone."""
    return pytest.param(*values, marks=pytest.mark.by_hand)


def case(name="landau_linear", base=SMALL, **changes):
    """Keys are written with two underscores for the dot."""
    return sgmpi.load_case(name, base | {k.replace("__", "."): v for k, v in changes.items()})


def run(name="landau_linear", base=SMALL, **changes):
    return sgmpi.run(case(name, base, **changes))


def posed(*plasma, cells=64, x=(0, "4*pi"), **changes):
    """A case from its components alone, with no input and by default no step."""
    least = {"domain": {"x": x, "cells": cells}, "plasma": list(plasma), "time": {"step": 0.1}}
    return case(least, {"particles.count": 2e4, "time.end": 0}, **changes)


def box(*cells, walls="", sides=None):
    """The keys of a domain, by default of sides 4 pi, with walls on the axes named."""
    names = "xyz"[: len(cells)]
    ends = {name: [0, side] for name, side in zip(names, sides or ["4*pi"] * 3, strict=False)}
    boundary = ["reflecting" if name in walls else "periodic" for name in names]
    return {**ends, "cells": list(cells), "boundary": boundary}


def open_box(cells=(32,), sides=None, **changes):
    """An empty box with absorbing walls, to which the changes must add a plasma or a source."""
    domain = box(*cells, sides=sides) | {"boundary": "absorbing"}
    return case(
        {"domain": domain, "time": {"step": 0.1, "end": 1}}, {"particles.count": 2e4}, **changes
    )


def process(kind, size, **others):
    """A process of `swarm`'s electrons, whose cross section is in units of 1e-20 m^2."""
    return {
        "species": "electron",
        "kind": kind,
        "cross_section": f"({size})*1e-20*metre^2",
        **others,
    }


def swarm(*processes, **changes):
    """Electrons of 1 eV in one cell of a cold, heavy gas, with no field of their own."""
    neutral = {"density": "1e20*per_m3", "temperature": 0, "mass": 1e5, "process": list(processes)}
    least = {
        "units": {"density": 1e10, "temperature": 1},
        "chaos": {"order": 1},
        "domain": {"x": [0, 1], "cells": 1},
        "species": {"electron": {"charge": -1, "mass": 1}},
        "plasma": [gas(species="electron")],
        "field": {"solver": "none"},
        "gas": {"G": neutral},
        "time": {"step": "1e-7*second", "end": "1e-6*second"},
    }
    return case(least, {"particles.count": 5000}, **changes)


def gas(density=1, temperature=1, drift=0, **others):
    return {"density": density, "temperature": temperature, "drift": drift, **others}


def hydrogen(mass=1836, charge=1):
    """A [species] table."""
    return {"e": {"charge": -1, "mass": 1}, "ion": {"charge": charge, "mass": mass}}


def uniform(low, high):
    return {"distribution": "uniform", "low": low, "high": high}


def loaded(of, **options):
    model = Kinetic(of, Communicator(), Timer(), **options)
    model.load()
    model.diagnose()
    return model


def by_node(model):
    """The particles' stored values, as (node, variable, particle), and their weights."""
    particles, arrays = model.particles, model.particles.arrays
    values = [
        particles.tiles(block).transpose(1, 2, 0, 3).reshape(*model.state.shape[1:3], -1)
        for block in arrays.blocks
    ]
    values = [each[..., :count] for each, count in zip(values, arrays.blocks["count"], strict=True)]
    values = np.concatenate(values, axis=2)
    if particles.spec.single:
        units = [units_in_cell(axis.particle_period) for axis in model.case.mesh.axes]
        positions = values[:, : len(units)].view(np.int32) / np.c_[units]
        values = np.concatenate([positions, values[:, len(units) :]], axis=1)
    if not arrays.nodal:
        values = np.tensordot(model.case.chaos.evaluate, values, 1)
    return values, np.repeat(arrays.components.weight.T, particles.partition.counts, axis=1)


def random_field(model, size=1):
    """Return the field of a random potential, with random potentials along any walls too."""
    random = np.random.default_rng(0)
    mesh, nodes = model.case.mesh, model.case.chaos.nodes
    size *= model.case.box.spacing.min()
    field = model.field.electric_field(size * random.normal(size=(nodes, *mesh.shape)))
    shapes = {a: (nodes, *mesh.shape[:a], 2, *mesh.shape[a + 1 :]) for a in field.walls}
    field.walls = {a: size * random.normal(size=shapes[a]) for a in shapes}
    return field


def linear_norm(result, k, plasma, node=0, **fields):
    """The field's norm by linear theory, for a wave that is a cosine."""
    wave = charge_wave(k, result.history.time.values, plasma, **fields)
    return abs(wave) / np.linalg.norm(k) * (result.verdict.case.box.volume[node] / 2) ** 0.5


def l2(ours, answer):
    return np.linalg.norm(np.asarray(ours) - answer) / np.linalg.norm(answer)


def l1(ours, answer):
    return abs(np.asarray(ours) - answer).sum() / abs(answer).sum()


def datasets(path):
    found = {}
    with open_alone(path) as file:
        file.visititems(lambda k, v: found.update({k: v[()]}) if hasattr(v, "shape") else None)
    return found


def assert_same_bits(first, second):
    first, second = datasets(first), datasets(second)
    assert first.keys() == second.keys()
    for name, values in first.items():
        assert np.array_equal(values, second[name], equal_nan=name.endswith(UNKNOWN)), name


def family(process):
    try:
        parent = psutil.Process(process.pid)
        return [*parent.children(recursive=True), parent]
    except psutil.NoSuchProcess:
        return []


def kill(process):
    members = family(process)
    for member in members:
        if member.is_running():
            member.kill()
    process.wait()


@contextmanager
def started(*words, ranks=None, env=None, program=("-m", "sgmpi")):
    command = [
        *(launch_command(ranks) if ranks else []),
        sys.executable,
        *program,
        *map(str, words),
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, env=os.environ | (env or {}), **pipes) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                kill(process)


def launch(*words, status=0, timeout=600, **options):
    """Run to the end, and return what was printed: the output, then the errors."""
    with started(*words, **options) as process:
        out, err = process.communicate(timeout=timeout)
    assert process.returncode == status, out + err
    return out, err


def script(text, *words, **options):
    return launch(*words, program=("-c", text), **options)

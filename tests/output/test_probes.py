"""Probes keep the potential and the field at a point, as histories."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_bits, box, case, gas, launch, long, posed, run, uniform
from scipy.interpolate import RegularGridInterpolator

import sgmpi


def wave(cells, walls="", place=(3.3, 0.1, 12.5), **keys):
    density = "1 + a*cos(x/2)" + "*sin(y/2)" * (len(cells) > 1)
    keys = {"uncertain.a": uniform(0.1, 0.2), "chaos.order": 1, "time.end": 0.5, **keys}
    probes = {"one": list(place[: len(cells)]), "β 2": [6.0] * len(cells)}
    return posed(gas(density), domain=box(*cells, walls=walls), output__probes=probes, **keys)


@pytest.mark.parametrize(
    ("cells", "walls", "keys"),
    [
        ((16,), "", {}),
        ((16,), "x", {"field.potential": [0, 1], "model": "euler-poisson"}),
        ((8, 6), "y", {"particles.replicas": 2}),
        long((80, 64), "", {}),
        long((6, 5, 4), "z", {}),
    ],
)
def test_a_probe_has_the_profiles_interpolated_at_its_place(cells, walls, keys):
    of = wave(cells, walls, **keys)
    result = sgmpi.run(of)
    names = result.mesh.names
    for quantity in ["potential", "field", "field_y", "field_z"][: 1 + len(cells)]:
        values = result.profiles[quantity][-1].transpose(..., "node").values
        points = [result.profiles[name].values for name in names]
        for a, name in enumerate(names):
            if name not in walls:  # It wraps round.
                points[a] = np.r_[points[a][-1] - 4 * np.pi, points[a], points[a][0] + 4 * np.pi]
                values = np.take(values, np.arange(-1, cells[a] + 1), a, mode="wrap")
        line = RegularGridInterpolator(points, values, bounds_error=False, fill_value=None)
        expected = line([3.3, 0.1, 12.5][: len(cells)])[0]
        np.testing.assert_allclose(
            result.history[f"probes/one/{quantity}"][-1], expected, atol=1e-12
        )
    assert result.history["probes/β 2/potential_mean"].dims == ("time",)


def test_a_probe_has_the_wave_s_rate_and_frequency(cli):
    keys = {"uncertain.alpha": uniform(0.001, 0.002), "chaos.order": 1, "particles.delta_f": True}
    result = run(output__probes={"middle": 1.0}, time__end=15, particles__count=5e4, **keys)
    name = "probes/middle/potential"
    np.testing.assert_allclose(result.frequency(name, (3, 15)), 1.4157, rtol=0.01)
    np.testing.assert_allclose(result.rate(name, (3, 15)), -0.1534, rtol=0.04)
    assert result.statistics(name).error.std.dims == ("time",)
    assert "frequency" in cli("stats", result.path, "--quantity", name)
    cli("plot", result.path, "--quantity", name, "--kind=history", "--kind=response", "-o", ".")
    cli("export", result.path, "-o", ".")
    assert name in set(pd.read_csv(f"{result.path.stem}.history.csv").quantity)
    assert "probes/middle/potential" in cli(
        "stats", result.path, "--quantity=probes/midle/potential", status=2
    )


def test_a_probe_keeps_its_position_in_an_uncertain_box_and_may_be_uncertain_itself():
    inputs = {"k": uniform(0.4, 0.6), "p": uniform(2, 3)}
    keys = {"model": "euler-poisson", "chaos.order": 2, "output.probes": {"fixed": 2, "loose": "p"}}
    result = sgmpi.run(
        posed(gas("1 + 0.01*cos(k*x)"), x=(0, "2*pi/k"), cells=256, uncertain=inputs, **keys)
    )
    k, p = result.nodes.k, result.nodes.p
    for name, x in ("fixed", 2), ("loose", p):
        found = result.history[f"probes/{name}/potential"][0]
        np.testing.assert_allclose(found, 0.01 * np.cos(k * x) / k**2, atol=1e-5)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"output.probes": {"a": 13}}, "a: x = 13 is outside the box, which goes from 0 to 12.5"),
        ({"output.probes": {"a": "100*alpha"}}, "is outside the box.*at alpha = 0.14"),
        ({"output.probes": {"a": [1, 2]}}, "a: has 2 coordinates, and needs x"),
        ({"output.probes": {"a/b": 1}}, "has no /"),
        ({"output.probes": [1, 2]}, "expected a table of names and places"),
        ({"output.probes": {"a": 1}, "field.solver": "none"}, "they measure the field"),
    ],
)
def test_a_faulty_probe_is_refused(keys, words):
    with pytest.raises(sgmpi.InputError, match=f"output.probes.*{words}"):
        case(**keys)


@pytest.mark.parametrize("cells", [(16,), long((80, 64))])
def test_probes_keep_their_bits_on_any_ranks_and_through_a_resumption(cells):
    of = wave(cells, place=(12.55, 3), output__history_field="interpolated", particles__replicas=2)
    Path("case.toml").write_text(of.toml)
    sgmpi.run(of, "one.h5")
    with sgmpi.Simulation(of, "parts.h5") as simulation:
        simulation.stop()
        simulation.step()
        assert simulation.history()["probes/one/field"].shape == (2,)
    launch("case.toml", "--resume", "--set=parallel.groups=2", "-o", "parts.h5", ranks=3)
    assert_same_bits("one.h5", "parts.h5")

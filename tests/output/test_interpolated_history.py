"""The history whose field is the mean of the two neighbouring half steps."""

import re

import numpy as np
import pytest
from helpers import (
    WHOLE_CASES,
    assert_same_bits,
    box,
    case,
    datasets,
    gas,
    hydrogen,
    long,
    posed,
    uniform,
)

import sgmpi
from sgmpi.analysis.quality.interpolation import lowered_by_interpolation
from sgmpi.analysis.quality.savings import faster_settings
from sgmpi.field import Field
from sgmpi.particles.storage import Particles

INTERPOLATED = {"output.history_field": "interpolated"}
WALLS = box(32, walls="x")
KINDS = {
    "plain": {},
    "walls": {"domain": WALLS, "field.potential": [0, "a*sin(4*t)"]},
    "switched-wall": {"domain": WALLS, "field.potential": ["t > 0.47", 0]},
    "last-moment": {"domain": WALLS, "field.potential": [0, "sqrt(1 - t)"]},
    "delta-f": {"particles.delta_f": True, "particles.replicas": 2},
    "bgk": {"collisions.frequency": 1, "domain.velocity_dimensions": 3},
    "rare": {"collisions.frequency": 0.1, "output.history_every": 0.3},
    "dougherty": {"collisions": {"operator": "dougherty", "frequency": 1}},
    "projected": {"chaos.nodes": 3},
    "plane": {"domain": box(16, 12, walls="y"), "field.potential": "sin(4*t)*cos(x/2)"},
}
LONG_KINDS = {
    "lie": {"collisions": {"operator": "landau", "frequency": 1}, "time.splitting": "lie"},
    "bgk-walls": KINDS["walls"] | {"collisions.frequency": "a", "field.electric": "sin(t)/9"},
    "box": {"domain": box(8, 6, 5, walls="xz"), "field.potential": ["sin(4*t)", 0]},
    "sorted": {"domain": box(100, 90), "particles.count": 2e5, "collisions.frequency": 1},
}
ALL_KINDS = [*KINDS, *map(long, LONG_KINDS)]


def wave(kind, **changes):
    keys = {"uncertain.a": uniform(0.5, 1.5), "chaos.order": 1, "time.end": 1}
    keys |= (KINDS | LONG_KINDS)[kind]
    return posed(gas("1 + 0.2*a*cos(x/2)"), **keys | changes)


@pytest.mark.parametrize("kind", ALL_KINDS)
def test_it_follows_the_deposited_history_and_changes_no_particle(kind):
    kept = {"output.particles": 300}
    ours = sgmpi.run(wave(kind, **kept, **INTERPOLATED), "ours.h5")
    theirs = sgmpi.run(wave(kind, **kept), "theirs.h5")
    found, expected = datasets(ours.path), datasets(theirs.path)
    for name, values in expected.items():
        if not name.startswith("history"):
            assert np.array_equal(found[name], values), name
    for take in (lambda h: h.field_norm), (lambda h: h.fourier_cos + 1j * h.fourier_sin):
        size = abs(take(theirs.history)).max()
        assert 0 < abs(take(ours.history) - take(theirs.history)).max() < 3e-3 * size
    for name in "mass", "momentum", "kinetic_energy", "temperature_x":
        np.testing.assert_allclose(ours.history[name], theirs.history[name], atol=1e-12)
    if "work" in theirs.history:
        size = float(abs(theirs.history.work).max())
        np.testing.assert_allclose(ours.history.work, theirs.history.work, atol=3e-3 * size)


@pytest.mark.parametrize("kind", ["plain", "walls", "bgk"])
def test_it_takes_no_second_deposit_and_no_second_solve(kind, monkeypatch):
    def counted(**changes):
        calls = []
        with sgmpi.Simulation(wave(kind, **changes), overwrite=True) as simulation:
            for _ in range(2):
                simulation.step()
            with monkeypatch.context() as patch:
                solve, deposit = Field._solve, Particles.deposit
                patch.setattr(Field, "_solve", lambda *a: calls.append("solve") or solve(*a))
                patch.setattr(
                    Particles, "deposit", lambda p, w: calls.append(w[:4]) or deposit(p, w)
                )
                for _ in range(5):
                    simulation.step()
        return sorted(calls, key=str)

    assert counted(**INTERPOLATED) == counted(output__history_every=1)


@pytest.mark.parametrize("kind", ALL_KINDS)
def test_checkpoints_and_questions_leave_no_trace(kind):
    of = wave(kind, **INTERPOLATED)
    with sgmpi.Simulation(of, "stopped.h5") as simulation:
        for step in range(1, 7):
            if step == 6:
                simulation.stop()
            simulation.step()
            before = simulation.history()
            if step == 3:
                simulation.checkpoint()
    stopped = sgmpi.open_result("stopped.h5").history
    assert stopped.time[-1] == 0.6
    assert np.array_equal(stopped.field_norm[-1], before["field_norm"])
    with sgmpi.Simulation(of, "stopped.h5", resume=True) as simulation:
        assert np.array_equal(simulation.history()["field_norm"], before["field_norm"])
        while simulation.running:
            simulation.step()
    assert_same_bits("stopped.h5", sgmpi.run(of, "whole.h5").path)


@pytest.mark.parametrize("kind", ["plain", "bgk"])
def test_a_run_that_is_extended_has_the_history_of_a_longer_one(kind):
    keys = {"output.snapshots": [0], **INTERPOLATED}
    with sgmpi.Simulation(wave(kind, time__end=0.5, **keys), "extended.h5") as simulation:
        while simulation.running:
            simulation.step()
        simulation.checkpoint()
    sgmpi.run(wave(kind, **keys), "extended.h5", resume=True)
    assert_same_bits("extended.h5", sgmpi.run(wave(kind, **keys), "whole.h5").path)


def test_a_history_that_lags_claims_only_the_rows_that_it_has(monkeypatch):
    monkeypatch.setattr("sgmpi.output.recorder._FLUSH_SECONDS", 0)
    with sgmpi.Simulation(wave("bgk", **INTERPOLATED), "live.h5") as simulation:
        for step in range(1, 4):
            simulation.step()
            norm = sgmpi.open_result("live.h5").history.field_norm
            assert len(norm) == step
            assert np.isfinite(norm).all()
    assert len(sgmpi.open_result("live.h5").history.time) == 4


def test_the_kind_of_history_cannot_change_on_resuming():
    with sgmpi.Simulation(wave("plain"), "run.h5") as simulation:
        simulation.stop()
        simulation.step()
    with pytest.raises(sgmpi.InputError, match=r"output\.history_field was 'deposited'"):
        sgmpi.run(wave("plain", **INTERPOLATED), "run.h5", resume=True)


RIPPLE = "1 + 0.05*cos(x/2)"
SOUND = gas("1 + 0.04*cos(x/2)", species="e"), gas(RIPPLE, 0.1, species="ion")
# Each has its plasma, its other keys, its step, and whether interpolation changes it by over 1%.
WAVES = {
    "landau": ([gas(RIPPLE)], {}, 0.1, False),
    "long-step": ([gas(RIPPLE)], {}, 0.4, True),
    "drifting": ([gas(RIPPLE, drift=10)], {}, 0.2, True),
    "drifting-across": (
        [gas(RIPPLE, drift=[0, 10])],
        {"domain.velocity_dimensions": 2},
        0.1,
        False,
    ),
    "sound": (SOUND, {"species": hydrogen(100)}, 0.2, False),
    "sound-long-step": (SOUND, {"species": hydrogen(100)}, 0.4, True),
    "cold": ([gas(RIPPLE, 0.01)], {}, 0.4, False),
    "held-by-b": ([gas(RIPPLE, 0.1)], {"field.magnetic": [0, 0, 4.5]}, 0.1, False),
    "gyrating": ([gas(1, 0.1, "0.2*sin(x/2)")], {"field.magnetic": [0, 0, 4.5]}, 0.1, False),
    "slow-drive": ([gas()], {"field.electric": "0.05*sin(x/2 - 1.4*t)"}, 0.1, False),
    "fast-drive": ([gas()], {"field.electric": "tanh(t/3)^2*sin(x/2 - 4.5*t)"}, 0.1, False),
    "driven-beam": ([gas(drift=8)], {"field.electric": "0.1*sin(x/2 - 4*t)"}, 0.1, True),
    "fast-wall": ([gas()], {"domain": WALLS, "field.potential": [0, "sin(4.5*t)"]}, 0.1, False),
}


@pytest.mark.parametrize("name", WAVES)
def test_a_wave_gets_advice_if_interpolation_lowers_it(name):
    plasma, keys, step, lowered = WAVES[name]
    keys = {"time": {"step": step, "end": 12}, "particles.delta_f": True, **keys}
    ours = sgmpi.run(posed(*plasma, **keys, **INTERPOLATED), "ours.h5")
    theirs = sgmpi.run(posed(*plasma, **keys), "theirs.h5")
    # The first row is deposited in both.
    found, exact = (each.history.field_norm[1:] for each in (ours, theirs))
    # A sound wave's field rises, since the electrons that screen it are smoothed most.
    loss = abs(1 - float((found * exact).sum() / (exact**2).sum()))
    assert (loss > 0.01) == lowered
    said = re.findall(r"interpolated history, .* about (\S+)%", "\n".join(ours.warnings))
    assert [float(each) / 100 for each in said] == pytest.approx([loss] if lowered else [], rel=0.4)
    assert not any("interpolated" in line for line in theirs.warnings)
    if lowered:
        large = posed(*plasma, **keys, particles__count=1e8)
        assert not any("interpolated" in line for line in faster_settings(large, ranks=1))


@pytest.mark.parametrize("name", WHOLE_CASES)
def test_no_shipped_case_is_too_fast_for_it(name):
    shipped = sgmpi.load_case(name)
    assert shipped.settings.open or lowered_by_interpolation(shipped) == []


def test_the_header_offers_the_keys_that_would_save_a_quarter(cli):
    printed = cli("check", "landau_2d")
    assert 'history_field = "interpolated" and particles.precision = "single" would save' in printed
    large = {"particles.count": 1e7}
    fastest = case("landau_2d", large | INTERPOLATED | {"particles.precision": "single"})
    assert faster_settings(fastest, ranks=1) == []
    assert faster_settings(case("landau_linear", large, output__history_every=5), ranks=1) == []
    assert faster_settings(case("sod_temperature", {"model": "euler-poisson"}), ranks=1) == []
    faint = case("landau_2d", large, plasma__density="1 + 1e-7*cos(x/2)")
    for of in faint, case("landau_2d", large, output__particles=9):
        (line,) = faster_settings(of, ranks=1)
        assert "single" not in line

"""Collisions with a neutral gas, against swarm benchmarks and closed forms."""

import numpy as np
import pytest
from helpers import box, gas, long, process, run, swarm, uniform
from scipy import special

import sgmpi
from sgmpi.case.units import CHARGE, ELECTRON_MASS

EV_SPEED = (CHARGE / ELECTRON_MASS) ** 0.5  # the unit of speed of `swarm`, in m/s


def mean_energy(result, prefix="electron/", mass=1):
    """In the case's unit of temperature, and at each node."""
    average = result.average.isel(x=0)
    drift = sum(average[f"{prefix}velocity{end}"] ** 2 for end in ("", "_y", "_z"))
    return (1.5 * average[f"{prefix}temperature"] + mass * drift / 2).values


@pytest.mark.parametrize(
    ("field", "energy", "drift", "end"),
    [long(1, 0.1015, 1.271e4, 2e-3), (12, 0.2693, 6.833e4, 1.2e-4), (24, 0.4085, 8.878e4, 6e-5)],
)
def test_reids_ramp_gas(field, energy, drift, end):
    keys = {"uncertain": {}, "chaos": {}, "constants.Td": field, "time.end": f"{end}*second"}
    keys |= {"output.average": [f"{end / 3}*second", f"{end}*second"], "particles.count": 1e4}
    result = run("reid_swarm", keys)
    assert 0.2 * mean_energy(result) == pytest.approx(energy, rel=0.015)
    speed = result.settings.units.si.thermal_speed
    assert speed * result.average["electron/velocity"].item() == pytest.approx(drift, rel=0.015)
    # What the field gives is what the processes take.
    given = result.average["electron/power"].item() * result.mesh.length
    assert result.average["process_power"].sum().item() == pytest.approx(given, rel=0.015)
    assert result.verdict.conservation["energy"] < 1e-3


def test_lucas_and_saelees_gas():
    result = sgmpi.run(
        swarm(
            process("elastic", "4/sqrt(energy/eV)"),
            process("ionization", "0.1*(energy/eV - 15.6)", loss="15.6*eV"),
            gas__G__mass=1000,
            field__electric="-volt/metre",
            plasma__temperature="3*eV",
            particles__count=1e4,
            time={"step": "4e-8*second", "end": "5e-4*second"},
            output={"average": ["2e-4*second", "5e-4*second"], "history_every": "1e-5*second"},
        )
    )
    second = result.settings.units.si.names["second"]
    number = result.history["electron/number"].values[20:, 0]
    growth = np.log(number[-1] / number[0]) / 3e-4
    expected = (result.average["ionization_rate"] / result.average["electron/density"]).item()
    assert mean_energy(result) == pytest.approx(4.97, rel=0.015)
    assert result.warnings == []
    assert result.rate("electron/number").item() * second == pytest.approx(2420, rel=0.15)
    assert (growth, expected * second) == pytest.approx((2420, 2420), rel=0.04)


@pytest.mark.parametrize(
    ("kind", "mass", "precision"),
    [("elastic", 1, "double"), ("backscatter", 20, "double"), long("elastic", 60, "single")],
)
def test_with_no_field_a_species_settles_at_the_gass_temperature(kind, mass, precision):
    result = sgmpi.run(
        swarm(
            process(kind, "10*(energy/eV)^-0.2"),
            species__electron__mass=mass,
            uncertain={"T": uniform(0.1, 0.3)},
            gas__G__mass=20,
            gas__G__temperature="T*eV",
            plasma__drift=0.3,
            particles__precision=precision,
            time={"step": f"{mass**0.5}*2e-7*second", "end": f"{mass**0.5}*2e-4*second"},
            output__average=[f"{mass**0.5}*1e-4*second", f"{mass**0.5}*2e-4*second"],
        )
    )
    temperature = result.nodes["T"].values
    assert mean_energy(result, mass=mass) == pytest.approx(1.5 * temperature, rel=0.01)
    # A Maxwellian's energies have a gamma law. The bins are wide, so it is integrated over each.
    centres = result.average["electron/energy"].values
    edges = np.append(0, centres + centres[0])
    shares = np.diff(special.gammainc(1.5, edges / temperature[:, None]))
    exact = shares / (2 / 3 * np.diff(edges**1.5))
    assert np.allclose(
        result.average["electron/energy_probability"][:, :5], exact[:, :5], rtol=0.04
    )


@pytest.mark.parametrize("subcycle", [1, 4])
def test_charge_exchange_gives_an_ion_its_known_drift(subcycle):
    """In a cold gas with a constant cross section, that is sqrt(2 a lambda / pi)."""
    result = sgmpi.run(
        swarm(
            process("backscatter", 50),
            species__electron={"charge": 1, "mass": 100, "subcycle": subcycle},
            gas__G__mass=100,
            field__electric="5*volt/metre",
            plasma__temperature=0,
            time={"step": "5e-8*second", "end": "1e-4*second"},
            output__average=["2e-5*second", "1e-4*second"],
        )
    )
    exact = (2 * 5 * EV_SPEED**2 / 100 / (1e20 * 50e-20) / np.pi) ** 0.5
    assert result.average["electron/velocity"].item() * EV_SPEED == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize("scheme", ["second-order", "classic"])
def test_how_far_a_swarm_drifts(scheme):
    """With x collisions in a step, the classic scheme goes too far by x / (1 - exp(-x))."""
    result = sgmpi.run(
        swarm(
            process("backscatter", "10/sqrt(2*energy/eV)"),
            domain={"x": [0, "metre"], "cells": 500},
            plasma=gas("x < 0.02*metre", 0, species="electron"),
            gas__G__mass=1,
            field__electric="-0.5*volt/metre",
            particles__gas_scheme=scheme,
            time={"step": "1e-7*second", "end": "2e-5*second"},
        )
    )
    frequency = 10 * EV_SPEED * 2**0.5  # The energy in the pair's frame is half of the particle's.
    last = result.profiles["electron/density"].isel(time=-1, node=0)
    gone = float((last * last.x).sum() / last.sum()) / result.mesh.length - 0.01
    x = frequency * 1e-7
    exact = 0.5 * EV_SPEED**2 / frequency * (2e-5 - 1 / frequency)
    assert gone / exact == pytest.approx(x / -np.expm1(-x) if scheme == "classic" else 1, rel=0.01)


@pytest.mark.parametrize("cells", [(20,), long((20, 3)), long((20, 2, 3))], ids=str)
def test_a_beam_is_attenuated_by_two_uneven_gases(cells):
    domain = box(*cells, sides=["metre"] * 3) | {
        "boundary": ["absorbing", "periodic", "periodic"][: len(cells)]
    }
    second = {"density": "1e20*per_m3", "temperature": 0, "mass": 1e5, "product": "ion"}
    result = sgmpi.run(
        swarm(
            process("attachment", "s"),
            domain=domain,
            uncertain={"s": uniform(0.5, 2)},
            species__ion={"charge": -1, "mass": 1e5},
            plasma=[],
            source={
                "species": "electron",
                "wall": "x_low",
                "density": 1,
                "temperature": 0,
                "drift": 1,
            },
            gas__G__density="2e20*per_m3*x/metre",
            gas__H=second | {"process": process("attachment", 0.5)},
            particles__count=4e4,
            time={"step": "1e-7*second", "end": "1e-5*second"},
            output={"average": ["3e-6*second", "1e-5*second"], "average_every": "1e-7*second"},
        )
    )
    s, x = result.nodes.s.values[:, None], (np.arange(20) + 0.5) / 20
    density = result.average["electron/density"].values.reshape(2, 20, -1).mean(axis=2)
    assert np.allclose(density, np.exp(-s * x**2 - x / 2), rtol=0.03)
    assert np.allclose(
        result.average["walls/x_high/electron/flux"], np.exp(-s[:, 0] - 0.5), rtol=0.02
    )
    made = result.history["ion/number"][-1] / -result.history["electron/born"][-1]
    assert ((made > 0.2) & (made < 0.6)).all()  # Only one of the gases makes ions.
    assert result.verdict.conservation["particles"] < 1e-13


def test_the_number_of_collisions_is_right_however_many_a_step_has():
    result = sgmpi.run(
        swarm(
            process("elastic", "s/sqrt(2*energy/eV)"),
            uncertain={"s": {"distribution": "log-uniform", "low": 1e-3, "high": 30}},
            chaos__order=3,
            time={"step": "1e-6*second", "end": "2e-4*second"},
        )
    )
    each = result.history["electron/collisions"][-1] / result.history["electron/number"][-1]
    assert np.allclose(each, result.nodes.s * EV_SPEED * 2e-4, rtol=0.03)
    assert each[-1] / 200 > 5


def test_ionisation_shares_the_energy_and_keeps_the_charge():
    result = sgmpi.run(
        swarm(
            process("ionization", 10, loss="10*eV"),
            species__ion={"charge": 1, "mass": 1e5},
            gas__G__ion="ion",
            species__other={"charge": 0, "mass": 1},  # It leaves room, so that none is thinned.
            plasma=[gas(1, 0, (2 * 19) ** 0.5, species="electron"), gas(100, species="other")],
            particles__count=5000,
            time={"step": "2e-8*second", "end": "1e-6*second"},
        )
    )
    first, last = (result.history.isel(time=each, node=0) for each in (0, -1))
    numbers = [float(last[f"{s}/number"] / first["electron/number"]) for s in ("electron", "ion")]
    assert numbers == pytest.approx([2, 1])
    energy = last["electron/kinetic_energy"] / last["electron/number"]
    assert float(energy) == pytest.approx(4.5, rel=2e-4)


def test_a_gas_and_coulomb_collisions_act_together():
    """The gas cools only the light species, and that cools the other."""
    result = sgmpi.run(
        swarm(
            process("backscatter", "0.1/sqrt(2*energy/eV)"),
            species__ion={"charge": 1, "mass": 2},
            plasma=[gas(1, 1, species=each) for each in ("electron", "ion")],
            gas__G__mass=1,
            gas__G__temperature="0.5*eV",
            collisions={"operator": "landau", "frequency": "1e6/second"},
            particles__count=4000,
            time={"step": "1e-6*second", "end": "6e-4*second"},
            output__average=["4e-4*second", "6e-4*second"],
        )
    )
    for name in "electron", "ion":
        assert result.average[f"{name}/temperature"].item() == pytest.approx(0.5, rel=0.04)


def test_a_short_discharge_balances_its_particles_and_its_power():
    keys = {"uncertain": {}, "chaos": {}, "constants.V": 100, "constants.gamma": 0.1}
    keys |= {"constants.s": 1, "time.end": "20*period", "particles.count": 1e4}
    keys |= {"output.average": ["16*period", "20*period"], "output.average_every": "period/500"}
    result = run("argon_discharge", keys)
    errors = result.verdict.conservation
    assert errors["particles"] < 1e-13
    assert errors["charge"] < 1e-11
    assert errors["energy"] < 0.01
    history = result.history.isel(node=0, time=[-3, -1]).diff("time").squeeze()
    duration, width = 2000 * result.settings.time.step, result.mesh.x.spacing
    average = result.average.isel(node=0)
    ionised = float(average["ionization_rate"].sum()) * width * duration
    assert ionised == pytest.approx(float(history["ion/born"]), rel=0.25)
    power = float((average["electron/power"] + average["ion/power"]).sum()) * width
    kept = float(history["kinetic_energy"] + history["energy_out"] - history["energy_in"])
    assert power * duration == pytest.approx(kept, rel=0.05)


def test_too_many_collisions_and_a_short_table_get_warnings():
    result = sgmpi.run(
        swarm(
            process("elastic", "short(energy/eV)"),
            tables={"short": {"x": [0, 2], "y": [5, 6]}},
            field__electric="volt/metre",
            time={"step": "1e-6*second", "end": "1e-5*second"},
        )
    )
    text = "\n".join(result.warnings)
    assert "should have about" in text
    assert "collisions with the gas in a step" in text
    assert "The first to end, at 2.016 eV, is that of 'electron + G: elastic'" in text


def test_too_many_trials_stop_the_run():
    with pytest.raises(sgmpi.RunError, match="over 250 trials with the gas in one step"):
        sgmpi.run(swarm(process("elastic", 1e4), particles__count=100))

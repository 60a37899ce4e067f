"""The keys for species, applied fields, distributions, uncertain boxes and units."""

import re
import tomllib

import numpy as np
import pytest
from helpers import assert_same_bits, box, case, gas, hydrogen, posed, uniform
from scipy import constants

import sgmpi
from sgmpi.analysis.quality.advice import notes
from sgmpi.case.physics.velocity_table import standard_points
from sgmpi.case.schema.validation import validate
from sgmpi.output.storage.layout import run_datasets

IONS = {"species": hydrogen(), "plasma.species": "ion"}
FLUID = {"model": "euler-poisson"}
SI = {"units": {"density": 1e19, "temperature": 10}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (IONS | {"plasma.species": "ions"}, r"plasma\[0\].species: unknown .* did you mean 'ion'"),
        (IONS | {"plasma.species": "argon"}, "expected one of e, ion"),
        ({"species": hydrogen()}, r"plasma\[0\].species: is required"),
        ({"plasma.species": "ion"}, r"needs a \[species\] table"),
        ({"species": [{"name": "ion"}]}, "species: expected a table of names"),
        (IONS | {"species.ion.mass": 0}, r"species.ion.mass: is not positive \(0\)"),
        (IONS | {"species.ion.mass": "alpha - 0.1"}, "is not positive .* at alpha = 0.05"),
        (IONS | {"species.ion.mass": "x"}, "only the constants and the inputs, not 'x'"),
        (IONS | {"species.ion": {"charge": 1}}, "species.ion.mass: is required"),
        (IONS | {"species.ion.q": 1}, "did you mean 'charge'"),
        (IONS | {"output.velocity": {"iom": [0, 1]}}, "did you mean 'ion'"),
        ({"species": {"a/b": {}}}, "has no /"),
        ({"species": {"field": {}}}, "that name is taken"),
        ({"plasma.mass": 2}, r"belongs under \[species\]"),
        ({"plasma.distribution": "1 - v^2"}, r"is negative .* at v = -?1.0"),
        ({"plasma.distribution": "(alpha - 0.1)*exp(-v^2)"}, "is negative .* alpha = 0.05"),
        ({"plasma.distribution": "sqrt(4 - v^2)"}, r"is not finite.* at v = -?2"),
        ({"plasma.distribution": "1/(1 + abs(v))"}, "cannot be normalised: its tail"),
        ({"plasma.distribution": "(1 + v^2)^(-10*alpha)"}, "normalised at alpha = 0.05"),
        ({"plasma.distribution": "exp(v)"}, "cannot be normalised: it grows"),
        ({"plasma.distribution": "exp(-v^2)/abs(v)"}, "near v = 0 it is singular"),
        ({"plasma.distribution": "exp(-((v - 2)/1e-15)^2)"}, "near v = 2 .* temperature = 0 with"),
        ({"plasma.distribution": "0*v"}, "it is zero at every sample"),
        (
            {"plasma.distribution": "1/(1 + speed^2)", "domain.velocity_dimensions": 3},
            r"faster than 1/speed\^3",
        ),
        ({"plasma.distribution": "exp(-v^2 - speed)"}, "not in both"),
        ({"plasma.distribution": "exp(-v^2*x)"}, "cannot use 'x'"),
        ({"plasma.distribution": "kappa"}, "write its formula"),
        ({"plasma.distribution": "maxwelian"}, "did you mean 'maxwellian'"),
        ({"plasma.distribution": "exp(-v^2)", "constants.v": 1}, "v is your own constant"),
        ({"plasma.density": "1 + t"}, "only field.electric, a potential and a source"),
        ({"field.magnetic": 1}, "three components"),
        ({"field.magnetic": [0, 0, "x"]}, "only the constants and the inputs"),
        ({"field.magnetic": [0, 0, "1/0"]}, r"field.magnetic\[2\]: is not finite"),
        ({"field.magnetic": [0, 0, 1], "domain.velocity_dimensions": 1}, "along z needs 2"),
        ({"field.magnetic": [0, "alpha", 1], "domain.velocity_dimensions": 2}, "along y needs 3"),
        ({"field.electric": [0, 1]}, "has 2 values for 1 velocity component"),
        ({"field.electric": "1/(t - 0.7)"}, "field.electric: is not finite.* at t = 0.7$"),
        ({"field.electric": "log(x + 0.42 - t)"}, "at t = 0.5, x = 0.06"),
        (
            {"field.potential": [0, "sqrt(alpha - t)"], "domain.boundary": "reflecting"},
            r"field.potential\[1\]: is not finite.* at t = 0.1, alpha = 0.05",
        ),
        ({"domain.x": [0.1, "alpha"]}, "domain.x: must go from low to high.* at alpha = 0.05"),
        ({"domain.x": [0, "1/(alpha - alpha)"]}, "domain.x: must go from low to high"),
        ({"domain.x": [0, "0.01*metre"]}, r"needs a \[units\] table"),
        (SI | {"plasma.temperature": "10 eV"}, r"as in 10\*eV"),
        (SI | {"units.temperature": "10 eV"}, "units.temperature: write a plain number, in eV"),
        (SI | {"units.temperature": "10*eV"}, "units.temperature: write a plain number, in eV"),
        (SI | {"units.density": "alpha"}, "units.density: is the yardstick"),
        (SI | {"units.density": -1}, "units.density: must be positive"),
        ({"units.density": 1e19}, "units.temperature: is required"),
        ({"units": "SI"}, "units: expected a table"),
        (FLUID | IONS, "species: euler-poisson has only one fluid"),
        (FLUID | {"field.magnetic": [0, 0, 1]}, "euler-poisson has no magnetic field"),
        (FLUID | {"field.electric": 1}, "euler-poisson has no applied field"),
        (FLUID | {"plasma.distribution": "exp(-v^4)"}, "euler-poisson is always Maxwellian"),
        (FLUID | {"field.potential": "t", "domain.boundary": "reflecting"}, "changes with time"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(sgmpi.InputError, match=message):
        case(**changes)


@pytest.mark.parametrize("name", ["t", "v", "y", "z", "speed", "metre"])
@pytest.mark.parametrize("table", ["constants", "uncertain"])
def test_the_user_s_own_name_wins(name, table):
    def run(name):
        of = posed(
            gas(f"1 + 0.1*{name}*cos(x/2)", name, f"{name}/4"),
            domain__boundary="reflecting",
            field__potential=[0, f"2*{name}"],
            time__end=0.5,
            **{table: {name: 0.7 if table == "constants" else uniform(0.5, 1)}},
        )
        return sgmpi.run(of, f"{name}.h5")

    ours, theirs = run(name), run("other")
    assert np.array_equal(ours.history.total_energy, theirs.history.total_energy)
    assert np.array_equal(ours.profiles.potential, theirs.profiles.potential)


def test_a_driver_that_cannot_use_time_says_so():
    (note,) = notes(posed(gas(), constants__t=2, field__electric="sin(t)"))
    assert note.startswith("t is your own")


def test_a_case_in_si_gives_the_numbers_of_its_normalised_twin():
    n, volts, c = 3e18, 7.0, constants
    length, frequency = (
        (c.epsilon_0 * volts / (n * c.e)) ** 0.5,
        c.e * (n / c.epsilon_0 / c.m_e) ** 0.5,
    )
    sizes = {"metre": 1 / length, "second": frequency, "eV": 1 / volts, "volt": 1 / volts}
    sizes |= {"tesla": c.e / c.m_e / frequency, "per_m3": 1 / n}

    def run(path, **changes):
        of = posed(
            gas("3e18*per_m3*(1 + 0.1*cos(2*pi*x/L))", "5*eV", "1e5*metre/second"),
            domain=box(32, walls="x", sides=["L"]),
            uncertain__B=uniform("0.1*tesla", "0.3*tesla"),
            chaos__order=1,
            field={"magnetic": [0, 0, "B"], "electric": [0, "1e4*volt/metre"]},
            field__potential=[0, "3*volt*sin(5e10*t/second)"],
            time={"step": "1e-12*second", "end": "2e-11*second"},
            **changes,
        )
        return sgmpi.run(of, path)

    given = {"n": n, "L": "2e-4*metre"}
    in_si = run("si.h5", constants=given, units={"density": "n", "temperature": volts})
    twin = run("twin.h5", constants=sizes | given)
    for name in in_si.quantities("history"):
        np.testing.assert_allclose(in_si.history[name], twin.history[name], rtol=1e-6, atol=1e-6)
    # The NRL formulary's 7.43e2 sqrt(T / n) cm, and 5.64e4 sqrt(n) rad/s, with n in cm^-3.
    assert (length, frequency) == pytest.approx(
        (7.43 * (7 / 3e12) ** 0.5, 5.64e4 * 3e12**0.5), 1e-3
    )


def test_places_are_given_in_metres():
    domain = {"x": [0, "0.002*metre"], "cells": 10}
    (note,) = notes(posed(gas("(0.5 + x/(0.002*metre))*1e19*per_m3"), domain=domain, **SI))
    assert "jumps by 1e+19 m^-3 at the periodic seam, from x = 0.002 m to 0 m" in note
    spike = gas("1 + 1e9*exp(-((x/metre - 0.001)/1e-11)^2)")
    assert re.search(
        r"near x = 0\.00\d+ m, .* are 6\.1e-08 m apart", posed(spike, domain=domain, **SI).notes[0]
    )
    with pytest.raises(sgmpi.InputError, match=r"is zero at x = 0\.0011 m"):
        posed(gas("x < 0.001*metre"), domain=domain, **SI, **FLUID)


def test_a_resolved_case_runs_again_to_the_same_bits():
    table = {"e⁻": {"charge": -1, "mass": 1}, "He 2+": {"charge": 2, "mass": "7e3*a"}}
    of = posed(
        gas(2, species="e⁻", distribution="Maxwellian"),
        gas(1, "10*eV", species="He 2+", distribution="exp(-abs(v)^(2*a))"),
        x=(0, "9*a"),
        species=table,
        uncertain__a=uniform(1, 2),
        chaos__order=1,
        field__electric="sin(t)",
        output__velocity={"He 2+": [-0.1, "1e5*metre/second"]},
        time__end=0.3,
        **SI,
    )
    again = sgmpi.load_case(tomllib.loads(of.toml))
    assert again.toml == of.toml
    assert_same_bits(sgmpi.run(of, "a.h5").path, sgmpi.run(again, "b.h5").path)
    assert "He 2+/density_mean" in sgmpi.open_result("a.h5").profiles


def test_no_species_can_take_the_name_of_a_dataset_beside_it():
    of = case(
        domain=box(4, 4, 4),
        particles={"count": 99, "replicas": 2, "delta_f": True},
        uncertain__b=uniform(0, 1),
        field__electric=1,
        **IONS,
    )
    document = tomllib.loads(of.toml)
    for name in {path.split("/")[1] for path, _ in run_datasets(of)} - {"ion"} | {"time", "wave"}:
        with pytest.raises(sgmpi.InputError, match="that name is taken"):
            validate(document | {"species": {name: {}}})


def test_a_distributions_samples_give_the_same_bits_wherever_they_lie_in_memory():
    np.ones(2**21)  # once this is freed, malloc lays smaller arrays end to end
    kept = []
    for _ in range(20):
        edges, _ = standard_points.__wrapped__(isotropic=True)
        kept.append((edges, *(edges**3 for _ in range(6))))
    assert len({cube.tobytes() for _, *cubes in kept for cube in cubes}) == 1

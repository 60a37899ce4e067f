"""Notes on applied fields that fall between the centres of the cells or the middles of steps."""

import re

import numpy as np
import pytest
from helpers import box, gas, posed, uniform

import sgmpi
from sgmpi.analysis.quality.advice import advice
from sgmpi.case import stored_case

LINE = box(40, sides=[20])  # cells are 0.5 wide, and steps are 0.1 long
PLANE = box(40, 40, walls="y", sides=[20, 20])
CUBE = box(16, 16, 16, walls="z", sides=[8, 8, 8])
LONGEST = 1e6  # ten million steps
GAP = "2*(abs(x - 10) < 0.2)"
KICK = "2.5*(abs(t - 20) < 0.02)*cos(x/2)"


def applied(formula, key="electric", **changes):
    return posed(gas(), **{"domain": LINE, "time__end": 300, f"field__{key}": formula} | changes)


def number_after(words, note):
    return float(re.search(rf"{words} ([-+.,\de]*\d)", note)[1].replace(",", ""))


def test_a_gap_between_two_centres_is_named_and_its_remedy_gives_the_momentum():
    (note,) = applied(GAP).notes
    assert re.match(r"field.electric: .* 0.4 wide near x = 10, .* miss it", note)
    cells = int(number_after("use about", note))
    time = {"step": 0.05, "end": 0.5}
    mended = posed(gas(), x=(0, 20), cells=cells, field__electric=GAP, time=time)
    assert mended.notes == ()
    # The force is 2 * 0.4 at first, and falls a little as the gap's density changes.
    assert float(sgmpi.run(mended).history.momentum[-1, 0]) == pytest.approx(0.39, rel=0.06)


def test_a_short_kick_s_remedy_gives_its_work():
    kick = KICK.replace("20", "1")
    (note,) = posed(gas(), field__electric=kick, time__end=1.2).notes
    time = {"step": number_after("time.step of about", note), "end": 1.2}
    mended = posed(gas(), field__electric=kick, time=time)
    assert mended.notes == ()
    work = float(sgmpi.run(mended).history.work[-1, 0])
    assert work == pytest.approx(0.1**2 / 4 * 4 * np.pi, rel=0.1)


@pytest.mark.parametrize("end", [21, 100, 300, LONGEST])
def test_a_short_kick_is_reported_once_however_long_the_run(end):
    of = applied(KICK, time__end=end)
    (note,) = [line for line in (*of.notes, *advice(of)) if "field.electric" in line]
    assert re.search(r"pulse about 0.04 long near t = 20, .* miss it.* about 0.004", note)


@pytest.mark.parametrize(
    ("formula", "name", "place", "width"),
    [
        ("10 + x + 2*(abs(x - 10) < 0.2)", "x", 10, 0.4),
        ("x < 0.1", "x", 0.05, 0.1),
        ("exp(-((x - 7.1)/1e-7)^2)", "x", 7.1, 1e-7 * np.pi**0.5),
        ("sech((x - 7.1)/0.01)^2", "x", 7.1, 0.02),
        ("t < 0.02", "t", 0.01, 0.02),
        ("abs(t - 20) < 1e-9", "t", 20, 2e-9),
        ("sin(x/2 - t) + (t > 765432.1) - (t > 765432.14)", "t", 765432.12, 0.04),
        ("cos(x/2)*(sin(t) + 3*exp(-((t - 5e5)/0.01)^2))", "t", 5e5, 0.01 * np.pi**0.5),
        ("(t > 20)*exp(-abs(t - 20)/0.003)", "t", 20, 0.003),
        ("(t > 20)*exp(-abs(t - 20)/1e-5)", "t", 20, 1e-5),
    ],
)
def test_a_missed_feature_has_its_place_and_width(formula, name, place, width):
    (note,) = applied(formula, time__end=LONGEST).notes
    assert "miss it" in note
    assert number_after(f"{name} =", note) == pytest.approx(place, abs=0.011)
    assert number_after("about", note) == pytest.approx(width, rel=0.06)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("abs(x - 10.25) < 0.05", "5 times its strength"),  # 0.5 for 0.1
        ("abs(x - 10) < 0.35", "143% of its strength"),  # 1 for 0.7
        ("abs(t - 20) < 0.125", "80% of its strength"),  # 0.2 for 0.25
        ("exp(-((t - 20.05)/0.01)^2)", f"{10 / np.pi**0.5:.3g} times its strength"),
        ("x == 10.25", "spike of no width near x = 10.25"),
        ("t % 10 < 0.02", "pulse about 0.02 long"),
        ("t % 0.1 < 0.02", "repeats about every 0.1 near"),
        ("cos(20*pi*t)", "repeats about every 0.1 near"),
        ("sin(4*pi*x)", "repeats about every 0.5 near .* error of 100%"),
        ("sin(400*x)", "repeats about every 0.016 near"),
        ("sin(pi*x/10) + 0.2*sin(11*x)", "repeats .* domain.cells along x"),
        ("sin(40*t)*exp(-(t - 4e5)^2)", "repeats .* near t = (399999|400000)"),
        ("(abs(x - 10) < 0.01)*(abs(t - 9e5) < 0.001)", "0.02 wide .* also too fine in t"),
        (
            "exp(-((x - 3.1)/0.01)^2 - ((t - 777)/0.01)^2)",
            "t = 77(7|6.99).*, x = 3.(1|09).* too fine in t",
        ),
        ("abs((x - t) % 20 - 3) < 0.05", "0.1 wide .* 2,000 domain.cells"),
        ("1/(t - 5000.02)", "is not finite near t = 5000.02"),
        ("1/(x - 10.1)", "is not finite near x = 10.1"),
        ("sqrt(abs(t - 5000.02) - 0.01)", "is not finite near t = 5000.0[123]"),
    ],
)
def test_the_note_says_how_the_field_is_wrong(formula, words):
    (note,) = applied(formula, time__end=LONGEST).notes
    assert re.search(words, note)


@pytest.mark.parametrize(
    ("domain", "formula", "words"),
    [
        (PLANE, "abs(x - 10) < 0.2", "0.4 wide near x = 10, .* 500 domain.cells along x"),
        (CUBE, "(z > 1)*(hypot(x - 4, y - 4) < 0.1)", "z = 8, .* along x and .* along y"),
        (box(8, walls="x"), [0, "abs(t - 20) < 0.01"], r"\[1\]: has a pulse about 0.02 long"),
    ],
    ids=["strip", "spot", "pulse"],
)
def test_an_electrode_or_its_pulse_is_named(domain, formula, words):
    (note,) = applied(formula, "potential", domain=domain).notes
    assert re.match(f"field.potential.*{words}", note)
    assert applied(formula, "potential", domain=domain, field__solver="none").notes == ()


@pytest.mark.parametrize(
    ("key", "domain", "formula", "name", "place", "width"),
    [
        ("electric", LINE, "2*exp(-t/0.01)", "t", 0, 0.01),
        ("electric", LINE, "200*exp(-t/0.002)", "t", 0, 0.002),
        ("electric", LINE, "exp(-t/1e-6)", "t", 0, 1e-6),
        ("electric", LINE, "exp((t - 4)/0.01)", "t", 4, 0.01),
        ("electric", LINE, "exp(-t/0.01)*sin(pi*x/10)", "t", 0, 0.01),
        ("electric", LINE, "exp(-t/0.01 - (x - 10)^2/9)", "t", 0, 0.01),
        ("electric", LINE, "exp(-x/0.05)", "x", 0, 0.05),
        ("electric", PLANE, [0, "exp(-y/0.05)"], "y", 0, 0.05),
        ("electric", PLANE, [0, "exp((y - 20)/0.05)"], "y", 20, 0.05),
        ("potential", box(8, walls="x"), ["5*exp(-t/0.01)", 0], "t", 0, 0.01),
    ],
    ids=lambda value: len(value["cells"]) if isinstance(value, dict) else str(value),
)
def test_a_fast_decay_from_an_end_is_noted(key, domain, formula, name, place, width):
    (note,) = applied(formula, key, domain=domain, time__end=4).notes
    assert "miss it" in note
    assert number_after(f"{name} =", note) == pytest.approx(place, abs=width)
    assert number_after("about", note) == pytest.approx(width, rel=0.06)


def test_a_root_of_time_is_not_judged_before_the_start():
    assert applied("0.1*sqrt(t)*sin(pi*x/10)", time__end=4).notes == ()


def test_a_root_of_position_is_not_refused_for_its_values_outside_the_box():
    assert applied("sqrt(x)*sqrt(t)*sqrt(t)", time__end=4).notes == ()


@pytest.mark.parametrize(
    ("formula", "advised"),
    [
        ("1e-4*sin(pi*x/10)*cos(t)", True),
        ("0.5*exp(-((x - 10)/0.1)^2)", False),  # It falls between the centres.
        ("0.5*sin(pi*x/10)*exp(-((t - 30)/3)^2)", False),  # It is strong, but comes late.
    ],
)
def test_delta_f_is_advised_only_for_a_field_that_is_truly_faint(formula, advised):
    lines = advice(applied(formula, time__end=60))
    assert any("delta_f" in line for line in lines) == advised


def test_the_node_with_the_narrowest_feature_is_named():
    of = applied("abs(x - 10) < w", uncertain__w=uniform(0.05, 3))
    assert number_after("w =", of.notes[0]) == pytest.approx(of.chaos.values["w"].min(), 1e-5)
    assert applied("abs(x - 10) < w", uncertain__w=uniform(2, 3)).notes == ()


def test_an_uncertain_box_has_each_node_s_own_cells():
    of = applied("abs(x - 5) < 0.3", domain=box(40, sides=["L"]), uncertain__L=uniform(6, 60))
    (note,) = of.notes
    assert number_after("cells are", note) == pytest.approx(number_after("L =", note) / 40, 0.01)


@pytest.mark.parametrize(
    ("domain", "formula"),
    [
        *((LINE, jump) for jump in ("x > 10.1", "t < 1.23", "t > 0.02", "t > 299.93", "x")),
        *((LINE, jumps) for jumps in ("abs(x - 10) < 3.1", "abs(t - 20) < 0.1", "sign(sin(t))")),
        *((LINE, moving) for moving in ("x > t/17", "x > 10 + 3*sin(t)", "sin(x/2 - t) > 0")),
        *((LINE, smooth) for smooth in ("sin(2*x - 4*t)", "exp(-(x - 10)^2 - (t - 3)^2)")),
        (LINE, "sin(4.1*t - x)*(t > 26.627)"),
        (LINE, "sin(t - 5.02)/(t - 5.02)"),
        (LINE, "where(t > 5, sqrt(t - 5), 0)"),
        (LINE, "sqrt(300 - t)"),
        *((LINE, root) for root in ("sqrt(t)*sin(pi*x/10)", "sqrt(x*t)", "sqrt(300 - t)*cos(x)")),
        *((LINE, slow) for slow in ("exp(-t/0.3)", "exp(-x)", "1 - exp(-t/0.01)")),
        *((LINE, tail) for tail in ("exp(-(t - 315)^2)", "exp(-(x + 10)^2)")),
        (PLANE, "hypot(x - 10, y - 10) < 3"),
        (PLANE, "x + y > 13.1"),
        (PLANE, "(x - 10)/hypot(x - 10, y - 10)"),
        (CUBE, "(x - 4)^2 + (y - 4)^2 + (z - 4)^2 < 7"),
    ],
    ids=lambda value: value if isinstance(value, str) else len(value["cells"]),
)
def test_jumps_and_resolved_fields_get_no_word(domain, formula):
    of = applied(formula, domain=domain)
    assert of.notes == ()
    assert not any("field.electric" in line for line in advice(of))


def test_a_few_steps_with_no_value_are_refused_but_a_stored_case_still_loads():
    formula = "sqrt(abs(t - 5000) - 0.3)"
    with pytest.raises(sgmpi.InputError, match=r"electric: is not finite.* t = (4999|5000)\.\d"):
        applied(formula, time__end=LONGEST)
    toml = applied(formula).toml.replace("end = 300", "end = 1000000")
    assert "is not finite near" in stored_case(toml, None).notes[0]


SI = {
    "units": {"density": 1e19, "temperature": 10},
    "domain": box(40, sides=["2e-4*metre"]),
    "time.step": "1e-12*second",
    "time.end": "1e-9*second",
}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"field.electric": "abs(x/metre - 1e-4) < 2e-6"},
            "4e-06 m wide near x = 0.0001 m, but cells are 5e-06 m wide",
        ),
        (
            {"field.electric": "abs(t/second - 2e-10) < 2e-13"},
            "4e-13 s long near t = 2e-10 s, but time.step is 1e-12 s.* about 4e-14 s",
        ),
        ({"output.snapshots": ["2e-9*second"]}, "2e-09 s is after the end"),
        ({"time.end": "2.5e-12*second"}, "2.5e-12 s is not .* steps of 1e-12 s; using 3e-12 s"),
    ],
)
def test_notes_are_in_si(changes, words):
    (note,) = posed(gas(), **SI | changes).notes
    assert re.search(words, note)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"field.electric": "sqrt(3.2e-12 - t/second)"}, "at t = 3.5e-12 s$"),
        ({"plasma.temperature": "-2*eV"}, r"is negative \(-2 eV\)"),
        ({"plasma.density": "(1 - 2*(x > 1e-4*metre))*1e18*per_m3"}, r"-1e\+18 m.-3.*0.0001\d* m"),
        ({"output.snapshots": ["-1e-9*second"]}, "-1e-09 s is before the start"),
        ({"time.end": "1*second"}, "steps, not 1 s"),
        (
            {"domain.x": ["1e-3*metre", "L*metre"], "uncertain.L": uniform(0, 1e-3)},
            r"not from 0.001 m to [-.e\d]+ m",
        ),
    ],
)
def test_errors_are_in_si(changes, words):
    with pytest.raises(sgmpi.InputError, match=words):
        posed(gas(), **SI | changes)

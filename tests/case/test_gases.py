"""Reading gases, and files of cross sections with the quirks that real ones have."""

from pathlib import Path

import numpy as np
import pytest
from helpers import process, swarm, uniform
from hypothesis import given, settings
from hypothesis import strategies as st

import sgmpi
from sgmpi.analysis.quality.advice import advice
from sgmpi.analysis.quality.case_notes import unit_slips
from sgmpi.case.reading.lxcat import read_blocks

DASHES = "-" * 29
HEADER = f"""LXCat, www.lxcat.net
Possible collision types are elastic, effective, excitation, ionization, or attachment.
The product follows an arrow "->" or "<->", and a table lies between lines such as "------".
COMMENT
G
A remark that is closed by one line of dashes.
{DASHES}
"""


def block(*heading, rows=((0, 1e-20), (100, 3e-20))):
    table = (f" {energy:.6e}\t{size:.6e}" for energy, size in rows)
    return "\n".join(
        [*heading, "COLUMNS: Energy (eV) | Cross section (m2)", DASHES, *table, DASHES, ""]
    )


ELASTIC = block("ELASTIC", "G", " 1.0e-4 / mass ratio", "SPECIES: e / G")
EXCITATION = block("EXCITATION", "G <-> G(2S)", " 1.0e+1  3.0", rows=[(10, 0), (30, 2e-21)])
IONIZATION = block(
    "IONIZATION", "G -> G^+", "15", "COMMENT: 1965.", rows=[(16, 1e-22), (90, 1e-20)]
)
BACKSCATTER = block("SPECIES: G^+ / G", "PROCESS: G+ + G -> , Backscat", "PARAM.:  Mi = 5.4")
CLEAN = "\n".join([HEADER, "DATABASE: First", ELASTIC, EXCITATION, IONIZATION, BACKSCATTER])


def loaded(text=CLEAN, encoding="utf-8", **changes):
    Path("g.txt").write_bytes(text.encode(encoding))
    keys = {"gas.G": {"density": 1e10, "temperature": 0, "file": "g.txt", "ion": "ion"}}
    keys |= {"species.ion": {"charge": 1, "mass": 1e4}}
    return swarm(**keys | changes)


def at(of, process, energy, node=0):
    gases = of.gases
    return np.interp(
        energy, gases.energies, gases.processes[process].cross_sections(gases.energies)[node]
    )


def test_a_file_gives_its_processes(cli):
    of = loaded()
    assert [each.name for each in of.gases.processes] == [
        "electron + G: elastic",
        "electron + G: excitation to G(2S)",
        "electron + G: ionization to G^+",
        "ion + G: backscatter",
    ]
    assert of.gases.members[0].mass == pytest.approx(1e4)
    assert at(of, 0, [50, 500]) == pytest.approx([2e-20, 3e-20], rel=1e-9, abs=0)
    assert at(of, 2, [14, 15.5, 16]) == pytest.approx([0, 5e-23, 1e-22], rel=1e-9, abs=0)
    Path("case.toml").write_text(of.toml)
    Path("g.txt").unlink()
    assert sgmpi.load_case("case.toml").toml == of.toml
    assert "excitation to G(2S), with a loss of 10 eV, tabulated from 10 to 30 eV" in cli(
        "check", "case.toml"
    )


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.replace("\n", " \n\n"), "utf-16"),
        (CLEAN.replace("1965", "Sá"), "cp1252"),
        (CLEAN.replace("0e", "0D").replace("\t", "   "), "utf-8"),
        (CLEAN.replace(".0", ",0").replace("1.5", "1,5").replace("1.6", "1,6"), "utf-8"),
    ],
)
def test_a_file_as_it_is_saved_gives_the_clean_result(text, encoding):
    assert loaded(text, encoding).toml == loaded().toml


def test_the_inelastic_part_is_taken_off_an_effective_cross_section():
    of = loaded(CLEAN.replace("ELASTIC", "EFFECTIVE"))
    assert at(of, 0, [5, 20]) == pytest.approx([1.1e-20, 1.3e-20 - at(of, 2, 20)], rel=1e-6, abs=0)
    assert "is an effective cross section" in "\n".join(of.notes)


@pytest.mark.parametrize(
    ("more", "note"),
    [
        (IONIZATION, "ionization to G^+, is left out: it is a duplicate of the one on line"),
        (ELASTIC.replace("ELASTIC", "MOMENTUM"), "elastic, is left out: it is a duplicate"),
        (block("ATTACHMENT", "G", "COMMENT: 3-body attachment"), "a three-body process"),
        (block("EXCITATION", "G -> G0", "-2"), "it is a reverse process"),
        (block("ROTATION", "G", "0 1", "0.001 5"), "that kind is not supported"),
        (BACKSCATTER.replace("G^+", "Xe^+"), "the case has no species called Xe+"),
        ("DATABASE: Second\n" + ELASTIC, "taken from First, and those of Second are left out"),
        ("", "1 excitation marked <->, whose reverse processes are left out"),
    ],
)
def test_nothing_is_dropped_or_doubled_in_silence(more, note):
    of = loaded(CLEAN + more)
    assert len(of.gases.processes) == 4
    assert note in "\n".join(of.notes)


def test_a_database_can_be_chosen():
    of = loaded(CLEAN + "DATABASE: Second (2020)\n" + ELASTIC, gas__G__database="second")
    assert [each.kind for each in of.gases.processes] == ["elastic"]  # No process makes an ion.


def test_scales_may_be_uncertain_and_zero_drops_a_kind():
    scale = {"ionization": "s", "excitation": 0}
    of = loaded(uncertain={"s": uniform(1, 2)}, gas__G__scale=scale)
    assert [each.kind for each in of.gases.processes] == ["elastic", "ionization", "backscatter"]
    assert at(of, 1, 200, node=1) / 1e-20 == pytest.approx(of.chaos.values["s"][1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\nG\n 1.0e-4", "\n 1.0e-4", "line 10: the line after ELASTIC must name the target"),
        (" 1.0e+1  3.0\n", "", "third line of this block must begin with the energy loss"),
        ("9.000000e+01", "1.000000e+01", "the energy 10 is out of order, after 16"),
        ("\t2.000000e-21", "", "expected an energy and a cross section"),
        ("\t2.000000e-21", " -2e-21", "not negative"),
        ("(m2)", "(cm2)", "must be in eV and m2, and are in eV, cm2"),
        ("IONIZATION", "Ionisation", "this table is in no block"),
        ("ELASTIC\nG\n 1.0e-4 / mass ratio\n", "", "must begin with a keyword"),
        (BACKSCATTER, BACKSCATTER[:-31], "may be cut short"),
        ("G", "Ne", "has no target G, only Ne"),
        (CLEAN, "energy,area\n1,2\n", "has no block of cross sections"),
    ],
    ids=lambda each: each[:20],
)
def test_a_fault_in_a_file_is_named(old, new, message):
    with pytest.raises(sgmpi.InputError, match=f"gas.G.file: g.txt: .*{message}"):
        loaded(CLEAN.replace(old, new))


def test_a_file_past_the_limit_is_refused():
    with pytest.raises(sgmpi.InputError, match="at most 16 MiB"):
        loaded(CLEAN + " " * 2**24)


LINES = CLEAN.splitlines()


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(st.integers(0, len(LINES) - 1), st.sampled_from(LINES) | st.text(max_size=9))
    )
)
def test_a_damaged_file_gives_sound_blocks_or_an_input_error(changes):
    lines = list(LINES)
    for index, line in changes:
        lines[index] = line
    try:
        blocks = read_blocks("\n".join(lines))
    except sgmpi.InputError:
        return
    for each in blocks:
        assert (np.diff(each.energy) >= 0).all()
        assert np.isfinite(each.cross_section).all()
        assert each.cross_section.min() >= 0


ION = {"species.ion": {"charge": 1, "mass": 1e4}}
IONIZES = {"gas.G.process": process("ionization", 1, loss=5)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gas.G.process.species": "electrons"}, "unknown species 'electrons'; did you mean"),
        ({"gas.G.process.kind": "ionisation"}, "did you mean 'ionization'"),
        ({"gas.G.process.kind": "excitation"}, "loss: is required for excitation"),
        ({"gas.G.process.loss": 1}, "loss: is for excitation and ionization"),
        ({"gas.G.process.cross_section": "(1 - energy/eV)*1e-20*metre^2"}, "is negative.*energy"),
        ({"gas.G.process.cross_section": "3*metre^2"}, "which no atom has"),
        ({"gas.G.process": []}, "gas.G: has no process"),
        ({"gas.G.density": "-x"}, "gas.G.density: is negative"),
        ({"gas.G.scale.elastic": 2}, "scale: is for a file's cross sections"),
        ({"gas.G.file": "absent.txt"}, "no such file.*www.lxcat.net"),
        ({"domain.velocity_dimensions": 1}, "must be 3 with a gas"),
        ({**IONIZES, "field.solver": "fft"}, "gas.G.ion: is required"),
        (
            {**IONIZES, **ION, "gas.G.ion": "ion", "species.ion.charge": 2},
            "cannot make ion, of charge 2",
        ),
        ({"particles.delta_f": True}, "a gas makes the run open"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(sgmpi.InputError, match=message):
        swarm(process("elastic", 1), **changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"gas.G.process.cross_section": 1e-20}, '"1e-20*metre^2"'),
        ({"gas.G.process.cross_section": "1e-20*metre^2/(1 + energy)"}, "write energy/eV"),
        ({"gas.G.density": 1e20}, '"1e+20*per_m3"'),
        ({"gas.G.density": "15*pascal"}, "divide a pressure by its temperature"),
        ({"gas.G.temperature": 300}, "gas.G.temperature has no unit"),
        ({"gas.G.mass": 6.6e-27}, "gas.G.mass is in units of the electron's"),
        ({"gas.G.mass": 39.9}, '"39.9*amu"'),
    ],
)
def test_a_slip_with_a_unit_gets_a_note(changes, words):
    assert not unit_slips(sgmpi.load_case("argon_discharge"))
    assert words in "\n".join(unit_slips(swarm(process("elastic", 1), **changes)))


def test_advice_names_a_species_that_the_gas_does_not_touch():
    assert (
        "ion has no collisions with the gas" in advice(loaded(CLEAN.replace(BACKSCATTER, "")))[-1]
    )
    assert "times the atom's mass" in advice(loaded(species__ion__mass=10))[-1]


def test_a_swarm_of_ions_takes_only_their_blocks_and_their_mass():
    text = CLEAN.replace("Mi = 5.4", "Mi = 5.4, Mi/M = 1")
    of = loaded(text, species={"ion": {"charge": 1, "mass": 1e4}}, plasma__species="ion")
    assert [each.kind for each in of.gases.processes] == ["backscatter"]
    assert of.gases.members[0].mass == pytest.approx(5.4 * 1822.888)
    assert "the electrons' blocks are left out" in "\n".join(of.notes)


def test_a_gas_needs_units():
    plain = {"density": 1, "temperature": 0, "mass": 9, "process": process("elastic", 1)}
    plain["process"] |= {"cross_section": 1, "species": "ion"}
    with pytest.raises(sgmpi.InputError, match=r"gas: needs \[units\]"):
        sgmpi.load_case("floating_sheath", {"gas.G": plain})


def test_turners_case_says_where_its_file_comes_from():
    with pytest.raises(sgmpi.InputError, match=r"He_Biagi71\.txt: no such file.*www\.lxcat\.net"):
        sgmpi.load_case("turner")
    Path("He_Biagi71.txt").write_text("\n".join([ELASTIC, IONIZATION]).replace("G", "He"))
    assert len(sgmpi.load_case("turner").gases.processes) == 4


def test_a_run_resumes_without_its_file_and_not_with_a_changed_one(cli):
    first = loaded(time__end="4e-7*second")
    sgmpi.run(first, "run.h5", resume=True)
    with pytest.raises(sgmpi.InputError, match=r"numbers of gas\.G have changed in g\.txt"):
        sgmpi.run(loaded(CLEAN.replace("3.0000", "4.0000")), "run.h5", resume=True)
    Path("g.txt").unlink()
    cli("run.h5", "--resume", "--set=time.end=8e-7*second")
    assert sgmpi.open_result("run.h5").attrs["steps_done"] == 8

"""A case file is read however it was saved, and each mistake in it is named."""

import contextlib
import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import WHOLE_CASES, case, uniform
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sgmpi import InputError, load_case
from sgmpi.analysis.quality.advice import advice
from sgmpi.case.reading.files import shipped_cases
from sgmpi.case.reading.overrides import parse_assignment
from sgmpi.case.schema.table import flattened
from sgmpi.case.schema.values import seconds

CLEAN = shipped_cases()["landau_linear"].read_text().replace("Linear Landau", "Amortissement é")


def read(data, name="my case.toml"):
    """Save text or bytes as a file, and return the case that it holds."""
    Path(name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_case(name)


@pytest.mark.parametrize("name", WHOLE_CASES)
def test_a_shipped_case_resolves_to_toml_that_means_the_same(name):
    first = load_case(name)
    again = read(first.toml)
    assert (again.settings, again.toml, again.notes) == (first.settings, first.toml, ())


@pytest.mark.parametrize(
    "data",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.encode() + b"# caf\xe9",
        CLEAN.replace('"uniform"', '"Uniform"'),
        CLEAN.replace("1e6", "1_000_000"),
        CLEAN.replace("1e6", '"10^6"'),
        CLEAN.replace("[[plasma]]", "[plasma]"),
    ],
    ids=range(12),
)
def test_files_as_people_save_them(data):
    assert read(data).settings == read(CLEAN).settings


def test_greek_names_and_a_title_that_looks_like_a_key():
    greek = read(CLEAN.replace("alpha", "α").replace("Amortissement", "α = 1"))
    assert np.array_equal(greek.chaos.values["α"], read(CLEAN).chaos.values["alpha"])
    assert greek.settings.title.startswith("α = 1 é")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("step = 0.1", "step = 0,1", r"line \d+.*decimal comma"),
        ("low = 0.05", "low = 0,05", "decimal comma"),
        ('x = [0, "2*pi/k"]', "x = [0, 12,5]", "domain.x.*decimal comma"),
        ('"uniform"', "“uniform”", "curly quote"),
        ('"uniform"', "uniform", "in quotes"),
        ("[particles]", "[plasma]\n[particles]", r"\[\[plasma\]\]"),
        ("cells", "cell", "domain.cell: unknown key; did you mean 'cells'"),
        ("[time]", "[tme]", "did you mean 'time'"),
        ("[time]\n", "", r"belongs under \[time\]"),
        ("cells = 100", "", "domain.cells: is required"),
        ("1 + alpha", "1 + alpah", r"plasma\[0\].density: .*did you mean 'alpha'"),
        ("k = 0.5", "k = 0.5\nx = 1", "constants.x: that name is taken"),
        ("k = 0.5", "k = 0.5\n#" + "#" * 2**24, "at most 16 MiB"),
    ],
    ids=lambda text: text[:16],
)
def test_mistakes_in_a_file_are_named(old, new, message):
    with pytest.raises(InputError, match=f"^my case.toml: .*{message}"):
        read(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"particles.shape": "qubic"}, "particles.shape: .*did you mean 'cubic'"),
        ({"particles.count": 10.5}, "whole number"),
        ({"particles.count": True}, "expected a number"),
        ({"time.step": 0}, "time.step: must be positive"),
        ({"time.step": float("nan")}, "finite"),
        ({"time.step": "alpha"}, "only constants"),
        ({"time.end": 1e30}, "time.end"),
        ({"domain.x": [1, 0]}, "low to high"),
        ({"chaos.order": 1000}, "from 0 to 60"),
        ({"chaos.nodes": 3}, "at least 6"),
        ({f"uncertain.z{i}": uniform(0, 1) for i in range(9)}, "limit is 4,096"),
        ({"uncertain.alpha.high": 0}, "alpha.high: must be above"),
        ({"uncertain.alpha.std": 1}, "alpha.std: does not apply"),
        ({"uncertain.alpha.high": 1.5}, r"density: is negative .* at x = 6.28.*, alpha = 1.2"),
        ({"plasma.temperature": "sqrt(x - 1)"}, "temperature: is not finite.* at x = 0.0001"),
        ({"plasma.density": 0}, "zero at every x"),
        ({"uncertain.alpha": {"distribution": "normal", "mean": 0, "std": 1}}, "truncated-normal"),
        ({"collisions.frequency": "-alpha"}, "frequency: is negative"),
        ({"collisions.frequency": "x"}, "unknown name 'x'"),
        ({"field.potential": [0, 1]}, "needs walls"),
        ({"model": "euler-poisson", "plasma.temperature": 0}, "fluid needs it positive"),
        ({"checkpoint.every": 30}, "expected a time"),
        ({"plasma[3].drift": 1}, "which entry"),
    ],
)
def test_values_that_cannot_run_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        load_case("landau_linear", changes)


def test_times_between_steps_are_reported():
    moved = case(time__end=1.04, output__snapshots=[0.26, 7], output__history_every=0.25)
    assert (moved.schedule.steps, list(moved.schedule.snapshots)) == (11, [3])
    assert [note.split(":")[0] for note in moved.notes] == [
        "time.end",
        "output.history_every",
        *["output.snapshots"] * 2,
    ]


def test_assignments():
    assert parse_assignment("particles.count=1e7") == ("particles.count", 1e7)
    assert parse_assignment("plasma.density=1 + x") == ("plasma.density", "1 + x")
    assert parse_assignment("title=007") == ("title", "007")
    assert parse_assignment("title=1.50") == ("title", "1.50")


def test_durations():
    texts = "90s", "30m", "1.5h", "1h30m", "01:30:00", "1-00:00:01", "never"
    assert list(map(seconds, texts)) == [90, 1800, 5400, 5400, 5400, 86401, np.inf]


@pytest.mark.parametrize(
    ("changes", "word"),
    [
        ({"time.step": 1}, "plasma frequency"),
        ({"domain.cells": 8}, "Debye"),
        ({"particles.count": 1000}, "too few"),
        ({"plasma.density": 1}, "no formula"),
        ({"collisions": {"frequency": 100, "scheme": "classic"}}, "second-order"),
    ],
)
def test_advice(changes, word):
    assert advice(load_case("landau_linear")) == []
    (found,) = advice(load_case("landau_linear", changes))
    assert word in found


_scratch = {"suppress_health_check": [HealthCheck.function_scoped_fixture]}


@settings(max_examples=300, **_scratch)
@given(
    st.integers(0, len(CLEAN)), st.integers(0, 9), st.binary(max_size=6) | st.text().map(str.encode)
)
def test_any_edit_gives_a_case_or_an_input_error(place, removed, inserted):
    data = CLEAN.encode()
    with contextlib.suppress(InputError):
        assert read(data[:place] + inserted + data[place + removed :]).schedule.steps >= 0


_keys = [key for key, _ in flattened(load_case("landau_linear").settings)]
_values = st.recursive(
    st.floats() | st.integers() | st.booleans() | st.text(max_size=5) | st.dates(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=3,
)


@settings(max_examples=600, **_scratch)
@given(st.sampled_from(_keys + sorted({key.split(".")[0] for key in _keys})), _values)
def test_any_value_gives_a_case_or_an_input_error(key, value):
    with contextlib.suppress(InputError):
        assert "domain" in tomllib.loads(load_case("landau_linear", {key: value}).toml)

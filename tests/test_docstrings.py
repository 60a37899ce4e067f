"""`help()` is enough: the public names describe their parameters, and their examples run."""

import doctest
import inspect
import re
import shutil
from pathlib import Path

import pytest
from helpers import run

import sgmpi

PAGE = (Path(__file__).parent.parent / "docs/python.md").read_text()
CLASS_OF_SECTION = {"Running": "Simulation", "Results": "Result", "Statistics": "Statistics"}


def documented_members():
    """Yield the names in the first column of the page's tables, as in "Result.band"."""
    for section, owner in CLASS_OF_SECTION.items():
        text = PAGE.split(f"\n## {section}\n")[1].split("\n## ")[0]
        for cell in re.findall(r"^\| (`.*?) \|", text, re.MULTILINE):
            for name in re.findall(r"`(\w+)[^`]*`", cell):
                yield f"{owner}.{name}"


NAMES = [*sgmpi.__all__, *documented_members()]


def lookup(name):
    """Return the object of that name, or None for an attribute that only instances have."""
    owner, _, member = name.partition(".")
    found = getattr(sgmpi, owner)
    return getattr(found, member, None) if member else found


def entries(docstring, section):
    """Return the names that a section of a NumPy-style docstring describes."""
    body = docstring.partition(f"{section}\n{'-' * len(section)}\n")[2].split("\n\n")[0]
    return re.findall(r"^\**(\w+)(?: : .*)?\n    \S", body, re.MULTILINE)


def test_the_page_lists_members_of_each_class():
    assert {"Simulation.stop", "Result.frequency", "Statistics.variance_error"} <= set(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_is_described(name):
    found = lookup(name)
    if found is None:
        owner, member = name.split(".")
        assert member in entries(inspect.getdoc(lookup(owner)), "Attributes")
        return
    assert found.__doc__
    docstring = inspect.getdoc(found)
    assert docstring.splitlines()[0].endswith(".")
    is_made_by_users = name in ("Result", "Simulation")
    if inspect.isfunction(found) or is_made_by_users:
        signature = inspect.signature(found)
        parameters = [each for each in signature.parameters if each != "self"]
        assert entries(docstring, "Parameters") == parameters
        assert signature.return_annotation is None or "Returns\n-------" in docstring


@pytest.fixture(scope="module")
def landau(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("examples"))
        return run(time__end=10)


def has_examples(name):
    return ">>>" in (lookup(name).__doc__ or "")


@pytest.mark.parametrize("name", ["sgmpi", *filter(has_examples, NAMES)])
def test_an_example_prints_what_it_shows(name, landau):
    shutil.copy(landau.path, "landau.h5")
    docstring = inspect.getdoc(sgmpi if name == "sgmpi" else lookup(name))
    names = {"sgmpi": sgmpi, "result": landau}
    examples = doctest.DocTestParser().get_doctest(docstring, names, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(examples)
    assert outcome.attempted
    assert not outcome.failed

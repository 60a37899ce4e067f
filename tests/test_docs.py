"""The examples in the README and docs/ run as written, with fewer particles."""

import re
import shlex
from pathlib import Path

import pytest

import sgmpi
from sgmpi.case.reading.files import shipped_cases
from sgmpi.case.schema import validation
from sgmpi.case.schema.key_reference import markdown_table
from sgmpi.case.schema.table import all_tables, key_of

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# The others take minutes or need a launcher, and have tests of their own.
QUICK = re.compile(r"sgmpi (?!paper|bench|scaling)")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, cli, monkeypatch):
    validate = validation.validate

    def with_few_particles(document):
        document["particles"] = document.get("particles", {}) | {"count": 5000}
        return validate(document)

    monkeypatch.setattr(validation, "validate", with_few_particles)
    names = {}
    for language, text in blocks(page):
        if language == "python":
            exec(text, names)
        elif language == "toml":
            Path("example.toml").write_text(text)
            assert sgmpi.load_case("example.toml").schedule.steps > 0
        elif language == "sh":
            for line in filter(QUICK.match, text.replace("\\\n", "").splitlines()):
                command, _, target = line.split(" #")[0].partition(" > ")
                printed = cli(*shlex.split(command)[1:])
                if target:
                    Path(target.strip()).write_text(printed)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists()


def test_the_table_of_keys_is_the_schemas():
    page = (ROOT / "docs/case-file.md").read_text()
    assert f"\n\n{markdown_table()}\n" in page, "run python -m sgmpi.case.schema.key_reference"
    for name, table in all_tables().items():
        for key, field in table.model_fields.items():
            assert key_of(field) or f"{name}.{key}".lstrip(".") in all_tables(), f"{name}.{key}"


def test_the_gallery_has_every_shipped_case():
    shown = re.findall(r"images/gallery/(\w+)\.png", (ROOT / "docs/gallery.md").read_text())
    assert sorted(shown) == sorted(shipped_cases())

"""Imports point one way, as docs/architecture.md says."""

import ast
import functools
import graphlib
import re
from collections import Counter
from pathlib import Path

from sgmpi.case.schema.collisions_table import OPERATORS

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "sgmpi"
MODULES = [path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE or path.stem[0] != "_"]
PAGE = (ROOT / "docs/architecture.md").read_text()
# A part may import only those on later lines of the page's listing.
LAYERS = re.findall(r"^  (\w+)(?:/|\.py) ", PAGE, re.M)


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


@functools.cache
def nodes_of(path):
    return list(ast.walk(ast.parse(path.read_text())))


def imports(path):
    for node in nodes_of(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, path
            folder = ROOT.joinpath(*node.module.split("."))
            for alias in node.names:  # each is a module of a package, or a name within a module
                is_module = (folder / f"{alias.name}.py").exists() or (folder / alias.name).is_dir()
                yield f"{node.module}.{alias.name}" if is_module else node.module


def importers(name):
    return {
        str(path.relative_to(PACKAGE))
        for path in MODULES
        if any(f"{module}.".startswith(f"{name}.") for module in imports(path))
    }


def within(package, imported):
    return {name for name in importers(imported) if name.startswith(f"{package}/")}


def parts_used_by(part):
    names = (name for path in MODULES if part_of(path) == part for name in imports(path))
    return {name.split(".")[1] for name in names if name.startswith("sgmpi.")} - {part}


def test_imports_point_down_the_listing():
    assert {part_of(path) for path in MODULES} == set(LAYERS) - {"cases"}
    for place, part in enumerate(LAYERS):
        assert parts_used_by(part) <= set(LAYERS[place:]), part


def test_imports_point_down_within_each_package():
    for package, listing in re.findall(r"^  (\w+)/ .*\n((?:    .*\n)+)", PAGE, re.M):
        parts = re.findall(r"^    (\w+)(?:/|\.py) ", listing, re.M)
        folders = {path.parent.name for path in (PACKAGE / package).glob("*/__init__.py")}
        assert folders <= set(parts), package
        for place, part in enumerate(parts):
            users = {name.split("/")[1] for name in within(package, f"sgmpi.{package}.{part}")}
            assert not {name.removesuffix(".py") for name in users} & set(parts[place + 1 :]), part


def test_no_modules_import_one_another_in_a_circle():
    """Imports inside functions, and those for type checking alone, count too."""
    graph = {module_name(path): set(imports(path)) - {module_name(path)} for path in MODULES}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("sgmpi.analysis.wave_fits") < order.index("sgmpi.analysis.result")


def test_nothing_imports_the_top_of_the_package():
    assert [path for path in MODULES if "sgmpi" in imports(path)] == []


def test_the_general_parts_know_nothing_of_plasmas():
    assert parts_used_by("chaos") | parts_used_by("reference") == set()
    assert parts_used_by("cluster") <= {"errors", "text"}


def test_kernels_alone_use_numba_and_use_nothing_else():
    assert importers("numba") == {"particles/kernels/compiler.py"}
    for path in (PACKAGE / "particles/kernels").glob("*.py"):
        own = [name for name in imports(path) if name.startswith("sgmpi")]
        assert all(name.startswith("sgmpi.particles.kernels") for name in own), path


def test_each_compiled_library_has_one_importer():
    assert importers("mpi4py") == {"cluster/communicator.py"}
    assert importers("h5py") == {"output/storage/hdf5.py"}
    assert len(importers("petsc4py")) == 1


def test_only_a_command_shares_its_name_with_another_module():
    names = Counter(path.stem for path in MODULES if part_of(path) != "cli")
    assert [name for name, count in names.items() if count > 1] == ["__init__"]


def test_only_its_declaration_and_its_module_know_an_operator_by_name():
    for name in {operator.name for operator in OPERATORS}:
        knowing = {
            str(path.relative_to(PACKAGE))
            for path in MODULES
            if part_of(path) != "studies"  # Those choose an operator as a user would.
            and any(getattr(n, "value", None) == name for n in nodes_of(path))
        }
        assert knowing - {"case/reading/synonyms.py"} == {
            "case/schema/collisions_table.py",
            f"particles/collisions/{name}.py",
        }

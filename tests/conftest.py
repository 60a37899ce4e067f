import os

# Two workers and their ranks share the cores, so none may spin, be pinned or start threads.
os.environ.update(OMPI_MCA_mpi_yield_when_idle="1", OMPI_MCA_hwloc_base_binding_policy="none")
os.environ.setdefault("OMP_NUM_THREADS", "1")

from pathlib import Path

import pytest
from hypothesis import settings

from sgmpi.cluster.communicator import mpi
from sgmpi.cluster.launcher import find_launcher
from sgmpi.field.petsc import petsc
from sgmpi.output.storage import hdf5

pytest.register_assert_rewrite("helpers")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


# The tests of `tools/test --smoke`, by the start of their names. They reach every package.
SMOKE = (
    "test_architecture.py",
    "test_docstrings.py",
    "analysis/test_rates.py",
    "analysis/test_statistics.py",
    "case/test_axes.py",
    "case/test_case_file.py",
    "case/test_expression.py",
    "case/test_walls.py",
    "chaos/test_chaos.py",
    "cluster/test_parallel.py::test_a_run_resumes_on_another_grid[landau]",
    "field/test_field.py",
    "fluid/test_fluid.py",
    "output/test_catalogue.py",
    "output/test_output.py",
    "particles/test_kernels.py",
    "plots/test_figures.py",
    "releases/test_files.py::test_a_released_checkpoint_resumes_to_the_released_end[format-2",
    "releases/test_interface.py",
    "releases/test_printed.py",
)


@pytest.hookimpl(tryfirst=True)  # The marks must be there before `-m` selects by them.
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.removeprefix("tests/").startswith(SMOKE):
            item.add_marker(pytest.mark.smoke)


def pytest_configure(config):
    # Before anything imports h5py, so that Debian's loads its parallel build. But not in the
    # process that starts the workers: they would inherit its MPI's variables.
    if not getattr(config.option, "numprocesses", None):
        mpi()


def _need(present, what):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parent.parent


@pytest.fixture(scope="session")
def with_mpi():
    _need(mpi() and find_launcher(), "MPI")


@pytest.fixture(scope="session")
def with_petsc():
    _need(petsc(), "PETSc")


@pytest.fixture(scope="session")
def with_parallel_hdf5(with_mpi):
    _need(hdf5.is_parallel(), "parallel HDF5")


@pytest.fixture
def cli(capsys):
    """Run a command in this process, and return all that it printed."""
    import signal

    from sgmpi.cli import main
    from sgmpi.cli.run import STOP_SIGNALS

    def call(*words, status=0):
        handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}
        found = main([str(word) for word in words])
        for number, handler in handlers.items():
            signal.signal(number, handler)
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    return call

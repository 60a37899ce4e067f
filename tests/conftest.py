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

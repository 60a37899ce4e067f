"""sgmpi asks MPI for no more support of threads than it needs, unless the user has chosen."""

import pytest
from helpers import script

ASK = """
from sgmpi.cluster.communicator import mpi
print(mpi().Query_thread() == getattr(mpi(), "THREAD_{}"))
"""


@pytest.mark.parametrize(
    ("before", "env", "level"),
    [
        ("", {}, "SERIALIZED"),
        ("import mpi4py", {}, "SERIALIZED"),
        ("from mpi4py import MPI", {}, "MULTIPLE"),
        ("import mpi4py; mpi4py.rc.thread_level = 'multiple'", {}, "MULTIPLE"),
        ("import mpi4py; mpi4py.rc(threads=False)", {}, "SINGLE"),
        ("", {"MPI4PY_RC_THREAD_LEVEL": "multiple"}, "MULTIPLE"),
    ],
)
def test_the_thread_level(before, env, level, with_mpi):
    assert script(before + ASK.format(level), env=env, ranks=1)[0].strip() == "True"

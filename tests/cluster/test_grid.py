"""The grid of ranks: how it is chosen, and what its ranks tell each other."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same_bits, box, case, launch, script
from hypothesis import given
from hypothesis import strategies as st
from parallel_cases import parallel_case

import sgmpi
from sgmpi.cluster.communicator import mpi_library
from sgmpi.cluster.rank_grid import arrange
from sgmpi.particles.grouping import groups_for

LARGE = {"domain": box(128, 128, 128), "particles.count": 1e10, "chaos.order": 5}


@given(st.integers(1, 300), st.integers(1, 300), st.integers(1, 9), st.integers(1, 60))
def test_every_rank_and_every_pair_is_in_one_group(ranks, count, replicas, nodes):
    count = min(count, ranks, replicas * nodes)
    groups = arrange(ranks, count, replicas, nodes)
    assert len(groups) == count
    assert [rank for each in groups for rank in each.ranks] == list(range(ranks))
    pairs = [r * nodes + k for each in groups for r in each.replicas for k in each.nodes]
    assert pairs == list(range(replicas * nodes))
    assert all(each.ranks and each.pairs for each in groups)


def test_groups_need_not_be_equal():
    assert sorted(len(each.ranks) for each in arrange(256, 6, 1, 6)) == [42, 42, 43, 43, 43, 43]
    assert [(len(each.ranks), each.pairs) for each in arrange(7, 2, 1, 7)] == [(3, 3), (4, 4)]


@pytest.mark.parametrize(
    "name", ["landau_linear", "landau_nonlinear_collisional", "two_stream_linear", "sod_interface"]
)
def test_a_cheap_mesh_has_one_group(name):
    for count in 1e6, 1e7, 1e8:
        of = sgmpi.load_case(name, {"particles.count": count})
        assert [len(groups_for(of, ranks)) for ranks in (2, 7, 64, 256)] == [1] * 4


def test_a_large_mesh_has_a_group_for_each_node(cli):
    of = case("landau_linear", LARGE)
    assert [len(groups_for(of, ranks)) for ranks in (1, 2, 256, 4096)] == [1, 2, 6, 6]
    Path("case.toml").write_text(of.toml)
    printed = cli("check", "case.toml", "--ranks=257")
    assert "257, in 6 groups; each has 42 or 43 ranks and 1 node" in printed
    printed = cli("check", "case.toml", "--ranks=2", "--set=parallel.groups=3")
    assert "parallel.groups asks for 3, but each group needs a rank" in printed


def test_a_regression_s_nodes_are_shared_by_a_prime_number_of_ranks():
    inputs = {f"z{i}": {"distribution": "uniform", "low": 0, "high": 1} for i in range(8)}
    changes = {"chaos": {"design": "regression", "order": 3}, "uncertain": inputs}
    of = case("landau_linear", LARGE | changes | {"plasma.density": 1})
    groups = groups_for(of, 251)
    assert max(each.pairs / len(each.ranks) for each in groups) < 1.15 * of.chaos.nodes / 251
    assert max(each.pairs for each in groups) < of.chaos.nodes / 10


def test_the_largest_cases_are_accepted_and_sized(cli):
    changes = {"domain": box(256, 256, 256), "chaos.order": 55, "output.snapshots": []}
    Path("case.toml").write_text(case("landau_linear", LARGE | changes).toml)
    printed = cli("check", "case.toml", "--ranks=1024")
    assert "in 56 groups" in printed
    # A rank has 1e10 / 18 particles of 52 bytes, which with their sorting is 36 GB.
    assert 35 < float(re.search(r"memory +([\d.]+) GB a rank", printed)[1]) < 38


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({}, "may be at most 6, since the run has only 6 nodes and 1 replica"),
        ({"chaos.nodes": 8}, "may be at most 1, since .* the projection of 8 nodes onto 6 modes"),
        ({"model": "euler-poisson"}, "each rank of a fluid already takes nodes of its own"),
        ({"parallel.groups": 0}, "1"),
    ],
)
def test_too_many_groups_are_refused_with_the_reason(changes, cause):
    with pytest.raises(sgmpi.InputError, match=f"parallel.groups: .*{cause}"):
        case(**({"parallel.groups": 7} | changes))


def test_an_exchange_gives_each_rank_what_it_wants(with_mpi):
    text = """
import numpy as np
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.exchange import Exchange, Region
comm = Communicator()
for seed in range(60):
    shape = np.random.default_rng(seed).integers(1, 6, 4)
    whole = np.arange(shape.prod(), dtype="i2").reshape(shape)
    _, rows, columns, _ = shape
    held = Region(range(rows), comm.share(columns))
    own = np.random.default_rng([seed, comm.rank])
    limits = (0, rows + 1), (-1, columns + 2)
    wanted = Region(*(range(*sorted(own.integers(*each, 2))) for each in limits))
    found = Exchange(comm, held, wanted, period=columns)(whole[:, :, list(held.columns)])
    expected = whole[:, list(wanted.rows)][:, :, [j % columns for j in wanted.columns]]
    assert np.array_equal(found, expected)
comm.close()
print(comm.traffic.sent > 0)
"""
    assert script(text, ranks=3)[0].count("True") == 3


ASKING = """
import sys, numpy as np, sgmpi
with sgmpi.Simulation("case.toml", sys.argv[1] + ".h5") as simulation:
    simulation.step()
    found = simulation.history() | {"profile " + k: v for k, v in simulation.profiles().items()}
np.savez(f"{sys.argv[1]}-{simulation._comm.rank}.npz", **found)
"""


@pytest.mark.parametrize("name", ["delta-f", "driven-plane"])
def test_every_rank_is_told_of_every_node(with_mpi, name):
    Path("case.toml").write_text(parallel_case(name, ranks=3, groups=2).toml)
    script(ASKING, "many", ranks=3)
    script(ASKING, "one")
    alone = dict(np.load("one-0.npz"))
    for rank in range(3):
        np.testing.assert_equal(dict(np.load(f"many-{rank}.npz")), alone)


def test_one_group_s_failure_stops_them_all_and_keeps_the_result(with_mpi):
    text = """
import sys
from sgmpi.cli import main
from sgmpi.particles.kinetic import Kinetic
advance = Kinetic.advance
def spoilt(self, step, *rest):
    if step == 3 and 4 in self.field.nodes:
        self.state[:, self.field.nodes.index(4)] = float("nan")
    return advance(self, step, *rest)
Kinetic.advance = spoilt
sys.exit(main(["landau_linear", "--set=particles.count=1e4", "--set=parallel.groups=2"]))
"""
    _, err = script(text, ranks=3, status=1)
    assert err.count("sgmpi: ") == 1
    assert f"step 4 (t = 0.4, {case().chaos.describe(4)[0]}): particles have run away" in err
    assert sgmpi.open_result("landau_linear.h5").attrs["steps_done"] == 3


WINDOWS = """
import sys, sgmpi
from sgmpi.cluster import shared_memory
if sys.argv[1] == "full":
    shared_memory._SPARE_BYTES = 2**60
with sgmpi.Simulation("case.toml", "many.h5") as simulation:
    print("fills", len(simulation._models[0].particles.tabulated_planes))
    while simulation.running:
        simulation.step()
"""


@pytest.mark.parametrize(
    ("room", "env", "planes"),
    [
        ("free", {}, 8),
        ("full", {}, 16),
        ("free", {"SGMPI_SHARED_MEMORY": "off"}, 16),
        ("free", {"OMPI_MCA_osc": "^sm"}, 16),
    ],
)
def test_a_machine_has_one_table_unless_windows_fail(with_mpi, with_petsc, room, env, planes):
    if "OMPI_MCA_osc" in env and not mpi_library().startswith("Open MPI"):
        pytest.skip("only Open MPI can be told to do without windows")
    Path("case.toml").write_text(parallel_case("box").toml)
    assert script(WINDOWS, room, ranks=2, env=env)[0].count(f"fills {planes}") == 2
    assert_same_bits("many.h5", sgmpi.run("case.toml").path)


def test_machines_sum_their_own_ranks_first(with_mpi):
    text = """
import functools, sgmpi
from sgmpi.cluster.communicator import Communicator
def machine(self):  # The ranks pretend to be on two machines, which take them in turn.
    return self.split(self.rank % 2) if self.size > 1 else self
Communicator.machine = property(functools.cache(machine))
sgmpi.run("case.toml", "many.h5")
"""
    Path("case.toml").write_text(parallel_case("fastest-colliding").toml)
    script(text, ranks=3)
    assert_same_bits("many.h5", sgmpi.run("case.toml").path)


def test_the_header_and_the_result_name_the_grid(with_mpi):
    words = "--set=particles.count=1e4", "--set=particles.replicas=2", "--set=parallel.groups=3"
    out, _ = launch("landau_linear", *words, "--set=time.end=1", ranks=3)
    assert "3, in 3 groups; each has 1 rank and 3 to 6 nodes of 1 replica" in out
    attrs = sgmpi.open_result("landau_linear.h5").attrs
    assert attrs["groups"] == 3
    assert attrs["bytes_sent"] > 10 * 8 * 100 * 6  # ten rows of one replica's charge
    assert attrs["bytes_held"] > 10**7


@pytest.mark.parametrize(
    ("ranks", "cells", "keys", "words"),
    [
        (1024, [128] * 3, ["parallel.groups=1"], "parallel.groups = 1 makes a step about"),
        (1024, [16, 512, 512], [], "share out only 16 planes along x"),
        (8, [128] * 3, ["particles.count=1e7"], "among 8 ranks, and 6 would be as quick"),
        (1024, [128] * 3, [], None),
    ],
)
def test_check_names_what_wastes_the_ranks(ranks, cells, keys, words, cli):
    domain = f"domain={{x=[0,'4*pi'], y=[0,9], z=[0,9], cells={cells}}}"
    settings = (f"--set={each}" for each in [domain, "particles.count=1e10", *keys])
    advice = re.findall(
        r"^advice +(.*)", cli("check", "landau_linear", f"--ranks={ranks}", *settings), re.M
    )
    advice = [line for line in advice if not re.search("will not fit|too few part", line)]
    assert [words in line for line in advice] == ([True] if words else [])


@pytest.mark.parametrize("value", ["atuo", 0, 2.5])
def test_a_bad_number_of_groups_is_told_of_auto(value, cli):
    printed = cli("check", "landau_linear", f"--set=parallel.groups={value}", status=2)
    assert 'parallel.groups: must be "auto" or a whole number' in printed

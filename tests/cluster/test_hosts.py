"""Ranks on two hosts, over TCP. Run as root: tools/test -m hosts"""

import os
import shlex
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
from helpers import assert_same_bits, box, case, kill

import sgmpi

pytestmark = [pytest.mark.hosts, pytest.mark.xdist_group("hosts")]
FIRST, SECOND = "192.0.2.1", "192.0.2.2"
CASES = {
    "line": ("landau_linear", {"collisions.frequency": 5, "output.particles": 100}),
    # Its particles are sorted, and the ranks share the work on its mesh.
    "box": ("landau_3d", {"domain": box(36, 32, 32, walls="y"), "chaos.order": 1}),
}


class Hosts:
    def __init__(self, tool, folder):
        self.enter, self.folder = [str(tool), "enter", folder], Path(folder)

    @contextmanager
    def running(self, each, *words):
        """sgmpi, with so many ranks on each."""
        settings = {"plm_rsh_agent": " ".join(self.enter), "pml": "ob1", "btl": "self,tcp"}
        settings |= {"btl_tcp_if_include": "wire", "oob_tcp_if_include": "wire"}
        command = ["mpiexec", "--allow-run-as-root", "--host", f"{FIRST}:{each},{SECOND}:{each}"]
        command += [word for pair in settings.items() for word in ("--mca", *pair)]
        command += [sys.executable, "-m", "sgmpi", *words]
        pipes = {
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.STDOUT,
        }
        command = [*self.enter, FIRST, shlex.join(command)]
        # os.environ lacks what this process's own MPI has put in the environment.
        with subprocess.Popen(command, text=True, env=os.environ, **pipes) as job:
            try:
                yield job
            finally:
                if job.poll() is None:
                    kill(job)

    def run(self, each, *words):
        with self.running(each, *words) as job:
            printed = job.communicate(timeout=300)[0]
        assert job.returncode == 0, printed
        return printed

    def ranks_on(self, number):
        pids = subprocess.check_output(["ip", "netns", "pids", f"{self.folder.name}-{number}"])
        found = map(psutil.Process, map(int, pids.split()))
        return [process for process in found if process.cmdline()[1:3] == ["-m", "sgmpi"]]


@pytest.fixture(scope="module")
def hosts(root):
    with tempfile.TemporaryDirectory(prefix="sgmpi") as scratch:
        # A host's name may have no underscore.
        folder = f"{scratch}/{Path(scratch).name.replace('_', '-')}"
        try:
            subprocess.run([root / "tools/hosts", "start", folder], check=True, timeout=300)
            yield Hosts(root / "tools/hosts", folder)
        finally:
            subprocess.run([root / "tools/hosts", "stop", folder], check=True, timeout=60)


@pytest.mark.parametrize(("name", "each"), [("line", 1), ("box", 2)])
def test_two_hosts_give_the_bits_of_one_rank(hosts, name, each):
    Path("case.toml").write_text(case(CASES[name][0], **CASES[name][1]).toml)
    hosts.run(each, "case.toml", "-o", "run.h5")
    assert sgmpi.open_result("run.h5").attrs["ranks"] == 2 * each
    assert_same_bits("run.h5", sgmpi.run("case.toml").path)
    assert [any(cache.rglob("*.o")) for cache in hosts.folder.iterdir()] == [True, True]


@pytest.mark.parametrize(("name", "lost"), [("line", 2), ("box", 1), ("box", 2)])
def test_a_run_resumes_after_a_host_loses_its_rank(hosts, name, lost):
    changes = CASES[name][1] | {"time.end": 20, "checkpoint.every": "0s"}
    Path("case.toml").write_text(case(CASES[name][0], **changes).toml)
    with hosts.running(1, "case.toml", "-o", "run.h5") as job:
        deadline = time.monotonic() + 300
        while not Path("run.checkpoint.h5").exists():
            assert job.poll() is None, job.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.01)
        (rank,) = hosts.ranks_on(lost)
        rank.kill()
        job.communicate(timeout=60)
    assert job.returncode != 0
    assert not sgmpi.open_result("run.h5").complete
    never = "--set=checkpoint.every=never"
    assert "resumed from" in hosts.run(2, "case.toml", "-o", "run.h5", "--resume", never)
    assert_same_bits("run.h5", sgmpi.run(case("case.toml", {}, checkpoint__every="never")).path)

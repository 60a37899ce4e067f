"""The templates in jobs/, through a real SLURM. Run as root: tools/test -m slurm"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from helpers import assert_same_bits, case

import sgmpi

pytestmark = [pytest.mark.slurm, pytest.mark.xdist_group("slurm")]


@pytest.fixture(scope="module")
def slurm(root):
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"SLURM_CONF": f"{folder}/slurm.conf", "SGMPI_PYTHON": sys.executable}

        def call(*words):
            return subprocess.check_output(list(map(str, words)), env=env, text=True, timeout=300)

        try:
            subprocess.run([root / "tools/slurm", "start", folder], check=True, timeout=300)
            yield call
        finally:
            call(root / "tools/slurm", "stop", folder)


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, [path.read_text() for path in Path().glob("*.out")]
        time.sleep(0.2)


def test_a_job_is_warned_checkpoints_and_requeues_itself(slurm, root):
    changes = {"particles.count": 1e6, "output.history_every": 1}
    Path("my case.toml").write_text(case(base=changes, time__end=1e4).toml)
    limits = "--ntasks=2", "--time=2", "--signal=B:USR1@90"
    job = slurm("sbatch", "--parsable", *limits, root / "jobs/run.sbatch", "my case.toml").strip()
    log = Path(f"sgmpi-{job}.out")
    wait_until(lambda: log.exists() and "queueing again" in log.read_text())
    assert "the time limit is near" in log.read_text()

    # While it waits in the queue, move the end to just past where it stopped.
    shorter = case(
        base=changes, time__end=sgmpi.open_result("my case.h5").attrs["steps_done"] / 10 + 1
    )
    Path("my case.toml").write_text(shorter.toml)
    wait_until(lambda: "JobState=COMPLETED" in slurm("scontrol", "show", "job", job))
    assert "Restarts=1" in slurm("scontrol", "show", "job", job)
    assert "resumed from" in log.read_text()
    result = sgmpi.open_result("my case.h5")
    assert (result.attrs["ranks"], result.attrs["hdf5"][:8]) == (2, "parallel")
    assert_same_bits(result.path, sgmpi.run(shorter, "whole.h5").path)


@pytest.mark.parametrize("kind", ["strong", "weak"])
def test_a_scaling_job_makes_its_table(slurm, root, kind):
    template = root / f"jobs/{kind}-scaling.sbatch"
    job = slurm(
        "sbatch", "--parsable", "--wait", "--ntasks=2", template, "landau_linear", "1e5"
    ).strip()
    assert f"{kind} scaling" in Path(f"sgmpi-{kind}-{job}.out").read_text()
    assert len(Path(f"{kind}-{job}/scaling.csv").read_text().splitlines()) == 3


def test_in_an_array_only_the_task_that_stopped_is_requeued(slurm, root):
    """The last task's ID is the array's own."""
    for task, changes in (1, {}), (2, {"time.end": 1e4, "checkpoint.stop_after": "1s"}):
        Path(f"{task}.toml").write_text(case(**changes).toml)
    options = "--parsable", "--array=1-2", "--ntasks=1", "--output=%a.out"
    job = slurm("sbatch", *options, root / "jobs/run.sbatch", "{task}.toml").strip()
    wait_until(lambda: Path("2.out").exists() and "queueing again" in Path("2.out").read_text())
    wait_until(lambda: "Restarts=1" in slurm("scontrol", "show", "job", f"{job}_2"))
    wait_until(lambda: "JobState=COMPLETED" in slurm("scontrol", "show", "job", f"{job}_1"))
    assert f"JobId={job} " in slurm("scontrol", "show", "job", f"{job}_2")
    assert "Restarts=0" in slurm("scontrol", "show", "job", f"{job}_1")
    slurm("scancel", job)


def test_a_job_from_an_interactive_shell_knows_its_tasks_from_its_script(slurm):
    Path("ask.py").write_text(
        "from sgmpi.cluster import launcher; print(launcher.launched_ranks())"
    )
    ask = f"{sys.executable} ask.py"
    inherited = "--export=ALL,SLURM_PTY_PORT=1,SLURM_STEP_NUM_TASKS=2"
    slurm("sbatch", "--wait", "-n2", "-oranks.out", inherited, f"--wrap={ask}; srun -n 2 {ask}")
    assert Path("ranks.out").read_text().split() == ["None", "2", "2"]


def test_a_dead_rank_ends_the_job_and_does_not_requeue_it(slurm, root):
    """In place of Python, one task dies and the other waits as it would in an Allreduce."""
    task = Path("task").resolve()
    task.write_text('#!/bin/sh\n[ "$SLURM_PROCID" = 1 ] && kill -KILL $$\nexec sleep 3600\n')
    task.chmod(0o755)
    # PMIx may end the job by itself, and PMI-2 never does.
    template = (root / "jobs/run.sbatch").read_text()
    Path("job").write_text(template.replace("--mpi=pmix", "--mpi=pmi2"))
    options = "--parsable", "--ntasks=2", f"--export=ALL,SGMPI_PYTHON={task}"
    job = slurm("sbatch", *options, "job", "case.toml").strip()
    wait_until(lambda: "JobState=FAILED" in slurm("scontrol", "show", "job", job))
    assert "Restarts=0" in slurm("scontrol", "show", "job", job)

"""MPI launchers: what they tell a process through its environment, and starting one."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil

from sgmpi.cluster.operating_system import require_posix
from sgmpi.errors import InputError


def _merely_inherits_a_step() -> bool:
    """Return whether srun's variables were only inherited from the shell of `srun --pty`.

    They reach every command that is typed there, and the script of every job that is submitted from
    there. SLURM_PTY_PORT alone does not settle it, since those jobs' real tasks inherit it too.
    """
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return False
    process = psutil.Process()
    if process.terminal() and os.environ.get("SLURM_TASK_PID") != str(process.pid):
        return True
    with contextlib.suppress(psutil.Error):
        for parent in process.parents():
            title = " ".join(parent.cmdline())
            if title.startswith("slurmstepd"):
                return ".batch]" in title
    return False


def launched_ranks() -> int | None:
    """Return how many processes the launcher started, or None if none started this one."""
    names = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE"]
    if not _merely_inherits_a_step():  # Only srun sets this variable. A batch script does not.
        names.append("SLURM_STEP_NUM_TASKS")
    sizes = (os.environ.get(name, "") for name in names)
    return next((int(size) for size in sizes if size.isdecimal()), None)


def launched_rank() -> int:
    """Return the rank that the launcher gave this process, or 0, without starting MPI."""
    names = "OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID"
    ranks = (os.environ.get(name, "") for name in names)
    return next((int(rank) for rank in ranks if rank.isdecimal()), 0) if launched_ranks() else 0


def find_launcher() -> str | None:
    """Return the path of mpiexec, looking beside Python and then on PATH, or None."""
    beside_python = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    return shutil.which("mpiexec", path=beside_python)


def launcher_version(launcher: str) -> str:
    """Return what the launcher prints for --version, on one line."""
    reply = subprocess.run([launcher, "--version"], capture_output=True, text=True, timeout=60)
    return " ".join(reply.stdout.split())


def cores() -> int:
    """Return how many physical cores this process may use."""
    physical = psutil.cpu_count(logical=False) or 1
    if hasattr(os, "sched_getaffinity"):
        return min(physical, len(os.sched_getaffinity(0)))
    return physical


def launch_command(ranks: int) -> list[str]:
    """Return the words to put before a program to run it on this many ranks of this machine."""
    require_posix("running a case")
    launcher = find_launcher()
    if launcher is None:
        if ranks > 1:
            raise InputError("there is no mpiexec on PATH; `sgmpi doctor` says what to do")
        return []
    version = launcher_version(launcher)
    options = []
    if "Open MPI" in version or "OpenRTE" in version:
        options.append("--oversubscribe")
        if os.getuid() == 0:
            options.append("--allow-run-as-root")
    if "OpenRTE" in version:
        # Without this, any status but 0 comes with a page about an aborted job.
        options.append("--quiet")
    return [launcher, *options, "-n", str(ranks)]


def launch(ranks: int, arguments: list[str]) -> int:
    """Run sgmpi under mpiexec and return its exit status. If `ranks` is 0, use one a core.

    mpiexec answers Ctrl-C by killing its ranks within a second, too soon for a checkpoint. So it is
    kept from the terminal's signals, and is sent SIGUSR1, which it passes on.
    """
    command = launch_command(ranks or (cores() if find_launcher() else 1))
    environment = {"SGMPI_PROGRESS": "bar" if sys.stdout.isatty() else "lines", **os.environ}
    child = subprocess.Popen(
        [*command, sys.executable, "-m", "sgmpi", *arguments],
        env=environment,
        stdin=subprocess.DEVNULL,
        start_new_session=True,
    )
    asked = False

    def forward(*_: object) -> None:
        nonlocal asked
        child.send_signal(signal.SIGTERM if asked else signal.SIGUSR1)
        asked = True

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGHUP):
        under_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
        if not under_nohup:
            signal.signal(number, forward)
    status = child.wait()
    return status if status >= 0 else 1


if __name__ == "__main__":
    try:
        sys.exit(launch(int(sys.argv[1]), sys.argv[2:]))
    except InputError as error:
        print(f"sgmpi: {error}", file=sys.stderr)
        sys.exit(2)

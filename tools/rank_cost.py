"""Measures what it costs to start a rank other than the root, for docs/performance.md.

Run it as `.venv/bin/python tools/rank_cost.py [CASE] [--set KEY=VALUE]`. It needs Linux and strace,
and takes half a minute. It measures the sgmpi that PYTHONPATH names, or else the installed one.
"""

import argparse
import json
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from sgmpi.cluster.launcher import launch_command

SMALL = ["particles.count=2e4", "time.end=1"]  # Its particles take 2 MB at six nodes.
# This is the command itself, except that each rank makes a note just before its first step.
PROBE = """
import os, sys, time
os.environ.setdefault("OMP_NUM_THREADS", "1")
from sgmpi.cli import main
from sgmpi.cluster.launcher import launched_rank
from sgmpi.simulation import Simulation

step = Simulation.step
def first_step(simulation):
    Simulation.step = step
    with open("/proc/self/status") as status:
        kilobytes = next(line.split()[1] for line in status if line.startswith("RssAnon"))
    with open(f"rank-{launched_rank()}.json", "w") as note:
        note.write(f'{{"time": {time.time()}, "bytes": {1024 * int(kilobytes)}}}')
    step(simulation)

Simulation.step = first_step
sys.exit(main())
"""
OPENING = re.compile(r'open(?:at)?\((?:AT_FDCWD, )?"([^"]*)".* = \d+$')
WRITING = re.compile(r"\b(mkdir|rename|unlink|rmdir)\w*\(|O_WRONLY|O_RDWR|O_CREAT|O_TMPFILE")
IN_MEMORY = ("/proc/", "/sys/", "/dev/")  # Opening these puts no load on a file system.


def launch(words: list[str], ranks: int, folder: Path, traced: bool = False) -> dict[str, float]:
    """Run the case. Return the seconds until all ranks step, and the last rank's private bytes.

    If `traced`, that rank's calls on files are listed in the folder's file `calls`.
    """
    program = [sys.executable, "-c", PROBE, *words, "-o", "result.h5", "--overwrite"]
    command = [*launch_command(ranks), *program]
    if traced:
        strace = ["strace", "-o", "calls", "-e", "trace=%file"]
        command = [*launch_command(ranks - 1), *program, ":", "-n", "1", *strace, *program]
    started = time.time()
    subprocess.run(command, cwd=folder, check=True, timeout=600, stdout=subprocess.DEVNULL)
    notes = [json.loads((folder / f"rank-{rank}.json").read_text()) for rank in range(ranks)]
    return {"seconds": max(note["time"] for note in notes) - started, "bytes": notes[-1]["bytes"]}


def cache_place() -> str:
    """Return the folder that holds the kernels' caches, by asking a process like a rank."""
    ask = "from sgmpi.particles.kernels.jit import cache_folder; print(cache_folder())"
    folder = subprocess.check_output([sys.executable, "-P", "-c", ask], text=True)
    return str(Path(folder.strip()).parent)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="landau_linear")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=5, help="the launches that are timed")
    options = parser.parse_args()
    if options.ranks < 2 or options.repeats < 1 or not shutil.which("strace"):
        parser.error("it needs strace, at least two ranks and at least one repeat")
    case = str(Path(options.case).resolve()) if Path(options.case).is_file() else options.case
    words = [case, *(f"--set={each}" for each in SMALL + options.set)]

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        launch(words, options.ranks, folder)  # This fills the cache.
        runs = [launch(words, options.ranks, folder) for _ in range(options.repeats)]
        launch(words, options.ranks, folder, traced=True)
        calls = (folder / "calls").read_text().splitlines()

    opened = [found[1] for call in calls if (found := OPENING.match(call))]
    on_disk = [path for path in opened if not path.startswith(IN_MEMORY)]
    cache = cache_place()
    writes = [call for call in calls if f'"{cache}' in call and WRITING.search(call)]
    seconds = sorted(run["seconds"] for run in runs)
    print(f"private memory    {statistics.median(run['bytes'] for run in runs) / 1e6:.1f} MB")
    print(f"opened files      {len(on_disk)}, in {len(calls)} calls that name a file")
    print(f"                  and {len(opened) - len(on_disk)} in {', '.join(IN_MEMORY)}")
    print(f"writes to cache   {len(writes)}")
    print(f"to the first step {statistics.median(seconds):.2f} s; the least was {seconds[0]:.2f} s")


if __name__ == "__main__":
    main()

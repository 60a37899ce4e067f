"""What SLURM says of the job that this process is in."""

import math
import os
import re
import subprocess
import time

_GRACE = 5  # seconds. A job that outlives its end by more has been given a later one.


def projected_seconds_left() -> float:
    """Return the seconds until the job's time limit, or infinity outside a job.

    Where it can, it uses the limit that the job started with, to spare SLURM's controller a
    question.
    """
    end = os.environ.get("SLURM_JOB_END_TIME", "")  # since SLURM 23.02
    if end.isdecimal():
        left = int(end) - time.time()
        if left > -_GRACE:
            return left
    asked = ask_seconds_left()
    return math.inf if asked is None else asked


def ask_seconds_left() -> float | None:
    """Ask `squeue` for the seconds until the job's present limit. Return None if it cannot say."""
    job = os.environ.get("SLURM_JOB_ID")
    array = os.environ.get("SLURM_ARRAY_JOB_ID")
    task = os.environ.get("SLURM_ARRAY_TASK_ID")
    if array and task:  # One task has the array's own ID, which would name all the tasks.
        job = f"{array}_{task}"
    if not job:
        return None
    try:
        command = ["squeue", "--noheader", "--jobs", job, "--format", "%L"]
        reply = subprocess.run(command, capture_output=True, text=True, timeout=10).stdout.strip()
    except (OSError, subprocess.TimeoutExpired):
        return None
    left = re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", reply)
    if left is None:
        return math.inf if reply == "UNLIMITED" else None
    days, hours, minutes, seconds = map(int, left.groups(default="0"))
    return 86400 * days + 3600 * hours + 60 * minutes + seconds

"""What SLURM says of the job that this process is in."""

import math
import os
import re
import subprocess
import time

_GRACE = 5  # seconds. A job that outlives its end by more has been given a later one.


def projected_seconds_left() -> float:
    """By the limit that the job started with, which spares the controller a question."""
    end = os.environ.get("SLURM_JOB_END_TIME", "")  # since SLURM 23.02
    if end.isdecimal() and (left := int(end) - time.time()) > -_GRACE:
        return left
    asked = ask_seconds_left()
    return math.inf if asked is None else asked


def ask_seconds_left() -> float | None:
    """By the limit as it is now. None if SLURM does not say."""
    job, array, task = (
        os.environ.get(f"SLURM_{name}_ID") for name in ("JOB", "ARRAY_JOB", "ARRAY_TASK")
    )
    if array and task:  # one task's own ID is the array's, and would name them all
        job = f"{array}_{task}"
    if not job:
        return None
    try:
        command = ["squeue", "--noheader", "--jobs", job, "--format", "%L"]
        reply = subprocess.run(command, capture_output=True, text=True, timeout=10).stdout.strip()
    except (OSError, subprocess.TimeoutExpired):
        return None
    if left := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", reply):
        return sum(
            int(n or 0) * u for n, u in zip(left.groups(), (86400, 3600, 60, 1), strict=True)
        )
    return math.inf if reply == "UNLIMITED" else None

"""What SLURM says of the job that this process is in."""

import math
import os
import re
import subprocess
import time


def seconds_left() -> float:
    if (end := os.environ.get("SLURM_JOB_END_TIME", "")).isdecimal():  # since SLURM 23.02
        return int(end) - time.time()
    if job := os.environ.get("SLURM_JOB_ID"):
        try:
            command = ["squeue", "--noheader", "--jobs", job, "--format", "%L"]
            reply = subprocess.run(command, capture_output=True, text=True, timeout=20).stdout
        except (OSError, subprocess.TimeoutExpired):
            return math.inf
        if left := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", reply.strip()):
            return sum(
                int(n or 0) * u for n, u in zip(left.groups(), (86400, 3600, 60, 1), strict=True)
            )
    return math.inf

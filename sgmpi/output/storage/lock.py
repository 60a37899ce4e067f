"""One run at a time for each output, without the file locks that NFS and Lustre may lack.

The owner makes a file that names it, and touches it every few seconds. The claim lapses when its
process is gone or, seen from another machine, when the touching stops.
"""

import contextlib
import os
import socket
import threading
import time
import uuid
from pathlib import Path

import psutil

from sgmpi.errors import InputError, RunError

BEAT = 5.0  # seconds between touches
PATIENCE = 45.0  # without one, after which the owner counts as dead


class OutputLock:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._claim = f"{socket.gethostname()} {os.getpid()} {uuid.uuid4().hex}"
        self._released = threading.Event()
        while True:
            try:
                with path.open("x", encoding="utf-8") as file:
                    file.write(self._claim)
                break
            except FileExistsError:
                with contextlib.suppress(FileNotFoundError):
                    self._clear_if_dead()
        threading.Thread(target=self._beat, daemon=True).start()

    def _look(self) -> tuple[str, float]:
        # Opening the file makes NFS fetch its time afresh.
        with self._path.open(encoding="utf-8", errors="replace") as file:
            return file.read(), os.fstat(file.fileno()).st_mtime

    def _clear_if_dead(self) -> None:
        seen = claim, touched = self._look()
        host, process, *_ = *claim.split(), "", ""
        here = host == socket.gethostname() and process.isdecimal()
        # An empty claim is being written this instant, or its writer was killed just then.
        deadline = min(touched, time.time()) + (PATIENCE if claim else 2)
        while not here or _alive(int(process)):
            if self._look() != seen:
                raise InputError(
                    f"another run (process {process} on {host}) is writing "
                    f"{self._path.with_suffix('')}; wait for it, or choose another output"
                )
            if time.time() > deadline:
                break
            time.sleep(0.1)
        if self._look() == seen:
            self._path.unlink()

    def _beat(self) -> None:
        while not self._released.wait(BEAT):
            with contextlib.suppress(OSError, RunError):
                self.confirm()
                os.utime(self._path)

    def confirm(self) -> None:
        """Call before writing: a run that was suspended for long may have been replaced."""
        with contextlib.suppress(FileNotFoundError):
            if self._look()[0] == self._claim:
                return
        raise RunError(f"{self._path} is gone or names another run, so this one writes no more")

    def release(self) -> None:
        self._released.set()
        with contextlib.suppress(OSError, RunError):
            self.confirm()
            self._path.unlink()


def _alive(process: int) -> bool:
    try:
        return bool(psutil.Process(process).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False

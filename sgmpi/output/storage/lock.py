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
from typing import NamedTuple

import psutil

from sgmpi.errors import InputError, RunError

BEAT = 5.0  # seconds between the owner's touches of the lock file
PATIENCE = 45.0  # seconds without a touch, after which the owner counts as dead


class _LockFile(NamedTuple):
    """What a lock file says at one moment."""

    claim: str  # the owner's host, its process ID and a random word
    touched: float  # seconds since the epoch


class OutputLock:
    """Claims the lock file at `path`, or raises an `InputError` if a live run holds it."""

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
        threading.Thread(target=self._keep_touching, daemon=True).start()

    def _read(self) -> _LockFile:
        # Opening the file makes NFS fetch its time afresh.
        with self._path.open(encoding="utf-8", errors="replace") as file:
            return _LockFile(claim=file.read(), touched=os.fstat(file.fileno()).st_mtime)

    def _clear_if_dead(self) -> None:
        """Watch another run's lock file. Remove it if that run is dead, and raise if it lives."""
        seen = self._read()
        host, process, *_ = *seen.claim.split(), "", ""  # The claim may be cut short.
        here = host == socket.gethostname() and process.isdecimal()
        # An empty claim is being written this instant, or its writer was killed just then.
        deadline = min(seen.touched, time.time()) + (PATIENCE if seen.claim else 2)
        while not here or _alive(int(process)):
            if self._read() != seen:
                raise InputError(
                    f"another run (process {process} on {host}) is writing "
                    f"{self._path.with_suffix('')}; wait for it, or choose another output"
                )
            if time.time() > deadline:
                break
            time.sleep(0.1)
        if self._read() == seen:
            self._path.unlink()

    def _keep_touching(self) -> None:
        while not self._released.wait(BEAT):
            with contextlib.suppress(OSError, RunError):
                self.confirm()
                os.utime(self._path)

    def confirm(self) -> None:
        """Raise a `RunError` unless this run still holds the lock.

        Call it before writing, since a run that was suspended for long may have been replaced.
        """
        with contextlib.suppress(FileNotFoundError):
            if self._read().claim == self._claim:
                return
        raise RunError(f"{self._path} is gone or names another run, so this one writes no more")

    def release(self) -> None:
        """Remove the lock file, if it is still this run's."""
        self._released.set()
        with contextlib.suppress(OSError, RunError):
            self.confirm()
            self._path.unlink()


def _alive(process: int) -> bool:
    try:
        return bool(psutil.Process(process).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False

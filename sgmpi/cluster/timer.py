"""Where a run's time goes."""

import time

PHASES = ("startup", "loading", "kernels", "allreduce", "poisson", "output", "checkpoint")


class Timer:
    """Adds up the seconds in each of the `PHASES`, as in `with timer("output"): ...`.

    Time in a phase that lies within another counts for the outer one.
    """

    def __init__(self) -> None:
        self.started = time.monotonic()
        self.seconds = dict.fromkeys(PHASES, 0.0)
        self._depth = 0  # how many phases have been entered and not left
        self._phase = PHASES[0]  # the outermost of them
        self._entered = 0.0
        self._steps = 0
        self._stepping = 0.0

    def __call__(self, phase: str) -> "Timer":
        if not self._depth:
            self._phase = phase
        return self

    # A small step enters a dozen phases, and a generator would cost each of them too much.
    def __enter__(self) -> None:
        if not self._depth:
            self._entered = time.perf_counter()
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds[self._phase] += time.perf_counter() - self._entered

    def end_startup(self) -> None:
        """Count all the time so far as start-up, compiling included."""
        self.seconds = dict.fromkeys(PHASES, 0.0) | {"startup": time.monotonic() - self.started}

    def count_step(self, started: float) -> None:
        """Count one step, which began at this `time.perf_counter()` and has just ended."""
        self._steps += 1
        self._stepping += time.perf_counter() - started

    def attributes(self) -> dict[str, float]:
        """Return the timings, under the names that they have as a result's attributes."""
        wholes = {"stepping": self._stepping, "total": time.monotonic() - self.started}
        seconds = {f"seconds_{phase}": value for phase, value in (self.seconds | wholes).items()}
        return seconds | {"steps_timed": self._steps}

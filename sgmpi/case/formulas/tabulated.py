"""Lists of numbers in a case, and the functions that they define."""

import functools
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np


class Series:
    """A list of numbers that never changes. It is cheap to copy, and brief in a message."""

    def __init__(self, values: Any) -> None:
        self.values = np.array(values, float)

    def __len__(self) -> int:
        return len(self.values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Series) and np.array_equal(self.values, other.values)

    def __hash__(self) -> int:
        return zlib.crc32((self.values + 0.0).tobytes())

    def __deepcopy__(self, _: object) -> "Series":
        return self

    def __repr__(self) -> str:
        if len(self) <= 6:
            return str(self.values.tolist())
        return f"{len(self):,} numbers with the sum {self.values.sum():.15g}"


@dataclass(frozen=True)
class Tabulated:
    """A function that is linear between rows of rising x, and is level past each end."""

    name: str
    x: Series
    y: Series

    def __call__(self, argument: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(argument, self.x.values, self.y.values))

    @functools.cached_property
    def _extremes(self) -> np.ndarray:
        """The least of y and of -y over the 2^level rows from each, as (level, row, 2)."""
        levels = [np.stack([self.y.values, -self.y.values], axis=-1)]
        while 2 ** len(levels) <= len(self.y):
            half, last = 2 ** (len(levels) - 1), levels[-1]
            levels.append(np.concatenate([np.minimum(last[:-half], last[half:]), last[-half:]]))
        return np.array(levels)

    def bounds(self, low: Any, high: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return its least and its greatest value between these arguments."""
        low, high = np.broadcast_arrays(low, high)
        first, stop = np.searchsorted(self.x.values, low), np.searchsorted(self.x.values, high)
        level = np.log2(np.maximum(stop - first, 1)).astype(int)
        # Two spans of 2^level rows, one from each end, cover all the rows between.
        starts = np.clip([first, stop - 2**level], 0, len(self.x) - 1)
        within = np.where(
            (stop > first)[..., None], self._extremes[level, starts].min(axis=0), np.inf
        )
        ends = self(low), self(high)
        least = np.minimum(np.minimum(*ends), within[..., 0])
        return least, np.maximum(np.maximum(*ends), -within[..., 1])

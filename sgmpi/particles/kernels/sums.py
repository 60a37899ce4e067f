"""Sums that come out the same in whatever order particles, blocks and ranks are added.

Whole numbers add exactly, in MPI too. A sum that needs more digits than one has is held in two
words, a coarse and a fine one. All that is summed weighs 1.

- A small table is summed in floating point over a block, and then flushed into two words. They are
  held as float64, so that NaN shows and nothing overflows: they are exact up to 2^23, and resolve
  2^-64. A line's cells are summed so, and every tile's momentum and energy.
- A box's table is too large to flush. Each particle adds its own share, as 64-bit integers.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.particles.kernels import LANES
from sgmpi.particles.kernels.simd import (
    ROUNDER,
    Array,
    Index,
    Lanes,
    Number,
    Sum,
    floor,
    nearest,
    steps,
)
from sgmpi.particles.kernels.tiles import aligned_zeros

COARSE, FINE = 2.0**30, 2.0**34
FASTEST = 2.0**8  # the speed up to which a box's integers have room for v^3
_CACHED_BYTES = 8192  # the copies of one node's table should share the first-level cache


class Accumulator(NamedTuple):
    table: Any  # (node in flight, copy, entry), which particles add to
    copy: Any  # (LANES,) where each lane's copy starts
    exact: Any  # (node, coarse or fine, entry), if the table is flushed
    coarse: Any  # the coarse units in 1
    fine: Any  # the fine units in a coarse one


def flushed(nodes: int, in_flight: int, entries: int) -> Accumulator:
    """Neighbouring particles often share a cell. Copies spare them waiting for each other."""
    entries = -(-entries // LANES) * LANES
    copies = next((n for n in (8, 4, 2) if 8 * n * entries <= _CACHED_BYTES), 1)
    table, starts = aligned_zeros(in_flight, copies, entries), np.arange(LANES) % copies * entries
    return Accumulator(table, starts * 1.0, np.zeros((nodes, 2, entries)), COARSE, FINE)


def direct(nodes: int, entries: int, total: float, share: float, count: int) -> Accumulator:
    """For `count` particles, which add at most `total` together and `share` each."""
    coarse = 2.0 ** np.floor(np.log2(min(2.0**62 / total, 2.0**50 / share)))
    table, fine = np.zeros((nodes, 1, entries), np.int64), 2.0 ** min(63 - count.bit_length(), 50)
    return Accumulator(table, np.zeros(LANES), np.zeros((0, 2, 0)), coarse, fine)


def value_of(exact: np.ndarray) -> np.ndarray:
    """(node, entry) from (node, coarse or fine, entry)."""
    return (exact[:, 0] + exact[:, 1] / FINE) / COARSE


def two_words(values: Sequence[Lanes], fine: Lanes) -> list[Lanes]:
    """Each value, in coarse units, and then what rounding it leaves over, in fine ones."""
    rests = [(value - (value + ROUNDER - ROUNDER)) * fine for value in values]
    return [word for pair in zip(values, rests, strict=True) for word in pair]


def _add_words(exact: Array, i: Index, whole: Lanes, rest: Lanes) -> None:
    coarse, fine = exact.part(0), exact.part(1)
    rest = fine[i] + rest
    carry = floor(rest * (1 / FINE))
    coarse[i], fine[i] = coarse[i] + (whole + carry), rest - carry * FINE


def add_exactly(exact: Array, i: Index, value: Lanes) -> None:
    """To eight entries of a (coarse or fine, entry)."""
    value = value * COARSE
    whole = floor(value + 0.5)
    _add_words(exact, i, whole, floor((value - whole) * FINE + 0.5))


class Total:
    """Of a weighted term over a tile's particles, lane by lane."""

    def __init__(self, weight: Lanes, any_order: bool) -> None:
        """For `any_order`, each particle's share is rounded to two words before it is added."""
        self._weight, self._words = weight, (Sum(), Sum()) if any_order else None
        self._plain = Sum()

    def add(self, term: Lanes) -> None:
        if not self._words:
            return self._plain.add(term)
        share = term * (self._weight * COARSE)
        whole = nearest(share)
        self._words[0].add(whole)
        return self._words[1].add(nearest((share - whole) * FINE))

    def add_to(self, exact: Array, i: Index) -> None:
        if self._words:
            _add_words(exact, i, *(word.value for word in self._words))
        else:
            add_exactly(exact, i, self._plain.value * self._weight)


def flush(accumulator: Accumulator, slot: Index, node: Index, weight: Number) -> None:
    """Move a finished block's sums, times its particles' weight, to the exact totals."""
    table = accumulator.table.part(slot)
    copies, entries = table.shape
    for i in steps(0, entries, LANES):
        total = Sum()
        for copy in steps(0, copies):
            total.add(table.part(copy)[i])
            table.part(copy)[i] = 0
        add_exactly(accumulator.exact.part(node), i, total.value * weight)

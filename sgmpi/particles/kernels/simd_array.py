"""Memory as a traced function sees it: eight numbers at a time, or a table's row for each lane.

Arrays must be contiguous, and indices are not checked.
"""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from sgmpi.particles.kernels import LANES
from sgmpi.particles.kernels.simd import (
    BUILDER,
    FLOAT32,
    FLOAT64,
    INT32,
    INT64,
    ROUNDER,
    Index,
    Integer,
    Integers,
    Lanes,
    Number,
    broadcast,
    call,
    in_precision,
    llvm_integer,
    shuffle,
    splat,
    vector_of,
)


class Array:
    """A contiguous array of floats or integers, of 32 or 64 bits.

    Indices are flat, whatever the shape. `array[i]` reads or writes the eight floats from i on.
    An array of integers rounds the floats that it is given. Doubles must then be under 2^51, and
    floats in single precision under 2^31.
    """

    def __init__(self, pointer: Any, shape: Sequence[Integer], element: Any) -> None:
        self.shape = shape
        self._pointer = pointer
        self._element = element
        self.single = element == FLOAT32

    def _address(self, index: Index, count: int = 1) -> Any:
        """Return a pointer to the vector of `count` numbers that starts at this index."""
        address = BUILDER.get().gep(self._pointer, [llvm_integer(index)])
        pointee = ir.VectorType(self._element, count) if count > 1 else self._element
        return BUILDER.get().bitcast(address, pointee.as_pointer())

    def _load(self, index: Index, count: int) -> Any:
        return BUILDER.get().load(self._address(index, count), align=4)

    def _store(self, index: Index, vector: Any) -> None:
        BUILDER.get().store(vector, self._address(index, vector.type.count), align=4)

    def _as_elements(self, value: Number | Integers) -> Any:
        if isinstance(value, Integers) or self._element == INT32:
            return Integers.of(value).ir
        if self._element != INT64:
            return in_precision(value, single=self.single).ir
        builder = BUILDER.get()
        rounder = broadcast(ROUNDER)
        shifted = rounder + in_precision(value, single=False)
        return builder.sub(*(builder.bitcast(x.ir, vector_of(INT64)) for x in (shifted, rounder)))

    def __getitem__(self, index: Index) -> Lanes:
        return Lanes(self._load(index, LANES))

    def __setitem__(self, index: Index, value: Number | Integers) -> None:
        self._store(index, self._as_elements(value))

    def as_integers(self) -> "Array":
        """Return the view of an array of 32-bit floats as integers, like numpy's `view`."""
        return Array(BUILDER.get().bitcast(self._pointer, INT32.as_pointer()), self.shape, INT32)

    def integers(self, index: Index) -> Integers:
        """Return the eight 32-bit integers from this index on."""
        return Integers(self._load(index, LANES))

    def starting_at(self, index: Index) -> "Array":
        """Return the view that starts at this flat index, like numpy's `array.ravel()[index:]`."""
        return Array(self._address(index), self.shape, self._element)

    def subarray(self, index: Index) -> "Array":
        """Return the view at this index of the first dimension, like numpy's `array[index]`."""
        start = index * math.prod(self.shape[1:])  # type: ignore[arg-type]
        return Array(self._address(start), self.shape[1:], self._element)

    def scalar(self, index: Index) -> Lanes:
        """Return the one double at this flat index, in every lane."""
        return splat(self._load(index, 1))

    def store_indices(self, index: Index, values: Lanes) -> None:
        """Write whole numbers under 2^31, in the form that `load_indices` reads."""
        self[index] = values + ROUNDER if self._element == FLOAT64 else values

    def store_one_index(self, index: Index, value: Index) -> None:
        """Write a single index, which is not one for each lane, in the same form."""
        builder = BUILDER.get()
        if self._element != FLOAT64:
            stored = builder.trunc(llvm_integer(value), self._element)
        else:
            stored = builder.fadd(builder.sitofp(llvm_integer(value), FLOAT64), FLOAT64(ROUNDER))
        builder.store(stored, self._address(index))

    def load_indices(self, index: Index) -> list[Integer]:
        """Return eight separate indices, for `gather` or `scatter_add`.

        The array holds either 32-bit integers, or doubles under 2^32 with `ROUNDER` added.
        """
        builder = BUILDER.get()
        stored = [self._load(index + lane, 1) for lane in range(LANES)]
        if self._element == INT32:
            return [Integer(builder.zext(each, INT64)) for each in stored]
        low_bits = INT64(2**32 - 1)
        return [Integer(builder.and_(builder.bitcast(each, INT64), low_bits)) for each in stored]

    def prefetch(self, index: Index) -> None:
        """Start to fetch the cache line at this index from memory, without waiting for it."""
        address = BUILDER.get().bitcast(self._address(index), ir.IntType(8).as_pointer())
        for_reading, keep_cached, is_data = INT32(0), INT32(3), INT32(1)
        call("llvm.prefetch.p0", ir.VoidType(), address, for_reading, keep_cached, is_data)

    def gather(self, rows: Sequence[Integer], count: int) -> list[Lanes]:
        """Read a row of a table for each lane, and return its first `count` columns.

        `rows` has the flat index at which each lane's row starts. Rows are loaded a few numbers at
        a time and then transposed, which is faster than the processor's own gather instruction. So
        up to one more double is read, or up to three more floats in single precision.
        """
        single = self.single
        columns: list[Any] = []
        while count - len(columns) > (0 if single else 2):
            start = self.starting_at(len(columns))
            fours = [start._load(row, 4) for row in rows]
            # The rows of lanes 0 and 4 share a vector, as do those of lanes 1 and 5, and so on.
            both = [_fence(_join([a, b])) for a, b in zip(fours[:4], fours[4:], strict=True)]
            columns += _transpose_floats(both) if single else _transpose_doubles(both)
        for column in range(len(columns), count, 2):
            start = self.starting_at(column)
            pairs = [start._load(row, 2) for row in rows]
            columns += _interleave(_join(pairs[::2]), _join(pairs[1::2]))
        return [Lanes(column) for column in columns[:count]]

    def scatter_add(self, rows: Sequence[Integer], values: Sequence[Number]) -> None:
        """Add each lane's values to its row of a table, one value to each column.

        `rows` has the flat index at which each lane's row starts. The lanes take turns, so they
        may share a row. Each adds four or two columns at a time, so an odd count is padded with 0.
        """
        builder = BUILDER.get()
        add = builder.add if self._element == INT64 else builder.fadd
        lanes = [broadcast(value) for value in [*values, *[0.0] * (len(values) % 2)]]
        single = any(each.single for each in lanes)
        for first in range(0, len(lanes), 4):
            four = lanes[first : first + 4]
            start = self.starting_at(first)
            terms = self._rows_of_floats(four) if single else self._rows_of_doubles(four)
            for row, term in zip(rows, terms, strict=True):
                start._store(row, add(start._load(row, len(four)), term))

    def _rows_of_doubles(self, columns: Sequence[Lanes]) -> list[Any]:
        """Return each lane's values in two or four columns, as a short vector of elements."""
        elements = [self._as_elements(column) for column in columns]
        pairs = [_interleave(*elements[j : j + 2]) for j in range(0, len(elements), 2)]
        pairs = [[_fence(each) for each in pair] for pair in pairs]
        return [
            _join([_part(pair[lane % 2], lane // 2 * 2, 2) for pair in pairs])
            for lane in range(LANES)
        ]

    def _rows_of_floats(self, columns: Sequence[Lanes]) -> list[Any]:
        """Do the same in single precision. The numbers are transposed while they are narrow."""
        builder = BUILDER.get()
        narrow = [in_precision(column, single=True) for column in columns]
        if self._element == INT64:
            vectors = [Integers.of(column).ir for column in narrow]
            widen = builder.sext
        else:
            vectors = [column.ir for column in narrow]
            widen = builder.fpext

        def halves(vector: Any) -> list[Any]:
            vector = _fence(vector)
            return [widen(_part(vector, j, 4), ir.VectorType(self._element, 4)) for j in (0, 4)]

        if len(vectors) == 4:
            by_lane = [halves(each) for each in _transpose_floats(vectors)]
            return [by_lane[lane % 4][lane // 4] for lane in range(LANES)]
        by_pair = [[_fence(half) for half in halves(each)] for each in _unpack(*vectors)]
        return [_part(by_pair[lane // 2 % 2][lane // 4], lane % 2 * 2, 2) for lane in range(LANES)]


def _fence(vector: Any) -> Any:
    """Return the vector, and keep LLVM from turning the shuffles around it into many small ones."""
    builder = BUILDER.get()
    count = vector.type.count
    element, bits = (FLOAT32, 32) if vector.type.element in (FLOAT32, INT32) else (FLOAT64, 64)
    floats = builder.bitcast(vector, ir.VectorType(element, count))
    fenced = call(f"llvm.arithmetic.fence.v{count}f{bits}", floats.type, floats)
    return builder.bitcast(fenced, vector.type)


def _part(vector: Any, first: int, count: int) -> Any:
    return shuffle(vector, vector, range(first, first + count))


def _join(pieces: list[Any]) -> Any:
    """Concatenate LLVM vectors of equal length. Their number must be a power of two."""
    while len(pieces) > 1:
        order = range(2 * pieces[0].type.count)
        pieces = [shuffle(a, b, order) for a, b in zip(pieces[::2], pieces[1::2], strict=True)]
    return pieces[0]


def _interleave(first: Any, second: Any) -> list[Any]:
    """Transpose each 2 x 2 square of two vectors, which every processor does cheaply to doubles."""
    return [
        shuffle(first, second, [i // 2 * 2 + odd + i % 2 * LANES for i in range(LANES)])
        for odd in (0, 1)
    ]


def _unpack(first: Any, second: Any) -> list[Any]:
    """Alternate the numbers of two vectors: those of lanes 0, 1, 4 and 5, and then the others."""
    return [shuffle(first, second, [j + k for j in (0, 8, 1, 9, 4, 12, 5, 13)]) for k in (0, 2)]


def _pairs(first: Any, second: Any) -> list[Any]:
    """Alternate the same lanes as `_unpack` does, but two numbers at a time."""
    return [shuffle(first, second, [j + k for j in (0, 1, 8, 9, 4, 5, 12, 13)]) for k in (0, 2)]


def _transpose_doubles(vectors: Sequence[Any]) -> list[Any]:
    """Transpose the two 4 x 4 squares of four vectors of 64-bit numbers."""
    low, high = _interleave(*vectors[:2]), _interleave(*vectors[2:])
    (first, third), (second, fourth) = (_pairs(a, b) for a, b in zip(low, high, strict=True))
    return [first, second, third, fourth]


def _transpose_floats(vectors: Sequence[Any]) -> list[Any]:
    """Do the same for 32-bit numbers, by the shuffles that are cheap for those."""
    low, high = _unpack(*vectors[:2]), _unpack(*vectors[2:])
    return [each for a, b in zip(low, high, strict=True) for each in _pairs(a, b)]

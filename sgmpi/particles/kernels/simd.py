"""The numbers and loops of a traced function, which works on eight particles at once.

Nothing here computes a value. Each operation writes LLVM vector instructions into the kernel that
is being compiled, as `tracing` explains, and so can be used only within a traced function.

`Lanes` is a float for each of eight particles, and `Integers` is a 32-bit integer for each.
`Integer` is one integer that they share. `loop`, `when` and `where_less` stand for `for`, `if` and
`numpy.where`. `simd_array` has the memory.

A formula has the precision of the arrays that it reads, by the same rule as in numpy. A number
that all lanes share takes the precision of the one that it meets, as a Python float does. Where
single precision meets double, the result is double.

Each lane is computed alone and no arithmetic is reordered, so a particle's result does not depend
on its neighbours.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numpy.polynomial import Chebyshev, Polynomial

from sgmpi.particles.kernels import LANES, TILE

# The LLVM instruction builder of the kernel that is being compiled.
BUILDER: ContextVar[Any] = ContextVar("builder")

# Adding this to a double under 2^51 rounds it to an integer, and leaves that in the low bits of the
# sum. It replaces a conversion to 64-bit integers, for which AVX2 has no vector instruction.
ROUNDER = 1.5 * 2**52

FLOAT32, FLOAT64 = ir.FloatType(), ir.DoubleType()
INT32, INT64 = ir.IntType(32), ir.IntType(64)


def vector_of(element: Any) -> Any:
    """Return the LLVM type that has this element in each lane."""
    return ir.VectorType(element, LANES)


class _Format(NamedTuple):
    """A floating-point format, with the series that are as accurate as it needs."""

    floats: Any  # the LLVM type of a vector
    integers: Any  # that of a vector of integers of the same width
    suffix: str  # in the names of LLVM's intrinsics
    mantissa_bits: int
    exponent_bias: int
    exp2_series: np.ndarray  # of 2^x for |x| <= 1/2
    log2_series: np.ndarray  # of log2(m), in odd powers of (m - 1) / (m + 1)

    @property
    def rounder(self) -> float:
        return 1.5 * 2**self.mantissa_bits


def _exp2_series(degree: int) -> np.ndarray:
    return Chebyshev.interpolate(np.exp2, degree, [-0.5, 0.5]).convert(kind=Polynomial).coef


def _log2_series(terms: int) -> np.ndarray:
    return 2 / np.arange(1, 2 * terms, 2) / math.log(2)


_DOUBLE = _Format(
    vector_of(FLOAT64), vector_of(INT64), f"v{LANES}f64", 52, 1023, _exp2_series(8), _log2_series(7)
)
_SINGLE = _Format(
    vector_of(FLOAT32), vector_of(INT32), f"v{LANES}f32", 23, 127, _exp2_series(5), _log2_series(4)
)


def call(name: str, returns: Any, *arguments: Any) -> Any:
    """Call the LLVM intrinsic of this name, whose result has the type `returns`."""
    builder = BUILDER.get()
    signature = ir.FunctionType(returns, [each.type for each in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
    return builder.call(function, arguments)


def shuffle(first: Any, second: Any, order: Sequence[int]) -> Any:
    """Return the elements at these places in two LLVM vectors, which are counted end to end."""
    mask = ir.VectorType(INT32, len(order))(list(order))
    return BUILDER.get().shuffle_vector(first, second, mask)


def _in_every_lane(scalar: Any) -> Any:
    vector = BUILDER.get().insert_element(vector_of(scalar.type)(None), scalar, INT32(0))
    return shuffle(vector, vector, [0] * LANES)


def splat(scalar: Any) -> "Lanes":
    """Return an LLVM double in every lane. Formulas use `broadcast` instead."""
    return Lanes(_in_every_lane(scalar), shared=True)


class Integer:
    """One 64-bit integer that all lanes share: an index, a count or a flag.

    Its value is not known until the kernel runs, so Python's `if` cannot test it. Use `when`.
    """

    def __init__(self, value: Any) -> None:
        self.ir = INT64(value) if isinstance(value, int) else value

    def __add__(self, other: "Index") -> "Integer":
        return Integer(BUILDER.get().add(self.ir, llvm_integer(other)))

    def __sub__(self, other: "Index") -> "Integer":
        return Integer(BUILDER.get().sub(self.ir, llvm_integer(other)))

    def __mul__(self, other: "Index") -> "Integer":
        return Integer(BUILDER.get().mul(self.ir, llvm_integer(other)))

    def __lshift__(self, other: "Index") -> "Integer":
        return Integer(BUILDER.get().shl(self.ir, llvm_integer(other)))

    def __or__(self, other: "Index") -> "Integer":
        return Integer(BUILDER.get().or_(self.ir, llvm_integer(other)))

    __radd__ = __add__
    __rmul__ = __mul__

    def bit_length(self) -> "Integer":
        """Return the number of binary digits, as `int.bit_length` does."""
        return Integer(64) - Integer(BUILDER.get().ctlz(self.ir, ir.IntType(1)(0)))

    def compare(self, relation: str, other: "Index") -> "Integer":
        """Return 1 if a relation such as "==" or "<" holds with `other`, and 0 if it does not."""
        builder = BUILDER.get()
        holds = builder.icmp_signed(relation, self.ir, llvm_integer(other))
        return Integer(builder.zext(holds, INT64))

    def __bool__(self) -> bool:
        raise TypeError("an Integer has no value while tracing; use `when` in place of `if`")


Index = Integer | int


def llvm_integer(index: Index) -> Any:
    """Return the LLVM value of an index."""
    return index.ir if isinstance(index, Integer) else INT64(index)


def _operator(instruction: str, reflected: bool = False) -> Callable[["Lanes", "Number"], "Lanes"]:
    """Return the method of `Lanes` for an LLVM instruction. If `reflected`, self comes second."""

    def apply(self: "Lanes", other: "Number") -> "Lanes":
        a, b = _alike(other, self) if reflected else _alike(self, other)
        # "contract" allows fused multiply-adds, and no other change to the arithmetic.
        result = getattr(BUILDER.get(), instruction)(a.ir, b.ir, flags=["contract"])
        return Lanes(result, shared=a.shared)

    return apply


class Lanes:
    """Eight floats, one for each particle, in single or in double precision.

    Eight doubles fill an AVX-512 register, two of AVX2 or four of NEON. It supports +, -, *, / and
    `abs`, with other `Lanes`, an `Integer` or a Python number. If it is `shared`, all lanes hold
    the same double, which has no say in the precision of a result.
    """

    def __init__(self, vector: Any, *, shared: bool = False) -> None:
        self.ir = vector
        self.shared = shared
        self.single = vector.type == _SINGLE.floats

    __add__ = _operator("fadd")
    __sub__ = _operator("fsub")
    __rsub__ = _operator("fsub", reflected=True)
    __mul__ = _operator("fmul")
    __rmul__ = _operator("fmul")
    __truediv__ = _operator("fdiv")
    __rtruediv__ = _operator("fdiv", reflected=True)

    def __radd__(self, other: "Number") -> "Lanes":
        # Python's `sum` starts from 0, which needs no instruction.
        return self if other == 0 else self + other

    def __abs__(self) -> "Lanes":
        return _intrinsic("fabs", self)


Number = Lanes | Integer | float


def _format(value: Lanes) -> _Format:
    return _SINGLE if value.single else _DOUBLE


def broadcast(value: Number) -> Lanes:
    """Return a number as a float in every lane. `Lanes` are returned as they are."""
    if isinstance(value, Integer):
        return splat(BUILDER.get().sitofp(value.ir, FLOAT64))
    if isinstance(value, Lanes):
        return value
    return Lanes(_DOUBLE.floats([float(value)] * LANES), shared=True)


def in_precision(value: Number, *, single: bool) -> Lanes:
    """Return a number in single precision or in double, which a formula with it then has too."""
    lanes = broadcast(value)
    if lanes.single == single:
        return Lanes(lanes.ir)
    if single:
        return Lanes(BUILDER.get().fptrunc(lanes.ir, _SINGLE.floats))
    return Lanes(BUILDER.get().fpext(lanes.ir, _DOUBLE.floats))


def _alike(*values: Number) -> list[Lanes]:
    """Return some numbers in the precision that a result of them has."""
    lanes = [broadcast(value) for value in values]
    own = [each for each in lanes if not each.shared]
    if not own:
        return lanes
    return [in_precision(each, single=all(other.single for other in own)) for each in lanes]


def _intrinsic(name: str, *values: Number) -> Lanes:
    """Apply one of LLVM's functions of floats to each lane."""
    lanes = _alike(*values)
    kind = _format(lanes[0])
    result = call(f"llvm.{name}.{kind.suffix}", kind.floats, *(each.ir for each in lanes))
    return Lanes(result, shared=lanes[0].shared)


def lane_indices(start: Integer) -> Lanes:
    """Return start, start + 1, ..., start + 7."""
    return Lanes(_DOUBLE.floats([*map(float, range(LANES))])) + start


def floor(value: Lanes) -> Lanes:
    """Return each lane rounded down."""
    return _intrinsic("floor", value)


def rint(value: Lanes) -> Lanes:
    """Return each lane rounded to the nearest integer, with ties going to the even one."""
    return _intrinsic("rint", value)


def sqrt(value: Lanes) -> Lanes:
    """Return the square root of each lane."""
    return _intrinsic("sqrt", value)


def sign(value: Lanes) -> Lanes:
    """Return 1 or -1 in each lane. A zero counts by its sign bit, and does not give 0."""
    return _intrinsic("copysign", 1, value)


def fused_multiply_add(a: Number, b: Number, c: Number) -> Lanes:
    """Return a * b + c, rounded only once. A plain formula may or may not be rounded so."""
    return _intrinsic("fma", a, b, c)


def power_of_two_below(value: Lanes) -> Lanes:
    """Return the greatest power of two that is not above the size of a double."""
    return _with_bits(value, BUILDER.get().and_, 0x7FF << _DOUBLE.mantissa_bits)


def with_last_bit(value: Number) -> Lanes:
    """Return a double with the last of its binary digits set to 1."""
    return _with_bits(broadcast(value), BUILDER.get().or_, 1)


def _with_bits(value: Lanes, instruction: Any, mask: int) -> Lanes:
    builder = BUILDER.get()
    bits = instruction(
        builder.bitcast(value.ir, _DOUBLE.integers), _DOUBLE.integers([mask] * LANES)
    )
    return Lanes(builder.bitcast(bits, _DOUBLE.floats), shared=value.shared)


def where_less(a: Number, b: Number, then: Number, otherwise: Number) -> Lanes:
    """Return `then` in the lanes where a < b, and `otherwise` in the rest, or if either is NaN."""
    a, b, then, otherwise = _alike(a, b, then, otherwise)
    less = BUILDER.get().fcmp_ordered("<", a.ir, b.ir)
    return Lanes(BUILDER.get().select(less, then.ir, otherwise.ir), shared=a.shared)


def lanes_where_less(a: Number, b: Number) -> Integer:
    """Return an integer with a bit for each lane, which is set where a < b or either is NaN."""
    builder = BUILDER.get()
    less = builder.fcmp_unordered("<", *(each.ir for each in _alike(a, b)))
    return Integer(builder.zext(builder.bitcast(less, ir.IntType(LANES)), INT64))


def minimum(a: Lanes, b: Number) -> Lanes:
    """Return the smaller number in each lane. Where a is NaN, the result is b."""
    return where_less(a, b, a, b)


def maximum(a: Lanes, b: Number) -> Lanes:
    """Return the larger number in each lane. Where a is NaN, the result is b."""
    return where_less(b, a, a, b)


def exp2(value: Lanes) -> Lanes:
    """Return 2^value.

    In double precision the relative error is 2e-12, and the value must be from -1000 to 1000. In
    single precision the error is 2e-7, and the value is clipped to the range from -100 to 100.
    """
    builder, kind = BUILDER.get(), _format(value)
    if value.single:
        value = minimum(maximum(value, -100), 100)
    whole = rint(value)
    series = polynomial(kind.exp2_series, value - whole)
    # 2^whole is made by moving the integer into the exponent bits of a float.
    exponent = builder.bitcast((whole + (kind.rounder + kind.exponent_bias)).ir, kind.integers)
    power = builder.shl(exponent, kind.integers([kind.mantissa_bits] * LANES))
    return series * Lanes(builder.bitcast(power, kind.floats))


def log2(value: Lanes) -> Lanes:
    """Return the logarithm to base 2 of a positive float that is normalised.

    Its error is 1e-12 in double precision, and that of rounding in single.
    """
    builder, kind = BUILDER.get(), _format(value)

    def bits_of(number: Number) -> Any:
        return builder.bitcast(in_precision(number, single=value.single).ir, kind.integers)

    bits, one, root_half = bits_of(value), bits_of(1), bits_of(0.5**0.5)
    shift = kind.integers([kind.mantissa_bits] * LANES)
    # The value is split into m 2^e, with m within a factor of sqrt(2) of 1.
    exponent = builder.lshr(builder.add(bits, builder.sub(one, root_half)), shift)
    scale = builder.sub(builder.shl(exponent, shift), one)
    m = Lanes(builder.bitcast(builder.sub(bits, scale), kind.floats))
    biased = builder.or_(exponent, bits_of(kind.rounder))
    z = (m - 1) / (m + 1)
    e = Lanes(builder.bitcast(biased, kind.floats)) - (kind.rounder + kind.exponent_bias)
    return e + z * polynomial(kind.log2_series, z * z)


def polynomial(coefficients: np.ndarray, x: Lanes) -> Lanes:
    """Evaluate a polynomial by Horner's rule. The constant term comes first."""
    total = broadcast(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def dot(first: Sequence[Number], second: Sequence[Number]) -> Lanes:
    """Return the dot product of two vectors. If one is longer, its extra terms are ignored."""
    products = (broadcast(a) * b for a, b in zip(first, second, strict=False))
    return functools.reduce(Lanes.__add__, products)


def _integer_operator(instruction: str) -> Callable[["Integers", "Integers | Index"], "Integers"]:
    """Return the method of `Integers` for an LLVM instruction."""

    def apply(self: "Integers", other: "Integers | Index") -> "Integers":
        return Integers(getattr(BUILDER.get(), instruction)(self.ir, Integers.of(other).ir))

    return apply


class Integers:
    """Eight 32-bit integers, one for each particle, whose arithmetic wraps round.

    It supports +, -, *, << and >>, with other `Integers`, an `Integer` or a Python int.
    """

    def __init__(self, vector: Any) -> None:
        self.ir = vector

    __add__ = _integer_operator("add")
    __sub__ = _integer_operator("sub")
    __mul__ = _integer_operator("mul")
    __lshift__ = _integer_operator("shl")
    __rshift__ = _integer_operator("ashr")

    @staticmethod
    def of(value: "Integers | Number") -> "Integers":
        """Return the nearest integers. A float that has no such integer gives any at all."""
        builder = BUILDER.get()
        if isinstance(value, Integers):
            return value
        if isinstance(value, Integer | int):
            return Integers(_in_every_lane(builder.trunc(llvm_integer(value), INT32)))
        return Integers(builder.fptosi(rint(broadcast(value)).ir, _SINGLE.integers))

    def as_floats(self) -> Lanes:
        """Return the nearest floats in single precision."""
        return Lanes(BUILDER.get().sitofp(self.ir, _SINGLE.floats))

    def unsigned_minimum(self, other: "Integers | Index") -> "Integers":
        """Return the smaller in each lane, where a negative number counts as above all others."""
        name = f"llvm.umin.v{LANES}i32"
        return Integers(call(name, self.ir.type, self.ir, Integers.of(other).ir))


def loop(start: Index, stop: Index, step: int = 1) -> Iterator[Integer]:
    """Yield the index of a loop in the compiled code, which counts as `range` does.

    Python runs the body only once, to record it. So a Python variable cannot carry a value from
    one iteration to the next: use a `RunningSum` or an `Array`. The body must not `break`.
    """
    builder = BUILDER.get()
    before = builder.block
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.phi(INT64)
    index.add_incoming(llvm_integer(start), before)
    builder.cbranch(builder.icmp_signed("<", index, llvm_integer(stop)), body, after)
    builder.position_at_end(body)
    yield Integer(index)
    index.add_incoming(builder.add(index, INT64(step), flags=["nsw"]), builder.block)
    builder.branch(test)
    builder.position_at_end(after)


def tile_loop() -> Iterator[Integer]:
    """Loop over a tile eight particles at a time, and yield the index of the first of them."""
    return loop(0, TILE, LANES)


def when(flag: Integer, likely: bool | None = None) -> Any:
    """Return a context manager whose body the kernel runs only if the flag is not zero.

    `likely` tells the compiler which outcome to expect.
    """
    return BUILDER.get().if_then(BUILDER.get().icmp_signed("!=", flag.ir, INT64(0)), likely)


def unless_small(value: Lanes, limit: Number, change: Callable[[Lanes], Lanes]) -> Lanes:
    """Return `change(value)`, but skip that work if every lane's size is under the limit.

    `change` must leave such small values as they are, or a lane would depend on its neighbours.
    """
    builder = BUILDER.get()
    size, bound = _alike(abs(value), limit)
    large = builder.bitcast(builder.fcmp_unordered(">=", size.ir, bound.ir), ir.IntType(LANES))
    result = RunningSum(value, single=value.single)
    with when(Integer(builder.zext(large, INT64)), likely=False):
        result.replace(change(value))
    return result.value


class RunningSum:
    """A sum in each lane, which keeps its value from one iteration of a `loop` to the next."""

    def __init__(self, start: Number = 0.0, *, single: bool = False) -> None:
        self._single = single
        first = in_precision(start, single=single).ir
        with BUILDER.get().goto_entry_block():  # Only there does LLVM turn it into a register.
            self._slot = BUILDER.get().alloca(first.type)
        BUILDER.get().store(first, self._slot)

    @property
    def value(self) -> Lanes:
        """The sum so far."""
        return Lanes(BUILDER.get().load(self._slot))

    def add(self, term: Number) -> None:
        """Add a term to the sum in each lane."""
        self.replace(self.value + in_precision(term, single=self._single))

    def replace(self, total: Lanes) -> None:
        """Make this the sum so far."""
        BUILDER.get().store(total.ir, self._slot)

"""Arrays that are placed in memory so that kernels can read them quickly."""

import contextlib
import math
import mmap

import numpy as np
from numpy.typing import DTypeLike

_LINE_BYTES = 64
_PAGE_BYTES = 2**12
_HUGE_PAGE_BYTES = 2**21


def aligned_zeros(*shape: int, dtype: DTypeLike = float) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector straddles two lines.

    A large array asks for huge pages. Without them each look-up in it would miss the TLB, which
    is the processor's cache of page addresses.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size >= _HUGE_PAGE_BYTES:
        memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
        with contextlib.suppress(AttributeError, OSError):  # Only Linux has huge pages.
            memory.madvise(mmap.MADV_HUGEPAGE)
        return np.ndarray(shape, dtype, memory)
    raw = np.zeros(size + _LINE_BYTES, np.uint8)
    return np.ndarray(shape, dtype, raw, offset=-raw.ctypes.data % _LINE_BYTES)


def zeros_within_page(*shape: int, offset: int, dtype: DTypeLike = float) -> np.ndarray:
    """Return zeros that start `offset` bytes into a page of memory.

    A load waits for any recent store to the same offset in another page. The rows of a large
    state start at offsets 0 and 2048, so scratch arrays are faster if they start elsewhere.
    """
    raw = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + _PAGE_BYTES, np.uint8)
    return np.ndarray(shape, dtype, raw, offset=(offset - raw.ctypes.data) % _PAGE_BYTES)

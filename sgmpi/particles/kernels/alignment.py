"""Arrays that are placed in memory so that kernels can read them quickly."""

import contextlib
import math
import mmap

import numpy as np

from sgmpi.particles.kernels import LANES

_PAGE_BYTES = 2**12
_HUGE_PAGE_BYTES = 2**21


def aligned_zeros(*shape: int) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector straddles two lines.

    A large array asks for huge pages. Without them each look-up in it would miss the TLB, which
    is the processor's cache of page addresses.
    """
    size = math.prod(shape)
    if 8 * size >= _HUGE_PAGE_BYTES:
        memory = mmap.mmap(-1, 8 * size, mmap.MAP_PRIVATE)
        with contextlib.suppress(AttributeError, OSError):  # Only Linux has huge pages.
            memory.madvise(mmap.MADV_HUGEPAGE)
        return np.ndarray(shape, float, memory)
    raw = np.zeros(size + LANES)
    start = -raw.ctypes.data // raw.itemsize % LANES
    return raw[start : start + size].reshape(shape)


def zeros_within_page(*shape: int, offset: int) -> np.ndarray:
    """Return zeros that start `offset` bytes into a page of memory.

    A load waits for any recent store to the same offset in another page. The rows of a large
    state start at offsets 0 and 2048, so scratch arrays are faster if they start elsewhere.
    """
    size = math.prod(shape)
    raw = np.zeros(size + _PAGE_BYTES // 8)
    start = (offset - raw.ctypes.data) % _PAGE_BYTES // 8
    return raw[start : start + size].reshape(shape)

"""The processor that kernels are compiled for, and the loading of their machine code."""

import ctypes
import functools
import os
from collections.abc import Callable
from typing import Any

from llvmlite import binding

UNKNOWN_VECTORS = "LLVM does not list its vectors"
# This is how numba calls its functions: with room for the result and for an error, then the address
# of the arguments. The call lets other Python threads run.
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)


def _host_features() -> Any:
    """Return LLVM's table of this processor's features. It is empty on Apple silicon."""
    try:
        return binding.get_host_cpu_features()
    except RuntimeError:  # Some versions of llvmlite raise this in place of an empty table.
        return binding.FeatureMap()


def target() -> tuple[str, str, str]:
    """Return the system, the processor and its features. numba's variables may overrule them."""
    name = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    features = "" if name == "generic" else _host_features().flatten()
    return binding.get_process_triple(), name, os.environ.get("NUMBA_CPU_FEATURES", features)


@functools.cache
def _start_llvm() -> None:
    if binding.llvm_version_info[0] < 20:  # Later versions do this by themselves.
        binding.initialize()
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()


def load(machine_code: bytes) -> Callable[[bytes], int]:
    """Load a kernel, and return a function of its record of arguments.

    `machine_code` is a line with the name of its function, and then an object file.
    """
    name, _, object_file = machine_code.partition(b"\n")
    _start_llvm()
    this_machine = binding.Target.from_triple(target()[0]).create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), this_machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    entry = _PROTOTYPE(engine.get_function_address(name.decode()))
    entry.engine = engine  # type: ignore[attr-defined]  # It owns the code's memory.
    returned = (ctypes.c_int64 * 2)()  # the result, and the address of any error
    result = ctypes.addressof(returned)

    def run(record: bytes) -> int:
        if entry(result, result + 8, record):
            raise RuntimeError("a kernel was given arguments that it cannot work on")
        return returned[0]

    return run


def widest_vectors() -> str:
    """Return the name of the widest vector instructions that this processor has."""
    if binding.get_process_triple().startswith(("aarch64", "arm64")):
        return "NEON"  # Every 64-bit Arm processor has it, whether or not LLVM lists it.
    features = _host_features()
    if not features:
        return UNKNOWN_VECTORS
    names = {"avx512f": "AVX-512", "avx2": "AVX2", "avx": "AVX", "neon": "NEON", "sse2": "SSE2"}
    return next((name for flag, name in names.items() if features.get(flag)), "no vectors")


def processor() -> str:
    """Return the processor that kernels are compiled for, as in "znver3 (AVX2)"."""
    return f"{binding.get_host_cpu_name()} ({widest_vectors()})"

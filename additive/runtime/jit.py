"""The decorators through which numba compiles the package's inner loops.

    @kernel             is called from Python, and is handed every array that it needs
    @allocating_kernel  may also make arrays, and takes twice as long to compile
    @interleaved_kernel is a kernel whose time goes into long chains of arithmetic
    @inlined            is a step of a kernel, and is compiled into it
    @jitable            stays plain Python, so it works on whole arrays, but kernels may call it too

Kernels are cached on disk, and run without the interpreter lock. With NUMBA_DISABLE_JIT=1 all of them run as Python.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from . import interpreting, kernel_cache, numba_shortcuts

Function = TypeVar("Function", bound=Callable[..., Any])

INTERPRETED = bool(getattr(numba.config, "DISABLE_JIT", False))

F32: Any = np.float32  # keeps arithmetic in a kernel from widening to float64
I64: Any = np.int64
U64: Any = np.uint64  # an index of this type skips numba's check for a negative one
if INTERPRETED:
    # In NumPy an int64 plus a uint64 is a float, which cannot be an index. So Python's integers stand in for both.
    def _wrap_to_unsigned(value: Any) -> int:
        return int(value) % 2**64

    I64, U64 = int, _wrap_to_unsigned

# Reassociation lets sums vectorise. Infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}


def _compile(function: Function, compiler: type = numba_shortcuts.KernelCompiler, *, allocates: bool) -> Function:
    """Return `function` as a kernel that compiles at its first call, unless the cache has it."""
    if INTERPRETED:
        return interpreting.as_kernel(function)
    # `_nrt` is numba's reference counting of arrays.
    options = _OPTIONS | numba_shortcuts.known_options(no_cfunc_wrapper=True, _nrt=allocates)
    try:
        compiled = numba.njit(cache=True, nogil=True, pipeline_class=compiler, **options)(function)
        kernel_cache.patch_cache(compiled)
    except (RuntimeError, AttributeError):  # no folder can hold a cache, or numba's has changed: each run compiles
        compiled = numba.njit(nogil=True, **options)(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that allocates no arrays. With no references to count, it compiles in half the time."""
    return _compile(function, allocates=False)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _compile(function, allocates=True)


def interleaved_kernel(function: Function) -> Function:
    """Compile a kernel whose loops work on four vectors at once, so that each step need not wait for the one before."""
    return _compile(function, numba_shortcuts.InterleavingCompiler, allocates=False)


def inlined(function: Function) -> Function:
    """Compile a function that allocates no arrays into the kernels that call it.

    Python may call it too. It is then compiled a second time, as a kernel of its own.
    """
    if INTERPRETED:
        return interpreting.with_float64_constants(function)
    shortcuts = numba_shortcuts.known_options(_nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)
    compiler = numba_shortcuts.InliningCompiler
    compiled: Any = numba.njit(nogil=True, forceinline=True, pipeline_class=compiler, **_OPTIONS, **shortcuts)(function)
    numba_shortcuts.compile_once_for_all_integers(compiled)
    # numba's own __call__ would jump into machine code that was never made, and kill the process.
    compiled.__class__ = _callable_from_python(compiled.__class__)
    compiled.as_kernel = cache(partial(kernel, function))
    return cast(Function, compiled)


@cache
def _callable_from_python(dispatcher_class: type) -> type:
    """Return a subclass of numba's dispatcher that hands a call from Python to the function's `as_kernel()`."""

    def call(self: Any, *arguments: Any, **keywords: Any) -> Any:
        return self.as_kernel()(*arguments, **keywords)

    return type("InlinedFunction", (dispatcher_class,), {"__call__": call})


def jitable(function: Function) -> Function:
    """Let kernels inline a plain function, which Python can still call on arrays."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def cache_folder() -> Path | None:
    """Return the folder under which kernels are cached, or None if there is none that can be written."""
    probe: Any = kernel(cache_folder)  # numba chooses the folder when it wraps a function; this one is never run
    with suppress(AttributeError, TypeError):
        folder = Path(probe.stats.cache_path)
        # It is additive/runtime/__pycache__ within the package, or else a subfolder of numba's own cache folder.
        return folder.parents[1] if folder.name == "__pycache__" else folder.parent
    return None

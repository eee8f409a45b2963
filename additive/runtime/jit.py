"""The one way that kernels are compiled: cached on disk, and free of the interpreter lock.

numba checks only a kernel's own file. After editing an inlined function, delete the *.nbi files of its callers.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

F32: Any = np.float32  # keeps arithmetic in a kernel from widening to float64
I64: Any = np.int64
U64: Any = np.uint64  # as an index, it skips the check for a negative one

# Reassociation lets sums vectorise. Infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def _compile(function: Function, **options: Any) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # no folder can hold a cache, so each run compiles
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _compile(function)


def leaf(function: Function) -> Function:
    """Compile a function that allocates nothing, and so can skip reference counting."""
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a function that allocates nothing into the kernels that call it. Python must not call it."""
    options: dict[str, Any] = _OPTIONS | {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))

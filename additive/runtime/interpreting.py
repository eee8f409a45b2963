"""Running kernels as plain Python, for a debugger, with arithmetic that behaves as it does when compiled."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


def _as_numba_sees(value: Any) -> Any:
    """Convert a value so that it behaves in Python as it does in numba.

    A structured array becomes a record array, whose fields are attributes. A Python float becomes a NumPy one, which
    widens a float32 and can be divided by zero.
    """
    if isinstance(value, np.ndarray) and value.dtype.names:
        return value.view(np.recarray)
    if isinstance(value, tuple):
        make = getattr(value, "_make", tuple)  # a named tuple keeps its class
        return make(map(_as_numba_sees, value))
    return np.array(value)[()] if isinstance(value, float | complex) else value


def with_float64_constants(function: Function) -> Function:
    """Turn the float literals in a function's code into NumPy's float64, as numba takes them.

    Otherwise a float32 plus 1e-300 would stay a float32, and might be zero.
    """
    function.__code__ = function.__code__.replace(co_consts=_as_numba_sees(function.__code__.co_consts))
    return function


def as_kernel(function: Function) -> Function:
    """Return a function that converts its arguments as numba would, and gives no floating-point warnings."""
    function = with_float64_constants(function)

    @wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_as_numba_sees, arguments), **keywords)

    return cast(Function, run)

"""This module holds the package's error and warning types, and the checks of simple arguments."""

import math
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any

Range = tuple[float | None, float | None] | None  # (low, high), where None is an open end


class InputError(ValueError):
    """Audio, a file or a setting cannot be used. The message gives the value and the remedy."""


class AdditiveWarning(UserWarning):
    """The work was done, but something about the input or the result needs attention."""


class Advice(str):
    """The text of a warning that recommends a keyword argument or a command-line flag as the remedy.

    The graphical editor (`additive.editor`) has buttons and sliders instead of those. So the text's pieces are kept
    too, and the editor builds its own message from them.
    """

    finding: str  # what was found, such as "the sound seems to be clipped"
    option: str  # the name of the keyword argument that helps


def advice(finding: str, option: str, remedy: str) -> Advice:
    """Return a warning that says what was found, and then how `option` helps."""
    text = Advice(f"{finding}; {remedy}")
    text.finding, text.option = finding, option
    return text


_listener: ContextVar[Callable[[str], None] | None] = ContextVar("warning listener", default=None)


def warn(message: str) -> None:
    """Issue an `AdditiveWarning`, or pass the message to the listener that `warnings_to` has set."""
    if listener := _listener.get():
        listener(message)
    else:
        warnings.warn(message, AdditiveWarning, stacklevel=3)


@contextmanager
def warnings_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Send this thread's warnings to `listener` within a `with` block.

    The `warnings` module cannot do this, because its settings apply to every thread.
    """
    before = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(before)


def describe_error(error: BaseException) -> str:
    """Return a one-line description of an exception, to show to a user."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "there is not enough memory for this"
    return str(error) if isinstance(error, InputError | OSError) else f"{type(error).__name__}: {error}"


def check_number(name: str, value: object, low: float = -math.inf, high: float = math.inf, unit: str = "") -> float:
    """Return `value` as a float if it is a finite number from `low` to `high`, or raise an `InputError`.

    `name` and `unit` are used in the message.
    """
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            raise InputError(f"{name} is too large to be held as a floating-point number") from None
        if low <= number <= high and math.isfinite(number):
            return number
    if high < math.inf:
        wanted = f"a number from {low:g} to {high:g}" if low > -math.inf else f"a number of at most {high:g}"
    else:
        wanted = f"a number of at least {low:g}" if low > -math.inf else "a finite number"
    shown = value if isinstance(value, Real) else repr(value)
    raise InputError(f"{name} is {shown}; it must be {wanted} {unit}".rstrip())


def check_whole(name: str, value: object, low: float, high: float = math.inf, unit: str = "") -> int:
    """Return `value` as an int if it is a whole number from `low` to `high`, or raise an `InputError`."""
    number = check_number(name, value, low, high, unit)
    if not number.is_integer():
        raise InputError(f"{name} is {value}; it must be a whole number")
    return int(number)


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`, or raise an `InputError`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; choose one of {', '.join(choices)}")
    return value


def check_range(name: str, limits: Any) -> tuple[float, float]:
    """Return a `Range` as (low, high), with infinity for an open end, or raise an `InputError`."""
    try:
        low, high = (None, None) if limits is None else limits
        low = -math.inf if low is None else float(low)
        high = math.inf if high is None else float(high)
        if low <= high:
            return low, high
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"the {name} range is {limits!r}; give (low, high), with None for an open end")

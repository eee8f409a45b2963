"""Changes to numba's cache of compiled kernels, which lean on its private parts."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

# While another process is compiling a module's kernels, the command puts here, under the module's name, a function that
# waits for that process. Waiting is quicker than compiling the same kernel again.
BEFORE_LOAD_HOOKS: dict[str, Callable[[], object]] = {}


@cache
def source_digest() -> bytes:
    """Return a hash of all the package's code and fitted weights."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(path for path in package.rglob("[!.]*") if path.suffix in (".py", ".npz", ".json")):
        digest.update(path.relative_to(package).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.digest()


def patch_cache(dispatcher: Any) -> None:
    """Make a kernel's cache expire with any change to the package, and load more quickly.

    numba checks only the kernel's own file, and would miss a change to a function that it inlines from another.

    Raises:
        AttributeError: If this numba keeps its cache in another way, so that it cannot be trusted.
    """
    index = dispatcher._cache._cache_file
    index._source_stamp = index._source_stamp, source_digest()
    index._load_index = partial(_load_index_or_nothing, index._load_index)
    with suppress(AttributeError):
        module = dispatcher.py_func.__module__
        dispatcher._cache.load_overload = partial(_load_quickly, dispatcher._cache._load_overload, module)


def _load_index_or_nothing(load_index: Callable[..., dict], *arguments: Any, **keywords: Any) -> dict:
    """Load a cache's index, or return an empty one if it names types that an upgrade has moved.

    numba unpickles those types before it checks whether the cache has expired.
    """
    try:
        return load_index(*arguments, **keywords)
    except (ImportError, AttributeError):
        return {}


def _load_quickly(load: Callable[..., Any], module: str, signature: Any, context: Any) -> Any:
    """Load a cached kernel, or return None.

    numba's own loader first calls `context.refresh()`, which takes 0.25 s to import all that the compiler needs. Cached
    code needs only numba's runtime, which manages the memory of arrays, so only that is initialised here.
    """
    from numba.core.runtime import rtsys

    rtsys.initialize(context)
    if module in BEFORE_LOAD_HOOKS:
        BEFORE_LOAD_HOOKS[module]()
    with suppress(OSError):
        return load(signature, context)

"""Changes to numba's cache of compiled kernels, which lean on its private parts."""

import hashlib
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

# While another process is compiling a module's kernels, the command puts here, under the module's name, a function that
# waits for that process. Waiting is quicker than compiling the same kernel again.
BEFORE_LOAD_HOOKS: dict[str, Callable[[], object]] = {}
SAVE_ERRORS: list[OSError] = []  # These kept compiled kernels from being cached.
_CHECKSUM_BYTES = 4


@cache
def source_digest() -> bytes:
    """Return a hash of all the package's code and fitted weights."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(path for path in package.rglob("[!.]*") if path.suffix in (".py", ".npz", ".json")):
        digest.update(path.relative_to(package).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.digest()


def patch_cache(dispatcher: Any) -> None:
    """Make a kernel's cache expire with any change to the package, survive damage, and load more quickly.

    numba checks only the kernel's own file, and would miss a change to a function that it inlines from another.

    Raises:
        AttributeError: If this numba keeps its cache in another way, so that it cannot be trusted.
    """
    index = dispatcher._cache._cache_file
    index._source_stamp = index._source_stamp, source_digest()
    index._load_index = partial(_load_index_or_nothing, index._load_index)
    index._dump = partial(_dump_with_checksum, index._dump)
    index._load_data = partial(_load_checked, index._data_path)
    index.save = partial(_save_if_possible, index.save)
    with suppress(AttributeError):
        module = dispatcher.py_func.__module__
        dispatcher._cache.load_overload = partial(_load_quickly, dispatcher._cache._load_overload, module)


def _load_index_or_nothing(load_index: Callable[..., dict], *arguments: Any, **keywords: Any) -> dict:
    """Load a cache's index, or return an empty one if it is damaged or names types that an upgrade has moved.

    numba unpickles those types before it checks whether the cache has expired.
    """
    try:
        return load_index(*arguments, **keywords)
    except Exception:  # Unpickling damaged bytes can raise almost anything.
        return {}


def _checksum(data: bytes) -> bytes:
    """Return a checksum that also fails for a file which an earlier version of the package has left."""
    return zlib.crc32(data, zlib.crc32(source_digest())).to_bytes(_CHECKSUM_BYTES)


def _dump_with_checksum(dump: Callable[[Any], bytes], value: Any) -> bytes:
    data = dump(value)
    return data + _checksum(data)


def _load_checked(path_of: Callable[[str], str], name: str) -> Any:
    """Load a kernel's machine code, which could crash the process if it were damaged. numba compiles after OSError."""
    stored = Path(path_of(name)).read_bytes()
    data, checksum = stored[:-_CHECKSUM_BYTES], stored[-_CHECKSUM_BYTES:]
    if checksum != _checksum(data):
        raise OSError("the compiled code is damaged")
    return pickle.loads(data)


def _save_if_possible(save: Callable[..., None], *arguments: Any) -> None:
    """Save a kernel. If its disk is full, the job goes on, and the next run compiles again."""
    try:
        save(*arguments)
    except OSError as error:
        SAVE_ERRORS.append(error)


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

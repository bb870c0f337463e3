"""Compiled kernels on disk. Whatever state it is in, the worst it can cost is a compilation.

Numba's own cache keeps an index beside numbered data files, and trusts both. A write that fails, or
two that cross, can then pair a key with other machine code. Here an entry is one file: its name is
the hash of all that shapes the code, and it begins with a checksum of that name and its contents.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache
from numba.core.serialize import dumps

_DIGEST_BYTES = 32
_COMPILER_SETTINGS = ("BOUNDSCHECK", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE", "USING_SVML")


class KernelCache(NullCache):
    """It uses Numba's folder and Numba's way to serialise machine code, and nothing else.

    If Numba renames or changes the methods below, nothing is cached, and nothing fails.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        numbas: Any = FunctionCache(function)
        self._folder, self._impl = numbas.cache_path, numbas._impl
        self._function, self._options = function, options

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        with suppress(Exception):
            sig, target_context = arguments
            target_context.refresh()
            path = self._path(sig, target_context.codegen())
            stored = path.read_bytes()
            checksum, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if checksum == _checksum(path, code):
                return self._impl.rebuild(target_context, pickle.loads(code))
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        with suppress(Exception):
            sig, data = arguments
            if not self._impl.check_cachable(data):
                return
            path, code = self._path(sig, data.codegen), dumps(self._impl.reduce(data))
            partial = path.with_name(f"{uuid.uuid4().hex}.partial")
            try:
                partial.write_bytes(_checksum(path, code) + code)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path:
        processor = codegen.magic_tuple()  # Its architecture, its name and its instruction sets.
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, name, None) for name in _COMPILER_SETTINGS]
        source = list(_ingredients(self._function, set()))
        fields = [getattr(kind, "fields", None) for kind in signature]  # Of named tuples.
        key = repr((signature, fields, processor, versions, settings, self._options, source))
        name = f"{self._function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"
        return Path(self._folder, name)


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _ingredients(function: Any, seen: set[Any]) -> Iterator[object]:
    """The code as it is in memory, and the constants and kernels that compiling freezes into it."""
    seen.add(function)
    yield function.__module__, function.__qualname__, function.__defaults__
    names: list[str] = []
    codes = [function.__code__]
    for code in codes:
        codes += [part for part in code.co_consts if isinstance(part, CodeType)]
        names += code.co_names
        yield code.co_code, code.co_names, [c for c in code.co_consts if c not in codes]
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [vars(value) for value in used if isinstance(value, ModuleType)]
    for value in used + [module[name] for module in modules for name in names if name in module]:
        if isinstance(value, np.ndarray):
            yield value.dtype, value.shape, value.tobytes()
        elif isinstance(value, int | float | complex | str | tuple | np.generic):
            yield value
        elif (inner := getattr(value, "py_func", None)) and inner not in seen:
            yield from _ingredients(inner, seen)

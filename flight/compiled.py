"""Compiles with numba, which is imported only when first needed: for a filter, a flight or a twin.

A kernel is a plain function of numbers, tuples and NumPy records, and keeps its state in a record. It also runs
uncompiled, on a record of an `np.recarray`, so that a debugger can follow it.
"""

import functools
import hashlib
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from cfsafe.flight.errors import InputError

Record: TypeAlias = Any  # kernels read a field as `record.name`, and Python as `record["name"]`
_Function = TypeVar("_Function", bound=Callable[..., Any])

# With NumPy's error model a division by zero gives infinity, as on the drone.
_ARRAY_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_PLAIN_OPTIONS = _ARRAY_OPTIONS | {"_nrt": False}  # no reference counting
COMPILING = "cfsafe is compiling its numerical code. That takes up to a minute, once after each install."

_KERNELS: dict[Callable[..., Any], dict[str, Any]] = {}
_SHARED_MODULES = ("compiled.py", "records.py", "vectors.py")
_ALSO_COMPILED_IN = {"cfsafe.flight.control": ("geometry", "theory")}  # the folders beside a package that it calls


def layout(**fields: Any) -> np.dtype[np.void]:
    """The type of a record. A field is `float`, `int`, another layout, or one of those with a shape."""
    return np.dtype(list(fields.items()), align=True)


def kernel(function: _Function) -> _Function:
    """Lets compiled code call this function, which must allocate nothing."""
    _KERNELS[function] = _PLAIN_OPTIONS
    return function


def array_kernel(function: _Function) -> _Function:
    """Like `kernel`, for a function that may make arrays or call one that does."""
    _KERNELS[function] = _ARRAY_OPTIONS
    return function


@functools.cache
def _load_numba() -> Any:
    try:
        import numba.extending
    except ImportError:
        raise InputError("the filter and the twin need numba: run `pip install numba`") from None
    return numba


@functools.cache
def _announce_compiling() -> None:
    """Has a line printed when numba first finds nothing in its cache, so that nobody takes the wait for a hang."""
    from numba.core import event

    class Notice(event.Listener):
        is_due = True

        def on_start(self, started: Any) -> None:
            module = started.data["dispatcher"].py_func.__module__
            if self.is_due and module.startswith("cfsafe."):
                self.is_due = False
                print(COMPILING, file=sys.stderr, flush=True)

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Notice())  # type: ignore[no-untyped-call]


@functools.cache
def _register(function: Callable[..., Any]) -> None:
    from cfsafe.flight.callee_compiler import CalleeCompiler

    _load_numba().extending.register_jitable(pipeline_class=CalleeCompiler, **_KERNELS[function])(function)


@functools.cache
def _fingerprint(package: str) -> str:
    """A hash of all the source whose code or constants are compiled into that package's kernels."""
    folder = Path(next(iter(sys.modules[package].__path__)))
    folders = [folder, *(folder.with_name(name) for name in _ALSO_COMPILED_IN.get(package, ()))]
    paths = [path for each in folders for path in sorted(each.rglob("*.py"))]
    paths += [Path(__file__).with_name(name) for name in _SHARED_MODULES]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


@functools.cache
def compiled(function: Callable[..., Any]) -> Any:
    """The function as machine code. It is compiled at its first call, and kept on disk for later runs."""
    numba = _load_numba()
    package = str(function.__module__).rpartition(".")[0]  # such as cfsafe.sim.twin
    options = _KERNELS.get(function, _PLAIN_OPTIONS)
    for each in _KERNELS:
        _register(each)
    # numba notices a change only in the function's own file, so the name that it caches under covers the others.
    renamed = types.FunctionType(function.__code__, function.__globals__)
    renamed.__qualname__ = f"{function.__name__}_{_fingerprint(package)}"
    _announce_compiling()
    try:
        return numba.njit(cache=True, **options)(renamed)
    except RuntimeError:  # neither the installation nor the user's cache folder can be written
        return numba.njit(**options)(renamed)


def entry_point(function: Callable[..., Any], *example: object) -> Any:
    """Compiled now, for arguments of exactly the example's types, which spares the look-up of types at every call."""
    return compiled(function).compile(tuple(map(_type_of, example)))


def _type_of(value: object) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.names and value.base is None and value.ndim == 1:
        return _records_type(value.dtype)
    return _load_numba().typeof(value)


@functools.cache
def _records_type(dtype: np.dtype[np.void]) -> Any:
    """numba takes milliseconds over a nested layout, and every twin would pay them."""
    return _load_numba().typeof(np.zeros(1, dtype))

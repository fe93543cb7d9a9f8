"""Compiles with numba, which is imported only when first needed: for a twin, or for a region's formula.

A kernel is a plain function of numbers, tuples and NumPy records. It keeps its state in a record and allocates nothing.
"""

import functools
import hashlib
import inspect
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from cfsafe.flight.errors import InputError

Record: TypeAlias = Any  # kernels read a field as `record.name`, and Python as `record["name"]`
_Function = TypeVar("_Function", bound=Callable[..., Any])

_KERNELS: list[Callable[..., Any]] = []
# No reference counting, as nothing is allocated. A division by zero gives infinity, as it does on the drone.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def layout(**fields: Any) -> np.dtype[np.void]:
    """The type of a record. A field is `float`, `int`, another layout, or one of those with a shape."""
    return np.dtype(list(fields.items()))


def kernel(function: _Function) -> _Function:
    """Lets compiled code call this function."""
    _KERNELS.append(function)
    return function


@functools.cache
def _load_numba() -> Any:
    try:
        import numba.extending
    except ImportError:
        raise InputError("the twin and regions need numba: run `pip install numba`") from None
    return numba


@functools.cache
def _register(function: Callable[..., Any]) -> None:
    _load_numba().extending.register_jitable(**_OPTIONS)(function)


@functools.cache
def _fingerprint(package: str) -> str:
    """Of the source of that package's kernels, which must all have been imported."""
    paths = sorted({__file__, *(inspect.getfile(each) for each in _KERNELS if each.__module__.startswith(package))})
    return hashlib.sha256(b"".join(Path(path).read_bytes() for path in paths)).hexdigest()[:12]


@functools.cache
def compiled(function: Callable[..., Any]) -> Any:
    """The function as machine code. It is compiled at its first call, and kept on disk for later runs."""
    numba = _load_numba()
    package = ".".join(str(function.__module__).split(".")[:2])  # such as cfsafe.sim
    for each in _KERNELS:
        _register(each)
    # numba notices a change only in the function's own file, so the name that it caches under covers the others.
    renamed = types.FunctionType(function.__code__, function.__globals__)
    renamed.__qualname__ = f"{function.__name__}_{_fingerprint(package)}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(renamed)
    except RuntimeError:  # neither the installation nor the user's cache folder can be written
        return numba.njit(**_OPTIONS)(renamed)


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

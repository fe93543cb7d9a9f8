"""Loads PyBullet, which not every platform has."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterator
from typing import Any

from cfsafe.flight.errors import InputError


@contextlib.contextmanager
def silenced(*descriptors: int) -> Iterator[None]:
    """Discard what is written to these file descriptors meanwhile. PyBullet prints from C, past Python's streams."""
    sys.stdout.flush()
    saved = [os.dup(descriptor) for descriptor in descriptors]
    with open(os.devnull, "w") as nowhere:
        for descriptor in descriptors:
            os.dup2(nowhere.fileno(), descriptor)
    try:
        yield
    finally:
        if sys.platform != "win32":
            import ctypes

            ctypes.CDLL(None).fflush(None)  # or C's buffers would be printed later
        for descriptor, copy in zip(descriptors, saved, strict=True):
            os.dup2(copy, descriptor)
            os.close(copy)


@functools.cache
def load_pybullet() -> Any:
    """The `pybullet` module, imported without its banner."""
    try:
        with silenced(2):
            import pybullet
    except ImportError:
        raise InputError(
            "the twin needs PyBullet: run `pip install pybullet` (the extra `sim`), which may compile it and then"
            " needs a C++ compiler, or use Python 3.12 or 3.13, where it comes with cfsafe"
        ) from None
    return pybullet

"""Lets the loop and the radio wake on time while a browser or a user's controller keeps the processor busy."""

import ctypes
import gc
import os
import platform
import struct
import sys
import threading

_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # numbers of the system call, which Python does not offer
# Linux's `struct sched_attr`: size, policy, flags, nice, priority, runtime, deadline, period.
_SCHED_ATTR = struct.Struct("IIQiIQQQ")
_KEEP_POLICY = 0x08  # a flag in it
_SLICE = 300_000  # ns; about one tick's work
_SWITCH_INTERVAL = 0.0003  # s


def favour_the_loop() -> None:
    """Shortens the waits of this process's threads for the interpreter, the garbage collector and the processor.

    Call it once the link's threads run. It needs no privilege, and takes no greater share of the processor.
    """
    sys.setswitchinterval(_SWITCH_INTERVAL)  # other threads must hand the interpreter over quickly
    gc.freeze()  # the collector must not walk the imports
    _ask_for_short_slices()


def _ask_for_short_slices() -> None:
    """From Linux 6.12 a thread that asks for short time slices goes first when it wakes. Older kernels ignore it."""
    system_call = _SCHED_SETATTR.get(platform.machine())
    is_64_bit = sys.maxsize > 2**32
    if sys.platform == "linux" and is_64_bit and system_call is not None:
        niceness = os.getpriority(os.PRIO_PROCESS, 0)
        attributes = _SCHED_ATTR.pack(_SCHED_ATTR.size, os.SCHED_OTHER, _KEEP_POLICY, niceness, 0, _SLICE, 0, 0)
        for thread in threading.enumerate():  # since any of them may hold the GIL
            ctypes.CDLL(None).syscall(system_call, thread.native_id or 0, attributes, 0)

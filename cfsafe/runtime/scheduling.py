"""Lets the loop wake on time while a browser or a user's controller keeps the processor busy."""

import ctypes
import gc
import os
import platform
import struct
import sys
import threading

_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # numbers of the system call, which Python does not offer
_KEEP_POLICY = 0x08
_SLICE = 300_000  # ns; about one tick's work
_SWITCH_INTERVAL = 0.0003  # s


def favour_the_loop() -> None:
    """Call it once the link's threads run. It needs no privilege, and takes no greater share of the processor."""
    sys.setswitchinterval(_SWITCH_INTERVAL)  # other threads must hand the interpreter over quickly
    gc.freeze()  # and the collector must not walk the imports
    if sys.platform == "linux" and sys.maxsize > 2**32 and (number := _SCHED_SETATTR.get(platform.machine())):
        # From Linux 6.12 a thread that asks for short slices goes first when it wakes; older kernels ignore the
        # wish. All threads ask, since any of them may hold the GIL.
        niceness = os.getpriority(os.PRIO_PROCESS, 0)
        attributes = struct.pack("IIQiIQQQ", 48, os.SCHED_OTHER, _KEEP_POLICY, niceness, 0, _SLICE, 0, 0)
        for thread in threading.enumerate():
            ctypes.CDLL(None).syscall(number, thread.native_id or 0, attributes, 0)

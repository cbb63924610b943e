"""Gives freed memory back to the system, which the GNU C library is slow to do by itself."""

import ctypes
import sys


def release_memory() -> None:
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)

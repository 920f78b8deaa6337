"""Keeps resident memory close to what is in use."""

import contextlib
import ctypes

_LIBC = ctypes.CDLL(None)
_M_ARENA_MAX = -8  # glibc's malloc.h


def share_one_heap() -> None:
    """Call this before any thread starts.

    glibc gives threads up to eight heaps a core, and each heap keeps the most that it ever held. Reloads
    start new threads, so resident memory would creep up heap by heap. Under the GIL they gain nothing.
    """
    with contextlib.suppress(AttributeError):  # another C library
        _LIBC.mallopt(_M_ARENA_MAX, 1)


def give_back_free_memory() -> None:
    """What a forecast or a backlog has freed would otherwise stay resident."""
    with contextlib.suppress(AttributeError):
        _LIBC.malloc_trim(ctypes.c_size_t(0))

"""Keeps resident memory close to what is in use, at little cost."""

import contextlib
import ctypes
import gc

_LIBC = ctypes.CDLL(None)
_M_ARENA_MAX = -8  # glibc's malloc.h
_OBJECTS_A_SAMPLE = 30


def share_one_heap() -> None:
    """Call this before any thread starts.

    glibc gives threads up to eight heaps a core, and each heap keeps the most that it ever held. Reloads
    start new threads, so resident memory would creep up heap by heap. Under the GIL they gain nothing.
    """
    with contextlib.suppress(AttributeError):  # another C library
        _LIBC.mallopt(_M_ARENA_MAX, 1)


def pace_garbage_collection(transformers: int) -> None:
    """A large site's samples would else outlive the young generations, and have the whole heap searched.

    With 1,000 transformers that stopped every thread for a third of a second, every five seconds.
    """
    gc.set_threshold(max(gc.get_threshold()[0], _OBJECTS_A_SAMPLE * transformers))


def give_back_free_memory() -> None:
    """What a forecast or a backlog has freed would otherwise stay resident."""
    with contextlib.suppress(AttributeError):
        _LIBC.malloc_trim(ctypes.c_size_t(0))

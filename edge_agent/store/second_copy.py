"""The ledger and model state again, outside the database.

`state.recent` is overwritten at every commit and left to the kernel to flush. That costs the flash
little, and still works on a full disk. `state.synced` is replaced atomically now and then, for when a
power cut tears the first.
"""

import os
import struct
import zlib
from pathlib import Path

import orjson

from edge_agent.store.database import FORMAT_VERSION, newer_format
from edge_agent.store.directory import sync
from edge_agent.store.ledger import Ledger, States

RECENT_NAME, SYNCED_NAME = "state.recent", "state.synced"
_MAGIC = b"EdAgCopy"
_HEADER = struct.Struct("<8sIII")  # magic, format version, length, CRC-32 of version and body
_SPARE_BYTES = 16384  # lets the state grow a little while the disk is full


def write_copy(folder: Path, ledger: Ledger, states: States, *, synced: bool) -> None:
    contents = orjson.dumps([(*key, len(data)) for key, data in states.items()])
    body = b"\n".join([ledger.encode(), contents, b"".join(states.values())])
    copy = _HEADER.pack(_MAGIC, FORMAT_VERSION, len(body), zlib.crc32(body, FORMAT_VERSION)) + body
    handle = os.open(folder / RECENT_NAME, os.O_WRONLY | os.O_CREAT, 0o644)
    try:
        grows = os.fstat(handle).st_size < len(copy)
        os.pwrite(handle, copy + bytes(_SPARE_BYTES) if grows else copy, 0)
        if synced:
            os.fdatasync(handle)
    finally:
        os.close(handle)
    if synced:
        scratch = folder / "state.building"
        scratch.write_bytes(copy)
        sync(scratch)
        scratch.replace(folder / SYNCED_NAME)
        sync(folder)


def read_copies(folder: Path) -> list[tuple[Ledger, States]]:
    """The copies that are intact, newest first."""
    copies = [copy for name in (RECENT_NAME, SYNCED_NAME) if (copy := _read(folder / name))]
    return sorted(copies, key=lambda copy: -copy[0].revision)


def _read(path: Path) -> tuple[Ledger, States] | None:
    try:
        copy = path.read_bytes()
        magic, version, length, checksum = _HEADER.unpack_from(copy)
    except (OSError, struct.error):
        return None
    body = copy[_HEADER.size :][:length]
    if magic != _MAGIC or zlib.crc32(body, version) != checksum:
        return None
    if version > FORMAT_VERSION:
        raise newer_format(path, version)
    ledger, contents, parts = body.split(b"\n", 2)
    states, start = {}, 0
    for transformer, part, size in orjson.loads(contents):
        states[transformer, part] = parts[start : start + size]
        start += size
    return Ledger.decode(ledger), states

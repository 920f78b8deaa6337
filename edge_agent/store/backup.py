"""Backups: a store in one file, checked row by row on the way out and on the way in."""

import os
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from edge_agent.common.clock import iso_time
from edge_agent.common.errors import AgentError, InputError, suggest
from edge_agent.fields.events import SITE, notice
from edge_agent.store.database import (
    FILE_NAME,
    PAST,
    STORAGE_ERRORS,
    Counts,
    DamagedError,
    count_rows,
    creating,
    insert,
    is_damage,
    open_to_read,
    refuse_newer,
    select,
)
from edge_agent.store.directory import SCRATCH_NAME, DirectoryLock, install_scratch, new_folder, sync
from edge_agent.store.entries import Stamped, queued
from edge_agent.store.ledger import (
    Ledger,
    States,
    new_stream,
    read_ledger,
    read_states,
    transformers_in,
    write_ledger,
)
from edge_agent.store.reader import StoreReader
from edge_agent.store.recovery import examine
from edge_agent.store.second_copy import RECENT_NAME, SYNCED_NAME, read_copies, write_copy

_HISTORY = (*PAST, "events")


class Summary(Counts):
    site: str
    time: str
    transformers: list[str]


class Restored(Summary):
    stream: str
    previous_store: str | None


def back_up(data_dir: Path, target: Path, *, samples: bool = True, newer: States | None = None) -> Summary:
    """Copy the store as of one commit. `target` is only touched once the copy is whole.

    `newer` has parts of the state that live outside the store, and may have changed since that commit.
    """
    scratch = target.with_name(f".{target.name}.{os.getpid()}.part")
    with StoreReader(data_dir).snapshot() as source, _writing(scratch, target) as db:
        ledger = read_ledger(source)
        states = read_states(source, ledger) | (newer or {})
        ledger.state_parts = len(states)
        _copy(source, db, (*_HISTORY, "blocks") if samples else _HISTORY)
        if not samples:
            ledger.tail, ledger.used_bytes = ledger.head, 0
        ledger.identity = new_stream()  # so that it gets a new stream even if put in place by hand
        write_ledger(db, ledger, states)
        summary = _summary(db, ledger, states)
    scratch.replace(target)
    sync(target.parent)
    return summary


def restore(
    backup: Path, data_dir: Path, site: str, *, replace: bool, transformer: str | None = None
) -> Restored:
    """Make a backup the store, or bring one transformer's state and past from it into the store."""
    with _reading(backup) as source:
        ledger = read_ledger(source)
        states = read_states(source, ledger)
        made, known = ledger.time, transformers_in(ledger, states)
        if transformer is not None and transformer not in known:
            raise InputError(f'it holds no "{transformer}"', file=backup, mend=suggest(transformer, known))
        lock = DirectoryLock(data_dir)
        try:
            refuse_newer(data_dir / FILE_NAME)
            _refuse_loss(data_dir, transformer, replace)
            with _writing(data_dir / SCRATCH_NAME, data_dir) as db:
                if transformer is None:
                    _copy(source, db, (*_HISTORY, "blocks"))
                    states.pop((SITE, "status"), None)  # that of the agent that made the backup
                else:
                    ledger, states = _merge(source, db, data_dir, transformer, states, ledger.revision)
                # The original store may have gone on after the backup, so its stream is never continued.
                ledger.stream, ledger.identity, ledger.state_parts = new_stream(), new_stream(), len(states)
                ledger.site = site
                _add_notice(db, ledger, transformer or SITE, made)
                write_ledger(db, ledger, states)
                summary = _summary(db, ledger, states)
            aside = _install(data_dir, ledger, states)
        finally:
            lock.release()
    return {**summary, "time": made, "stream": ledger.stream, "previous_store": str(aside) if aside else None}


def _refuse_loss(data_dir: Path, transformer: str | None, replace: bool) -> None:
    has_store = bool(read_copies(data_dir)) or StoreReader.exists(data_dir)
    if replace or not has_store:
        return
    found = examine(data_dir) if transformer else None
    if found is None or transformer in transformers_in(found.ledger, found.states):
        raise InputError(
            f"there is history {f'of {transformer} ' if transformer else ''}here already",
            file=data_dir,
            mend="Add --replace to go on. The present store is then kept in a folder beside the new one.",
        )


def _merge(
    source: sqlite3.Connection,
    db: sqlite3.Connection,
    data_dir: Path,
    transformer: str,
    incoming: States,
    revision: int,
) -> tuple[Ledger, States]:
    found = examine(data_dir)
    if found.damage:
        mend = "Run the agent once to repair it, then restore."
        raise InputError(f"the present store is damaged ({found.damage})", file=data_dir, mend=mend)
    if StoreReader.exists(data_dir):
        with StoreReader(data_dir).snapshot() as present:
            for table in PAST:
                insert(db, table, select(present, table, "WHERE transformer != ?", transformer))
            _copy(present, db, ("events", "blocks"))
    for table in PAST:
        insert(db, table, select(source, table, "WHERE transformer = ?", transformer))
    found.ledger.revision = max(found.ledger.revision, revision)  # or later hours could not replace these
    states = {key: data for key, data in found.states.items() if key[0] != transformer}
    return found.ledger, states | {key: data for key, data in incoming.items() if key[0] == transformer}


def _add_notice(db: sqlite3.Connection, ledger: Ledger, transformer: str, made: str) -> None:
    message = f"History and loss of life were restored from a backup of {made}."
    event = notice(iso_time(time.time()), "store_restored", "warning", message, backup_time=made)
    stamped = Stamped(ledger.site, ledger, ledger.head)
    stamped.add_events([queued(transformer, event)])
    insert(db, "events", stamped.events)
    ledger.head = stamped.head


def _install(data_dir: Path, ledger: Ledger, states: States) -> Path | None:
    aside = install_scratch(data_dir, "replaced")
    for name in (RECENT_NAME, SYNCED_NAME):
        if (data_dir / name).exists():
            aside = aside or new_folder(data_dir, "replaced")
            shutil.move(data_dir / name, aside)
    write_copy(data_dir, ledger, states, synced=True)
    owner = data_dir.stat()
    for name in (FILE_NAME, RECENT_NAME, SYNCED_NAME):
        with suppress(OSError):  # restoring as root must not lock the agent's own user out
            os.chown(data_dir / name, owner.st_uid, owner.st_gid)
    return aside


def _copy(source: sqlite3.Connection, db: sqlite3.Connection, tables: tuple[str, ...]) -> None:
    for table in tables:
        insert(db, table, select(source, table, "ORDER BY rowid"))
        (indexed,) = source.execute(f"SELECT count(*) FROM {table} INDEXED BY {table}_index").fetchone()
        if db.execute(f"SELECT count(*) FROM {table}").fetchone()[0] != indexed:
            raise DamagedError(f"rows of {table} are missing")


def _summary(db: sqlite3.Connection, ledger: Ledger, states: States) -> Summary:
    transformers = transformers_in(ledger, states)
    return {"site": ledger.site, "time": ledger.time, "transformers": transformers, **count_rows(db)}


@contextmanager
def _writing(scratch: Path, shown: Path) -> Iterator[sqlite3.Connection]:
    try:
        with creating(scratch) as db:
            yield db
    except sqlite3.Error as error:
        if is_damage(error):
            raise
        raise AgentError(f"{shown} cannot be written ({error}). Nothing was changed.") from None


@contextmanager
def _reading(backup: Path) -> Iterator[sqlite3.Connection]:
    mend = "Nothing was changed. Give a file made by `edge-agent backup`."
    if not backup.is_file():
        raise InputError("there is no such file", file=backup, mend=mend)
    refuse_newer(backup)
    try:
        with closing(open_to_read(backup)) as db:
            db.execute("BEGIN")
            yield db
    except STORAGE_ERRORS as error:
        if isinstance(error, OSError):
            raise
        problem = "this is not a backup, or it is damaged" if is_damage(error) else "this cannot be read"
        raise InputError(f"{problem} ({error})", file=backup, mend=mend) from None

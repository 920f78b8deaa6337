"""Deciding what to believe at a start, looking for damage, and rebuilding a damaged database.

Every row's checksum is checked on every read. A file of up to 16 MiB is also checked at each start, and the
running agent checks 200 rows of each table a minute. A repair takes the newest intact model state, from the
old file or the second copy. A new stream begins after a repair at a start, and if the file is sound but older
than the second copy, or has none.
"""

import sqlite3
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from edge_agent.common.errors import AgentError
from edge_agent.store.carve import carve
from edge_agent.store.database import (
    FILE_NAME,
    INDEXES,
    PAST,
    STORAGE_ERRORS,
    Counts,
    DamagedError,
    count_rows,
    creating,
    insert,
    is_damage,
    is_intact,
    open_to_read,
)
from edge_agent.store.directory import SCRATCH_NAME, free_bytes, install_scratch
from edge_agent.store.entries import block_bytes
from edge_agent.store.ledger import Ledger, States, new_stream, read_ledger, read_states, write_ledger
from edge_agent.store.second_copy import read_copies

_CHECKED_WHOLE_BYTES = 16 * 2**20  # a larger file would delay the first sample, and is left to the scrub
_SCRUB_ROWS = 200


@dataclass
class Found:
    """What a data directory holds."""

    ledger: Ledger = field(default_factory=Ledger)
    states: States = field(default_factory=dict)
    damage: str | None = None  # why the database must be rebuilt
    state_source: str = "the database"
    went_back: bool = False  # the database is sound, but lacks commits that were made


def examine(folder: Path) -> Found:
    """Changes nothing. Unless the last seq is certain, the ledger that it returns has a new stream."""
    found = _weigh_copies(folder)
    # Consumers may have been served from memory, at positions that will now be given out again.
    ledger = found.ledger
    ledger.cursors = {name: min(position, ledger.head) for name, position in ledger.cursors.items()}
    return found


def _weigh_copies(folder: Path) -> Found:
    path = folder / FILE_NAME
    copies = read_copies(folder)
    if not path.exists() and not copies:
        return Found()
    try:
        ledger, states = _read_sound(path)
    except STORAGE_ERRORS as error:
        if not is_damage(error):
            raise AgentError(f"{path} cannot be read ({error}). Check its owner and its disk.") from None
        found = _best_of_damaged(path, copies)
        found.damage, found.ledger.stream = str(error), new_stream()
        return found
    found = Found(ledger, states)
    own = next((copy for copy in copies if copy[0].identity == ledger.identity), None)
    if own is None:  # the file came from elsewhere, where its stream may have gone on
        ledger.stream = new_stream()
    elif own[0].revision > ledger.revision:
        copy, found.states = own
        found.state_source, ledger.revision = "the second copy", copy.revision
        ledger.cursors, ledger.meta = ledger.cursors | copy.cursors, copy.meta
        if copy.commits > ledger.commits:
            found.went_back, ledger.stream, ledger.commits = True, new_stream(), copy.commits
    return found


def _read_sound(path: Path) -> tuple[Ledger, States]:
    if not path.exists() or not path.stat().st_size:  # SQLite would delete the log of an empty file
        raise DamagedError("the file is missing or empty")
    with path.open("rb") as file:
        if file.read(19)[18:] > b"\x02":  # SQLite would take this "write version" as read-only for ever
            raise DamagedError("its header is garbled")
    with closing(open_to_read(path)) as db:
        if path.stat().st_size <= _CHECKED_WHOLE_BYTES:
            # With no limit on the errors: a recent SQLite would take that for a table's name.
            verdict = db.execute("SELECT CAST(quick_check AS BLOB) FROM pragma_quick_check").fetchone()
            if verdict != (b"ok",):
                raise DamagedError("its structure is broken")
            scrub(db, {}, rows=2000)
        ledger = read_ledger(db)
        return ledger, read_states(db, ledger)


def _best_of_damaged(path: Path, copies: list[tuple[Ledger, States]]) -> Found:
    """The newest intact version of the ledger and of each part of the state, wherever it is."""
    found = Found(state_source="nowhere")
    if copies:
        found = Found(*copies[0], state_source="the second copy")
    revisions = dict.fromkeys(found.states, found.ledger.revision)
    head = past_revision = 0
    for table, row in carve(path):
        if table == "ledger" and row[1] > found.ledger.revision:
            found.ledger = Ledger.decode(row[-1])
        elif table == "state" and row[2] > revisions.get(row[:2], -1):
            found.states[row[:2]], revisions[row[:2]] = row[-1], row[2]
            found.state_source = "the damaged file"
        elif table in ("blocks", "events"):
            head = max(head, row[0])
        elif table in PAST:
            past_revision = max(past_revision, row[2])
    found.ledger.head = max(found.ledger.head, head)
    found.ledger.revision = max(found.ledger.revision, past_revision, *revisions.values())
    return found


def scrub(db: sqlite3.Connection, reached: dict[str, int], rows: int = _SCRUB_ROWS) -> None:
    """Check the next few rows of each table and their index entries, going round and round."""
    for table, keys in INDEXES.items():
        match = " AND ".join(f"other.{key} = this.{key}" for key in (*keys, "rowid"))
        indexed = f"EXISTS (SELECT 1 FROM {table} AS other INDEXED BY {table}_index WHERE {match})"
        query = f"SELECT rowid, {indexed}, * FROM {table} AS this WHERE rowid > ? ORDER BY rowid LIMIT ?"
        for rowid, is_indexed, *stored in db.execute(query, (reached.pop(table, 0), rows)):
            if not is_indexed or not is_intact(table, stored):
                raise DamagedError(f"a row of {table} is garbled")
            reached[table] = rowid


@dataclass
class Rebuilt:
    ledger: Ledger
    aside: Path | None
    saved: Counts
    lost_undelivered: int


def rebuild(folder: Path, ledger: Ledger, states: States, keep_going: Callable[[], None]) -> Rebuilt:
    """Make a database of this ledger and state, and of whatever else the old file still yields."""
    path = folder / FILE_NAME
    ledger = ledger.copy()
    delivered = min(ledger.delivered(), ledger.head)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / SCRATCH_NAME).unlink(missing_ok=True)  # an interrupted repair's
    if path.exists() and free_bytes(folder) < 1.1 * path.stat().st_size:
        ledger.tail = max(ledger.tail, delivered)  # no room for a second file with delivered samples
    with creating(folder / SCRATCH_NAME) as db:
        for number, (table, row) in enumerate(carve(path)):
            oldest = ledger.tail if table == "blocks" else 0
            if table in PAST or (table in ("blocks", "events") and oldest < row[0] <= ledger.head):
                insert(db, table, [row])
            if number % 1000 == 999:
                keep_going()
        ledger.used_bytes = sum(map(block_bytes, db.execute("SELECT data FROM blocks")))
        ledger.state_parts = len(states)
        start = max(delivered, ledger.tail)
        saved = count_rows(db)
        kept = _number(db, "SELECT total(min(count, position - :p)) FROM blocks WHERE position > :p", start)
        kept += _number(db, "SELECT count(*) FROM events WHERE position > :p", start)
        lost = max(0, ledger.head - start - kept)
        ledger.dropped += lost
        write_ledger(db, ledger, states)
    return Rebuilt(ledger, install_scratch(folder, "damaged"), saved, lost)


def _number(db: sqlite3.Connection, query: str, position: int) -> int:
    return int(db.execute(query, {"p": position}).fetchone()[0])

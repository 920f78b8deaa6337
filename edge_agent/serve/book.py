"""Who has which address. An address is given once, and no other point gets it unless the user pins it there.

The book is a file in the data directory, which `edge-agent points` can add to while the agent runs, and
which a restore leaves alone. The agent keeps a copy in the store, and a backup has one too.
"""

import fcntl
import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from edge_agent.common.errors import AgentError, InputError
from edge_agent.fields.events import SITE
from edge_agent.store.directory import sync
from edge_agent.store.ledger import States
from edge_agent.store.reader import StoreReader

FILE_NAME = "addresses.json"
STATE_PART = "addresses"
Owner = tuple[str, bool]  # a point's key, or "" once it has left that address; and whether it is binary


class Book(BaseModel):
    format: int = Field(1, le=1)
    lineage: str
    revision: int
    spaces: dict[str, dict[int, Owner]]
    logical_devices: dict[str, str]  # by transformer

    def assign(
        self, space: str, wanted: Iterable[Owner], pins: Mapping[str, int], pool: Callable[[bool], range]
    ) -> dict[str, int]:
        """The addresses of these points. Raises InputError, with the pinned point as its place."""
        owners, kinds = self.spaces.setdefault(space, {}), dict(wanted)
        held = {key: address for address, (key, _) in owners.items() if key in kinds}
        pins = {key: address for key, address in pins.items() if key in kinds}
        for key, address in pins.items():
            if held.get(key, address) != address:
                owners[held.pop(key)] = ("", kinds[key])
        for key, address in pins.items():
            if (other := owners.get(address, (key,))[0]) != key and other in kinds:
                mend = "Choose a free address, or pin that point elsewhere too."
                raise InputError(f'{address} is the address of "{other}"', place=key, mend=mend)
            owners[address], held[key] = (key, kinds[key]), address
        free = {binary: (a for a in pool(binary) if a not in owners) for binary in (False, True)}
        for key, binary in kinds.items():
            if key not in held:
                if (found := next(free[binary], None)) is None:
                    raise InputError(f'no address is left for "{key}"', mend="Split the site in two.")
                owners[found], held[key] = (key, binary), found
        return {key: held[key] for key in kinds}

    def rename(self, old: str, new: str) -> None:
        """The transformer takes its addresses along, and leaves any that it had under its new id."""

        def renamed(text: str) -> str:
            owner, slash, rest = text.partition("/")
            return text if not slash or owner not in (old, new) else f"{new}/{rest}" if owner == old else ""

        keys = (key for owners in self.spaces.values() for key, _ in owners.values())
        if not any(key.startswith(f"{old}/") for key in keys):
            return
        self.spaces = {
            renamed(space): {address: (renamed(key), binary) for address, (key, binary) in owners.items()}
            for space, owners in self.spaces.items()
            if renamed(space)
        }
        if old in self.logical_devices:
            self.logical_devices[new] = self.logical_devices.pop(old)

    def dump(self) -> bytes:
        return self.model_dump_json().encode()


def stored_copy(data_dir: Path) -> bytes | None:
    with suppress(AgentError, OSError):
        if StoreReader.exists(data_dir):
            return StoreReader(data_dir).load_state(SITE).get(STATE_PART)
    return None


def read_book(data_dir: Path, stored: bytes | None) -> Book:
    path, copy = data_dir / FILE_NAME, None
    with suppress(ValidationError):
        copy = Book.model_validate_json(stored or b"")
    try:
        filed = Book.model_validate_json(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return copy or Book(lineage=uuid.uuid4().hex, revision=0, spaces={}, logical_devices={})
    except (OSError, ValidationError) as error:
        if copy:
            return copy
        reason = error.strerror if isinstance(error, OSError) else "damaged, or from a newer release"
        mend = "Run this as the agent's user, or restore a backup. Deleting it would move addresses."
        raise InputError(f"the SCADA addresses cannot be read: {reason}", file=path, mend=mend) from None
    # Another lineage comes from a backup of the computer that this one replaces, and SCADA knows that one.
    return copy if copy and (copy.lineage != filed.lineage or copy.revision > filed.revision) else filed


def book_as_state(data_dir: Path) -> States:
    """For a backup, since `points` and `rename` change the file alone. Empty if there is no sound file."""
    with suppress(InputError):
        if (data_dir / FILE_NAME).exists():
            return {(SITE, STATE_PART): read_book(data_dir, stored_copy(data_dir)).dump()}
    return {}


@contextmanager
def editing(data_dir: Path, stored: bytes | None, warn: Callable[[str], None]) -> Iterator[Book]:
    """The book, which is written if the block ends well."""
    path = data_dir / FILE_NAME
    with ExitStack() as stack:
        with suppress(OSError):  # writing will fail too, and says so
            data_dir.mkdir(parents=True, exist_ok=True)
            lock = os.open(path.with_suffix(".lock"), os.O_RDONLY | os.O_CREAT, 0o644)
            stack.callback(os.close, lock)
            fcntl.flock(lock, fcntl.LOCK_EX)
        book = read_book(data_dir, stored)
        before = book.dump()
        yield book
        book.revision += book.dump() != before
        try:
            _write(path, book.dump())
        except OSError as error:
            warn(f"{path} cannot be written ({error.strerror}), so new addresses are not yet fixed.")


def _write(path: Path, content: bytes) -> None:
    with suppress(OSError):
        if path.read_bytes() == content:
            return
    scratch, folder = path.with_suffix(".part"), path.parent.stat()
    scratch.unlink(missing_ok=True)
    scratch.write_bytes(content)
    for own in (scratch, path.with_suffix(".lock")):
        with suppress(OSError):  # a command run as root must not lock the agent's own user out
            os.chown(own, folder.st_uid, folder.st_gid, follow_symlinks=False)
    sync(scratch)
    scratch.replace(path)
    sync(path.parent)


def follow_rename(data_dir: Path, old: str, new: str, warn: Callable[[str], None]) -> None:
    if (stored := stored_copy(data_dir)) or (data_dir / FILE_NAME).exists():
        with editing(data_dir, stored, warn) as book:
            book.rename(old, new)

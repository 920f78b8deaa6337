"""Errors that print as a sentence, with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path


class AgentError(Exception):
    """A failure that is not the fault of the user's input. Commands exit 1."""


class InputError(AgentError, ValueError):
    """Bad input, with the file, the place in it and the mend. Commands exit 2."""

    def __init__(self, problem: str, *, file: Path | str = "", place: str = "", mend: str = "") -> None:
        self.problem, self.file, self.place, self.mend = problem, str(file), place, mend
        where = ", ".join(part for part in (self.file, place) if part)
        sentence = problem.rstrip(".") + "."
        super().__init__(f"{where + ': ' if where else ''}{sentence} {mend}".rstrip())


def suggest(name: str, known: Iterable[str]) -> str:
    """The mend for an unknown name: the nearest known one, or else a list of them."""
    choices = {choice.lower(): choice for choice in known}
    if nearest := get_close_matches(name.lower(), choices, n=1):
        return f'Did you mean "{choices[nearest[0]]}"?'
    if not choices:
        return "None is defined."
    shown = list(choices.values())[:20]
    return f"Choose from: {', '.join(shown)}{', ...' if len(choices) > len(shown) else '.'}"

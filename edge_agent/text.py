"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """One line, with a space for each character that a terminal or a spreadsheet would act on."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)

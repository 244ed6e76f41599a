"""When two spellings name the same column."""

import unicodedata


def fold(name: str) -> str:
    """The form in which two spellings of a name are equal."""
    return unicodedata.normalize("NFC", " ".join(name.split())).casefold()

"""Keeping users' text harmless where it is shown."""

import unicodedata


def printable(text: str) -> str:
    """Write control characters, such as terminal escapes, as visible backslash codes."""
    return "".join(
        char.encode("unicode_escape").decode()
        if unicodedata.category(char) in ("Cc", "Cs") and char != "\n"
        else char
        for char in text
    )


def shorten(text: str, width: int) -> str:
    """One printable line of at most ``width`` characters."""
    line = printable(text).replace("\n", " ")
    return line if len(line) <= width else line[: width - 1] + "…"


def counted(count: int, noun: str) -> str:
    """For example "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"

"""Text as editors and other systems leave it, and the numbers in it."""

import codecs
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .contents import damaged

_LARGEST_INTEGER = 2**53  # numbers are parsed as doubles


def as_utf8(content: bytes) -> bytes:
    """Undo a byte-order mark or UTF-16, and leave binary content alone."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        with suppress(UnicodeError):
            if "\0" not in (text := content.decode("utf-16")):
                return text.encode()
    return content.removeprefix(codecs.BOM_UTF8)


def decoded(content: bytes) -> str:
    """Return text with plain line ends. What is not Unicode is taken for Windows' code page."""
    content = as_utf8(content)
    try:
        text = content.decode()
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def content_lines(text: str, comment: str) -> list[str]:
    """Return the lines without those that are blank or begin with `comment`."""
    stripped = (line.strip() for line in text.split("\n"))
    return [line for line in stripped if line and not line.startswith(comment)]


def reals(words: Sequence[str] | Sequence[bytes]) -> np.ndarray:
    with suppress(ValueError):
        return np.array(words, dtype=float)
    return np.array([_fortran_real(word) for word in words])


def integers(values: np.ndarray) -> np.ndarray:
    """Check numbers that count or label something."""
    values = np.asarray(values, float)
    if (wrong := ~(np.abs(values) < _LARGEST_INTEGER) | (values != np.round(values))).any():
        raise damaged(f"{values[wrong][0]:g} stands where a count or a label should")
    return values.astype(np.int64)


def integer(word: str | bytes) -> int:
    return int(integers(reals(word.split()[:1] or [""]))[0])  # type: ignore[arg-type]


def require_count(claimed: int, present: int, what: str) -> int:
    """Check a header against the file, before anything of that size is made."""
    if not 0 <= claimed <= present:
        raise damaged(f"it claims {claimed:,} {what}, but does not hold them")
    return claimed


class Table:
    """Lines of numbers, not all of the same length."""

    def __init__(self, lines: Sequence[str], what: str) -> None:
        self.what, self.values = what, reals(" ".join(lines).split())
        self.widths = np.array([len(line.split()) for line in lines], int)
        self.starts = np.cumsum(self.widths) - self.widths

    def reals(
        self, first: int | np.ndarray, count: int, rows: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Return `count` columns of `rows` from the `first` on, which may differ by row."""
        if np.any(first < 0) or (self.widths[rows] < first + count).any():
            raise damaged(f"a line of its {self.what} is too short")
        return self.values[(self.starts[rows] + first)[:, None] + np.arange(count)]

    def integers(
        self, first: int | np.ndarray, count: int, rows: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        return integers(self.reals(first, count, rows))

    def column(self, index: int) -> np.ndarray:
        return self.integers(index, 1)[:, 0]


def _fortran_real(word: str | bytes) -> float:
    text = word if isinstance(word, str) else word.decode(errors="replace")
    try:
        return float(text.lower().replace("d", "e"))
    except ValueError:
        raise damaged(f"{text[:40]!r} stands where a number should") from None

"""Decode the text of mesh files, whatever its encoding and line ends, and parse its numbers."""

import codecs
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .contents import damaged

_LARGEST_INTEGER = 2**53  # numbers are parsed as doubles, which hold integers exactly up to here


def as_utf8(content: bytes) -> bytes:
    """Return `content` without a byte-order mark, and UTF-16 as UTF-8. Binary data is kept."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        with suppress(UnicodeError):
            if "\0" not in (text := content.decode("utf-16")):
                return text.encode()
    return content.removeprefix(codecs.BOM_UTF8)


def decoded(content: bytes) -> str:
    """Return `content` as text with Unix line ends. What is not Unicode is read as cp1252."""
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
    """Parse `words` as floats, which may have Fortran's exponent, as in 1.0D-3."""
    with suppress(ValueError):
        return np.array(words, dtype=float)
    return np.array([_fortran_real(word) for word in words])


def integers(values: np.ndarray) -> np.ndarray:
    """Return `values` as int64, or call the file damaged if one is not a whole number."""
    values = np.asarray(values, float)
    if (wrong := ~(np.abs(values) < _LARGEST_INTEGER) | (values != np.round(values))).any():
        raise damaged(f"{values[wrong][0]:g} stands where a count or a label should")
    return values.astype(np.int64)


def integer(word: str | bytes) -> int:
    """Parse the first word of a text as an integer."""
    return int(integers(reals(word.split()[:1] or [""]))[0])  # type: ignore[arg-type]


def require_count(claimed: int, present: int, what: str) -> int:
    """Return the count that a header has `claimed`, unless it is negative or above `present`.

    Readers call this before they allocate anything of that size. `what` names the items in the
    error.
    """
    if not 0 <= claimed <= present:
        raise damaged(f"it claims {claimed:,} {what}, but does not hold them")
    return claimed


class Table:
    """Lines of numbers, not all of the same length. `what` names the lines in errors."""

    def __init__(self, lines: Sequence[str], what: str) -> None:
        self.what = what
        self.values = reals(" ".join(lines).split())
        self.widths = np.array([len(line.split()) for line in lines], int)
        self.starts = np.cumsum(self.widths) - self.widths

    def reals(
        self, first: int | np.ndarray, count: int, rows: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Return `count` columns of the `rows`, from column `first` on, as (rows, count).

        `first` is one number, or one for each row.
        """
        if np.any(first < 0) or (self.widths[rows] < first + count).any():
            raise damaged(f"a line of its {self.what} is too short")
        return self.values[(self.starts[rows] + first)[:, None] + np.arange(count)]

    def integers(
        self, first: int | np.ndarray, count: int, rows: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Return `count` columns of the `rows`, from column `first` on, as integers."""
        return integers(self.reals(first, count, rows))

    def column(self, index: int) -> np.ndarray:
        """Return one column of all rows, as integers."""
        return self.integers(index, 1)[:, 0]


def _fortran_real(word: str | bytes) -> float:
    text = word if isinstance(word, str) else word.decode(errors="replace")
    try:
        return float(text.lower().replace("d", "e"))
    except ValueError:
        raise damaged(f"{text[:40]!r} stands where a number should") from None

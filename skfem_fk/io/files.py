"""Paths, and writing that is all or nothing."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def as_path(path: object) -> Path:
    """Check a user's path, and pin it to the present working directory."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a Path, not {path!r:.60}.")
    return Path(path).expanduser().absolute()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write to. It takes the place of `path` only once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.draft")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)

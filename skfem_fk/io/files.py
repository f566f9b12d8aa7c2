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


def require_writable(name: str, path: Path) -> None:
    """Refuse a path that `replacing` would fail on, before there is any work to lose."""
    folder = next(filter(os.path.exists, path.parents), path)
    if os.path.isdir(path):
        cause = "it is a folder"
    elif not folder.is_dir():
        cause = f"{folder} is not a folder"
    elif not os.access(folder, os.W_OK | os.X_OK):
        cause = f"{folder} is not writable"
    else:
        return
    raise ValueError(f"{name} cannot be written to {path}: {cause}. Give another path.")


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

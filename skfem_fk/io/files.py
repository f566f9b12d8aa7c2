"""Check paths, and write files atomically, with a lock against other writers."""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path


def as_path(path: object) -> Path:
    """Check a user's path, and return it as an absolute `Path`."""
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
    """Lock `path`, and yield a temporary path that replaces it if the block succeeds."""
    with claimed(path) as claim, claim.replacing() as draft:
        yield draft


class Claim:
    """The exclusive right to write `path`, held as a lock on a hidden file in the same folder.

    The lock file also lists the data files that its holder has `noted`. A writer that is killed
    leaves the list behind, so the next writer knows which files to delete.
    """

    def __init__(self, path: Path, lock: FileIO | None) -> None:
        self.path, self._lock = path, lock
        self.noted: set[str] = set()
        if lock:
            lock.seek(0)
            for line in lock.readall().splitlines():
                with suppress(ValueError):  # a line that was cut short
                    self.noted.add(str(json.loads(line)))

    def note(self, *names: str) -> None:
        """Record files of the same folder by name, before they are created or become obsolete."""
        lines = "".join(f"\n{json.dumps(name)}" for name in names if name not in self.noted)
        self.noted.update(names)
        if self._lock:
            with writing(self.path):
                self._lock.write(lines.encode())

    @contextmanager
    def replacing(self) -> Iterator[Path]:
        """Yield a temporary path to write to, which replaces `path` if the block succeeds."""
        # A fixed name overwrites the draft of a killed writer, but is safe only under the lock.
        unique = "" if self._lock else f".{secrets.token_hex(4)}"
        draft = self.path.with_name(f".{self.path.name}{unique}.draft")
        with writing(self.path):
            try:
                yield draft
                draft.replace(self.path)
            finally:
                draft.unlink(missing_ok=True)


@contextmanager
def claimed(path: Path) -> Iterator[Claim]:
    """Wait until no other thread or process writes `path`, lock it, and yield the `Claim`."""
    lock_path = path.with_name(f".{path.name}.lock")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = _locked(lock_path)
    try:
        yield Claim(path, lock)
    finally:
        if lock:
            _release(lock, lock_path)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Make an `OSError` name the user's `path`, in place of a draft or of no file at all."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        message = f"path {path} cannot be written: {cause}. Put that right, or give another path."
        raise OSError(*([error.errno, message] if error.errno else [message])) from error


def _locked(path: Path) -> FileIO | None:
    """Open and exclusively lock the file at `path`. Return None if the system has no locks."""
    try:
        import fcntl
    except ImportError:  # Windows
        return None
    while True:
        file, is_held = FileIO(path, "a+"), False
        try:
            fcntl.flock(file, fcntl.LOCK_EX)
        except OSError:  # some network file systems have no locks
            path.unlink(missing_ok=True)
            return None
        else:
            with suppress(FileNotFoundError):  # the last holder may have deleted the lock file
                is_held = os.path.samestat(os.fstat(file.fileno()), path.stat())
            if is_held:
                return file
        finally:
            if not is_held:
                file.close()


def _release(lock: FileIO, path: Path) -> None:
    """Delete the lock file at `path`, and then unlock and close it."""
    import fcntl

    with lock:
        path.unlink(missing_ok=True)
        fcntl.flock(lock, fcntl.LOCK_UN)  # closing is not enough if a child was forked meanwhile

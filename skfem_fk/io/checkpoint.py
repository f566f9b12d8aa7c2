"""Save a stepping run, and resume it."""

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..checks.arguments import real_number
from ..temporal.run import Run
from ..temporal.snapshots import Snapshot, nested, unnested
from .files import as_path, replacing

FORMAT_VERSION = 3
_READABLE = range(1, FORMAT_VERSION + 1)
_AGREEMENT = 1e-9  # of a fingerprint: above the linear solver's error, and below any real edit
_FIXED_MOMENTS = 128  # rows of a function's fingerprint that do not depend on where steps end


@dataclass(frozen=True)
class Checkpoint:
    """Where and how often `solve` saves a run. If the file exists, the run resumes from it.

    Parameters
    ----------
    path
        The file, an ``.npz`` archive without pickles. It is replaced atomically.
    every
        The seconds between saves; 0 saves after every step. The first and last are always saved.

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)))
    >>> problem, file = fk.Problem(space, alpha=0.5, source=1), fk.Checkpoint("run.npz", every=10)
    >>> first, again = (fk.solve(problem, 1, fk.L1(50), checkpoint=file) for _ in range(2))
    >>> again.stats["solves"] < first.stats["solves"] and np.array_equal(again.u, first.u)
    True
    """

    path: str | os.PathLike[str]
    every: float = 60.0

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path such as 'run.npz', not {self.path!r:.60}.")
        if real_number("every", self.every) < 0:
            raise ValueError(f"every is in seconds and must not be negative; got {self.every}.")


def saved_work(checkpoint: Checkpoint, run: Run, identity: Snapshot) -> Iterator[float]:
    """Resume `run` if it was saved, and save it as it works."""
    path, due = as_path(checkpoint.path), 0.0
    if path.exists():
        run.restore(_read(path, identity))
    for share in run.work():
        if time.monotonic() >= due and _write(path, run, identity):
            due = time.monotonic() + checkpoint.every
        yield share
    _write(path, run, identity)


def _write(path: Path, run: Run, identity: Snapshot) -> bool:
    if (state := run.snapshot()) is None:
        return False
    arrays = {**nested("identity", identity), **nested("state", state)}
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, version=FORMAT_VERSION, names=list(arrays), **arrays)  # type: ignore[arg-type]
        file.flush()
        os.fsync(file.fileno())
    return True


def _read(path: Path, identity: Snapshot) -> Snapshot:
    remedy = "Give another path, or delete the file to start afresh."
    with path.open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                damaged = archive.zip.testzip()
                version = int(archive["version"])
                names = archive["names"] if version in _READABLE else []
                arrays = {name: archive[name] for name in names}
        except Exception as error:  # zipfile and numpy raise many kinds
            damaged = error
    if damaged:
        raise ValueError(f"checkpoint {path} is damaged or not a checkpoint ({damaged}). {remedy}")
    if version not in _READABLE:
        raise ValueError(
            f"checkpoint {path} has format version {version}, and this skfem-fk reads up to "
            f"version {FORMAT_VERSION}. Upgrade skfem-fk."
        )
    stored = unnested("identity", arrays)
    if version < FORMAT_VERSION:
        stored, identity = _comparable(stored), _comparable(identity)
    for part in identity | stored:
        if part not in identity or not _agree(stored.get(part), identity[part]):
            raise ValueError(f"checkpoint {path} is from another run: its {part} differs. {remedy}")
    return unnested("state", arrays)


def _comparable(identity: Snapshot) -> Snapshot:
    """Earlier versions found the switches of a function at other times; 1 knew no points."""
    functions = {
        name: identity[name][:_FIXED_MOMENTS] for name in ("source or wall data", "reaction")
    }
    return {"list of points": np.zeros(0), **identity, **functions}


def _agree(stored: np.ndarray | None, wanted: np.ndarray) -> bool:
    if stored is None or stored.shape != wanted.shape:
        return False
    sizes = np.abs(wanted).max(axis=-1, keepdims=True, initial=0).astype(float)
    return bool((np.abs(stored - wanted.astype(complex)) <= _AGREEMENT * sizes).all())

"""Save a time-stepping run to a checkpoint file, and resume it from there."""

import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..checks.arguments import real_number
from ..core.run import Run
from ..core.snapshots import DamagedSnapshot, Snapshot, nested, taken, unnested
from ..temporal.fingerprint import Fingerprint, differing_part
from .files import as_path, replacing
from .stated import first_difference

FORMAT_VERSION = 4
_REMEDY = "Give another path, or delete the file to start afresh."


@dataclass(frozen=True)
class Checkpoint:
    """The file in which `solve` saves a run, and from which it resumes if the file exists.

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


def work_with_checkpoints(
    checkpoint: Checkpoint, run: Run, fingerprint: Fingerprint, stated: Snapshot
) -> Iterator[float]:
    """Do the work of `run` with regular saves, and yield the fractions done.

    If the checkpoint exists, the run resumes from it. The file must then match the run's
    `fingerprint`, and the arrays that the user `stated`.
    """
    path = as_path(checkpoint.path)
    due = 0.0  # the clock time of the next save
    identity = _resume(path, run, fingerprint, stated) if path.exists() else None
    identity = identity or _identity(fingerprint, fingerprint.moments(run.sampled_times()), stated)
    for share in run.work():
        if time.monotonic() >= due and _write(path, run, identity):
            due = time.monotonic() + checkpoint.every
        yield share
    _write(path, run, identity)


def _identity(fingerprint: Fingerprint, moments: np.ndarray, stated: Snapshot) -> Snapshot:
    """Return the arrays that identify a run, with functions of time sampled at `moments`."""
    probes = nested("identity", fingerprint.at(moments))
    return {"moments": moments, **probes, **nested("stated", stated)}


def _write(path: Path, run: Run, identity: Snapshot) -> bool:
    """Save the state of `run` with its `identity`. Return False if it has no snapshot to save."""
    if (state := run.snapshot()) is None:
        return False
    arrays = identity | nested("state", state)
    contents = {"names": list(arrays), "sizes": [array.size for array in arrays.values()]}
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, version=FORMAT_VERSION, **contents, **arrays)  # type: ignore[arg-type]
        file.flush()
        os.fsync(file.fileno())
    return True


def _resume(path: Path, run: Run, fingerprint: Fingerprint, stated: Snapshot) -> Snapshot | None:
    """Restore `run` from `path`, or raise if the file is damaged or belongs to another run.

    Return the identity to save the run with, or None if the file's format is older than version 4.
    """
    try:
        version, arrays = _read(path)
        stored = unnested("identity", arrays)
        identity = None
        if version < 4:
            part = _differing_before_4(version, stored, run, fingerprint)
        else:  # sample at the file's times, since this machine may find switches at other times
            identity = _identity(fingerprint, taken(arrays, "moments", None), stated)
            part = differing_part(stored, unnested("identity", identity))
            part = part or first_difference(unnested("stated", arrays), stated)
        if part:
            raise ValueError(
                f"checkpoint {path} is from another run: its {part} differs. {_REMEDY}"
            )
        run.restore(unnested("state", arrays))
    except DamagedSnapshot as cause:
        raise ValueError(
            f"checkpoint {path} is damaged or not a checkpoint ({cause}). {_REMEDY}"
        ) from None
    return identity


def _differing_before_4(
    version: int, stored: Snapshot, run: Run, fingerprint: Fingerprint
) -> str | None:
    """Return the name of a part in which a file of version 1 to 3 differs from `run`, or None.

    These versions sampled functions at the run's landmarks, and did not store those times. Versions
    1 and 2 had other landmarks, and version 1 had no list of points.
    """
    wanted = fingerprint.at(fingerprint.moments(run.landmarks()))
    rows = Fingerprint.FIXED_ROWS if version < 3 or run.has_rounded_landmarks else None
    return differing_part({"list of points": np.zeros(0), **stored}, wanted, rows)


def _read(path: Path) -> tuple[int, Snapshot]:
    """Return the version of the format, and the arrays."""
    with path.open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                # Test the checksums first, since a damaged header can ask for any amount of memory.
                if entry := archive.zip.testzip():
                    raise DamagedSnapshot(f"{entry} fails its checksum")
                if 1 <= (version := int(archive["version"])) <= FORMAT_VERSION:
                    return version, _listed_arrays(archive, version)
        except MemoryError as error:
            raise MemoryError(
                f"checkpoint {path} does not fit in the memory that is left. Keep the file, and "
                "resume with more memory."
            ) from error
        except Exception as error:  # zipfile and numpy raise many kinds
            raise DamagedSnapshot(error) from error
    raise ValueError(
        f"checkpoint {path} has format version {version}, and this skfem-fk reads up to "
        f"version {FORMAT_VERSION}. Upgrade skfem-fk."
    )


def _listed_arrays(archive: Mapping[str, np.ndarray], version: int) -> Snapshot:
    """Return the arrays that the archive lists; from version 4 on, check their sizes too."""
    arrays = {name: archive[name] for name in archive["names"].tolist()}
    if version >= 4:
        for (name, array), size in zip(arrays.items(), archive["sizes"], strict=True):
            if array.size != size:
                raise DamagedSnapshot(f"{name} has {array.size} entries in place of {size}")
    return arrays

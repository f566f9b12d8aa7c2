"""Every writer beside a rival, on a full disk, and after a kill."""

import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Barrier, Event
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from meshes import interval

import skfem_fk as fk
from skfem_fk.io.files import replacing

resource = pytest.importorskip("resource")
SPACE = interval(300, 2)
SUFFIXES = [".npz", ".vtu", ".pvd", ".xdmf"]


def solution(level, count=3):
    noise = 1e-3 * np.sin(np.arange(300.0) ** 2)  # keeps the files from being compressed away
    return fk.solve(fk.Problem(SPACE, alpha=1, initial=level + noise), np.arange(count), fk.L1(2))


def levels(path):
    """Return the rounded mean of each frame."""
    if path.suffix == ".npz":
        states = fk.load_solution(path).integrate()
    elif path.suffix == ".xdmf":
        with meshio.xdmf.TimeSeriesReader(path) as series:
            series.read_points_cells()
            states = [series.read_data(n)[1]["u"] for n in range(series.num_steps)]
    else:
        entries = ElementTree.parse(path).getroot().iter("DataSet")
        files = [path.parent / each.get("file") for each in entries] or [path]
        states = [meshio.vtu.read(file).point_data["u"] for file in files]
    return [round(np.mean(state)) for state in states]


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@contextmanager
def room_for(size):
    """Let no file grow beyond `size` bytes, which fails a write as a full disk does."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_of_threads_that_save_to_one_path_one_wins(suffix, tmp_path):
    path, start = tmp_path / f"u{suffix}", Barrier(3)

    def save(own):
        for _ in range(3):
            start.wait(timeout=20)
            own.save(path)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(save, [solution(level, count=level) for level in (2, 3, 4)]))
    found = levels(path)
    assert found == [found[0]] * (1 if suffix == ".vtu" else found[0])
    assert len(contents(tmp_path)) == {".pvd": 1 + len(found), ".xdmf": 2}.get(suffix, 1)


def test_a_second_writer_waits_for_the_first(tmp_path):
    path, has_begun = tmp_path / "file", Event()

    def second():
        with replacing(path) as draft:
            has_begun.set()
            draft.write_text("second")

    with ThreadPoolExecutor(1) as pool, replacing(path) as draft:
        draft.write_text("first")
        pool.submit(second)
        assert not has_begun.wait(0.05)
    assert contents(tmp_path) == {"file": b"second"}


def test_without_locks_each_writer_has_its_own_draft(tmp_path, monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", unsupported)
    with replacing(tmp_path / "file") as outer:
        outer.write_text("outer")
        with replacing(tmp_path / "file") as inner:
            inner.write_text("inner")
    assert contents(tmp_path) == {"file": b"outer"}


@pytest.mark.parametrize("suffix", [".pvd", ".xdmf"])
def test_a_series_that_was_replaced_does_not_spoil_its_successor(suffix, tmp_path):
    path, u = tmp_path / f"u{suffix}", solution(1).u[0]
    first, second = fk.Series(path, SPACE.basis), fk.Series(path, SPACE.basis)
    first.write(0, u)
    second.write(0, 2 * u)
    with pytest.raises(RuntimeError, match="replaced by another series"):
        first.write(1, u)
    second.write(1, 3 * u)
    assert levels(path) == [2, 3]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_full_disk_names_the_path_and_leaves_the_folder_as_it_was(suffix, tmp_path):
    path, later = tmp_path / f"u{suffix}", solution(2, count=30)
    later.save(path)  # imports what it needs
    for file in tmp_path.iterdir():
        file.unlink()
    for _ in "first", "over an earlier one":
        before = contents(tmp_path)
        room = 150_000 if suffix == ".xdmf" else 1000  # there, enough for a few frames
        with pytest.raises(OSError, match=f"u{suffix} cannot be written") as caught, room_for(room):
            later.save(path)
        assert caught.value.errno == errno.EFBIG
        assert contents(tmp_path) == before
        solution(1).save(path)


def test_a_full_disk_keeps_the_last_checkpoint_and_the_states(tmp_path):
    problem, path = fk.Problem(SPACE, alpha=1, initial=1), tmp_path / "run.npz"
    fk.solve(problem, 1, fk.L1(2), checkpoint=path)
    before = contents(tmp_path)
    with pytest.raises(OSError, match=r"run\.npz cannot be written") as caught, room_for(1000):
        fk.solve(problem, 1, fk.L1(2), checkpoint=path)
    assert contents(tmp_path) == before
    assert caught.value.solution.integrate() == pytest.approx(1)


@pytest.mark.parametrize("suffix", [".pvd", ".xdmf"])
@pytest.mark.parametrize("failing", ["data", "index"])
def test_a_series_goes_on_once_there_is_room_again(suffix, failing, tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    path, u = tmp_path / f"u{suffix}", solution(1).u[0]
    series = fk.Series(path, SPACE.basis)
    series.write(0, u)
    before = contents(tmp_path)
    monkeypatch.setattr(type(path), "write_bytes", full)
    with pytest.raises(OSError, match="cannot be"), room_for(1000 if failing == "data" else 10**9):
        series.write(1, 2 * u)
    assert contents(tmp_path).keys() == before.keys()
    assert levels(path) == [1]
    monkeypatch.undo()
    series.write(1, 3 * u)
    assert levels(path) == [1, 3]


KILLED = """
import os, pathlib, skfem, skfem_fk as fk, h5py, meshio
space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)))
solution = fk.solve(fk.Problem(space, alpha=1, initial=5), [0, 1, 2])
for path in pathlib.Path().glob("*/u.[pxnv]*"):
    if not (child := os.fork()):
        setattr(pathlib.Path, path.parent.name, lambda *_, **__: os._exit(9))
        solution.save(path)
        os._exit(0)
    assert os.waitpid(child, 0)[1]
"""


def test_the_next_save_clears_up_after_one_that_was_killed(tmp_path):
    """It dies as it is about to replace the index, or just after that."""
    paths = [tmp_path / step / f"u{end}" for step in ("replace", "unlink") for end in SUFFIXES]
    others = {"u.7_0000.vtu", "u.7.h5"}
    for path in paths:
        solution(1).save(path)
        for name in others:
            path.with_name(name).write_text("someone else's")
    clean = len(os.listdir(paths[0].parent))
    subprocess.run([sys.executable, "-c", KILLED], cwd=tmp_path, check=True)
    for path in paths:
        assert set(levels(path)) == {1 if path.parent.name == "replace" else 5}
        assert len(os.listdir(path.parent)) > clean
        solution(2).save(path)
    for folder in {path.parent for path in paths}:
        assert len(os.listdir(folder)) == clean
        assert others < set(os.listdir(folder))

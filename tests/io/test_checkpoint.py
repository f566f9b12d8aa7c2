import shutil
import subprocess
import sys

import numpy as np
import pytest
from meshes import DATA, as_operator, interval
from references import distance

import skfem_fk as fk
from skfem_fk.core.run import Stepping

TIMES = [0, 0.1, 0.5, 1]
SAMPLES = {"l2": fk.L2(60), "adaptive": fk.Adaptive(1e-4)}


class Fuse:
    """A source that presses Ctrl-C when it is asked for a time in the middle of the run."""

    def __init__(self):
        self.armed = False

    def __call__(self, x, t):
        if self.armed and 0.6 < t < 0.7 and running():
            raise KeyboardInterrupt
        return np.sin(3 * t) * x[0]


def running():
    frame = sys._getframe()
    while frame and frame.f_code.co_name != "advance":
        frame = frame.f_back
    return frame is not None


def problem(source, **changes):
    data = {"alpha": 0.6, "kappa": lambda x: x[0], "initial": lambda x: x[0] ** 2, "source": source}
    return fk.Problem(changes.pop("space", None) or interval(3, 1), **{**data, **changes})


def interrupt(given, fuse, method, path):
    fuse.armed = True
    with pytest.raises(KeyboardInterrupt) as caught:
        fk.solve(given, TIMES, method, checkpoint=fk.Checkpoint(path, every=0))
    fuse.armed = False
    return caught.value.solution


@pytest.mark.parametrize("method", [fk.L1(60), fk.L1(50, history="exact"), fk.L2(60), None])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"kappa": 1j},
        {"forward": True, "alpha": None, "memory": fk.MultiRate([2], [1])},
        {"reaction": lambda u, x, t: -(u**2)},
        {"space": as_operator(interval(3, 1))},
    ],
)
def test_an_interrupted_run_keeps_its_states_and_resumes(method, changes, tmp_path):
    given = problem(fuse := Fuse(), **changes)
    whole = fk.solve(given, TIMES, method or fk.Adaptive())
    partial = interrupt(given, fuse, method, tmp_path / "new" / "run.npz")
    assert len(partial.u) >= 2
    assert np.array_equal(partial.u, whole.u[: len(partial.u)])
    resumed = fk.solve(given, TIMES, method, checkpoint=tmp_path / "new" / "run.npz")
    assert distance(resumed.u, whole.u) <= (1e-9 if "space" in changes else 0)
    assert resumed.stats["steps"] == whole.stats["steps"]
    assert "space" in changes or resumed.stats["solves"] < whole.stats["solves"]


@pytest.mark.parametrize("method", [fk.L2(60), fk.Adaptive()])
def test_a_forward_run_resumes(method, tmp_path, monkeypatch):
    given, path = problem(None, forward=True), tmp_path / "run.npz"
    whole, advance = fk.solve(given, TIMES, method), Stepping.advance
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Stepping, "advance", lambda run: 1 / int(run.t < 0.3) and advance(run))
        fk.solve(given, TIMES, method, checkpoint=fk.Checkpoint(path, every=0))
    assert np.array_equal(fk.solve(given, TIMES, method, checkpoint=path).u, whole.u)


SCRIPT = """
import os, sys, numpy as np, skfem, skfem_fk as fk
saves, sync = [], os.fsync
def die_while_saving(file):
    saves.append(sync(file))
    if len(saves) == int(sys.argv[1]):
        os._exit(9)
os.fsync = die_while_saving
space = fk.LDG(skfem.Basis(skfem.MeshLine().refined(2), fk.ElementLineLegendre(1)))
problem = fk.Problem(space, alpha=0.5, kappa=lambda x: x[0], initial=1)
resumed = fk.solve(problem, 1, fk.L1(60), checkpoint=fk.Checkpoint("run.npz", every=0))
print(resumed.stats["solves"], np.array_equal(resumed.u, fk.solve(problem, 1, fk.L1(60)).u))
"""


def test_a_process_killed_while_saving_resumes(tmp_path):
    killed, resumed = (
        subprocess.run(
            [sys.executable, "-c", SCRIPT, count], cwd=tmp_path, capture_output=True, text=True
        )
        for count in ("40", "0")
    )
    assert killed.returncode == 9
    assert resumed.stdout.split() == ["22", "True"]  # 21 steps, and one solve to identify the run


@pytest.mark.parametrize(
    ("file", "name", "points"),
    [
        ("v1_l2", "l2", None),
        ("v1_adaptive", "adaptive", None),
        ("v2_adaptive", "adaptive", [0.3]),
        ("v3_adaptive", "adaptive", None),
    ],
)
def test_every_format_still_resumes(file, name, points, tmp_path):
    path = shutil.copy(DATA / f"checkpoint_{file}.npz", tmp_path)
    resumed, whole = (
        fk.solve(problem(Fuse()), TIMES, SAMPLES[name], checkpoint=each, points=points)
        for each in (path, None)
    )
    assert 0 < resumed.stats["solves"] < whole.stats["solves"]
    if name == "l2":
        assert distance(resumed.u, whole.u) < 1e-9
    else:  # the steps that were saved need not be those of today's controller
        exact = fk.solve(problem(Fuse()), TIMES, tol=1e-9).u
        assert distance(resumed.u, exact) < (1e-5 if "v3" in file else 1e-6)


@pytest.mark.parametrize(
    ("file", "points"), [("v1", [0.3]), ("v2", None), ("v2", [0.31]), ("v2", [[0.3, 0.4]])]
)
def test_a_checkpoint_for_other_points_is_refused(file, points, tmp_path):
    path = shutil.copy(DATA / f"checkpoint_{file}_adaptive.npz", tmp_path)
    with pytest.raises(ValueError, match="another run: its list of points"):
        fk.solve(problem(Fuse()), TIMES, SAMPLES["adaptive"], checkpoint=path, points=points)


@pytest.mark.parametrize(
    ("changes", "part"),
    [
        ({"alpha": 0.61}, "memory"),
        ({"kappa": lambda x: 1 - x[0]}, "kappa"),
        ({"initial": 1}, "initial"),
        ({"source": lambda x, t: np.sin(3 * t) * x[0] * (t < 0.9)}, "source"),
        ({"reaction": lambda u, x, t: -u}, "reaction"),
        ({"space": interval(3, 1, sigma=0)}, "space"),
        ({"space": interval(4, 1)}, "space"),
        ({"method": fk.L2(61)}, "method"),
        ({"times": [0, 0.1, 0.4, 1]}, "times"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(changes, part, tmp_path):
    path = tmp_path / "run.npz"
    shutil.copy(DATA / "checkpoint_v1_l2.npz", path)
    changes = {"source": Fuse(), **changes}
    times, method = changes.pop("times", TIMES), changes.pop("method", SAMPLES["l2"])
    with pytest.raises(ValueError, match=f"another run: its {part}"):
        fk.solve(problem(**changes), times, method, checkpoint=path)
    assert path.read_bytes() == (DATA / "checkpoint_v1_l2.npz").read_bytes()


@pytest.mark.parametrize("method", [fk.L1(100), fk.Adaptive(1e-3)])
@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("reaction", lambda u, x, t: np.minimum(u, 30), lambda u, x, t: np.minimum(u, 50)),
        ("reaction", lambda u, x, t: u, lambda u, x, t: abs(u)),
        ("source", lambda x, t: t < 0.49, lambda x, t: t < 0.51),
        ("source", lambda x, t: t < 0.001, lambda x, t: 5 * (t < 0.001)),
    ],
)
def test_a_small_change_of_a_function_is_noticed(method, name, first, second, tmp_path):
    def run(function):
        given = problem(**{"source": None, "initial": 1, name: function})
        return fk.solve(given, 1, method, checkpoint=tmp_path / "run.npz")

    assert np.array_equal(run(first).u, run(first).u)
    with pytest.raises(ValueError, match=f"another run: its {name}"):
        run(second)


def test_damaged_and_future_checkpoints_are_refused(tmp_path):
    content, path = (DATA / "checkpoint_v1_l2.npz").read_bytes(), tmp_path / "run.npz"
    flipped = bytearray(content)
    flipped[len(content) // 2] ^= 1
    for damaged in (b"", b"text", content[:-100], flipped):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            fk.solve(problem(Fuse()), TIMES, SAMPLES["l2"], checkpoint=path)
    np.savez(path, version=5)
    with pytest.raises(ValueError, match="version 5"):
        fk.solve(problem(Fuse()), TIMES, SAMPLES["l2"], checkpoint=path)

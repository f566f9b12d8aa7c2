"""What a user sees while waiting."""

import sys
from copy import deepcopy
from functools import partial
from types import SimpleNamespace

import pytest
from meshes import interval
from rich.console import Console

import skfem_fk as fk

PROBLEM = fk.Problem(interval(2, 1, dirichlet=0), alpha=0.5, initial=1)


@pytest.mark.parametrize(
    ("terminal", "progress", "patience", "shown"),
    [
        (True, True, 99, True),
        (True, None, 0, True),
        (True, None, 99, False),
        (True, False, 0, False),
        (False, True, 0, False),
    ],
)
def test_progress_shows_only_in_a_terminal(
    terminal, progress, patience, shown, capsys, monkeypatch
):
    monkeypatch.setattr(fk.io.progress, "_PATIENCE", patience)
    monkeypatch.setattr("rich.console.Console.is_terminal", terminal)
    monkeypatch.setenv("TERM", "xterm")
    fk.solve(PROBLEM, 1, fk.L1(20), progress=progress)
    output = capsys.readouterr()
    assert not output.out
    assert "Solving" in output.err if shown else not output.err


def test_progress_in_a_notebook_is_drawn_and_then_cleared(monkeypatch):
    shown = []

    def update(content, raw=False):
        shown.append(content if raw else content._repr_mimebundle_(None, None))

    module = SimpleNamespace(display=lambda *_, **__: SimpleNamespace(update=update))
    monkeypatch.setitem(sys.modules, "IPython.display", module)
    monkeypatch.setattr("rich.console.Console", partial(Console, force_jupyter=True))
    fk.solve(PROBLEM, 1, fk.L1(20), progress=True)
    assert "Solving" in shown[0]["text/html"]
    assert shown[-1] == {"text/plain": ""}


def test_refining_shows_one_bar_for_all_rounds(capsys, monkeypatch):
    monkeypatch.setattr("rich.console.Console.is_terminal", True)
    monkeypatch.setenv("TERM", "xterm")
    fk.solve(PROBLEM, 1, mesh_tol=1e-3, progress=True)
    shown = capsys.readouterr().err
    assert "Refining" in shown
    assert "Solving" not in shown


def test_empty_points_and_an_impossible_checkpoint_are_refused_first(tmp_path):
    def source(x, t):
        assert t == 0, "the work has begun"
        return 1

    problem = fk.Problem(interval(), alpha=1, source=source)
    with pytest.raises(ValueError, match="points is empty"):
        fk.solve(problem, 1, points=[])
    (tmp_path / "file").touch()
    for path in tmp_path / "file" / "deep" / "run.npz", tmp_path:
        with pytest.raises(ValueError, match=r"checkpoint cannot be written .* folder"):
            fk.solve(problem, 1, fk.L1(2), checkpoint=path)


def test_a_deep_copy_keeps_its_lambdas():
    space = interval(2, 2, diffusivity=lambda x: 1 + x[0], dirichlet=lambda x: x[0])
    problem = deepcopy(
        fk.Problem(space, alpha=1, initial=lambda x: x[0], source=lambda x: 0 * x[0] - 1)
    )
    solution = fk.solve(problem, 1)
    assert solution.error(lambda x: x[0]) < 1e-5
    assert solution.mesh_error() < 1e-5


@pytest.mark.parametrize("kind", [fk.Contour, fk.Adaptive])
def test_a_tolerance_that_the_method_overrides_is_warned_of(kind):
    alone = fk.solve(PROBLEM, 1, kind(1e-2))
    for tol in 1e-10, 1e-6:  # the default counts too, if it is given
        with pytest.warns(fk.AccuracyWarning, match=f"tol={tol:g} is not used.* own tol=0.01"):
            both = fk.solve(PROBLEM, 1, kind(1e-2), tol=tol)
        assert both.stats["tol"] == 1e-2
        assert both.u == pytest.approx(alone.u)
    for method, tol in (kind(1e-2), 1e-2), (kind(), 1e-2), (kind(1e-2), 0.1):  # these meet tol
        assert fk.solve(PROBLEM, 1, method, tol=tol).stats["tol"] == 1e-2

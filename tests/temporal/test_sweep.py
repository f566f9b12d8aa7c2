"""A seeded part of the sweep in demos/benchmarks, with one case for each kind of task."""

import pytest
from meshes import DATA


@pytest.fixture
def sweep(monkeypatch):
    monkeypatch.syspath_prepend(DATA.parent.parent / "demos" / "benchmarks")
    return pytest.importorskip("tolerance_sweep")


@pytest.mark.parametrize("number", range(12))
def test_the_true_error_is_within_the_tolerance(sweep, number):
    verdict, _, notes = sweep.judge(0, number)
    assert verdict == "met", notes

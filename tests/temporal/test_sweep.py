"""A seeded part of the sweep in demos/benchmarks, with every kind of task."""

from importlib import import_module

import pytest
from meshes import DATA


@pytest.fixture
def sweep(monkeypatch):
    monkeypatch.syspath_prepend(DATA.parent.parent / "demos" / "benchmarks")
    return import_module("tolerance_sweep")


@pytest.mark.parametrize("number", [0, 1, 3, 4, 5, 6, 7, 9, 13, 18, 19, 22, 25, 36, 37, 45, 48, 59])
def test_the_true_error_is_within_the_tolerance(sweep, number):
    verdict, _, notes = sweep.judge(0, number)
    assert verdict == "met", notes

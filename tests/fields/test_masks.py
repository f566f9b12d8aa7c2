"""A masked array is refused wherever it is given, since its hidden numbers mean nothing."""

import numpy as np
import pytest
import skfem
from meshes import interval

import skfem_fk as fk

SPACE = interval(4, 1)
BASIS = SPACE.basis


def gappy(length, dtype=float):
    return np.ma.masked_array(np.arange(1, length + 1, dtype=dtype), np.arange(length) == 1)


def solved():
    return fk.solve(fk.Problem(SPACE, alpha=1, initial=1), 0)


CALLS = {
    "values": lambda: fk.Record([0, 1, 2], gappy(3)),
    "times": lambda: fk.solve(fk.Problem(SPACE, alpha=1), gappy(3)),
    "initial": lambda: fk.Problem(SPACE, alpha=1, initial=gappy(8)),
    "kappa": lambda: fk.Problem(SPACE, alpha=1, kappa=gappy(4)),
    "alpha": lambda: fk.Problem(SPACE, alpha=gappy(4) / 4),
    "source": lambda: fk.Problem(SPACE, alpha=1, source=fk.Record([0], [1], gappy(4))),
    "load": lambda: fk.Problem(SPACE, alpha=1, load=gappy(8)),
    "diffusivity": lambda: fk.LDG(BASIS, diffusivity=gappy(4)),
    "weight": lambda: fk.LDG(BASIS, weight=gappy(4)),
    "exchange": lambda: fk.Species({"a": SPACE, "b": SPACE}, [[gappy(4), 0], [0, 0]]),
    "rate": lambda: SPACE.with_form(lambda u, v, w: w.rate * u * v, rate=gappy(8)),
    "stiffness": lambda: fk.Operator(BASIS, gappy(64).reshape(8, 8)),
    "fixed": lambda: fk.Operator(BASIS, np.eye(8), gappy(3, int)),
    "mass": lambda: fk.Operator(BASIS, np.eye(8), mass=gappy(8)),
    "points": lambda: solved().probe([gappy(3) / 3]),
    "over": lambda: solved().integrate(over=gappy(3, int)),
    "field": lambda: solved().integrate(gappy(4)),
    "cells": lambda: fk.refine(BASIS.mesh, gappy(3, int)),
    "rates": lambda: fk.MultiRate(gappy(2), [1, 1]),
    "grid": lambda: fk.L1(grid=gappy(3) - 1),
}


@pytest.mark.parametrize("name", CALLS)
def test_the_argument_and_the_position_are_named(name):
    with pytest.raises(ValueError, match=rf"{name}.* has a masked value at index \[(0, )?1\]"):
        CALLS[name]()


def test_a_function_that_masks_its_result():
    with pytest.raises(ValueError, match=r"initial returned a masked value at x = \(0\.0"):
        fk.Problem(SPACE, alpha=1, initial=lambda x: np.ma.log(x[0] - 0.5))
    with pytest.raises(ValueError, match="load contains NaN"):
        fk.Problem(SPACE, alpha=1, load=skfem.LinearForm(lambda v, w: np.ma.log(w.x[0] - 0.5) * v))


def test_an_array_with_nothing_masked_is_taken():
    problem = fk.Problem(SPACE, alpha=1, initial=np.ma.masked_equal([1.0, 2, 3, 4], -9999))
    assert fk.solve(problem, 1).integrate() == pytest.approx(2.5)


def test_the_position_of_a_nan():
    with pytest.raises(ValueError, match=r"values contains NaN or infinity at index \[2\]"):
        fk.Record([0, 1, 2, 3], [1, 2, np.nan, 4])

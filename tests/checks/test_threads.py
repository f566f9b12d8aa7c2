import threading

import numpy as np
import pytest
from meshes import interval
from threadpoolctl import threadpool_info, threadpool_limits

import skfem_fk as fk
from skfem_fk.checks.threads import each, own_threads, slices


def blas_threads():
    return {entry["num_threads"] for entry in threadpool_info() if entry["user_api"] == "blas"}


def test_a_run_holds_blas_to_one_thread_and_gives_the_rest_back():
    seen = []

    def reaction(u, x, t):
        seen.append(t > 0.5 and blas_threads())
        if seen[-1] and t < 1:
            raise KeyboardInterrupt
        return -u

    with threadpool_limits(2):
        before = blas_threads()
        with pytest.raises(KeyboardInterrupt):
            fk.solve(fk.Problem(interval(), alpha=0.5, initial=1, reaction=reaction), 1, fk.L1(8))
        assert seen[-1] == {1}
        assert blas_threads() == before


def test_pieces_are_shared_and_come_back_in_order():
    both = threading.Barrier(2, timeout=60)

    def square(item):
        both.wait()  # only two threads at once get past this
        return item**2, np.geterr()["over"]

    with threadpool_limits(2), own_threads(), np.errstate(over="ignore"):
        assert each(square, range(4)) == [(item**2, "ignore") for item in range(4)]
        with pytest.raises(ZeroDivisionError):
            each(lambda item: 1 / item, [1, 0, 2])


def test_slices_cover_everything_once():
    assert slices(7, 3) == [slice(0, 2), slice(2, 4), slice(4, 7)]

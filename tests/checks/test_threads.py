import os
import subprocess
import sys
import threading
import time
from importlib.util import find_spec
from pkgutil import resolve_name

import numpy as np
import pytest
import skfem
from meshes import interval
from skfem.models import laplace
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


def solve_with_an_operator():
    basis = skfem.Basis(skfem.MeshTri().refined(5), skfem.ElementTriP2())
    space = fk.Operator(basis, laplace.assemble(basis), basis.get_dofs())
    fk.solve(fk.Problem(space, alpha=1, initial=1), 1, tol=1e-2)


def solve_with_a_source():
    for method in (fk.Contour(1e-2), fk.Adaptive(1e-2)):
        fk.solve(fk.Problem(interval(), alpha=0.5, source=lambda x, t: t + x[0]), 1, method)


def build_with_a_strong_drift():
    basis = skfem.Basis(skfem.MeshTri().refined(3), fk.ElementTriDubiner(1))
    with pytest.warns(fk.AccuracyWarning, match="Péclet"):
        fk.LDG(basis, drift=lambda x: 600 * (x - 0.5))


@pytest.mark.parametrize(
    ("inner", "job"),
    [
        ("linalg.spectrum.bounds._iterates_as_semidefinite", solve_with_an_operator),
        ("linalg.quadrature.cg", solve_with_an_operator),
        ("linalg.spectrum.modes.RitzPairs", solve_with_an_operator),
        ("temporal.stepping.adaptive.scan._jumps", solve_with_a_source),
        ("signals.tabulation._sizes", solve_with_a_source),
        ("spaces.scheme.spectral.growth.nearest_modes", build_with_a_strong_drift),
        ("linalg.spectrum.modes.RitzPairs", lambda: interval().equilibrium()),
    ],
)
def test_iterations_before_a_run_hold_blas_too(inner, job, monkeypatch):
    original, seen = resolve_name(f"skfem_fk.{inner}"), set()

    def spy(*arguments, **options):
        seen.update(blas_threads())
        return original(*arguments, **options)

    monkeypatch.setattr(f"skfem_fk.{inner}", spy)
    with threadpool_limits(2):
        job()
    assert seen == {1}


def test_pieces_are_shared_and_come_back_in_order():
    both = threading.Barrier(2, timeout=60)

    def square(item):
        both.wait()  # only two threads at once get past this
        return item**2, np.geterr()["over"]

    with threadpool_limits(2), own_threads(), np.errstate(over="ignore"):
        assert each(square, range(4)) == [(item**2, "ignore") for item in range(4)]
        with pytest.raises(ZeroDivisionError):
            each(lambda item: 1 / item, [1, 0, 2])


def test_pieces_that_are_not_shared_stay_with_the_caller():
    def thread_of(item):
        time.sleep(0.01)  # long enough for a helper to take the next
        return threading.get_ident()

    with threadpool_limits(2), own_threads():
        assert set(each(thread_of, range(4), shared=False)) == {threading.get_ident()}


def test_slices_cover_everything_once():
    assert slices(7, 3) == [slice(0, 2), slice(2, 4), slice(4, 7)]


def test_runs_that_overlap_in_two_threads_give_blas_back():
    program = """
import threading
import cvxopt  # its OpenBLAS is serial
from threadpoolctl import threadpool_info
from skfem_fk.checks.threads import each, own_threads

def most():
    return max(entry["num_threads"] for entry in threadpool_info() if entry["user_api"] == "blas")

def second():
    with own_threads():
        has_begun.set()
        first_is_over.wait()
    print(most() == before)
    is_over.set()
    threading.main_thread().join()
    with own_threads():
        print(each(abs, [-1, -2]))

before, (has_begun, first_is_over, is_over) = most(), [threading.Event() for _ in range(3)]
with own_threads():
    print(most())
    threading.Thread(target=second).start()
    has_begun.wait()
first_is_over.set()
is_over.wait()
"""
    if not find_spec("cvxopt"):
        program = program.replace("import cvxopt", "")
    options = {"env": os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}}
    output = subprocess.check_output([sys.executable, "-c", program], timeout=60, **options)
    assert output.decode().splitlines() == ["1", "True", "[1, 2]"]

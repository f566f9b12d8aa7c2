"""Solver and sampler to three digits of a mean in 2-D; Lamperti's law; and probing."""

import time

import numpy as np
from case import QUICK, kappa, make_problem
from skfem import Basis, MeshLine

import skfem_fk as fk

ALPHA, END, START = 0.7, 0.05, [0.1, 0.2]


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def solved_mean(cells, tol):
    functional = fk.PathFunctional(make_problem("quad", cells).space, ALPHA, kappa)
    return functional.mean(END, tol=tol).probe(START)[0, 0]


def occupation(alpha):
    half = np.geomspace(2e-3, 12, 22)
    mesh = MeshLine(np.concatenate([-half[::-1], [0], half]))
    return fk.PathFunctional(
        fk.LDG(Basis(mesh, fk.ElementLineLegendre(4))), alpha, lambda x: x[0] > 0
    )


if __name__ == "__main__":
    exact, (mean, seconds) = solved_mean(64, 1e-9), timed(solved_mean, 16, 1e-4)
    print(f"Solver: {mean:.6f}, relative error {abs(mean / exact - 1):.0e}, {seconds:.2f} s")
    count = 2000 if QUICK else 200_000
    box = {"box": [(0, 1)] * 2, "walls": "periodic"}
    paths, seconds = timed(
        fk.sample_paths, START, END, alpha=ALPHA, potential=kappa, paths=count, steps=100, **box
    )
    (mean,), (error,) = paths.mean()
    needed = (error / (5e-4 * exact)) ** 2
    print(
        f"Sampler: {mean:.6f} ± {error:.0e} in {seconds:.1f} s. A relative error of 5e-4 "
        f"needs {needed * count:.1e} paths and, extrapolated, {needed * seconds:.0f} s"
    )

    shares = np.linspace(0.05, 0.95, 19)
    for alpha in (0.6,) if QUICK else (0.2, 0.6, 0.9, 1):
        b = np.pi * alpha / 2
        law = np.arctan2(np.sin(b), (1 / shares - 1) ** (alpha / 2) + np.cos(b)) / b
        cdf, seconds = timed(occupation(alpha).cdf, shares, 1, [0])
        variance = occupation(alpha).variance(1).probe([0])[0, 0] - (1 - alpha / 2) / 4
        print(
            f"α = {alpha}: cdf error {abs(cdf[:, 0] - law).max():.0e} in {seconds:.1f} s, "
            f"variance error {abs(variance):.0e}"
        )

    for shape, cells in (("quad", 4),) if QUICK else (("quad", 256), ("tri", 128), ("hex", 24)):
        solution = fk.solve(make_problem(shape, cells), 0, fk.L1(1))
        points = np.random.default_rng(0).random((solution.basis.mesh.dim(), 100_000))
        _, seconds = timed(solution.probe, points)
        print(f"1e5 points in {solution.basis.nelems:,} {shape} cells: {seconds:.2f} s")

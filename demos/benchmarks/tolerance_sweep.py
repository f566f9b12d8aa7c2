"""Is the true error within tol, or was there a warning? Checked against 40-digit arithmetic."""

import sys
import warnings
from collections import Counter
from itertools import product

import mpmath as mp
import numpy as np
from skfem import Basis, MeshLine

import skfem_fk as fk

ALPHAS = (0.05, 0.3, 0.5, 0.8, 0.95, 1.0)
ENDS = (1e-6, 1e-2, 1.0, 1e2, 1e6)
TOLERANCES = (1e-3, 1e-6, 1e-8, 1e-10)
KAPPAS = {
    "zero": lambda x: 0 * x[0],
    "constant": lambda x: 2 + 0 * x[0],
    "smooth": lambda x: np.sin(np.pi * x[0]) ** 2,
    "sign-changing": lambda x: 3 * np.cos(2 * np.pi * x[0]),
    "jump": lambda x: 2000.0 * (x[0] > 0.5),
}
BASIS = Basis(MeshLine(np.linspace(0, 1, 5)), fk.ElementLineLegendre(1))
SPACE = fk.LDG(BASIS, periodic=True)


def initial(x):
    return np.exp(np.sin(2 * np.pi * x[0]))


def reference(alpha, kappa, end):
    """The solution of the same semi-discrete equation, or None if doubles cannot hold it."""
    shapes = np.zeros((BASIS.N, *BASIS.dx.shape))
    for unknown, u in zip(shapes, np.eye(BASIS.N)):
        unknown[:] = BASIS.interpolate(u)
    sample, dx = mp.matrix(shapes.reshape(BASIS.N, -1).T), BASIS.dx.ravel()
    rates, start = kappa(BASIS.global_coordinates()).ravel(), mp.matrix(BASIS.project(initial))
    stiffness = mp.matrix(SPACE.stiffness.toarray().round(9))  # its entries are integers

    def weighted(values):
        return sample.T * mp.diag([value * w for value, w in zip(values, dx)]) * sample

    def transform(z):
        s = [z + rate - rates.min() for rate in map(mp.mpf, rates)]
        return mp.lu_solve(
            weighted([each**alpha for each in s]) + stiffness,
            weighted([each ** (mp.mpf(alpha) - 1) for each in s]) * start,
        )

    if alpha == 1:
        u = mp.expm(-end * weighted(1 + 0 * dx) ** -1 * (stiffness + weighted(rates))) * start
    else:  # on a parabola with far more nodes than doubles could bear
        path = [1 + 1j * mp.mpf(3) * (k + 0.5) / 24 for k in range(24)]
        u = sum(mp.exp(2 * mp.pi * w**2) * w * transform(2 * mp.pi * w**2 / end) for w in path)
        u = u.apply(mp.re) * mp.exp(-mp.mpf(rates.min()) * end) / (2 * end)
    return np.array(u.tolist(), float).ravel() if 1e-200 < mp.norm(u) < 1e200 else None


def outcome(problem, end, exact, method, tol):
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        u = fk.solve(problem, end, method, tol=tol, progress=False).u[0]
    weights = np.sqrt(SPACE.mass.diagonal()) / np.abs(exact).max()
    error = np.linalg.norm(weights * (u - exact)) / np.linalg.norm(weights * exact)
    return "warned" if warned else "met" if error <= tol else "MISSED", error / tol


def sweep(alphas, ends, tolerances):
    """Yield the name of the method, the case, its outcome, and the error over the tolerance."""
    for alpha, name, end in product(alphas, KAPPAS, ends):
        with mp.workdps(40):
            exact = reference(alpha, KAPPAS[name], end)
        if exact is None:
            continue
        problem = fk.Problem(SPACE, alpha=alpha, kappa=KAPPAS[name], initial=initial)
        for tol, method in product(tolerances, (None, fk.Adaptive())):
            label = "Adaptive" if method else "default"
            yield label, (alpha, name, end, tol), *outcome(problem, end, exact, method, tol)


if __name__ == "__main__":
    grid = ([0.5], [1.0], [1e-3]) if "--quick" in sys.argv else (ALPHAS, ENDS, TOLERANCES)
    counts, worst = Counter(), Counter()
    for label, case, result, share in sweep(*grid):
        counts[label, result] += 1
        worst[label] = max(worst[label], share * (result != "warned"))
        if result != "met":
            print(label, case, result, f"{share:.2g} tol")
    for label in worst:
        tally = ", ".join(f"{counts[label, each]} {each}" for each in ("met", "warned", "MISSED"))
        print(f"{label}: {tally}; without a warning the error was at most {worst[label]:.2g} tol")

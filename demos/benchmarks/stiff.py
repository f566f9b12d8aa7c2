"""Stiff kinetics and nonlinear diffusion at α = 1, against the Radau method of SciPy's solve_ivp.

Both solve the same semi-discrete system. On a line, that has quadratic elements with Simpson's
rule, whose mass matrix is diagonal. Radau gets a right-hand side written in plain numpy, its
sparsity, and the loosest tolerance at which it is as accurate as we are; finding that is not timed.
The error is the largest of any species at any output, relative to that species. Times are CPU
seconds on one thread, set-up included.

    python stiff.py [NAME ...]
"""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import skfem
from case import QUICK
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.special import erf

import skfem_fk as fk

SIMPSON = np.array([[0, 0.5, 1]]), np.array([1, 4, 1]) / 6
SLOPES = np.array([[-3, 4, -1], [-1, 0, 1], [1, -4, 3]])  # of the shape functions, at those points
FINEST = 1e-9  # no contender is asked for a smaller error


@dataclass
class Job:
    """Our `problem`, and the same as y' = rates(t, y), with one row of `start` for each species."""

    problem: Callable[[], fk.Problem]
    rates: Callable
    start: np.ndarray
    times: list[float]
    tol: float
    negligible: float  # a value of y; times the tolerance, it is Radau's atol
    sparsity: sparse.spmatrix | None = None
    order: np.ndarray | slice = (slice(None),)  # of our unknowns, as Radau has them
    atol: float = 0.0


def well_mixed(rates, start, end, negligible, atol=0.0):
    names, times = [f"y{number}" for number in range(len(start))], [end / (1e3 if QUICK else 1)]

    def problem():
        cell = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(0)))
        space, initial = fk.Species(dict.fromkeys(names, cell)), dict(zip(names, start))
        return fk.Problem(space, alpha=1, initial=initial, reaction=lambda u, x, t: rates(*u))

    rows = np.array(start, float)[:, None]
    return Job(problem, lambda t, y: rates(*y), rows, times, 1e-4, negligible, atol=atol)


def robertson(a, b, c):
    return -0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2


def van_der_pol(y, v):
    return v, 1000 * (1 - y**2) * v - y


def hires(a, b, c, d, e, f, g, h):
    binding = 280 * f * h
    return (
        -1.71 * a + 0.43 * b + 8.32 * c + 0.0007,
        1.71 * a - 8.75 * b,
        -10.03 * c + 0.43 * d + 0.035 * e,
        8.32 * b + 1.71 * c - 1.12 * d,
        -1.745 * e + 0.43 * f + 0.43 * g,
        -binding + 0.69 * d + 1.71 * e - 0.43 * f + 0.69 * g,
        binding - 1.81 * g,
        -binding + 1.81 * g,
    )


def oregonator(a, b, c):
    return 77.27 * (b + a * (1 - 8.375e-6 * a - b)), (c - (1 + a) * b) / 77.27, 0.161 * (a - c)


def e5(a, b, c, d):
    first, second = 7.89e-10 * a - 1.13e9 * b * c, 1.1e7 * a * c - 1.13e3 * d
    return -7.89e-10 * a - 1.1e7 * a * c, first, first - second, second


class Line:
    """Quadratic elements between some `vertices`, with the nodes in their order along the line."""

    def __init__(self, vertices):
        self.vertices, self.widths = vertices, np.diff(vertices)[:, None]
        self.nodes = 2 * np.arange(len(self.widths))[:, None] + np.arange(3)
        self.mass = np.bincount(self.nodes.ravel(), (self.widths * SIMPSON[1]).ravel())
        self.size, self.order = len(self.mass), np.argsort(self.basis().doflocs[0])
        self.sparsity = sparse.diags([1.0] * 5, range(-2, 3), (self.size, self.size))

    def basis(self):
        return skfem.Basis(skfem.MeshLine(self.vertices), skfem.ElementLineP2(), quadrature=SIMPSON)

    def diffusion(self, u, diffusivity):
        """Return (D u′)′ at the nodes, for a D that is given there."""
        flux = diffusivity[self.nodes] * (u[self.nodes] @ SLOPES.T) * SIMPSON[1] / self.widths
        return -np.bincount(self.nodes.ravel(), (flux @ SLOPES).ravel()) / self.mass


def thermal_desorption():
    line, sites = Line(1e-5 * (1 - np.cos(np.linspace(0, np.pi, 5 if QUICK else 41)))), 8.19e25

    def arrhenius(factor, energy, t):
        return factor * np.exp(-energy / 8.617e-5 / (300 + 8 * t))

    def reaction(u, x, t):
        trapping = arrhenius(8.96e-17, 0.39, t) * u[0] * (sites - u[1])
        rate = trapping - arrhenius(1e13, 0.87, t) * u[1]
        return -rate, rate

    def problem():
        basis = line.basis()
        free = fk.Continuous(
            basis, diffusivity=lambda x, t: arrhenius(4.1e-7, 0.39, t), dirichlet=0
        )
        space = fk.Species({"free": free, "held": fk.Continuous(basis, diffusivity=0)})
        return fk.Problem(space, alpha=1, reaction=reaction, initial={"held": sites})

    def rates(t, y):
        free, held = reaction(u := y.reshape(2, -1), None, t)
        free += line.diffusion(u[0], np.full(line.size, arrhenius(4.1e-7, 0.39, t)))
        free[[0, -1]] = 0
        return np.append(free, held)

    one = sparse.identity(line.size)
    sparsity, start = (
        sparse.bmat([[line.sparsity, one], [one, one]]),
        np.outer([0, sites], one.data),
    )
    times = np.linspace(5, 60, 12)[: 1 if QUICK else None]
    return Job(problem, rates, start, times, 1e-4, 1e14, sparsity, (..., line.order), atol=1e10)


def tabulated_diffusion(vertices, diffusivity, wall, start, times):
    line = Line(vertices[::30] if QUICK else vertices)

    def problem():
        options = {"diffusivity": lambda u, x, t: diffusivity(u), "dirichlet": {"left": wall}}
        return fk.Problem(fk.Continuous(line.basis(), **options), alpha=1, initial=start)

    def rates(t, y):
        return line.diffusion(y, diffusivity(y)) * is_free

    is_free = np.arange(line.size) > 0
    rows = np.where(is_free, start, wall)[None]
    return Job(problem, rates, rows, times, 1e-3, abs(wall), line.sparsity, (..., line.order))


def latent_heat():
    kelvin = np.linspace(0, 2500, 25001)
    heat = 450 * kelvin + 1e5 * (1 + erf((kelvin - 1356) / 20 / 2**0.5))
    table, (wall, start) = np.gradient(kelvin, heat), np.interp([700, 1500], kelvin, heat)
    vertices, table = np.linspace(0, 0.3, 301), 300 / 8200 * table
    return tabulated_diffusion(
        vertices, lambda u: np.interp(u, heat, table), wall, start, [20, 200]
    )


def noisy_table():
    """D = 1 + 4 u², measured at 200 values of u with errors of 5 %."""
    values = np.linspace(0, 1, 200)
    table = (1 + 4 * values**2) * (1 + 0.05 * np.random.default_rng(0).normal(size=200))
    vertices = np.linspace(0, 1, 121)
    return tabulated_diffusion(vertices, lambda u: np.interp(u, values, table), 1, 0, [0.01, 0.1])


JOBS = {
    "Robertson": lambda: well_mixed(robertson, [1, 0, 0], 1e11, 1e-14),
    "van_der_Pol": lambda: well_mixed(van_der_pol, [2, 0], 2000, 1e-3),
    "HIRES": lambda: well_mixed(hires, [1, 0, 0, 0, 0, 0, 0, 0.0057], 321.8122, 1e-4),
    "Oregonator": lambda: well_mixed(oregonator, [1, 2, 3], 360, 1e-3),
    "E5": lambda: well_mixed(e5, [1.76e-3, 0, 0, 0], 1e13, 1e-20, atol=1e-24),
    "desorption": thermal_desorption,
    "latent_heat": latent_heat,
    "noisy_table": noisy_table,
}


def ours(job):
    solution = fk.solve(job.problem(), job.times, tol=job.tol, atol=job.atol, progress=False)
    return solution.u.reshape(-1, *job.start.shape)[job.order], solution.stats


def radau(job, tol):
    options = {"rtol": tol, "atol": tol * job.negligible, "jac_sparsity": job.sparsity}
    span, start = (0, job.times[-1]), job.start.ravel()
    result = solve_ivp(job.rates, span, start, "Radau", job.times, **options)
    return result.y.T.reshape(-1, *job.start.shape) if result.success else np.nan * job.start


def error(job, states, reference):
    sizes = np.linalg.norm(reference, axis=-1) + job.atol / job.tol
    return np.max(np.linalg.norm(states - reference, axis=-1) / sizes)


def timed(function, *arguments):
    seconds = []
    while len(seconds) < (1 if QUICK else 3) and sum(seconds) < 5:
        start = time.process_time()
        result = function(*arguments)
        seconds.append(time.process_time() - start)
    return result, min(seconds)


if __name__ == "__main__":
    for name in [word for word in sys.argv[1:] if word in JOBS] or JOBS:
        job = JOBS[name]()
        reference = radau(job, job.tol * (1e-2 if QUICK else 1e-6))
        (states, stats), own = timed(ours, job)
        reached, tol = max(error(job, states, reference), FINEST), 10 * job.tol
        while not error(job, radau(job, tol), reference) <= reached and not QUICK:
            tol /= 10**0.5
        states, peer = timed(radau, job, tol)
        print(
            f"{name:12} {own:5.2f} s, error {reached:.0e}, {stats['steps']:4} steps, "
            f"{stats['factorisations']:5} factorisations; Radau {peer:5.2f} s at rtol={tol:.0e}, "
            f"error {error(job, states, reference):.0e}; ratio {own / peer:.1f}",
            flush=True,
        )

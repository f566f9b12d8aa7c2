"""A second solver for the equations of the manual, on the interval (0, 1).

It shares no code with skfem_fk or scikit-fem, and is written to be checked by eye: all matrices
are dense, and each formula is the one in the manual. Space is discretised by continuous spectral
elements. A linear equation with fixed coefficients is solved by Talbot's inversion of its Laplace
transform; any other by implicit Euler steps, extrapolated to a step of zero.

Throughout, z is the Laplace variable, s = z + κ + the rate of resetting, φ is the memory's symbol
and ψ = φ(s) / s. A *field* is an array of values at the Gauss points, species after species.
`test_interval_reference.py` holds this module against closed forms.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import block_diag

CELLS, DEGREE = 8, 7
MEMBRANE_AT = 0.5


@dataclass(frozen=True)
class PowerLaw:
    """The memory φ(s) = s^α, where α < 1 is a function of x."""

    order: Callable

    def symbol(self, s, x):
        return s ** self.order(x)

    def exponentials(self, x):
        """Return c, λ and w with ψ(s) = c + Σ w / (s + λ), with one column for each x.

        This is the trapezoidal rule in log λ for s^(α−1) = sin(πα)/π ∫ λ^(α−1) / (s + λ) dλ.
        Beyond the last rate, s is negligible beside λ, and c is the sum of those terms.
        """
        alpha, spacing = self.order(x), 0.75
        rates = np.exp(np.arange(-36, 42, spacing))[:, None]
        weights = spacing * np.sin(np.pi * alpha) / np.pi * rates**alpha
        instant = weights[-1] / rates[-1] / np.expm1((1 - alpha) * spacing)
        return instant, rates, weights


@dataclass(frozen=True)
class ImmobileZone:
    """The memory φ(s) = s (1 + capacity · rate / (s + rate)); without a capacity it is α = 1."""

    rate: float
    capacity: float

    def symbol(self, s, x):
        return s * (1 + self.capacity * self.rate / (s + self.rate))

    def exponentials(self, x):
        """Return c, λ and w with ψ(s) = c + Σ w / (s + λ)."""
        return 1, np.array([[self.rate]]), np.array([[self.capacity * self.rate]])


@dataclass(frozen=True)
class Equation:
    """capacity · D_t u = (D u')' + drift u' + source + reaction, where D_t has the memory and κ.

    The left wall absorbs, and the right wall reflects unless it has data. A second species has its
    own constant diffusivity, no drift, no membrane and reflecting walls; it shares the rest.
    """

    memory: PowerLaw | ImmobileZone
    initial: Callable | float  # a function of x, or the place of a unit point mass
    kappa: Callable = np.zeros_like
    kappa_in_time: Callable | None = None  # a function of x and t, which is added to κ
    capacity: Callable = np.ones_like
    diffusivity: Callable | float = 1.0  # a number, or D(u, x, t)
    drift: float = 0.0
    permeability: float | None = None  # of a membrane at MEMBRANE_AT
    influx: tuple[float, float] = (0.0, 0.0)  # (a, b) for D u' = a + b t on the right wall
    contact: float = 0.0  # every species has this times D as its Robin coefficient on the right
    source: Callable = np.zeros_like
    reaction: Callable | None = None  # r(u, x, t)
    second_diffusivity: float | None = None
    exchange: tuple = ((0.0,),)
    reset_rate: float = 0.0
    reset_density: Callable = np.ones_like  # it is normalised in the measure capacity · dx
    age: float = 0.0
    forward: bool = False


# ------------------------------------------------------------------------------------------- space

_NODES, _WEIGHTS = legendre.leggauss(DEGREE + 1)
GAUSS_POINTS = ((np.arange(CELLS)[:, None] + (_NODES + 1) / 2) / CELLS).ravel()
GAUSS_WEIGHTS = np.tile(_WEIGHTS / 2 / CELLS, CELLS)


def _lagrange(nodes, at, derivative=0):
    """Return the Lagrange polynomials of `nodes` in (−1, 1), with one row for each of `at`."""
    coefficients = np.linalg.inv(legendre.legvander(nodes, DEGREE))
    return legendre.legval(at, legendre.legder(coefficients, derivative)).T


@cache
def _interpolation(x, derivative=0):
    """Return the row that takes one species' field to its value, or a derivative, at x."""
    cell = min(int(x * CELLS), CELLS - 1)
    row = np.zeros((CELLS, DEGREE + 1))
    row[cell] = _lagrange(_NODES, 2 * (x * CELLS - cell) - 1, derivative)
    return row.ravel() * (2 * CELLS) ** derivative


@cache
def _shape_functions(has_membrane):
    """Return the values and the slopes of the nodal basis, with one row for each Gauss point.

    The unknowns run from left to right. At a membrane there are two, one for each side.
    """
    lobatto = np.concatenate([[-1], legendre.Legendre.basis(DEGREE).deriv().roots(), [1]])
    values, slopes = np.zeros((2, CELLS, DEGREE + 1, CELLS * DEGREE + 1 + has_membrane))
    for cell in range(CELLS):
        first = cell * DEGREE + (has_membrane and cell >= MEMBRANE_AT * CELLS)
        own = slice(first, first + DEGREE + 1)
        values[cell, :, own] = _lagrange(lobatto, _NODES)
        slopes[cell, :, own] = _lagrange(lobatto, _NODES, derivative=1) * 2 * CELLS
    return values.reshape(len(GAUSS_POINTS), -1), slopes.reshape(len(GAUSS_POINTS), -1)


class Galerkin:
    """The weak form of an `Equation`. Its unknowns leave out the one on the absorbing wall."""

    def __init__(self, equation):
        self.equation = equation
        values, slopes = _shape_functions(equation.permeability is not None)
        bases = [(values[:, 1:], slopes[:, 1:])]
        diffusivities = [equation.diffusivity]
        if equation.second_diffusivity is not None:
            diffusivities.append(equation.second_diffusivity)
            # An immobile species need not be continuous, so its values are its unknowns.
            identity = np.eye(len(GAUSS_POINTS))
            is_mobile = equation.second_diffusivity > 0
            bases.append(_shape_functions(False) if is_mobile else (identity, 0 * identity))
        self.values, self.slopes = (block_diag(*matrices) for matrices in zip(*bases))
        self.species = np.repeat(np.arange(len(bases)), len(GAUSS_POINTS))
        self.x, self.dx = np.tile(GAUSS_POINTS, len(bases)), np.tile(GAUSS_WEIGHTS, len(bases))

        self.capacity = equation.capacity(self.x)
        self.decay = equation.kappa(self.x) + equation.reset_rate
        self.initial = self._initial_field()
        self.right_walls = np.kron(np.eye(len(bases)), _interpolation(1.0)) @ self.values
        self._fixed_diffusivities = [0 if callable(each) else each for each in diffusivities]
        self._fixed_stiffness = self._diffusion(np.take(self._fixed_diffusivities, self.species))
        self._fixed_stiffness += self._membrane() + self._contact() - self._drift_and_exchange()

    def load(self, field):
        """Return ∫ field · v for each basis function v."""
        return self.values.T @ (self.dx * field)

    def mass(self, field):
        """Return the matrix of ∫ field · u v."""
        return (self.values.T * (self.dx * field)) @ self.values

    def stiffness(self, u=None, t=None):
        """Return the matrix of −L. The field `u` and the time are needed if D depends on them."""
        if not callable(self.equation.diffusivity):
            return self._fixed_stiffness
        varying = self.equation.diffusivity(u, self.x, t) * (self.species == 0)
        return self._fixed_stiffness + self._diffusion(varying)

    def reset_mean(self):
        """Return the weights that take a field u to ∫ ρ u, its mean just after a reset."""
        weights = self.dx * self.capacity * self.equation.reset_density(self.x)
        return weights / weights.sum()

    def matrix(self, s, psi, stiffness):
        """Return the matrix of φ(s) u − L u − rate · ψ ∫ ρ u, which is transposed if forward."""
        matrix = self.mass(self.capacity * s * psi) + stiffness
        if self.equation.reset_rate:
            restart = np.outer(self.load(self.capacity * psi), self.reset_mean() @ self.values)
            matrix = matrix - self.equation.reset_rate * restart
        return matrix.T if self.equation.forward else matrix

    def _initial_field(self):
        """A point mass becomes the field whose integral with v is v at that point."""
        if callable(self.equation.initial):
            return self.equation.initial(self.x)
        return np.resize(_interpolation(self.equation.initial), len(self.x)) / self.dx

    def _diffusion(self, diffusivity):
        return (self.slopes.T * (self.dx * diffusivity)) @ self.slopes

    def _drift_and_exchange(self):
        drift = self.equation.drift * (self.species == 0)[:, None] * self.slopes
        exchange = np.kron(self.equation.exchange, np.eye(len(GAUSS_POINTS))) @ self.values
        return (self.values.T * self.dx) @ (drift + exchange)

    def _membrane(self):
        """Return the matrix of P (u⁻ − u⁺) (v⁻ − v⁺)."""
        jump = np.zeros(self.values.shape[1])
        left_side = round(MEMBRANE_AT * CELLS) * DEGREE - 1
        jump[left_side : left_side + 2] = 1, -1
        return (self.equation.permeability or 0) * np.outer(jump, jump)

    def _contact(self):
        robin = self.equation.contact * np.array(self._fixed_diffusivities)
        return (self.right_walls.T * robin) @ self.right_walls


# --------------------------------------------------------------------- time, by Laplace inversion


def talbot_rule(t, count=26):
    """Return z and w with f(t) = Σ w F(z), on the contour of Trefethen, Weideman and Schmelzer.

    The second half of the nodes lies above the real axis, and mirrors the first.
    """
    angle = (np.arange(count) + 0.5) * 2 * np.pi / count - np.pi
    cotangent = 1 / np.tan(0.6407 * angle)
    z = count / t * (0.5017 * angle * cotangent - 0.6122 + 0.2645j * angle)
    dz = count / t * (0.5017 * (cotangent - 0.6407 * angle * (1 + cotangent**2)) + 0.2645j)
    return z, np.exp(z * t) * dz / (1j * count)


def first_wait(equation, s, x):
    """Return the transform ĥ(s) of the density of the first wait; it is 1 without an age.

    As a function of the age, ĥ has the transform (φ(λ) − φ(s)) / ((λ − s) φ(λ)).
    """
    if not equation.age:
        return 1
    nodes, weights = talbot_rule(equation.age)
    nodes, symbol = nodes[:, None], equation.memory.symbol
    return weights @ ((1 - symbol(s, x) / symbol(nodes, x)) / (nodes - s))


def transform(space, z):
    """Return the Laplace transforms of two fields: the solution, and the part on which L acts."""
    equation, s = space.equation, z + space.decay
    psi = equation.memory.symbol(s, space.x) / s
    moved = first_wait(equation, s, space.x)
    # The forward equation is the adjoint, so the factors before and after the solve change places.
    before, after = (moved, psi) if equation.forward else (psi, moved)

    level, slope = equation.influx
    load = space.load(space.capacity * before * space.initial + equation.source(space.x) / z)
    load += (level / z + slope / z**2) * space.right_walls[0]
    mobile = space.values @ np.linalg.solve(space.matrix(s, psi, space.stiffness()), load)
    still_waiting = (1 - moved) / s * space.initial
    return np.array([after * mobile + still_waiting, mobile])


def by_inversion(space, t):
    """Return the two fields of `transform` at the time t."""
    terms = [w * transform(space, z) for z, w in zip(*talbot_rule(t)) if z.imag > 0]
    return 2 * np.sum(terms, axis=0).real


# --------------------------------------------------------------------------------- time, by steps


def euler_steps(space, end, count):
    """Return the two fields of `transform` at the time `end`, after `count` graded steps.

    The memory is the convolution Ψ v = c v + Σ w y, where y' + (λ + κ) y = v. With it,

        backward:  Ψ (u' + κ u − rate ∫ ρ u) = L u + f,
        forward:   g' + κ g − rate ρ ∫ g = L* m + f,  where g = Ψ m,

    and κ includes the rate of resetting. An implicit Euler step replaces d/dt by z = 1 / step,
    so its matrix is that of the transform. D and the reaction take u from the step before.
    """
    equation, x = space.equation, space.x
    assert not equation.age, "an age is known only in the Laplace domain"
    assert not (equation.forward and equation.reset_rate), "forward, resetting needs inversion"
    instant, rates, weights = equation.memory.exponentials(x)
    state, modes = space.initial, np.zeros((len(rates), len(x)))
    grid = end * np.linspace(0, 1, count + 1) ** 5
    for t, z in zip(grid[1:], 1 / np.diff(grid)):
        s = z + space.decay + (equation.kappa_in_time(x, t) if equation.kappa_in_time else 0)
        damping = 1 / (s + rates)
        psi = instant + (weights * damping).sum(axis=0)
        past = z * (weights * damping * modes).sum(axis=0)  # so that Ψ v = ψ v + past

        known = z * state - s * past if equation.forward else psi * z * state - past
        supply = equation.source(x) + (equation.reaction(state, x, t) if equation.reaction else 0)
        level, slope = equation.influx
        load = space.load(space.capacity * known + supply)
        load += (level + slope * t) * space.right_walls[0]
        matrix = space.matrix(s, psi, space.stiffness(state, t))
        mobile = space.values @ np.linalg.solve(matrix, load)

        if equation.forward:
            convolved, state = mobile, psi * mobile + past
        else:
            restarted = equation.reset_rate * (space.reset_mean() @ mobile)
            convolved, state = s * mobile - z * state - restarted, mobile
        modes = damping * (z * modes + convolved)
    return np.array([state, mobile])


def by_steps(space, t, counts=(12, 18, 27, 40, 60)):
    """Return the value at 0 of the polynomial in 1 / count through the results of `euler_steps`."""
    weights = np.linalg.inv(np.vander(1 / np.array(counts), increasing=True))[0]
    return sum(weight * euler_steps(space, t, count) for weight, count in zip(weights, counts))


# ---------------------------------------------------------------------------------------- results


@dataclass(frozen=True)
class Result:
    """A solution at several times. Its fields are shaped (times, species, Gauss points)."""

    equation: Equation
    times: tuple[float, ...]
    whole: np.ndarray
    mobile: np.ndarray

    def probe(self, points):
        """Return the values at `points`, shaped (times, species, points)."""
        return self.whole @ np.transpose([_interpolation(x) for x in points])

    def flux(self):
        """Return D u' of the first species on the absorbing wall, at each time."""
        return self._through_the_left_wall(self.whole)

    def outflow(self):
        """Return the same for the mobile part of a density."""
        return self._through_the_left_wall(self.mobile)

    def _through_the_left_wall(self, field):
        diffusivity = self.equation.diffusivity
        if callable(diffusivity):
            diffusivity = diffusivity(0.0, 0.0, np.array(self.times))
        return diffusivity * (field[:, 0] @ _interpolation(0.0, derivative=1))


@cache
def solve(equation, times, method=None):
    """Return the `Result` at a tuple of `times`, by inversion where that applies."""
    needs_steps = equation.reaction or equation.kappa_in_time or callable(equation.diffusivity)
    method = method or (by_steps if needs_steps else by_inversion)
    space = Galerkin(equation)
    fields = np.array([method(space, t) for t in times])
    fields = fields.reshape(len(times), 2, -1, len(GAUSS_POINTS))
    return Result(equation, times, whole=fields[:, 0], mobile=fields[:, 1])


def survival_and_moment(equation, times):
    """Return the `Result`s E[u₀(X_t)] and E[A u₀(X_t)], over the paths that are alive at t.

    A accumulates at the rate κ, and by `contact` times the local time on the right wall. With both
    multiplied by p the solution is E[exp(−p A) u₀(X_t)], which is differenced at p = 0.
    """

    def weighted(p):
        scaled = {"kappa": lambda x: p * equation.kappa(x), "contact": p * equation.contact}
        return solve(replace(equation, **scaled), times)

    p = 1e-4
    below, above = weighted(-p), weighted(p)
    survival = replace(below, whole=(below.whole + above.whole) / 2, mobile=None)
    moment = replace(below, whole=(below.whole - above.whole) / (2 * p), mobile=None)
    return survival, moment

"""The state at t = ∞ of a system with constant data, as the limit of z û(z) for z → 0.

Let T(z) be the system's left side, and b the constant load. If T(0) is regular, the initial value
is forgotten, and the limit v solves T(0) v = b.

Otherwise something is conserved, such as the mass in a sealed box. Write T(z) = T(0) + E. For a
vanishing z, the iteration (T(0) + E) v_new = b + E v_old keeps the conserved quantities. It starts
with z times the data at t = 0 in place of E v_old. The same holds for any multiple of E, if those
data are scaled alike. So E is *raised* to a size that rounding cannot hide, but that is still so
small that a few iterations damp everything that is not conserved. If b feeds a conserved quantity,
v rises by the same amount in each iteration, and has no limit.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...checks import ranks
from ...checks.types import Coefficients, Load
from ...core.accuracy.rounding import is_serious
from ...core.factors import FactorTable
from ...core.resolve import Resolvent
from ...core.system import System
from ...core.terms import At, Datum, Factor, Term, one, symbol_of
from ...linalg import ROUGH_SOLVE, Solved, gathered

# The condition number of T(0), estimated with a random load, above which T(0) may be singular up to
# rounding.
_SINGULAR = 1e13
# The condition number above which T(0) is exactly singular, apart from the tiny value that stands
# in for φ(0).
_CONSERVED = 1e50
# The size to which E is raised, relative to T(0). The second value applies if the solver keeps the
# null modes exact.
_RAISED, _BARELY_RAISED = 1e-8, 1e-20
_MOST_ITERATIONS = 30
_ZERO = np.zeros(1, complex)
# Two small values of z, whose results show whether there is a limit. They are imaginary, since no
# formula of a memory cancels there. If κ is nowhere 0, the second pair is used, as fractions of the
# least |κ|.
_VANISHING, _SHARES_OF_KAPPA = (1e-40j, 1e-80j), (2e-5j, 1e-5j)


class FinalValue:
    """The state at t = ∞ of a `system` with a constant `load`.

    `impulse` is the time integral of a further load that dies out, or None if that is not known.
    `conserves` tells whether the left side T(0) is singular, so that some quantity is conserved.
    """

    def __init__(self, system: System, load: Load, impulse: Load | None, tol: float) -> None:
        # A path that waits at t = 0 has moved by the end.
        self.system, self.load, self.tol = system.without_waiting(), load, tol
        self.is_real = system.is_real and ranks.everywhere(np.isrealobj(load))
        self.is_loaded = ranks.anywhere(load.any())
        self.doubt = 0.0  # a relative error that no solve can reduce
        self.raised = _RAISED
        self.conserves = self._conserves()
        if self.conserves and impulse is None:
            raise ValueError(
                "np.inf in times: nothing leaves, so the limit depends on the integral of a "
                "function f(x, t) over all time, which is not known. Give those data as a Record."
            )
        has_matrix = system.evolution.obstacle == "terms" and any(
            each is not system.mass for _, each in system.operators[1:]
        )
        if self.conserves and has_matrix:
            raise ValueError(
                "np.inf in times: nothing leaves, and what a matrix in terms conserves is not "
                "known. Ask for a finite time."
            )
        if impulse is not None:
            self.is_real &= ranks.everywhere(np.isrealobj(impulse))
            self.system = replace(self.system, right=(*system.right, Term(one, Datum(impulse))))

    def solve(self, accuracy: float) -> Coefficients:
        """Return the state at t = ∞ to a relative `accuracy`; raise a ValueError if infinite."""
        matrices, least = self.system.matrices, ranks.least(np.abs(self.system.kappa).min())
        values = least * np.array(_SHARES_OF_KAPPA) if least else np.array(_VANISHING)
        if self.conserves:
            near, nearer = (self._output(self._iterated(z, accuracy), z) for z in values)
        else:
            v = Resolvent.at_node(self.system, 0, accuracy).solve_rows(self.load[None])[0]
            near, nearer = (self._output(v, z) for z in _VANISHING)
        if matrices.norm(nearer) <= self.tol * matrices.norm(near):  # u falls like a power of t
            self.doubt *= self.conserves  # otherwise rounding cannot move a 0
            return 0 * nearer
        scale = max(matrices.norm(near), self.conserves * matrices.norm(self.system.initial))
        rise = 1 + self.tol if self.is_loaded and not self.conserves else 2
        if not matrices.norm(nearer) <= rise * scale:
            raise _infinite("it grows, if only like a power of t")
        self.doubt = max(self.doubt, matrices.norm(nearer - near) / (scale or 1.0))
        return nearer

    def _output(self, v: Coefficients, z: complex) -> Coefficients:
        """Return u = Σ_i h_i(z) C_i v, the system's `output` sum; `v` itself if it has none."""
        if self.system.output:
            solved = Solved(np.arange(1), v[None])
            resolvent = Resolvent.at_node(replace(self.system, left=()), z, 1.0)
            v = gathered(resolvent.output([solved]))[0]
        return v.real if self.is_real else v

    @np.errstate(all="ignore")
    def _conserves(self) -> bool:
        """Whether the left side is singular at z = 0, as far as the solver can tell.

        This also sets `raised` and `doubt`.
        """
        system, matrices = self.system, self.system.matrices
        load = np.random.default_rng(0).normal(size=matrices.size)
        load[matrices.multipliers] = 0
        try:
            v = Resolvent.at_node(system, 0, ROUGH_SOLVE).solve_rows(load[None])[0]
        except RuntimeError:  # SuperLU met a zero pivot
            if ranks.has_communicator():  # an iteration has failed, which shows nothing
                raise
            return True
        v[matrices.multipliers] = 0
        has_kappa = ranks.anywhere(np.any(system.kappa))
        image = _left_side(system, 0, load) if has_kappa else matrices.apply_stiffness(load)
        norms = ranks.largest([np.linalg.norm(each) for each in (v, image, load)])
        condition = norms[0] * norms[1] / norms[2] ** 2
        is_exact = not condition or not condition < _CONSERVED
        if is_exact and not self.is_loaded:  # the rounding in a load would be magnified
            self.raised = _BARELY_RAISED
        if system.has_own_mass or system.rank_one or system.evolution.obstacle == "terms":
            is_singular, rounding = is_exact or bool(condition > _SINGULAR), 0.0
        else:
            shift = np.abs(symbol_of(system.memory, np.abs(np.asarray(system.kappa)))).mean()
            rounding = matrices.rounding_error(ranks.least(shift), system.solver.counts)
            is_singular = is_exact or bool(condition > _SINGULAR and rounding > self.tol)
        if is_singular and matrices.leaks and (matrices.is_closed or not is_exact):
            raise ValueError(
                "np.inf in times: the walls absorb so little that it is lost in rounding, and the "
                "limit cannot be found. Ask for a finite time, or seal those walls."
            )
        # If T(0) counts as singular only up to rounding, that rounding has been allowed for.
        if is_serious(rounding, self.tol) and (is_exact or not is_singular):
            self.doubt = min(rounding, 1.0)
        return is_singular

    def _iterated(self, z: complex, accuracy: float) -> Coefficients:
        """Return the limit of the unknown v by iteration at a small `z`.

        This serves a left side that is singular at z = 0.
        """
        system, norm = self.system, self.system.matrices.norm
        excess = _with_factors(system, _excess)
        gain = 1.0
        if not ranks.everywhere(np.all(system.kappa)):
            random = np.random.default_rng(0).normal(size=system.matrices.size)
            size = _largest(_left_side(system, 0, random))
            wanted = self.raised * size if size > 1 / _CONSERVED else 1.0
            # A mass with derivatives is far smaller on the smooth modes, which are those that stay.
            probes = random, system.matrices.quadrature.constant
            gain = wanted / min(filter(None, (_largest(_left_side(excess, z, v)) for v in probes)))
        raised = Resolvent.at_node(_with_factors(system, partial(_raised, gain)), z, accuracy)
        spread = raised.table.spread
        data = [datum.times(spread(factors[0])) for factors, datum in raised.right_side()]
        carried = z * np.sum(data, axis=0)
        states = [0 * carried, 0 * carried]
        for _ in range(_MOST_ITERATIONS):
            states.append(raised.solve_rows((self.load + gain * carried)[None])[0])
            carried, rise = _left_side(excess, z, states[-1]), states[-1] - states[-2]
            scale = max(map(norm, states))
            bend = norm(rise - states[-2] + states[-3])
            if len(states) > 3 and bend <= accuracy * scale:
                break
        surplus = gain * ranks.total(np.abs(_left_side(excess, z, rise)).sum())
        if surplus > self.tol * ranks.total(np.abs(self.load).sum()) > 0:
            raise _infinite("the data feed in more or less than they take out, and nothing leaves")
        moved = (bend if self.is_loaded else norm(rise)) / (scale or 1.0)
        # A mode that is slow relative to the raised E may still be far from its limit.
        is_hidden = moved > self.tol and self.raised == _RAISED
        self.doubt = max(self.doubt, 1.0 if is_hidden else moved)
        return states[-1] - (len(states) - 2) * rise


def _left_side(system: System, z: complex, v: Coefficients) -> Load:
    """Return T(z) v, where T is the left side of `system`."""
    table = FactorTable(system, node := _ZERO + z, np.zeros(1))
    at = table.at(node)
    return np.sum([term.times(table.spread(table.of(term, at)[0]), v) for term in system.left], 0)


def _largest(load: Load) -> float:
    return ranks.largest(np.abs(load).max())


def _with_factors(system: System, change: Callable[[Factor, At], np.ndarray]) -> System:
    """Return `system` with each f in its left side Σ f(z) A v replaced by ``change(f, at)``."""
    left = [replace(term, factor=partial(change, term.factor)) for term in system.left]
    return replace(system, left=tuple(left))


def _excess(factor: Factor, at: At) -> np.ndarray:
    """Return f(z) − f(0), for the `factor` f."""
    return factor(at) - factor(replace(at, nodes=0 * at.nodes))


def _raised(gain: float, factor: Factor, at: At) -> np.ndarray:
    """Return f(0) + gain · (f(z) − f(0)), for the `factor` f."""
    return factor(replace(at, nodes=0 * at.nodes)) + gain * _excess(factor, at)


def _infinite(cause: str) -> ValueError:
    """Return the error that says that the limit is infinite, for this `cause`."""
    return ValueError(
        f"The limit at t = inf, or omega = 0, is infinite as far as rounding lets it be told: "
        f"{cause}. Ask for a finite time, or add an absorbing wall or a decay."
    )

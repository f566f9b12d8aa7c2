"""The moments of the path functional A, from the Taylor series of a system's solution in p.

A is the integral of the potential U along a path. The weight exp(−p A) turns s = z + κ into s + p U
in every factor. Let T_k, b_k and v_k be the coefficients of p^k in the left side, the right side
and the unknown. Comparing powers of p gives

    T_0 v_n = b_n − Σ_(k=1..n) T_k v_(n−k).

The series of û is the product of the series of the output with that of v. The moment of order n is
(−1)ⁿ n! times its coefficient û_n.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import factorial
from typing import Any

import numpy as np

from ..checks.machine import CHUNK
from ..checks.threads import slices
from ..checks.types import Values
from ..linalg import LinearMap, gathered
from .factors import FactorTable
from .resolve import Resolvent
from .system import System
from .terms import At, Datum, Term

# Taylor coefficients come from Cauchy's formula on a circle. This is its radius, as a fraction of
# the distance to the nearest singularity; the error is CLEARANCE to the power of the points.
CLEARANCE = 0.75
_ROOTS = np.exp(2j * np.pi * np.arange(256) / 256)
# The relative accuracy of the expansion of factors that vary in space. Their derivatives lose a few
# digits of it.
_EXPANSION = 1e-13
# A Taylor coefficient below this fraction of the largest one is rounding error, and is set to 0.
_NOISE = 1e-15


def moment_transforms(
    system: System,
    nodes: np.ndarray,
    accuracies: np.ndarray,
    order: int,
    clearance: Callable[[At], Any],
    centre: complex = 0.0,
) -> list[np.ndarray]:
    """Return the transforms of the moments of orders 0 to `order`, each as (nodes, unknowns).

    They are taken at z = `nodes` + `centre`, to the relative `accuracies`. The function `clearance`
    gives the radius round s = z + κ within which the factors have no singularity.
    """
    table = FactorTable(system, nodes, np.full(len(nodes), _EXPANSION), centre)
    resolvent = Resolvent(table, nodes, accuracies)
    series = _TaylorCoefficients(table, resolvent.at, CLEARANCE * clearance(resolvent.at), order)
    found = [gathered(resolvent.solve(resolvent.right_side()))]
    signs = [(1, term) for term in system.right] + [(-1, term) for term in system.left]
    for n in range(1, order + 1):
        found.append(resolvent.solve_rows(series.products(signs, found, n)))
    if system.output:
        signs = [(1, term) for term in system.output]
        found = [series.products(signs, found[: n + 1], n) for n in range(order + 1)]
    return [(-1) ** n * float(factorial(n)) * rows for n, rows in enumerate(found)]


class _TaylorCoefficients:
    """The Taylor coefficients of all factors of a system round `at`, up to an `order`.

    The factors of pointwise terms are expanded in s, in units of the circles' `radii`. The other
    factors are expanded in p.
    """

    def __init__(self, table: FactorTable, at: At, radii: Any, order: int) -> None:
        self.table, self.at, self.order = table, at, order
        self.radii = np.broadcast_to(radii, np.broadcast_shapes(np.shape(radii), at.nodes.shape))
        terms = *table.system.left, *table.system.right, *table.system.output
        self.coefficients = self._by_cauchy([t for t in terms if _is_pointwise(t)], self._along_s)
        others = [term for term in terms if not _is_pointwise(term)]
        self.coefficients |= self._by_cauchy(others, self._along_p)

    def products(
        self, terms: Sequence[tuple[int, Term]], known: list[np.ndarray], n: int
    ) -> np.ndarray:
        """Return the coefficient of pⁿ in a sum of (sign, term) pairs, as (nodes, unknowns).

        `known` holds the first coefficients v_0, v_1, … of the unknown; the later ones count as 0.
        """
        count, size = known[0].shape
        rows = np.zeros((count, size), complex)
        for node in range(count):
            step = self.table.system.potential / self.table.spread(self.radii[node])
            sums: dict[LinearMap | None, Any] = {}
            for sign, term in terms:
                if self.coefficients[term][n + 1 - len(known) :, node].any():
                    loader, values = self._product(term, known, n, node, step)
                    sums[loader] = sums.get(loader, 0) + sign * values
            for loader, values in sums.items():
                rows[node] += loader.load(values) if loader else values
        return rows

    def _product(
        self, term: Term, known: list[np.ndarray], n: int, node: int, step: Values
    ) -> tuple[LinearMap | None, np.ndarray]:
        """Return the coefficient of pⁿ in one `term` at one `node`, as a pair (map, values).

        The map turns the values into a load. It is None if they already are one.
        """
        series = [self.table.spread(each) for each in self.coefficients[term][: n + 1, node]]
        operand, gain = term.operand, step if _is_pointwise(term) else 1.0
        if isinstance(operand, Datum):
            given = operand.vector if operand.values is None else operand.values
            return operand.through, series[n] * gain**n * given
        total: Any = 0.0
        for k, earlier in enumerate(known):  # Horner's rule
            total = total * gain + series[n - k] * operand.values(earlier[node])
        return operand.loader, total * gain ** (n + 1 - len(known))

    def _along_s(self, roots: np.ndarray) -> At:
        """Return `at` with s = z + κ moved to s + radius · root, for these `roots` of 1."""
        return replace(self.at, offset=self.at.offset + self.radii * roots)

    def _along_p(self, roots: np.ndarray) -> At:
        """Return `at` with the path weight's parameter p moved to p + root, for each root."""
        return replace(self.at, p=self.at.p + roots)

    def _by_cauchy(
        self, terms: list[Term], moved: Callable[[np.ndarray], At]
    ) -> dict[Term, np.ndarray]:
        """Return the Taylor coefficients of each term's factor, as (powers, nodes, space).

        `moved` maps roots of 1 to the arguments on the circle of Cauchy's formula.
        """
        powers, is_real = np.arange(self.order + 1), not np.imag(self.at.s).any()
        found: dict[Term, Any] = dict.fromkeys(terms, 0.0)
        for part in slices(len(_ROOTS), CHUNK // max(self.at.s.size, 1)):
            at, weights = moved(_ROOTS[part, None, None]), _ROOTS[part] ** -powers[:, None]
            for term in terms:
                values = self.table.of(term, at) + np.zeros((len(weights.T), 1, 1))
                # For a real s the imaginary parts suffice, and they do not cancel near 0.
                values = 2j * values.imag if is_real else values
                found[term] = found[term] + np.tensordot(weights, values, 1) / len(_ROOTS)
        for term, coefficients in found.items():
            coefficients[0] = self.table.of(term, self.at)
            coefficients[np.abs(coefficients) < _NOISE * np.abs(coefficients).max(axis=0)] = 0
        return found


def _is_pointwise(term: Term) -> bool:
    operand = term.operand
    return operand.values is not None if isinstance(operand, Datum) else operand.is_pointwise

"""The Taylor series of a system's solution in p, whose terms are the moments of A.

The weight exp(−p A) turns s into s + p U in every factor. If T_k and b_k are the terms of the two
sides, comparing powers of p gives

    T_0 v_n = b_n − Σ_(k=1..n) T_k v_(n−k),

and the output multiplies series likewise. The moment of order n is (−1)ⁿ n! times the term û_n.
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

# Taylor coefficients come from Cauchy's formula on a circle, which errs by clearance^points.
CLEARANCE = 0.75
_ROOTS = np.exp(2j * np.pi * np.arange(256) / 256)
_EXPANSION = 1e-13  # the accuracy of a memory that varies; its derivatives lose a few digits
_NOISE = 1e-15  # of a factor's size on the circle: a smaller coefficient is rounding


def moment_transforms(
    system: System,
    nodes: np.ndarray,
    accuracies: np.ndarray,
    order: int,
    clearance: Callable[[At], Any],
    centre: complex = 0.0,
) -> list[np.ndarray]:
    """Return the transforms of the moments up to an `order`, each with a row for each node.

    `clearance` tells how far from s the factors are regular.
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
    """The Taylor coefficients of the factors round `at`, in units of the circles' `radii`."""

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
        """Return the term n of a signed sum, as far as it involves the `known` terms of v."""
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
        """Return one term's share as values, and the map that makes a load of them."""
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
        return replace(self.at, offset=self.at.offset + self.radii * roots)

    def _along_p(self, roots: np.ndarray) -> At:
        return replace(self.at, p=self.at.p + roots)

    def _by_cauchy(
        self, terms: list[Term], moved: Callable[[np.ndarray], At]
    ) -> dict[Term, np.ndarray]:
        """Return the coefficients of each term, as (powers, nodes, values in space)."""
        powers, is_real = np.arange(self.order + 1), not np.imag(self.at.s).any()
        found: dict[Term, Any] = dict.fromkeys(terms, 0.0)
        for part in slices(len(_ROOTS), CHUNK // max(self.at.s.size, 1)):
            at, weights = moved(_ROOTS[part, None, None]), _ROOTS[part] ** -powers[:, None]
            for term in terms:
                values = self.table.of(term, at) + np.zeros((len(weights.T), 1, 1))
                # On the real axis the imaginary parts tell all, and they do not cancel near 0.
                values = 2j * values.imag if is_real else values
                found[term] = found[term] + np.tensordot(weights, values, 1) / len(_ROOTS)
        for term, coefficients in found.items():
            coefficients[0] = self.table.of(term, self.at)
            coefficients[np.abs(coefficients) < _NOISE * np.abs(coefficients).max(axis=0)] = 0
        return found


def _is_pointwise(term: Term) -> bool:
    operand = term.operand
    return operand.values is not None if isinstance(operand, Datum) else operand.is_pointwise

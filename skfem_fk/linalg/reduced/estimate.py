"""The errors of many Galerkin solutions, from a few rough solves.

The true residuals of all systems, each divided by the error that it may have, are mixed with random
weights into a few sketches. A rough inverse turns those into errors (Smetana, Zahm and Patera, SIAM
J. Sci. Comput. 41, 2019).

If the solutions are only read at a few points, the *duals* are solved too, whose loads are those
readings. For a symmetric K, a reading then errs by

    r_dualᵀ (s M + K)⁻¹ r  ≲  ‖error of the dual‖ · ‖error‖    in the energy norm,

so that each of the two needs only half the digits.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..inverses import Inverses
from ..krylov import energies
from .systems import Systems

SKETCHES = 4  # their root mean square is a tenth of the truth once in 5000 times
_UNKNOWN = 1e-80  # stands for the size of a solution until there is one
_ROUGH = 0.1  # the accuracy of an error, where half the digits will do


class Estimate(NamedTuple):
    """`errors` as columns, with their inner `products`. An `excess` of 1 is allowed."""

    errors: np.ndarray
    products: np.ndarray
    excess: float


class Estimator:
    """For `systems` that have relative `accuracies`, and their `duals` if there are any."""

    def __init__(
        self,
        systems: Systems,
        duals: list[Systems],
        accuracies: np.ndarray,
        inverses: Inverses,
        random: np.random.Generator,
    ) -> None:
        self.systems, self.duals, self.accuracies = systems, duals, accuracies
        self.inverses, self.quadrature, self.random = (
            inverses,
            inverses.structure.quadrature,
            random,
        )
        self.least = systems.levels.least(np.abs(systems.shifts).min(axis=0))

    def __call__(self, solved: np.ndarray, rights: np.ndarray, counts: Counter[str]) -> Estimate:
        """Both arrays are (sets, systems, vectors), with a further set for each dual."""
        allowed = self.accuracies * np.maximum(np.linalg.norm(solved[0], axis=1), _UNKNOWN)
        if self.duals:
            return self._of_readings(solved, rights, allowed, counts)
        sketches = self._sketch(self.systems, solved[0], allowed, SKETCHES)
        errors = self.inverses.errors(self.least, sketches, self.accuracies.min(), counts)
        products = self.quadrature.gram(errors)
        return Estimate(errors, products, products.trace().real / SKETCHES)

    def _of_readings(
        self, solved: np.ndarray, rights: np.ndarray, allowed: np.ndarray, counts: Counter[str]
    ) -> Estimate:
        # From a norm to a value; and the bound adds up errors that are meant to add in squares.
        allowed = allowed * np.sqrt(len(allowed) / self.quadrature.dx.sum())
        # Both factors of the bound are asked for the same relative accuracy.
        squares = np.maximum(np.abs((solved.conj() * rights).sum(axis=2)), _UNKNOWN)
        ratios, half = np.sqrt(squares[0] / squares[1:].mean(axis=0)), SKETCHES // 2
        own = self._sketch(self.systems, solved[0], np.sqrt(allowed * ratios), half)
        of_duals = [
            self._sketch(dual, coordinates, np.sqrt(allowed / ratios), half)
            for dual, coordinates in zip(self.duals, solved[1:])
        ]
        sketches = np.hstack([own, np.sum(of_duals, axis=0)])
        errors = self.inverses.errors(self.least, sketches, _ROUGH, counts, in_energy=True)
        products = energies(errors, sketches)
        factors = np.abs(products.diagonal()).reshape(2, half).mean(axis=1)
        return Estimate(errors, products, factors.prod())

    def _sketch(
        self, systems: Systems, coordinates: np.ndarray, allowed: np.ndarray, count: int
    ) -> np.ndarray:
        mixture = self.random.normal(size=(count, len(allowed), 2)).view(complex)[..., 0]
        return systems.sketch(coordinates, mixture / allowed)

"""The argument u of a user's ``f(u, x, t)``: one species' values, with access to the others."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from skfem import CellBasis


class SpeciesValues(np.ndarray):
    """The values of one species at some points; ``u["name"]`` gives those of another there."""

    others: Callable[[str], np.ndarray] | None = None

    @classmethod
    def of(cls, values: np.ndarray, others: Callable[[str], np.ndarray]) -> "SpeciesValues":
        """Return `values` as a view, in which ``u[name]`` calls ``others(name)``."""
        view = values.view(cls)
        view.others = others
        return view

    def __getitem__(self, index: Any) -> Any:
        others = self.others
        if others and isinstance(index, str):
            return others(index)
        part = self.view(np.ndarray)[index]
        if others and isinstance(index, np.ndarray):  # the cells of a subdomain
            return self.of(part, lambda name: others(name)[index])
        return part

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter(self.view(np.ndarray))

    def __array_wrap__(self, array: np.ndarray, context: Any = None, scalar: bool = False) -> Any:
        return array[()] if scalar else array.view(np.ndarray)  # a result is a plain array


class LocalState(NamedTuple):
    """A state, cell by cell, as one species sees it.

    `own` holds the coefficients of that species, shaped (cells, functions). `every` holds those of
    all species side by side, in the order of their `names`.
    """

    own: np.ndarray
    every: np.ndarray
    names: tuple[str, ...]

    @classmethod
    def of_species(cls, basis: CellBasis, u: np.ndarray) -> "list[LocalState]":
        """Return the local state of each species in the coefficients `u`; one if there are none."""
        local, names = u[basis.element_dofs.T], getattr(basis, "names", ())
        return [cls(own, local, names) for own in np.split(local, len(names) or 1, axis=1)]

    def values(self, sample: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return what a user's function gets as u, given the map from coefficients to values."""

        def other(name: str) -> np.ndarray:
            number = species_number(name, self.names)
            return sample(np.split(self.every, len(self.names), axis=1)[number])

        return SpeciesValues.of(sample(self.own), other) if self.names else sample(self.own)


def species_number(name: str, names: tuple[str, ...]) -> int:
    """Return the index of the species in a user's ``u[name]``, or raise a `KeyError`."""
    if name not in names:
        raise KeyError(f"u[{name!r}] is no species; they are {list(names)}.")
    return names.index(name)

"""A solution as an ``.npz`` archive of plain arrays, with one JSON text that describes them."""

import json
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
import skfem
from skfem.generic_utils import OrientedBoundary

from .. import elements
from ..checks.types import Coefficients, Name
from ..fields.expression import Expression
from ..geometry.stacked import Stacked, unstacked
from ..linalg import Quadrature
from ..spaces.discretisation import Discretisation
from .files import replacing

FORMAT_VERSION = 1
_GROUPS = ("boundaries", "subdomains")


class Archived(Discretisation):
    """It has lost L, but keeps the `fluxes` that the states had."""

    fluxes: dict[str, np.ndarray]
    species: "Sequence[Archived]" = ()

    def flux(self, wall: Name, *states: Any) -> np.ndarray:  # type: ignore[override]
        if str(wall) not in self.fluxes:
            raise ValueError(f"wall={wall!r} has no flux in this file, only {list(self.fluxes)}.")
        return self.fluxes[str(wall)].copy()

    @property
    def parts(self) -> Sequence[Discretisation]:
        return self.species or [self]

    def component(self, number: int, multipliers: Any) -> tuple[Discretisation, Any]:
        return (
            super().component(number, multipliers)
            if not self.species
            else (self.species[number], None)
        )

    def crossing(self, *arguments: Any) -> np.ndarray:  # type: ignore[override]
        raise ValueError(
            "out_of needs the space, which a file does not hold. Take the flux before."
        )

    def slopes(self, u: Coefficients, t: float, X: np.ndarray, cells: np.ndarray) -> np.ndarray:
        if isinstance(self.basis.elem, elements.ElementModal):
            return self.gradient(u, t)
        return super().slopes(u, t, X, cells)

    def gradient(self, u: Coefficients, t: float | None) -> np.ndarray:
        raise ValueError("gradient needs the space, which a file does not hold. Take it before.")


def write_archive(
    path: Path, space: Discretisation, arrays: dict[str, Any], facts: dict[str, Any]
) -> None:
    """Store a space with further `arrays`, of which those that are None are left out."""
    basis, mesh = unstacked(space.basis), space.basis.mesh
    if basis.mapping is not mesh.mapping():
        raise ValueError("A basis with a mapping of its own cannot go into .npz; move the nodes.")
    weights = [part.weight.everywhere(part.points) for part in space.parts]
    arrays = arrays | {"nodes": mesh.doflocs, "cells": mesh.t, "dofs": basis.element_dofs}
    arrays |= {
        "X": basis.X,
        "W": basis.W,
        "weight": weights if space.components.names else weights[0],
    }
    for kind in _GROUPS:
        groups = getattr(mesh, kind) or {}
        facts[kind] = list(groups)
        for number, group in enumerate(groups.values()):
            arrays |= {
                f"{kind}.{number}": group,
                f"{kind}.{number}.ori": getattr(group, "ori", None),
            }
    facts |= {"mesh": _name(type(mesh)), "element": _described(basis.elem), "sort_t": mesh.sort_t}
    facts |= {"periodic": space.periodic, "shares_points": space.shares_points}
    facts |= {"species": space.components.names}
    text = json.dumps(facts, default=lambda number: number.item())
    kept = {name: array for name, array in arrays.items() if array is not None}
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, solution_version=FORMAT_VERSION, facts=text, **kept)


def read_archive(path: Path) -> tuple[Archived, dict[str, Any], dict[str, Any]]:
    """Return the space, the arrays and the facts."""
    arrays: dict[str, Any] = {}
    with path.open("rb") as file, suppress(Exception):  # zipfile and numpy raise many kinds
        arrays = dict(np.load(file, allow_pickle=False))
    if "solution_version" not in arrays:
        raise ValueError(f"path {path} is damaged, or was not written by solution.save('u.npz').")
    if (version := arrays["solution_version"]) > FORMAT_VERSION:
        raise ValueError(f"path {path} has the newer format {version}. Upgrade skfem-fk.")
    facts = json.loads(str(arrays["facts"]))

    def group(key: str) -> np.ndarray:
        sides = arrays.get(f"{key}.ori")
        return arrays[key] if sides is None else OrientedBoundary(arrays[key], sides)

    groups = {
        f"_{kind}": {name: group(f"{kind}.{n}") for n, name in enumerate(facts[kind])} or None
        for kind in _GROUPS
    }
    kind = _known(facts["mesh"], skfem.Mesh)
    mesh = kind(arrays["nodes"], arrays["cells"], sort_t=facts["sort_t"], **groups)
    basis = skfem.Basis(mesh, _element(*facts["element"]), quadrature=(arrays["X"], arrays["W"]))
    if not np.array_equal(basis.element_dofs, arrays["dofs"]):
        raise ValueError(f"path {path} is from a scikit-fem that numbers its unknowns otherwise.")
    names, fluxes = tuple(facts.get("species", ())), arrays["fluxes"]

    def archived(weight: np.ndarray, own: np.ndarray) -> Archived:
        space = Archived(Expression("weight", np.broadcast_to(weight, basis.dx.shape), basis))
        space.periodic, space.shares_points = tuple(facts["periodic"]), facts["shares_points"]
        space.fluxes = dict(zip(facts["walls"], own))
        return space

    if not names:
        return archived(arrays["weight"], fluxes), arrays, facts
    fluxes = fluxes.reshape(-1, len(names), len(arrays["t"])).swapaxes(0, 1)
    species = list(map(archived, arrays["weight"], fluxes))
    space = copy(species[0])
    space.basis, space.species = Stacked(basis, names), species
    space.whole = Quadrature.stacked([each.whole for each in species])
    return space, arrays, facts


def _described(element: skfem.Element) -> list:
    """Return its name and the arguments that build it."""
    if isinstance(element, skfem.ElementComposite):
        arguments = [_described(each) for each in element.elems]
    elif hasattr(element, "elem"):
        arguments = [_described(element.elem)]
        arguments += [element.dim] * isinstance(element, skfem.ElementVector)
    else:
        arguments = [vars(element)[name] for name in ("degree", "p") if name in vars(element)]
    return [_name(type(element)), *arguments]


def _element(name: str, *arguments: Any) -> skfem.Element:
    parts = [_element(*each) if isinstance(each, list) else each for each in arguments]
    return _known(name, skfem.Element)(*parts)


def _name(kind: type) -> str:
    if getattr(elements, kind.__name__, getattr(skfem, kind.__name__, None)) is not kind:
        raise TypeError(
            f"{kind.__name__} is a class of your own, which .npz cannot hold. Use .vtu."
        )
    return kind.__name__


def _known(name: str, base: type) -> Any:
    kind = getattr(elements, name, getattr(skfem, name, None))
    if not isinstance(kind, type) or not issubclass(kind, base):
        raise ValueError(f"The file needs {name}, which is unknown here. Upgrade scikit-fem.")
    return kind

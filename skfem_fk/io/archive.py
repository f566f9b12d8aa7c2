"""Save and load a solution as an ``.npz`` archive of plain arrays.

One further entry, the *facts*, is a JSON text that describes the arrays.
"""

import json
from collections.abc import Sequence
from copy import copy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import skfem
from skfem.assembly import Dofs
from skfem.generic_utils import OrientedBoundary

from .. import elements
from ..checks.types import Coefficients, Name
from ..fields.expression import Expression
from ..geometry import embedded
from ..geometry.blocks import renumbered
from ..geometry.stacked import Stacked, unstacked
from ..linalg import Quadrature
from ..spaces.discrete.discretisation import Discretisation
from .files import replacing

FORMAT_VERSION = 2
_GROUPS = ("boundaries", "subdomains")
_MOBILE = "mobile."  # the prefix of the entries for the mobile part of a solution


class StoredStates(NamedTuple):
    """The states `u` of one `quantity`, (times, unknowns), with their errors and fluxes.

    `gaps`, if known, is the difference from the second solution that estimates the error in time.
    `fluxes` has one dict for each species, from the name of a wall (a boundary with its condition)
    to the flux through it at each time.
    """

    quantity: str
    u: np.ndarray
    gaps: np.ndarray | None
    stats: dict[str, Any]
    fluxes: list[dict[str, np.ndarray]]


class Archive(NamedTuple):
    """The contents of a solution's file. `kappa` is given at the quadrature points."""

    space: Discretisation
    t: np.ndarray
    states: StoredStates
    mobile: StoredStates | None
    kappa: np.ndarray | None
    mesh_errors: np.ndarray | None


class Archived(Discretisation):
    """A space that was loaded from a file, and so has a basis but no generator L.

    It cannot compute fluxes, and returns the stored `fluxes` of the states instead.
    """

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


def with_fluxes(space: Discretisation, fluxes: list[dict[str, np.ndarray]]) -> Archived:
    """Return a copy of an `Archived` space that reports these `fluxes`, one dict per species."""
    assert isinstance(space, Archived)
    space = copy(space)
    space.fluxes = fluxes[0]
    space.species = [with_fluxes(each, [own]) for each, own in zip(space.species, fluxes)]
    return space


def write_archive(path: Path, archive: Archive) -> None:
    arrays, facts = _space_entries(archive.space)
    arrays |= {"t": archive.t, "kappa": archive.kappa, "mesh_errors": archive.mesh_errors}
    for prefix, stored in ("", archive.states), (_MOBILE, archive.mobile):
        if stored is None:
            continue
        fluxes = [flux for own in stored.fluxes for flux in own.values()]
        arrays |= {f"{prefix}u": stored.u, f"{prefix}gaps": stored.gaps}
        arrays |= {f"{prefix}fluxes": np.reshape(fluxes, (len(fluxes), len(archive.t)))}
        facts |= {f"{prefix}stats": stored.stats, f"{prefix}quantity": stored.quantity}
        facts |= {f"{prefix}walls": list(map(list, stored.fluxes))}
    kept = {name: array for name, array in arrays.items() if array is not None}
    shapes = {name: np.shape(array) for name, array in kept.items()}
    text = json.dumps(facts | {"shapes": shapes}, default=lambda number: number.item())
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, solution_version=FORMAT_VERSION, facts=text, **kept)


def read_archive(path: Path) -> Archive:
    """Return the archive in a file of this or an earlier format version.

    A missing or misshapen entry raises a `ValueError` that calls the file damaged.
    """
    with path.open("rb") as file:
        try:
            arrays = dict(np.load(file, allow_pickle=False))
            if (version := int(arrays["solution_version"])) > FORMAT_VERSION:
                raise _UnknownHere(f"has the newer format {version}. Upgrade skfem-fk")
            facts = json.loads(str(arrays["facts"]))
            if version == 1:
                _migrate_from_version_1(arrays, facts)
            return _archive_from(arrays, facts)
        except _UnknownHere as error:
            raise ValueError(f"path {path} {error}.") from None
        except MemoryError as error:
            raise MemoryError(
                f"path {path} does not fit in the memory that is free: {error}. Free some, or "
                "open it on a larger machine."
            ) from error
        except Exception as error:  # zipfile, numpy and scikit-fem raise many kinds
            raise ValueError(
                f"path {path} is damaged, or was not written by solution.save('u.npz'): "
                f"{error!r:.100}. Save it again, or restore a copy."
            ) from error


class _UnknownHere(Exception):
    """The file is intact, but needs another version of skfem-fk or scikit-fem."""


def _migrate_from_version_1(arrays: dict[str, Any], facts: dict[str, Any]) -> None:
    """Convert the entries of a version 1 file to the current format, in place.

    In version 1, all species had the same walls, and the fluxes were ordered by wall first.
    """
    walls, species = facts["walls"], len(facts.get("species", ())) or 1
    fluxes = arrays["fluxes"].reshape(len(walls), species, len(arrays["t"]))
    arrays["fluxes"] = fluxes.swapaxes(0, 1).reshape(len(walls) * species, len(arrays["t"]))
    facts |= {"walls": [walls] * species, "shapes": {}, "is_renumbered": False}


def _archive_from(arrays: dict[str, Any], facts: dict[str, Any]) -> Archive:
    """Build the archive from the entries of a file, and check their shapes."""
    for name, shape in facts["shapes"].items():
        if list(arrays[name].shape) != shape:
            raise ValueError(f"{name} has shape {arrays[name].shape}, not {tuple(shape)}")
    space, count = _space_from(arrays, facts), len(arrays["t"])

    def checked(name: str, *shape: int) -> Any:
        if name in arrays and arrays[name].shape != shape:
            raise ValueError(f"{name} has shape {arrays[name].shape}, not {shape}")
        return arrays.get(name)

    def stored(prefix: str) -> StoredStates:
        walls = facts[f"{prefix}walls"]
        rows = iter(checked(f"{prefix}fluxes", sum(map(len, walls)), count))
        fluxes = [{wall: next(rows) for wall in own} for own in walls]
        checked(f"{prefix}u", count, int(space.basis.N))
        u, gaps = arrays[f"{prefix}u"], checked(f"{prefix}gaps", count, int(space.basis.N))
        return StoredStates(facts[f"{prefix}quantity"], u, gaps, facts[f"{prefix}stats"], fluxes)

    if (kappa := arrays.get("kappa")) is not None:
        kappa = np.broadcast_to(kappa, (*kappa.shape[:-2], *space.basis.dx.shape))
    mobile = stored(_MOBILE) if f"{_MOBILE}u" in arrays else None
    t, errors = checked("t", count), checked("mesh_errors", count)
    return Archive(space, t, stored(""), mobile, kappa, errors)


def _space_entries(space: Discretisation) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the arrays and the facts from which `_space_from` builds a space again."""
    basis, mesh = unstacked(space.basis), space.basis.mesh
    if basis.mapping is not mesh.mapping():
        raise ValueError("A basis with a mapping of its own cannot go into .npz; move the nodes.")
    weights = [part.weight.everywhere(part.points) for part in space.parts]
    arrays = {"nodes": mesh.doflocs, "cells": mesh.t, "dofs": basis.element_dofs}
    arrays |= {"X": basis.X, "W": basis.W}
    arrays |= {"weight": weights if space.components.names else weights[0]}
    facts = {"mesh": _name(type(mesh)), "element": _described(basis.elem), "sort_t": mesh.sort_t}
    facts |= {"periodic": space.periodic, "shares_points": space.shares_points}
    usual = Dofs(mesh, basis.elem).element_dofs
    facts |= {"is_renumbered": not np.array_equal(usual, basis.element_dofs)}
    facts |= {"species": space.components.names}
    for kind in _GROUPS:
        groups = getattr(mesh, kind) or {}
        facts[kind] = list(groups)
        for number, group in enumerate(groups.values()):
            arrays[f"{kind}.{number}"] = group
            arrays[f"{kind}.{number}.ori"] = getattr(group, "ori", None)
    return arrays, facts


def _space_from(arrays: dict[str, Any], facts: dict[str, Any]) -> Archived:
    """Build the mesh, the basis and the space from the entries of `_space_entries`."""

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
    if basis.element_dofs.shape != arrays["dofs"].shape:
        raise ValueError("dofs does not fit the cells")
    if facts["is_renumbered"]:
        numbers = np.empty(basis.N, int)
        numbers[basis.element_dofs] = arrays["dofs"]
        basis = renumbered(basis, numbers)
    if not np.array_equal(basis.element_dofs, arrays["dofs"]):
        raise _UnknownHere("is from a scikit-fem that numbers its unknowns otherwise")

    def archived(weight: np.ndarray) -> Archived:
        space = Archived(Expression("weight", np.broadcast_to(weight, basis.dx.shape), basis))
        space.periodic = tuple(facts["periodic"]) or space.periodic
        space.shares_points = facts["shares_points"]
        return space

    if not (names := tuple(facts.get("species", ()))):
        return archived(arrays["weight"])
    species = [archived(arrays["weight"][number]) for number in range(len(names))]
    space = copy(species[0])
    space.basis, space.species = Stacked(basis, names), species
    space.whole = Quadrature.stacked([each.whole for each in species])
    return space


def _described(element: skfem.Element) -> list:
    """Return the class name of an element, followed by the arguments that build it."""
    if isinstance(element, skfem.ElementComposite):
        arguments = [_described(each) for each in element.elems]
    elif hasattr(element, "elem"):
        arguments = [_described(element.elem)]
        arguments += [element.dim] * isinstance(element, skfem.ElementVector)
    else:
        arguments = [vars(element)[name] for name in ("degree", "p") if name in vars(element)]
    return [_name(type(element)), *arguments]


def _element(name: str, *arguments: Any) -> skfem.Element:
    """Build the element that `_described` describes."""
    parts = [_element(*each) if isinstance(each, list) else each for each in arguments]
    return _known(name, skfem.Element)(*parts)


def _name(kind: type) -> str:
    """Return the name of a mesh or element class, or raise if it could not be loaded by name."""
    if _class_named(kind.__name__) is not kind:
        raise TypeError(
            f"{kind.__name__} is a class of your own, which .npz cannot hold. Use .vtu."
        )
    return kind.__name__


def _known(name: str, base: type) -> Any:
    """Return the subclass of `base` with this `name`, or raise `_UnknownHere`."""
    kind = _class_named(name)
    if not isinstance(kind, type) or not issubclass(kind, base):
        raise _UnknownHere(f"needs {name}, which is unknown here. Upgrade scikit-fem")
    return kind


def _class_named(name: str) -> Any:
    """Return what has this `name` among our elements and meshes or in scikit-fem, or None."""
    homes = elements, embedded, skfem
    return next((getattr(home, name) for home in homes if hasattr(home, name)), None)

"""The dense blocks, held against the same forms in plain `skfem.asm`."""

from copy import copy

import numpy as np
import pytest
from meshes import DATA, SHAPES, basis_on, box, jiggled, shuffled
from skfem import ElementVector, asm

import skfem_fk as fk
from skfem_fk import forms
from skfem_fk.geometry.facets import wall_basis
from skfem_fk.spaces.scheme import blocks
from skfem_fk.spaces.space import discretisation


def weighed(basis, weight):
    weighted = copy(basis)
    weighted.dx = basis.dx * weight(np.asarray(basis.global_coordinates()))
    return weighted


def plain_stiffness(basis, sigma, periodic, diffusivity, drift, weight):
    """K as docs/method.md states it, with every wall absorbing and a constant drift."""
    cells, pairs = basis, fk.facet_pairs(basis, periodic)
    paired = np.concatenate([side.find for side in pairs])
    wall = wall_basis(basis, np.setdiff1d(basis.mesh.boundary_facets(), paired))
    volumes = basis.dx[wall.tind].sum(axis=1, keepdims=True)
    heights = volumes / wall.dx.sum(axis=1, keepdims=True)
    matrix = diffusivity(np.asarray(basis.global_coordinates()))
    mean = (matrix[:, :, wall.tind] * basis.dx[wall.tind]).sum(-1, keepdims=True) / volumes
    across = np.einsum("i...,ij...,j...->...", wall.normals, mean, wall.normals)
    hold = (basis.elem.degree + 1) ** 2 * across / heights
    hold = hold + np.maximum(np.tensordot(drift, wall.normals, 1), 0)

    def fluxes(scalars):
        return weighed(scalars.with_element(ElementVector(basis.elem)), weight)

    divergence = asm(forms.divergence_volume, fluxes(cells), cells)
    divergence += asm(forms.divergence_flux, [*map(fluxes, pairs)], pairs, sigma=sigma)
    divergence += asm(forms.divergence_wall, fluxes(wall), wall)
    masses = forms.flux_mass.elemental(fluxes(cells), resistivity=np.linalg.inv(matrix.T).T)
    total = divergence @ masses.inverse().tocsr() @ divergence.T
    total += asm(forms.mass, weighed(wall, weight), weight=hold)
    total += asm(forms.drift_volume, weighed(cells, weight), drift=drift)
    pairs = [weighed(side, weight) for side in pairs]
    return total + asm(forms.drift_flux, pairs, pairs, drift=drift)


@pytest.mark.parametrize("coefficients", ["constant", "varying"])
@pytest.mark.parametrize("name", [*SHAPES, "bent quad", "bent hex", "disk"])
def test_blocks_equal_plain_assembly(name, coefficients, monkeypatch):
    monkeypatch.setattr(blocks, "CHUNK", 2000)
    if name == "disk":
        mesh = fk.load_mesh(DATA / "disk.msh")
    else:
        mesh = shuffled(jiggled(box(name.split()[-1], 2, 0.3), amount=0.2 * ("bent" in name)))
    dim, varies = mesh.dim(), coefficients == "varying"
    basis, periodic = basis_on(mesh, 2 if dim < 3 else 1), (1,) * (dim > 1 and name != "disk")
    sigma, drift = (1, 0.3, 0)[:dim] if varies else (1,) * dim, (0.5, -0.3, 0.2)[:dim]

    def weight(x):
        return 2 + varies * np.sin(x[0])

    for shear in (0, 0.4) if dim == 2 else (0.4 * ("bent" in name),):

        def diffusivity(x, shear=shear):
            return np.multiply.outer(np.diag([1, 2, 3][:dim]) + shear, 3 + varies * x[-1])

        space = fk.LDG(basis, sigma, periodic, diffusivity, drift, dirichlet=0, weight=weight)
        wanted = plain_stiffness(basis, sigma, periodic, diffusivity, drift, weight)
        assert abs(space.stiffness - wanted).max() < 1e-12 * abs(wanted).max()


@pytest.mark.parametrize("shape", ["tri", "quad", "hex"])
def test_the_solver_gets_symmetric_blocks_and_none_that_is_zero(shape):
    basis = basis_on(box(shape, 3), 1)
    space = fk.LDG(basis, diffusivity=lambda x: 1 + x[0] * x[1], robin={"left": (2, 0)})
    matrix = discretisation(space).matrices.stiffness.matrix
    assert matrix.blocksize == (basis.Nbfun,) * 2
    assert np.abs(matrix.data).max(axis=(1, 2)).min() > 1e-3
    assert not (matrix != matrix.T).nnz


def test_a_matrix_that_cannot_fit_is_refused_before_it_is_built(monkeypatch):
    basis = basis_on(box("tet", 6), 2)
    monkeypatch.setattr("skfem_fk.checks.limits._installed_memory", lambda: [(1e7, "we have")])
    monkeypatch.setattr(blocks.BlockSum, "__init__", None)
    with pytest.raises(MemoryError, match="fewer cells or a lower degree"):
        fk.LDG(basis)

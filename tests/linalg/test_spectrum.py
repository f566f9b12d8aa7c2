import numpy as np
import pytest
import skfem
from scipy.linalg import eigvals
from skfem.models import laplace, mass

import skfem_fk as fk
from skfem_fk.linalg.spectrum import bounds
from skfem_fk.spaces.space import discretisation

BASIS = skfem.Basis(skfem.MeshTri().refined(3), skfem.ElementTriP2())
LAPLACE, MASS = laplace.assemble(BASIS), mass.assemble(BASIS)


def measured(stiffness, fixed=None):
    return discretisation(fk.Operator(BASIS, stiffness, fixed)).matrices.spectrum()


@pytest.mark.parametrize("fixed", [None, BASIS.get_dofs()])
def test_a_laplacian_is_not_factorised(fixed, monkeypatch):
    monkeypatch.setattr(bounds, "is_positive_definite", None)
    assert measured(LAPLACE, fixed) == bounds.Spectrum()


@pytest.mark.parametrize("rate", [1e-4, 50])
def test_a_growing_mode_is_found_however_slow(rate):
    assert measured(LAPLACE - rate * MASS).growth == pytest.approx(rate, rel=1e-4)


@pytest.mark.parametrize(
    "form",
    [
        lambda u, v, w: -3e3 * u * v * (np.hypot(*(w.x - 0.3)) < 0.07),
        lambda u, v, w: 40 * ((w.x[1] - 0.5) * u.grad[0] - w.x[0] * u.grad[1]) * v,
    ],
    ids=["a small source", "a flow"],
)
def test_every_eigenvalue_is_within_the_bounds(form):
    stiffness = LAPLACE + skfem.BilinearForm(form).assemble(BASIS)
    eigenvalues = eigvals(stiffness.toarray(), MASS.toarray())
    assert measured(stiffness).contains(eigenvalues + 1e-6).all()

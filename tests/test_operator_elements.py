"""An `Operator` on each scalar element of scikit-fem has all the readings of a solution."""

import numpy as np
import pytest
import skfem
from matplotlib.figure import Figure

import skfem_fk as fk

MESHES = {
    mesh.refdom: mesh
    for mesh in (
        skfem.MeshLine(),
        skfem.MeshTri(),
        skfem.MeshQuad(),
        skfem.MeshTet(),
        skfem.MeshHex(),
    )
}
KINDS = {
    kind
    for kind in vars(skfem.element).values()
    if isinstance(kind, type)
    and issubclass(kind, skfem.element.ElementH1 | skfem.element.ElementGlobal)
    and kind.refdom in MESHES
    and "Skeleton" not in kind.__name__  # these have no mass in the cells
    and kind is not skfem.ElementHexC1  # scikit-fem takes minutes for its basis
}


@pytest.mark.parametrize("kind", sorted(KINDS, key=lambda kind: kind.__name__))
def test_a_constant_decays_in_every_reading(kind, tmp_path):
    element = kind(3) if issubclass(kind, skfem.ElementLinePp) else kind()
    basis = skfem.Basis(MESHES[kind.refdom], element)
    space = fk.Operator(basis, np.zeros((basis.N, basis.N)))
    solution = fk.solve(fk.Problem(space, alpha=1, kappa=1, initial=1), 1)
    assert solution.probe(np.full(basis.mesh.dim(), 0.3)) == pytest.approx(np.exp(-1), rel=1e-5)
    assert solution.error(np.exp(-1)) < 1e-5
    solution.save(tmp_path / "u.vtu")
    solution.plot(ax=Figure().add_subplot(), colorbar=False)

"""The package uses none of scikit-fem's private names, which may change in any release."""

import re
from pathlib import Path

import skfem

import skfem_fk as fk

# As an attribute, a keyword argument, a string for vars() or a method that would override theirs.
USE = re.compile(r"""[.'"](_[a-z]\w*)|\b(_[a-z]\w*)=|^    def (_[a-z]\w*)""", re.MULTILINE)


def names_in(source):
    return {"".join(groups) for groups in USE.findall(source)}


def test_no_private_name_of_scikit_fem_is_used():
    assert names_in("f(m._a, _b=1)['_c']\n    def _d(self)") == {"_a", "_b", "_c", "_d"}
    mesh, element = skfem.MeshQuad(), skfem.ElementQuad1()
    bases = [skfem.CellBasis(mesh, element), skfem.FacetBasis(mesh, element)]
    for basis in bases:
        basis.project(1.0)  # fills the caches
    theirs = {name for each in (mesh, mesh.mapping(), element, *bases) for name in dir(each)}
    used = [
        f"{name} in {path.name}"
        for path in Path(fk.__file__).parent.rglob("*.py")
        for name in names_in(path.read_text(encoding="utf-8")) & theirs
    ]
    assert used == []

"""The package avoids scikit-fem's private names, which may change in any release."""

import re
from pathlib import Path

import skfem

import skfem_fk as fk

FROM_OUTSIDE = r"""(?<!self)[.'"](_[a-z]\w*)|\b(_[a-z]\w*)="""  # attributes, strings, keywords
FROM_INSIDE = r"self\.(_[a-z]\w*)|def (_[a-z]\w*)\(self"  # these matter in a subclass of theirs


def names_in(source):
    is_subclass = re.search(r"^class \w+\(\w*(Basis|Element|Mesh)\w*\)", source, re.MULTILINE)
    pattern = f"{FROM_OUTSIDE}|{FROM_INSIDE}" if is_subclass else FROM_OUTSIDE
    return {"".join(groups) for groups in re.findall(pattern, source)}


def test_no_private_name_of_scikit_fem_is_used():
    assert names_in("class A(Basis): f(m._a, _b=1)['_c'] + self._d") == {"_a", "_b", "_c", "_d"}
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
    assert used == ["_mapping in embedded.py"]  # a basis takes a mesh's mapping from nowhere else

"""The package uses none of scikit-fem's private names, which may change in any release."""

import ast
from pathlib import Path

import skfem

import skfem_fk as fk


def private_names(package):
    """Yield each private attribute, keyword and string, and whether it is defined at that place."""
    for path in Path(package.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = (getattr(node, field, None) for field in ("attr", "arg", "name", "value"))
            name = next((each for each in names if isinstance(each, str)), "")
            if name.startswith("_") and not name.endswith("_") and name.isidentifier():
                is_stored = isinstance(getattr(node, "ctx", None), ast.Store)
                yield name, path.name, is_stored or isinstance(node, ast.FunctionDef)


def test_no_private_name_of_scikit_fem_is_used():
    theirs = {name for name, _, _ in private_names(skfem)}
    assert {"_boundaries", "_mesh_parameters", "_index_error"} <= theirs  # the search works
    uses = list(private_names(fk))
    ours = {name for name, _, is_defined in uses if is_defined}
    # In a class of ours that derives from theirs, even a definition would meet their name.
    inherited = {
        name for base in (skfem.FacetBasis, skfem.Element, skfem.Mesh) for name in dir(base)
    }
    forbidden = (theirs - ours) | inherited
    assert sorted({f"{name} in {file}" for name, file, _ in uses if name in forbidden}) == []

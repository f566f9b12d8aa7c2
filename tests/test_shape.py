"""The source keeps the shape that `docs/architecture.md` describes."""

import ast
from collections import Counter
from pathlib import Path

import pytest

import skfem_fk as fk

PACKAGE = Path(fk.__file__).parent
TREES = {path: ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


def files_naming(word):
    """Return the files with an identifier that holds `word`."""

    def identifiers(tree):
        for node in ast.walk(tree):
            for kind in ("id", "attr", "arg", "name"):
                if isinstance(name := getattr(node, kind, None), str):
                    yield name.lower()

    return [p.name for p, tree in TREES.items() if any(word in n for n in identifiers(tree))]


@pytest.mark.parametrize("feature", ["reset", "forward"])
def test_a_feature_is_known_to_few_files(feature):
    assert 0 < len(files_naming(feature)) <= 8


def test_one_place_factorises():
    for routine in "splu", "get_lapack_funcs", "try_cholesky":
        assert set(files_naming(routine)) - {"cholesky.py"} == {"factorisation.py"}
    assert not files_naming("spsolve")


def test_no_folder_is_crowded():
    assert max(Counter(path.parent for path in TREES).values()) <= 14


def test_no_two_classes_share_a_name():
    nodes = [node for tree in TREES.values() for node in ast.walk(tree)]
    names = [node.name.strip("_") for node in nodes if isinstance(node, ast.ClassDef)]
    counts = Counter(name.removesuffix("s") for name in names)
    assert [name for name, count in counts.items() if count > 1] == []

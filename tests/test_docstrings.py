"""Every public entry says what it returns, and has an example that runs."""

import ast
import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
import skfem

import skfem_fk as fk
from skfem_fk.functionals.exits import Exit
from skfem_fk.functionals.sampler import PathSample
from skfem_fk.spaces.space import Space


def entries():
    """Yield the name of each public class, function, method and property, and the thing itself."""
    exported = [getattr(fk, name) for name in fk.__all__]
    exported += [getattr(fk.temporal, name) for name in fk.temporal.__all__]
    for entry in [*exported, Exit, PathSample, Space]:
        if not inspect.ismodule(entry):
            yield entry.__name__, entry
        for name, member in vars(entry).items() if inspect.isclass(entry) else ():
            if not name.startswith("_") and (inspect.isfunction(member) or hasattr(member, "fget")):
                yield f"{entry.__name__}.{name}", member


# `start` is how `solve` calls a method, and takes nothing that a user holds.
ENTRIES = {name: entry for name, entry in entries() if not name.endswith(".start")}


@pytest.mark.parametrize("name", ENTRIES)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "skfem": skfem, "fk": fk}
    text = inspect.getdoc(ENTRIES[name])
    test = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert test.examples
    assert not runner.run(test).failed


@pytest.mark.parametrize("name", [name for name in ENTRIES if inspect.isfunction(ENTRIES[name])])
def test_returns(name):
    function = ENTRIES[name]
    if inspect.signature(function).return_annotation not in (None, "None"):
        assert re.search(r"^(Returns|Yields)\n---", inspect.getdoc(function), re.M)


def test_few_parameters_are_untyped():
    files = Path(fk.__file__).parent.rglob("*.py")
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8")))]
    types = [ast.unparse(n.annotation) for n in nodes if isinstance(n, ast.arg) and n.annotation]
    assert sum(bool(re.search(r"\bAny\b", each)) for each in types) < len(types) / 20

"""A call that was valid in a release stays valid, and keeps its defaults."""

import inspect
from operator import attrgetter

import pytest
from meshes import DATA

import skfem_fk as fk

ENTRIES = (DATA / "interface_0.1.0.txt").read_text(encoding="utf-8").splitlines()


def parameters(function):
    return list(inspect.signature(function).parameters.values())


@pytest.mark.parametrize("line", ENTRIES, ids=lambda line: line.partition("(")[0])
def test_the_interface_of_0_1_0(line):
    name, has_signature, rest = line.partition("(")
    entry = attrgetter(name)(fk)
    if not has_signature:
        return
    old, new = parameters(eval(f"lambda {rest[:-1]}: None")), parameters(entry)
    by_position = [each for each in old if each.kind is each.POSITIONAL_OR_KEYWORD]
    assert [each.name for each in new[: len(by_position)]] == [each.name for each in by_position]
    now, names = {each.name: each for each in new}, {each.name for each in old}
    for before in old:
        assert now[before.name].kind == before.kind
        assert before.default is before.empty or now[before.name].default == before.default
    assert [each for each in new if each.name not in names and each.default is each.empty] == []

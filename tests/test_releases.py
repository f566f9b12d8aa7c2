"""A call that was valid in a release stays valid, and keeps its defaults."""

import inspect
from operator import attrgetter

import pytest
from meshes import DATA

import skfem_fk as fk

ENTRIES = {
    f"{file.stem} {line.partition('(')[0]}": line
    for file in sorted(DATA.glob("interface_*.txt"))
    for line in file.read_text(encoding="utf-8").splitlines()
}


def parameters(function):
    return list(inspect.signature(function).parameters.values())


@pytest.mark.parametrize("line", ENTRIES.values(), ids=ENTRIES)
def test_the_interface_of_each_release(line):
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

"""Write docs/interface.md: every public name, with its signature and its first sentence."""

import inspect
import re
from operator import attrgetter
from pathlib import Path

import skfem_fk as fk

PAGE = Path(__file__).with_name("interface.md")
GROUPS = {
    "Meshes": "load_mesh refine MeshSurface MeshNetwork",
    "Elements": "ElementLineLegendre ElementQuadLegendre ElementHexLegendre ElementTriDubiner "
    "ElementTetDubiner",
    "Spaces": "LDG Continuous Operator Levy Species",
    "Problems and their data": "Problem Delta Record",
    "Memories": "Tempered MultiTerm DistributedOrder MultiRate TruncatedPowerLaw Memory",
    "Solving": "solve response steps Contour Adaptive L1 L2 CQ Checkpoint AccuracyWarning",
    "Results": "Solution load_solution Series",
    "Statistics of paths": "PathFunctional functionals.exits.Exit LocalTime sample_paths "
    "functionals.sampler.PathSample",
    "Forms": " ".join(["facet_pairs", *(f"forms.{name}" for name in fk.forms.__all__)]),
    "Calculus on arrays": " ".join(f"temporal.{name}" for name in fk.temporal.__all__),
}
RETURNED = {  # classes that a user gets, but does not build
    "Solution": "solve",
    "Exit": "PathFunctional.at_exit",
    "PathSample": "sample_paths",
}
INTRODUCTION = """# Reference

These are all the public names of `import skfem_fk as fk`. A program that uses only them keeps
working in later releases. `help(fk.solve)` shows the meaning of each argument and an example; so
does this page on the [built site](architecture.md#run-the-checks).

A *field* is a number, a function `f(x)` of the coordinates, a dict by subdomain, or an array by
cell or by coefficient. Arguments after a `*` must be given by name.

<!-- Written by docs/make_reference.py from the docstrings. Change those, and run it again. -->
"""


def signature(entry):
    """Return the arguments and their defaults, without types and without private ones."""
    try:
        given = inspect.signature(entry).parameters.values()
    except ValueError:  # a warning takes anything
        return ""
    shown = [each for each in given if each.name != "self" and not each.name.startswith("_")]
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in shown]))


def sentence(entry):
    paragraph = " ".join(inspect.getdoc(entry).split("\n\n")[0].split())
    return re.split(r"(?<=\.) (?=[A-Z`])", paragraph.replace("``", "`"))[0]


def members(kind):
    """Yield the public methods and properties that this package gives a class."""
    if issubclass(kind, fk.MeshSurface | fk.MeshNetwork):  # theirs are scikit-fem's
        return
    for name, member in inspect.getmembers(kind):
        function = getattr(member, "fget", member)
        is_ours = (getattr(function, "__module__", None) or "").startswith("skfem_fk")
        # `solve` calls a method's start, and scikit-fem an element's lbasis.
        if is_ours and inspect.isfunction(function) and not re.match("_|start$|lbasis", name):
            arguments = signature(function) if function is member else ""
            yield f"  - `.{name}{arguments}`: {sentence(member)}"


def entries(path):
    entry, name = attrgetter(path)(fk), path.rpartition(".")[2]
    if name in RETURNED:
        yield f"- **`{name}`**, which `{RETURNED[name]}` returns: {sentence(entry)}"
    elif path.startswith("forms."):
        yield f"- **`{path}`**: {sentence(entry.form)}"
    else:
        is_mesh = name.startswith("Mesh")
        yield f"- **`{path}`**`{'(p, t)' if is_mesh else signature(entry)}`: {sentence(entry)}"
    if inspect.isclass(entry):
        yield from members(entry)


def page():
    sections = [
        "\n".join([f"## {title}\n", *(line for path in paths.split() for line in entries(path))])
        for title, paths in GROUPS.items()
    ]
    return "\n".join([INTRODUCTION, "\n\n".join(sections)]).replace("**``:", "**:") + "\n"


def docstrings():
    """Return the section with the whole docstrings, which only the site has."""
    lines = [".. automodule:: skfem_fk.forms\n   :no-members:"]
    for path in " ".join(GROUPS.values()).split():
        if inspect.isclass(entry := attrgetter(path)(fk)):
            option = "no-members" if path.startswith("Mesh") else "inherited-members"
            option = "members" if path.startswith(("Element", "Accuracy")) else option
            lines.append(f".. autoclass:: skfem_fk.{path}\n   :{option}:")
        elif inspect.isfunction(entry):
            lines.append(f".. autofunction:: skfem_fk.{path}")
    return "\n## All docstrings\n\n```{eval-rst}\n" + "\n".join(lines) + "\n```\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

"""Read Abaqus and CalculiX input: parts and their instances, sets and surfaces.

Labels and the names of sets hold within a *scope*: an instance of a part, or else the model as a
whole, which reaches into an instance by ``instance.label``. Names are not case-sensitive.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ...contents import CellGroup, Contents, Labels, damaged, shape_of
from ...text import integer, integers, reals
from .cards import GENERATORS, Card, element_kind, fields, read_cards

_FLATTEN = "Import it into Abaqus/CAE, and write the input file from there"
_HEXAHEDRON27_ORDER = [*range(20), 26, 24, 23, 25, 21, 22, 20]
# The corners of the faces S1, S2, …; on a shell they are called E1, E2, …
_FACES = {
    "line": ("vertex", [[0], [1]]),
    "triangle": ("line", [[0, 1], [1, 2], [2, 0]]),
    "quad": ("line", [[0, 1], [1, 2], [2, 3], [3, 0]]),
    "tetra": ("triangle", [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]),
    "hexahedron": (
        "quad",
        [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
    ),
}
_NOTHING = np.empty(0, int)


@dataclass
class _Set:
    """A named set of nodes or elements."""

    name: str  # as it was first spelled
    members: np.ndarray = field(default_factory=_NOTHING.copy)
    is_internal: bool = False  # made by Abaqus/CAE for its own use
    is_shown: bool = True  # False for an internal set that a surface is made from


@dataclass
class _Numbered:
    """The nodes or the elements of a scope, with their sets.

    A *member* is the index of a node or an element in the whole model. This scope's members begin
    at `first`.
    """

    labels: Labels
    first: int
    sets: dict[str, _Set] = field(default_factory=dict)

    def find(self, labels: np.ndarray) -> np.ndarray:
        """Return the members that have these `labels`. Unknown labels are ignored."""
        positions = self.labels.find(labels)
        return self.first + positions[positions >= 0]

    def generate(self, start: int, stop: int, step: int) -> np.ndarray:
        """Return the members whose labels run from `start` to `stop` inclusive, in this `step`."""
        labels = self.labels.sorted
        within = labels[np.searchsorted(labels, start) : np.searchsorted(labels, stop, "right")]
        return self.find(within[(within - start) % (step or 1) == 0])

    def extend(self, name: str, members: np.ndarray, is_internal: bool = False) -> None:
        """Add `members` to the set `name`, which is created if necessary."""
        entry = self.sets.setdefault(name.upper(), _Set(name, is_internal=is_internal))
        entry.members = np.union1d(entry.members, members)


@dataclass
class _Scope:
    """The nodes, elements and surfaces of one instance, or of the model as a whole."""

    name: str  # empty for the model as a whole
    nodes: _Numbered
    elements: _Numbered
    surfaces: dict[str, list[CellGroup]] = field(default_factory=dict)


def is_abaqus(text: str) -> bool:
    """Return whether an .inp file has keyword lines. AVS UCD has the same suffix, but none."""
    return bool(re.search(r"(?m)^[ \t]*\*", text))


def read(text: str, file: Path) -> Contents:
    """Return the nodes, cells and groups in the `text` of an Abaqus `file` and its includes."""
    cards = read_cards(text, file)
    for card in cards:
        if card.keyword in GENERATORS:
            raise ValueError(f"its *{card.keyword} is not supported. {_FLATTEN}")
        if card.keyword in ("NODE", "ELEMENT") and any("<" in line for line in card.lines):
            raise ValueError(f"its *PARAMETER in the mesh is not supported. {_FLATTEN}")
    model = _Deck()
    for name, placement, own_cards in _scopes(cards):
        model.add_scope(name, placement, own_cards)
    contents = model.contents()
    if any(card.keyword == "TIE" for card in cards):
        contents.cautions.append(
            "*TIE is not read, so tied surfaces are not joined, and each reflects. Merge the "
            "parts into one mesh with shared nodes"
        )
    return contents


def _scopes(cards: list[Card]) -> list[tuple[str, np.ndarray, list[Card]]]:
    """Return the name, the placement and the cards of each instance, and last of the model."""
    outside: list[Card] = []
    parts: dict[str, tuple[str, list[Card]]] = {}
    instances, current, opened = [], outside, []
    for card in cards:
        if card.keyword == "PART":
            current = []
            parts[card.required("NAME").upper()] = card.required("NAME"), current
        elif card.keyword == "INSTANCE":
            if "PART" not in card.parameters:
                raise ValueError(f"an instance from another analysis is not supported. {_FLATTEN}")
            if (part := card.required("PART")).upper() not in parts:
                raise damaged(f"it refers to the part {part!r}, which is missing")
            current = list(parts[part.upper()][1])
            instances.append((card.parameters.get("NAME") or part, card.table(7), current))
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            current = outside
        else:
            current.append(card)
        if card.keyword in ("PART", "INSTANCE", "ASSEMBLY"):
            opened.append(card.keyword)
        elif opened and card.keyword == f"END{opened[-1]}":
            opened.pop()
    if opened:
        raise damaged(f"it is cut off within a *{opened[-1]}")
    unmoved = np.empty((0, 7))
    instances = instances or [(name, unmoved, own) for name, own in parts.values()]
    return [*instances, ("", unmoved, outside)]


class _Deck:
    """The nodes and elements of all scopes that have been added.

    `bodies` has one block of cells for each *ELEMENT card whose elements fill space.
    """

    def __init__(self) -> None:
        self.points = np.empty((0, 3))
        self.bodies: list[CellGroup] = []
        self.types: list[str] = []  # the Abaqus element type of each body
        self.starts = [0]  # the index of each body's first element, and last the total count
        self.scopes: dict[str, _Scope] = {}
        self.unread: list[str] = []

    def add_scope(self, name: str, placement: np.ndarray, cards: list[Card]) -> None:
        """Add the nodes, elements, sets and surfaces in the `cards` of one scope.

        `placement` holds the data lines of its *INSTANCE, which move and turn it.
        """
        if name.upper() in self.scopes:
            raise damaged(f"two instances are called {name!r}")
        nodes = self._add_nodes(cards, placement)
        scope = self.scopes[name.upper()] = _Scope(name, nodes, self._add_elements(cards, nodes))
        for card in cards:
            if card.keyword in ("NSET", "ELSET"):
                self._add_set(scope, card)
        for card in cards:
            if card.keyword == "SURFACE":
                self._add_surface(scope, card)
            elif card.keyword.endswith("SECTION") and card.parameters.get("MATERIAL"):
                # A region that was picked without making a set is known only by its material.
                picked = scope.elements.sets.get(card.parameters.get("ELSET", "").upper())
                if picked and picked.is_internal:
                    scope.elements.extend(card.parameters["MATERIAL"], picked.members)

    def contents(self) -> Contents:
        """Return the cells of all scopes, with their sets and surfaces as groups."""
        blocks, node_sets = list(self.bodies), defaultdict(list)
        for scope in self.scopes.values():
            if scope.name and len(self.scopes) > 2:
                everything = scope.elements.find(scope.elements.labels.sorted)
                blocks += self._cells(everything, [scope.name])
            for entry in scope.elements.sets.values():
                if entry.is_shown:
                    blocks += self._cells(entry.members, self._names(scope, entry.name))
                    self.unread += [] if entry.is_internal else self._names(scope, entry.name)
            for entry in scope.nodes.sets.values():
                for name in [] if entry.is_internal else self._names(scope, entry.name):
                    node_sets[name].append(entry.members)
            for faces in scope.surfaces.values():
                blocks += [
                    face._replace(groups=self._names(scope, face.groups[0])) for face in faces
                ]
        merged = {name: np.concatenate(parts) for name, parts in node_sets.items()}
        return Contents(self.points, blocks, merged, self.unread)

    def _names(self, scope: _Scope, name: str) -> list[str]:
        """Return the group names for the set or surface `name` of a `scope`.

        A part's group has its plain name in all instances, unless the model has taken that name. It
        is called ``instance.name`` if the name is taken, or in addition if there are several
        instances.
        """
        if not scope.name:
            return [name]
        whole, qualified = self.scopes[""], f"{scope.name}.{name}"
        if name.upper() in whole.nodes.sets | whole.elements.sets | whole.surfaces:
            return [qualified]
        return [name, qualified] if len(self.scopes) > 2 else [name]

    def _add_nodes(self, cards: list[Card], placement: np.ndarray) -> _Numbered:
        """Append the nodes in `cards` to `points`, placed globally, and return their lookup."""
        tables, by_card, system = [np.empty((0, 4))], [], np.empty((0, 6))
        for card in cards:
            if card.keyword == "SYSTEM":
                system = card.table(6)
            elif card.keyword == "NODE":
                table = card.table(4)
                x = _cartesian(table[:, 1:], card.parameters.get("SYSTEM", "R").upper()[:1])
                table[:, 1:] = _placed(_from_system(x, system), placement)
                tables.append(table)
                by_card.append((card.parameters.get("NSET"), integers(table[:, 0])))
        table = np.vstack(tables)
        nodes = _Numbered(Labels(integers(table[:, 0]), "the node"), len(self.points))
        self.points = np.vstack([self.points, table[:, 1:]])
        for name, labels in by_card:
            if name:
                nodes.extend(name, nodes.find(labels))
        return nodes

    def _add_elements(self, cards: list[Card], nodes: _Numbered) -> _Numbered:
        """Append the elements in `cards` to `bodies`, and return their lookup."""
        first, by_card = self.starts[-1], []
        for card in (card for card in cards if card.keyword == "ELEMENT"):
            labels = _NOTHING
            if found := element_kind(card.required("TYPE").upper()):
                if any("." in line and re.search("[A-Za-z]", line) for line in card.lines):
                    raise ValueError(
                        "elements on the nodes of an instance are not supported. Put them in a part"
                    )
                kind, node_count = found
                table = card.records(1 + node_count)
                labels, cells = table[:, 0], nodes.first + nodes.labels.require(table[:, 1:])
                order = {"line3": [0, 2, 1], "hexahedron27": _HEXAHEDRON27_ORDER}
                self.bodies.append(CellGroup(kind, cells[:, order.get(kind, slice(None))]))
                self.types.append(card.required("TYPE").upper())
                self.starts.append(self.starts[-1] + len(cells))
            by_card.append((card.parameters.get("ELSET"), labels))
        all_labels = np.concatenate([_NOTHING, *(labels for _, labels in by_card)])
        elements = _Numbered(Labels(all_labels, "the element"), first)
        for name, labels in by_card:
            if name:
                elements.extend(name, first + np.arange(len(labels)))
            first += len(labels)
        return elements

    def _add_set(self, scope: _Scope, card: Card) -> None:
        """Add the members of an *NSET or *ELSET card to the set that it names."""
        of_nodes, source = card.keyword == "NSET", scope
        if instance := card.parameters.get("INSTANCE"):
            if instance.upper() not in self.scopes:
                raise damaged(f"it refers to the instance {instance!r}, which is missing")
            source = self.scopes[instance.upper()]
        if of_nodes and (name := card.parameters.get("ELSET")):
            cells = self._cells(self._members(source, [name], of_nodes=False), [])
            parts = [block.cells.ravel() for block in cells]
        elif "GENERATE" in card.parameters:
            numbered = source.nodes if of_nodes else source.elements
            parts = [numbered.generate(*row) for row in integers(card.table(3)).tolist()]
        else:
            words = [word for line in card.lines for word in fields(line)]
            parts = [self._members(source, words, of_nodes)]
        members, is_internal = np.concatenate([_NOTHING, *parts]), "INTERNAL" in card.parameters
        numbered = scope.nodes if of_nodes else scope.elements
        numbered.extend(card.required(card.keyword), members, is_internal)

    def _members(
        self, scope: _Scope, words: list[str], of_nodes: bool, for_surface: bool = False
    ) -> np.ndarray:
        """Return the nodes or elements that labels and the names of sets stand for."""
        numbered = scope.nodes if of_nodes else scope.elements
        parts = [numbered.find(integers(reals([word for word in words if word.isdecimal()])))]
        for word in (word for word in words if not word.isdecimal()):
            instance, _, rest = word.upper().partition(".")
            if entry := numbered.sets.get(word.upper()):
                parts.append(entry.members)
                entry.is_shown &= not (for_surface and entry.is_internal)
            elif rest and instance and instance in self.scopes:
                parts.append(self._members(self.scopes[instance], [rest], of_nodes, for_surface))
            else:
                raise damaged(f"it refers to the set {word[:80]!r}, which is missing")
        return np.concatenate(parts)

    def _add_surface(self, scope: _Scope, card: Card) -> None:
        """Add a *SURFACE card to the scope: as faces, or as a node set if its type is NODE."""
        name, kind = card.required("NAME"), card.parameters.get("TYPE", "ELEMENT").upper()
        rows = [row for line in card.lines if (row := fields(line))]
        faces = scope.surfaces.setdefault(name.upper(), [])
        self.unread += [] if "INTERNAL" in card.parameters else [name]
        if card.parameters.get("COMBINE", "").upper() == "UNION":
            for word in (word for row in rows for word in row):
                instance, _, rest = word.upper().rpartition(".")
                known = self.scopes.get(instance, scope).surfaces if instance else scope.surfaces
                if not known.get(rest) or known[rest] is faces:
                    faces.clear()
                    return
                faces += [face._replace(groups=[name]) for face in known[rest]]
        elif card.parameters.keys() & {"COMBINE", "CROP"}:
            return
        elif kind == "NODE":
            members = self._members(scope, [row[0] for row in rows], of_nodes=True)
            scope.nodes.extend(name, members, "INTERNAL" in card.parameters)
        elif kind == "ELEMENT":
            by_face = defaultdict(list)
            for word, *face in rows:
                by_face["".join(face[:1]).upper()].append(word)
            for face_name, words in by_face.items():
                elements = self._members(scope, words, of_nodes=False, for_surface=True)
                for index, block in self._by_body(elements, [name]).items():
                    faces += _faces(block, _face_in_abaqus(face_name, self.types[index]))

    def _cells(self, elements: np.ndarray, groups: list[str]) -> list[CellGroup]:
        """Return the `elements` as blocks of cells that belong to the `groups`."""
        return list(self._by_body(elements, groups).values())

    def _by_body(self, elements: np.ndarray, groups: list[str]) -> dict[int, CellGroup]:
        """Return the `elements` as blocks in the `groups`, by the index of their body."""
        owners, blocks = np.searchsorted(self.starts, elements, side="right") - 1, {}
        for index in np.unique(owners).tolist():
            body, rows = self.bodies[index], elements[owners == index] - self.starts[index]
            blocks[index] = CellGroup(body.kind, body.cells[rows], groups)
        return blocks


def _face_in_abaqus(face: str, element_type: str) -> str:
    """Return Abaqus's name for a `face` that may be named as in CalculiX.

    CalculiX has names of its own for the faces of plane elements, and numbers those of a shell.
    """
    names = {"SN": "SNEG", "SP": "SPOS"}
    if re.match(r"S\d", element_type):
        names |= {"S1": "SNEG", "S2": "SPOS", "S3": "E1", "S4": "E2", "S5": "E3", "S6": "E4"}
    return names.get(face, face)


def _faces(block: CellGroup, face: str) -> list[CellGroup]:
    """Return one `face` of each cell; without a `face`, those that are on the boundary."""
    if face in ("SPOS", "SNEG") or shape_of(block.kind) not in _FACES:
        return [block]
    kind, corners = _FACES[shape_of(block.kind)]
    if not face:
        facets = block.cells[:, corners].reshape(-1, len(corners[0]))
        return [CellGroup(kind, facets, block.groups, outer_only=True)]
    numbered = re.fullmatch(r"(?:S|E|END)(\d)", face)
    if not numbered or not 0 < integer(numbered[1]) <= len(corners):
        raise ValueError(
            f"the face {face[:20]} in its surface {block.groups[0]!r} is not supported on "
            f"{block.kind} cells. Give faces as S1 to S{len(corners)}"
        )
    return [CellGroup(kind, block.cells[:, corners[integer(numbered[1]) - 1]], block.groups)]


def _cartesian(x: np.ndarray, system: str) -> np.ndarray:
    """Return the points `x`, (n, 3), in Cartesian coordinates.

    The `system` "C" is cylindrical (r, θ, z), and "S" is spherical (r, θ, latitude), with angles in
    degrees. Any other is Cartesian already.
    """
    if system not in ("C", "S"):
        return x
    radius, angle, height = x[:, 0], np.radians(x[:, 1]), x[:, 2]
    if system == "S":
        radius, height = radius * np.cos(np.radians(height)), radius * np.sin(np.radians(height))
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])


def _from_system(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the global coordinates of points `x` that are given in a local *SYSTEM.

    Its `rows` give the origin, a point on the x axis and, optionally, one in the x-y plane.
    """
    if not len(rows):
        return x
    origin, towards = rows[0, :3], rows[0, 3:]
    if len(rows) == 1 and not towards.any():
        return origin + x
    first = towards - origin
    normal = np.cross(first, rows[1, :3] - origin) if len(rows) > 1 else np.array([0, 0, 1.0])
    second = np.cross(normal, first)
    return origin + x @ np.array([_unit(np.cross(second, normal)), _unit(second), _unit(normal)])


def _placed(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the points `x` of a part, placed as the data `rows` of its *INSTANCE say.

    The first row is a translation. The second is a rotation about the axis from a to b, in degrees.
    """
    if len(rows):
        x = x + rows[0, :3]
    if len(rows) > 1 and rows[1, 6]:
        a, b, degrees = rows[1, :3], rows[1, 3:6], rows[1, 6]
        x = a + Rotation.from_rotvec(np.radians(degrees) * _unit(b - a)).apply(x - a)
    return x


def _unit(vector: np.ndarray) -> np.ndarray:
    if not 0 < (length := np.linalg.norm(vector)) < np.inf:
        raise damaged("an axis of a *SYSTEM or an *INSTANCE has no direction")
    return vector / length

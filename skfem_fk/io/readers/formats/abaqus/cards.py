"""The syntax of Abaqus input: keyword lines with their parameters and data, and element names."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...contents import damaged
from ...text import content_lines, decoded, integers, reals

_DEEPEST_INCLUDE = 5  # Abaqus's own limit
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
# The keywords that generate, move or import nodes and elements. They are not supported.
GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
# The keywords that are read, with their parameters. A file may shorten either.
_KEYWORDS = {
    "NODE": ("NSET", "SYSTEM", "INPUT"),
    "ELEMENT": ("TYPE", "ELSET", "INPUT"),
    "NSET": ("NSET", "ELSET", "GENERATE", "INSTANCE", "INTERNAL"),
    "ELSET": ("ELSET", "GENERATE", "INSTANCE", "INTERNAL"),
    "SURFACE": ("NAME", "TYPE", "COMBINE", "CROP", "INTERNAL"),
    "PART": ("NAME",),
    "INSTANCE": ("NAME", "PART"),
    "INCLUDE": ("INPUT",),
    **dict.fromkeys(["SOLIDSECTION", "SHELLSECTION"], ("ELSET", "MATERIAL")),
    **dict.fromkeys(["ASSEMBLY", "ENDASSEMBLY", "ENDPART", "ENDINSTANCE", "SYSTEM", "TIE"], ()),
    **dict.fromkeys(GENERATORS, ()),
}

# A family's name ends with its number of nodes, before letters for the variant.
_SOLIDS = {4: "tetra", 10: "tetra10", 8: "hexahedron", 20: "hexahedron20", 27: "hexahedron27"}
_SOLIDS |= {5: "pyramid", 6: "wedge", 15: "wedge15"}
_PLANES = {2: "line", 3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"}
_LINES = {2: "line", 3: "line3"}
_FAMILIES = [
    (r"(?:[A-Z]*C3D|Q3D|COH3D|GK3D|SC|CSS)(\d+)", _SOLIDS),
    (r"(?:CPEG?|CPS|CGAX|[A-Z]*C(?:2D|AX)|COH(?:2D|AX)|WARPF?2D)(\d+)", _PLANES),
    (r"(?:STRI|D?S|M3D|R3D|SFM3D|F3D)(\d)", _PLANES),
    (r"(?:T[23]D|[A-Z]*C1D|R2D|RAX|RB[23]D|MAX|F2D)(\d)", _LINES),
]
# The names of beams, pipes and axisymmetric shells end with the order of their interpolation.
_BEAMS = re.compile(r"(?:B[23]|PIPE[23]|D?SAX)([123])")
# These elements connect nodes or give them mass, and fill no space.
_WITHOUT_EXTENT = re.compile(
    r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|D?GAP|DCOUP|JOINT|ITS|FLINK"
)


@dataclass
class Card:
    """A keyword line and the data lines after it."""

    keyword: str  # in capitals and without spaces, like the keys of `parameters`
    parameters: dict[str, str]
    lines: list[str] = field(default_factory=list)

    def required(self, parameter: str) -> str:
        """Return the value of a `parameter`, or call the file damaged if it has none."""
        if not self.parameters.get(parameter):
            raise damaged(f"a *{self.keyword} lacks its {parameter}")
        return self.parameters[parameter]

    def table(self, width: int) -> np.ndarray:
        """Return the first `width` numbers of each line; those left out are 0."""
        words = []
        for line in self.lines:
            row = line.split(",")[:width]
            words += [word.strip() or "0" for word in row] + ["0"] * (width - len(row))
        return reals(words).reshape(-1, width)

    def records(self, width: int) -> np.ndarray:
        """Return rows of `width` integers, each of which may go on over several lines."""
        rows = [line.replace(",", " ").split() for line in self.lines]
        if rows and len(rows[0]) > width:  # a beam may name one more node, which orients it
            rows = [row[:width] for row in rows]
        ends = np.cumsum([0] + [len(row) for row in rows])
        if ends[-1] % width or not np.isin(np.arange(0, ends[-1], width), ends).all():
            raise damaged(f"an element of type {self.parameters['TYPE']} has not {width - 1} nodes")
        return integers(reals([word for row in rows for word in row])).reshape(-1, width)


def read_cards(text: str, file: Path) -> list[Card]:
    """Return the cards in order, with those of included files in their places."""
    cards: list[Card] = []
    for entry in _entries(text, (file.resolve(),)):
        if isinstance(entry, Card):
            cards.append(entry)
        elif cards:
            cards[-1].lines.append(entry)
    return cards


def fields(line: str) -> list[str]:
    """Split a line at the commas that are not within quotes."""
    found = (each.replace('"', "").strip() for each in _FIELD.findall(line))
    return [each for each in found if each]


def element_kind(name: str) -> tuple[str, int] | None:
    """Return the kind and the number of nodes, or None for an element that fills no space."""
    if _WITHOUT_EXTENT.match(name):
        return None
    if beam := _BEAMS.match(name):
        return ("line3", 3) if beam[1] == "2" else ("line", 2)
    for pattern, kinds in _FAMILIES:
        if (family := re.match(pattern, name)) and (count := int(family[1][:3])) in kinds:
            return kinds[count], count
    raise ValueError(
        f"its elements of type {name} are not supported. Use a solid, plane or shell type, such "
        "as DC3D4 or DC2D3"
    )


def _entries(text: str, files: tuple[Path, ...]) -> Iterator[Card | str]:
    """Yield the keyword lines as cards, and the data lines as text.

    `files` is the chain of includes that leads to this text, with the outermost file first.
    """
    lines = content_lines(text, "**")[::-1]
    while lines:
        line = lines.pop()
        if not line.startswith("*"):
            yield line
            continue
        while line.endswith(",") and lines and _continues_keyword(lines[-1]):
            line += lines.pop()
        keyword, *given = fields(line[1:]) or [""]
        card = Card(_in_full(keyword, _KEYWORDS), {})
        for key, _, value in (each.partition("=") for each in given):
            card.parameters[_in_full(key, _KEYWORDS.get(card.keyword, ()))] = value.strip()
        if card.keyword != "INCLUDE":
            yield card
        if card.keyword in ("INCLUDE", "NODE", "ELEMENT") and "INPUT" in card.parameters:
            yield from _included(card.required("INPUT"), files)


def _continues_keyword(line: str) -> bool:
    """Return whether `line` holds more parameters of a keyword line that ends with a comma.

    Abaqus accepts a stray comma before the data, so the comma alone does not tell.
    """
    first = _normalised(line.partition(",")[0])
    return not line.startswith("*") and ("=" in first or first in ("GENERATE", "INTERNAL"))


def _in_full(word: str, known: Iterable[str]) -> str:
    """Return the only `known` word that `word` abbreviates, or else `word` normalised."""
    matches = [each for each in known if each.startswith(_normalised(word))]
    return matches[0] if len(matches) == 1 else _normalised(word)


def _normalised(word: str) -> str:
    """Return `word` in capitals and without spaces."""
    return "".join(word.split()).upper()


def _included(name: str, files: tuple[Path, ...]) -> Iterator[Card | str]:
    """Return the cards and data lines of the file `name`, which the last of `files` includes."""
    folders = [files[0].parent, files[-1].parent, Path.cwd()]
    for candidate in (folder / name.replace("\\", "/") for folder in folders):
        try:
            if not candidate.is_file():
                continue
            file, content = candidate.resolve(), candidate.read_bytes()
        except (OSError, ValueError):
            continue
        if file in files or len(files) > _DEEPEST_INCLUDE:
            raise damaged(f"{name} includes itself, or is included too deep")
        return _entries(decoded(content), (*files, file))
    raise ValueError(f"it includes {name!r}, which cannot be read. Put that file beside it")

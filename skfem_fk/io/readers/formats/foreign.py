"""Read the remaining formats through meshio, and guard against its known failures."""

import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import meshio

from ....checks.extras import import_extra
from ..contents import Contents, damaged, wrong_format
from ..text import decoded, require_count
from .arrays import contents_of

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_AS_VTU = "Open it in ParaView, apply Clean to Grid, and save it as .vtu"
# Files that meshio would read in part, or call damaged: the format, a pattern, and our message.
_UNSUPPORTED = [
    ("vtu", rb"(?s)<Piece\b.*<Piece\b", f"a grid in several pieces is not supported. {_AS_VTU}"),
    (
        "vtu",
        rb"compressor=.vtkLZ4",
        "LZ4 compression is not supported. Save it with zlib, or with none",
    ),
    ("tecplot", rb"(?ims)^\s*ZONE\b.*^\s*ZONE\b", f"several zones are not supported. {_AS_VTU}"),
    (
        "ansys",
        rb"\A(?!(?s:.*)\((?:20|30)?12\s*\((?:\w+\s+){4}[1-9]\)\s*\()(?s:.*)\((?:20|30)?13\s*\(",
        "Fluent's format, which lists faces in place of cells, is not supported. Export the mesh "
        "as CGNS or for Abaqus",
    ),
]
# Patterns for the counts in a header, which meshio would trust without a check.
_CLAIMS = {
    "avsucd": rb"\A(?:\s*#.*\n)*\s*(\d+)\s+(\d+)",
    "vtu": rb'NumberOfPoints="(\d+)"\s+NumberOfCells="(\d+)"',
    "ply": rb"element vertex (\d+)|element face (\d+)",
    "tecplot": rb"(?i)\bN(?:ODES)?\s*=\s*(\d+)|\bE(?:LEMENTS)?\s*=\s*(\d+)",
}
_MOST_PER_BYTE = 10_000  # nodes or cells per byte of the file; more than any compression achieves
# Patterns for the names of groups that meshio or Gmsh may drop. In binary files, only the names of
# the bounding box's sides can be told from the bytes around them.
_SIDE = rb"(?i)(?<![!-~])(left|right|bottom|top|front|back)(?=[\0 ]{2})"
_NAMES = {
    ".msh": rb"\((?:39|45) \(\d+ \S+ ([^\s)]+)",
    ".mdpa": rb"Begin SubModelPart[ \t]+(\S+)",
    ".obj": rb"(?m)^g[ \t]+(\S+)",
    ".xml": rb"<(mesh_value_collection)\b",
    ".unv": rb"(?m)^(?: +\d+){8} *\n *([A-Za-z_].*)",
    **dict.fromkeys([".post", ".dato"], rb"(?i)\$(?:[EN]SET|SURFACE|SFSET)\s+NAME\s*=\s*(\S+)"),
    **dict.fromkeys([".bdf", ".nas", ".fem"], rb'(?m)^\$HMNAME COMP\s*\d+\s*"([^"\n]+)"'),
    **dict.fromkeys([".med", ".cgns", ".h5m"], _SIDE),
}
# meshio's readers that loop for ever on a truncated file, and whether each needs binary mode.
_ENDLESS = {
    "ansys": True,
    "mdpa": True,
    "ply": True,
    "nastran": False,
    "off": False,
    "tecplot": False,
}
_MOST_ENDS = 100  # the most reads at the end of a file; a reader that works needs only a few


def read(file: Path, content: bytes, name: str | None = None) -> Contents:
    """Return the contents of a file as meshio reads it.

    `name` is meshio's name for the format, which by default follows from the suffix.
    """
    suffix = file.suffix.lower()
    name = name or next(iter(meshio.extension_to_filetypes.get(suffix, [])), None)
    if name in (None, "svg"):
        raise ValueError(
            f"its suffix {file.suffix!r} is not that of a supported format. Convert it to .msh "
            "with Gmsh, or to .vtu with ParaView"
        )
    for where, sign, answer in _UNSUPPORTED:
        if where == name and re.search(sign, content):
            raise ValueError(answer)
    for counts in re.findall(_CLAIMS[name], content) if name in _CLAIMS else ():
        for count in filter(None, counts):
            require_count(int(count[:30]), _MOST_PER_BYTE * len(content), "nodes or cells")
    with quietly(file), _holding(file, _plain_vtu(content) if name == "vtu" else content) as source:
        data = _read_format(source, str(name))
    contents = contents_of(data)
    contents.unread += names_in(content, suffix)
    return contents


def read_ucd(file: Path, content: bytes) -> Contents:
    """Return the contents of an AVS UCD file.

    deal.II gives such files the suffix ``.inp``, and writes two coordinates for a plane mesh.
    """
    if not re.match(rb"(\s*#.*\n)*\s*(\d+[ \t]+){4}\d+\s", content):
        raise wrong_format("Abaqus files have keywords, and those of AVS UCD five counts")
    return read(file, content, "avsucd")


def names_in(content: bytes, suffix: str) -> list[str]:
    """Return the names of groups that can be seen in a file, whether or not they are read."""
    found = re.findall(_NAMES[suffix], content) if suffix in _NAMES else []
    return [decoded(name).strip() for name in found]


@contextmanager
def quietly(file: Path) -> Iterator[None]:
    """Silence meshio within the block, and turn its failures into errors that a user can act on."""
    printed = io.StringIO()
    try:
        with redirect_stdout(printed), redirect_stderr(printed), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except ImportError as error:
        import_extra(str(error.name), "h5py", f"Reading {file.suffix}")
        raise
    except (MemoryError, OverflowError) as error:
        raise damaged("it claims more nodes or cells than there is memory for") from error
    except FileNotFoundError as error:
        raise ValueError(f"a file that belongs to it is missing ({error})") from error
    except (Exception, SystemExit) as error:
        reason = " ".join(printed.getvalue().split()) or repr(error)
        _require_known_cells(reason)
        raise ValueError(
            "it is damaged, or not in the format of its suffix, or uses a part of that format "
            f"which meshio lacks ({reason[:200]}). If Gmsh or ParaView opens it, save it from there"
        ) from error
    _require_known_cells(" ".join(printed.getvalue().split()))


def _plain_vtu(content: bytes) -> bytes:
    """Return a VTU file rewritten so that meshio can read it.

    Version 2 is relabelled as 1.0: it differs only in Lagrange cells, but meshio refuses it.
    Appended base64 arrays are moved inline, because meshio relies on decoding to stop at the
    padding after each array, which it does not do in Python 3.15.
    """
    content = re.sub(rb"(<VTKFile[^>]*\sversion=.)2\.\d", rb"\g<1>1.0", content, count=1)
    if not re.search(rb"<AppendedData\s+encoding=.base64", content):
        return content
    root = ElementTree.fromstring(content)
    text = root.findtext("AppendedData", "").strip().removeprefix("_")
    starts = {
        each: int(each.attrib["offset"]) for each in root.iterfind(".//*[@format='appended']")
    }
    ends = dict(pairwise([*sorted(set(starts.values())), len(text)]))
    for array, start in starts.items():
        array.text, array.attrib["format"] = text[start : ends[start]], "binary"
    return ElementTree.tostring(root)


def _require_known_cells(report: str) -> None:
    """Raise if meshio's `report` says that it met a kind of cell that it cannot handle."""
    if re.search("(?i)cannot handle|'pixel'", report):
        raise ValueError(
            "it has cells that are not supported, such as voxels, strips or polyhedra. Open it in "
            "ParaView, apply Tetrahedralize, and save it as .vtu"
        )


@contextmanager
def _holding(file: Path, content: bytes) -> Iterator[Path]:
    """Yield a file with `content`: the user's own, unless that had to be unpacked or decoded."""
    if file.is_file() and file.read_bytes() == content:
        yield file
        return
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, file.name)).write_bytes(content)
        yield copy


def _read_format(file: Path, name: str) -> meshio.Mesh:
    """Call meshio's reader for the format `name`, so that a truncated file cannot make it hang."""
    if name == "tetgen":
        for part in (file.with_suffix(".node"), file.with_suffix(".ele")):
            if not re.search(rb"(?m)^\s*\d", part.read_bytes()):
                raise EOFError(f"{part.name} has no data")
    if name not in _ENDLESS:
        return meshio.read(file, name)
    with io.BufferedReader(_FiniteFile(file)) as stream:
        text = None if _ENDLESS[name] else io.TextIOWrapper(stream, "utf-8", errors="replace")
        return meshio.read(text or stream, name)


class _FiniteFile(io.FileIO):
    """A file that raises `EOFError` after many reads at its end, to stop an endless loop."""

    ends_met = 0

    def readinto(self, buffer: "WriteableBuffer") -> int | None:
        count = super().readinto(buffer)
        self.ends_met += not count
        if self.ends_met > _MOST_ENDS:
            raise EOFError("it is cut off")
        return count

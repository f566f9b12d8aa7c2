"""Plot states with matplotlib, for `Solution.plot`."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from skfem import CellBasis

from ..checks.arguments import real_number
from ..checks.extras import import_extra
from ..geometry.evaluation import cell_nodes, is_embedded
from ..geometry.location import Locator
from .drawing import Drawing, exact_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection

_PIXELS = 300  # the resolution along each side of a picture
_PIECES_PER_DEGREE = 4  # subdivisions of an edge, enough for a polynomial to look smooth
_MOST_PIECES = 500_000  # a limit for graded meshes, whose large cells need many pieces
_MOST_POLYGONS = 50_000  # the limit on a surface or network, whose pieces are drawn one by one
_MOST_CURVES = 10  # the most curves with a legend; more times give an x-t picture by default
_MOST_STRETCHED = 10  # the largest aspect ratio of a domain that is drawn to scale

_Plane: TypeAlias = tuple[int, float]  # the normal axis, and the coordinate along it
_Style: TypeAlias = dict[str, Any]


def plot_states(
    basis: CellBasis,
    times: np.ndarray,
    states: np.ndarray,
    quantity: str,
    ax: "Axes | None",
    kind: str | None,
    plane: _Plane | None,
    colorbar: bool,
    style: _Style,
) -> "Axes":
    """Draw the `states` at the `times` as `Solution.plot` describes, and return the axes.

    `quantity` labels the values, and `style` holds keywords for matplotlib.
    """
    label = f"Re {quantity}" if np.iscomplexobj(states) else quantity
    states = states.real
    dim, is_curved = len(basis.mesh.p), is_embedded(basis.mesh)
    if kind not in (None, "curves", "xt") or (kind and dim > 1):
        raise ValueError(f"kind is for 1-D, and is 'curves' or 'xt'; got {kind!r} in {dim}-D.")
    if kind == "xt" and len(times) < 2:
        raise ValueError("kind='xt' needs at least two times; solve for more, and leave out t.")
    if plane is not None and (own := basis.mesh.dim()) < 3:
        raise ValueError(f"plane is for 3-D, and this solution is {own}-D; leave it out.")
    raster = _slice(basis, states[-1], plane) if basis.mesh.dim() == 3 else None
    ax = _axes(ax, "3d" if is_curved and dim == 3 else None)
    if is_curved:
        picture = _draw_cells(ax, _drawing(basis), times[-1], states[-1], style)
    elif raster:
        picture = _draw_slice(ax, times[-1], *raster, style)
    elif dim == 2:
        picture = _draw_field(ax, _drawing(basis), times[-1], states[-1], style)
    elif kind == "xt" or (kind is None and len(times) > _MOST_CURVES):
        picture = _draw_space_time(ax, _drawing(basis), times, states, style)
    else:
        ax.set(xlabel="x", ylabel=label)
        _draw_curves(ax, _drawing(basis), times, states, style)
        return ax
    if colorbar:
        room: _Style = {"pad": 0.12, "shrink": 0.8} if ax.name == "3d" else {}  # for the z-label
        ax.figure.colorbar(picture, ax=ax, label=label, **room)
    return ax


def _axes(given: "Axes | None", projection: str | None) -> "Axes":
    """Return the user's axes, or those of a new figure."""
    if given is None:
        figure = import_extra("matplotlib.pyplot", "plot", "Plotting").figure(layout="compressed")
        return figure.add_subplot(projection=projection)
    if projection and given.name != projection:
        raise ValueError(
            "ax must have three axes for a surface or a network in 3-D. Make it with "
            "figure.add_subplot(projection='3d'), or leave it out."
        )
    return given


def _drawing(basis: CellBasis) -> Drawing:
    """Return a drawing that is subdivided so finely that the largest cell looks smooth."""
    mesh = basis.mesh
    extents = np.ptp(mesh.p, axis=1).max() if is_embedded(mesh) else np.ptp(mesh.p, axis=1)
    share = (np.ptp(cell_nodes(mesh), axis=1).max(axis=1) / extents).max()
    most = _MOST_POLYGONS if is_embedded(mesh) else _MOST_PIECES
    affordable = (most / basis.nelems) ** (1 / mesh.dim())
    pieces = min(_PIXELS * share, affordable, _PIECES_PER_DEGREE * exact_order(basis))
    return Drawing(basis, max(int(pieces), 1))


def _left_to_right(drawing: Drawing) -> np.ndarray:
    """Return the numbers of the points, one row per cell, sorted by x."""
    x = drawing.x[0]
    cells = np.take_along_axis(drawing.cells, x[drawing.cells].argsort(axis=1), axis=1)
    return cells[x[cells[:, 0]].argsort()]


def _draw_curves(
    ax: "Axes", drawing: Drawing, times: np.ndarray, states: np.ndarray, style: _Style
) -> None:
    """Draw a 1-D solution as one curve for each time."""
    # A NaN after each cell breaks the line, so that jumps show.
    path = np.pad(_left_to_right(drawing), ((0, 0), (0, 1)), constant_values=-1).ravel()
    for t, u in zip(times, states):
        x, values = (np.append(each, np.nan)[path] for each in (drawing.x[0], drawing.values(u)))
        ax.plot(x, values, **{"label": _when(t) or "t = ∞", "solid_capstyle": "butt", **style})
    if len(times) <= _MOST_CURVES and np.isfinite(times[0]):
        ax.legend()


def _draw_space_time(
    ax: "Axes", drawing: Drawing, times: np.ndarray, states: np.ndarray, style: _Style
) -> "Collection":
    """Draw a 1-D solution as colours in the x-t plane."""
    path = _left_to_right(drawing).ravel()
    order = np.argsort(times)[: np.isfinite(times).sum()]  # an axis has no place for t = ∞
    times, states = times[order], states[order]
    values = [drawing.values(u)[path] for u in states]
    # Times that span more than two decades and crowd towards the start need a logarithmic axis.
    is_geometric = times[-1] > 100 * times[0] > 0 and np.median(times) < times[-1] / 5
    ax.set(xlabel="x", ylabel="t", yscale="log" if is_geometric else "linear")
    return ax.pcolormesh(drawing.x[0, path], times, values, **{"shading": "gouraud", **style})


def _draw_field(
    ax: "Axes", drawing: Drawing, t: float, u: np.ndarray, style: _Style
) -> "Collection":
    """Draw one state of a 2-D solution as colours in the x-y plane."""
    cells = drawing.small_cells
    triangles = cells if cells.shape[1] == 3 else np.vstack([cells[:, :3], cells[:, [0, 2, 3]]])
    options: _Style = {"triangles": triangles, "shading": "gouraud", "rasterized": True, **style}
    ax.margins(0)
    ax.set(xlabel="x", ylabel="y", title=_when(t), aspect=_aspect(*drawing.x))
    return ax.tripcolor(drawing.x[0], drawing.x[1], drawing.values(u), **options)


def _draw_cells(ax: Any, drawing: Drawing, t: float, u: np.ndarray, style: _Style) -> "Collection":
    """Draw small pieces of a surface or a network, each in the colour of its mean value."""
    from matplotlib.collections import LineCollection
    from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

    cells, options = drawing.small_cells, dict(style)
    limits = options.pop("vmin", None), options.pop("vmax", None)
    if cells.shape[1] == 3:  # smooth edges would leave gaps between the triangles
        kind, defaults = Poly3DCollection, {"antialiased": False, "rasterized": True}
    else:
        kind = Line3DCollection if len(drawing.x) == 3 else LineCollection
        defaults = {"capstyle": "round", "linewidths": 3}  # type: ignore[dict-item]
        if options.keys() & {"lw", "linewidth"}:
            del defaults["linewidths"]
    picture = kind(drawing.x.T[cells], **(defaults | options))
    picture.set_array(drawing.values(u)[cells].mean(axis=1))
    picture.set_clim(*limits)
    ax.add_collection(picture, autolim=False)
    low, high = drawing.x.min(axis=1), drawing.x.max(axis=1)
    margin = (high - low).max() / 25
    for name, start, end in zip("xyz", low - margin, high + margin):
        ax.set(**{f"{name}label": name, f"{name}lim": (start, end)})
    ax.set_title(_when(t))
    ax.set_aspect("equal")
    return picture


def _slice(
    basis: CellBasis, u: np.ndarray, plane: _Plane | None
) -> tuple[int, float, list, np.ndarray]:
    """Sample a 3-D state `u` on a `plane`, by default the one halfway along z.

    Return the plane's axis and coordinate, the pixel edges along the two other axes, and the values
    at the pixel centres, which are NaN outside the mesh.
    """
    locator = Locator(basis)
    plane = (2, (locator.start[2] + locator.end[2]) / 2) if plane is None else plane
    if not isinstance(plane, tuple | list) or len(plane) != 2 or plane[0] not in (0, 1, 2):
        raise ValueError(f"plane must be an axis and a coordinate, like (2, 0.5), not {plane!r}.")
    axis, position = int(plane[0]), real_number("plane", plane[1])
    edges = list(np.delete(np.linspace(locator.start, locator.end, _PIXELS + 1).T, axis, axis=0))
    points = np.reshape(np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in edges)), (2, -1))
    cells, X = locator.find(np.insert(points, axis, position, axis=0))
    if not (inside := cells >= 0).any():
        raise ValueError(
            f"plane={plane} misses the mesh, which spans {locator.start[axis]:g} to "
            f"{locator.end[axis]:g} along that axis."
        )
    values = np.full(len(cells), np.nan)
    values[inside] = locator.interpolation(cells[inside], X[:, inside]) @ u
    return axis, position, edges, values.reshape(_PIXELS, _PIXELS)


def _draw_slice(
    ax: "Axes", t: float, axis: int, position: float, edges: list, values: np.ndarray, style: _Style
) -> "Collection":
    """Draw the pixels that `_slice` returns."""
    across, up = (name for name in "xyz" if name != "xyz"[axis])
    title = ", ".join(filter(None, [_when(t), f"{'xyz'[axis]} = {position:.3g}"]))
    ax.set(xlabel=across, ylabel=up, title=title, aspect=_aspect(*edges))
    return ax.pcolormesh(*edges, values, **style)


def _when(t: float) -> str:
    """Return the label for time `t`. It is empty if t is not finite, as at a path's exit."""
    return f"t = {t:.3g}" if np.isfinite(t) else ""


def _aspect(x: np.ndarray, y: np.ndarray) -> str:
    """Return matplotlib's aspect for these coordinates: "equal", unless they are too stretched."""
    return "equal" if 1 / _MOST_STRETCHED <= np.ptp(x) / np.ptp(y) <= _MOST_STRETCHED else "auto"

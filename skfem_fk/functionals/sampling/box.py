"""A box with periodic, reflecting or absorbing sides, for sampled paths.

A Brownian path with generator Δ that goes from distance a to distance b of a wall in the time τ
has touched it with the probability exp(−a b / τ), by the reflection principle. A constant
drift does not change that.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...checks.arguments import numbers, positive_number, real_sequence
from ...geometry.periodic import format_point

_KINDS = ("periodic", "reflecting", "absorbing")

Walls: TypeAlias = str | Sequence[str | Sequence[str]]
"""One kind for all sides, or one per axis, or a pair for the two ends of an axis."""


class Box:
    """The region in which sampled Brownian paths move, with their diffusivity and drift.

    `sides` holds (low, high, kind at low, kind at high) for each axis, and is empty without bounds.
    """

    def __init__(
        self,
        bounds: ArrayLike | None,
        walls: Walls,
        start: np.ndarray,
        diffusivity: float,
        drift: ArrayLike | None,
    ) -> None:
        self.diffusivity = positive_number("diffusivity", diffusivity)
        self.drift = 0 * start if drift is None else real_sequence("drift", drift)
        if len(self.drift) != len(start):
            raise ValueError(f"drift must be {len(start)} number(s), like start; got {drift!r}.")
        self.sides: list[tuple[float, float, str, str]] = []
        if bounds is None:
            if walls != "reflecting":
                raise ValueError("walls needs a box to stand on, such as box=[(0, 1), (0, 1)].")
            return
        limits, dim = np.atleast_2d(numbers("box", bounds, real=True)), len(start)
        if limits.shape != (dim, 2) or (limits[:, 0] >= limits[:, 1]).any():
            raise ValueError(
                f"box must be {dim} pairs (low, high), one per axis of start; got {bounds}."
            )
        per_axis = walls if isinstance(walls, tuple | list) else [walls] * dim
        pairs = [
            tuple(each) if isinstance(each, tuple | list) else (each, each) for each in per_axis
        ]
        if len(pairs) != dim or not all(map(_is_valid, pairs)):
            raise ValueError(
                f"walls must be one of {_KINDS}, or a list with one per axis, each of which may be "
                f"a pair for the two ends, unless periodic; got {walls!r}."
            )
        self.sides = [(low, high, *pair) for (low, high), pair in zip(limits, pairs)]
        self.require_inside("start", start)

    def require_inside(self, name: str, point: np.ndarray) -> None:
        if not all(low <= x <= high for x, (low, high, *_) in zip(point, self.sides)):
            raise ValueError(f"{name} {format_point(point)} is outside the box; move it inside.")

    @property
    def lifetime(self) -> float:
        """A bound on the mean operational time until a path is absorbed."""
        widths = [high - low for low, high, *kinds in self.sides if "absorbing" in kinds]
        return min(widths, default=np.inf) ** 2 / 2 / self.diffusivity

    def move(self, x: np.ndarray, duration: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Move `x`, shaped (dim, paths), in place, and return a mask of the paths that survive.

        Each path diffuses and drifts for its `duration` of operational time.
        """
        before = x.copy()
        x += np.outer(self.drift, duration)
        duration = self.diffusivity * duration
        x += np.sqrt(2 * duration) * rng.standard_normal(x.shape)
        alive = np.ones(x.shape[1], bool)
        for old, new, (low, high, first, last) in zip(before, x, self.sides):
            width = high - low
            if first == "periodic":
                new -= width * np.floor((new - low) / width)
            elif first == last == "reflecting":
                new[:] = high - np.abs((new - low) % (2 * width) - width)
            else:
                if first == "reflecting":
                    new[:] = low + np.abs(new - low)
                if last == "reflecting":
                    new[:] = high - np.abs(high - new)
                for wall, kind in ((low, first), (high, last)):
                    if kind == "absorbing":
                        # Between two positions inside, the path may still have touched the wall.
                        gaps = (old - wall) * (new - wall)
                        alive &= gaps > duration * rng.standard_exponential(len(new))
        return alive


def _is_valid(pair: tuple[str, ...]) -> bool:
    """Return whether `pair` names two kinds of wall, with both periodic or neither."""
    return len(pair) == 2 and all(each in _KINDS for each in pair) and pair.count("periodic") != 1

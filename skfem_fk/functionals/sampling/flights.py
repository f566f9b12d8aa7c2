"""Move Lévy flights in a box with periodic or absorbing sides, for sampled paths.

A flight of index β is a Brownian path whose clock is a stable subordinator of order β / 2. It ends
when it lands outside. Within one move it might leave and come back, and no formula tells how likely
that is. So a move is cut into shorter ones while the path is near an absorbing wall.
"""

from math import gamma

import numpy as np

from .box import Box
from .stable import subordinator_steps

_MOST_STEPS = 64  # the most steps into which a move is cut
_MOST_PERIODS = 10  # the largest spread of a jump along a periodic axis, in periods
_LONGEST_CLOCK = 1e200  # the cap on the subordinator, which keeps positions finite


class FlightBox(Box):
    """A `Box` for Lévy flights of index `beta`, with the sides, diffusivity and drift of `box`.

    Near an absorbing wall, a step τ is shortened until D τ / distance^β is at most `risk`. That
    ratio is about the step's chance to reach the wall.
    """

    def __init__(self, box: Box, beta: float, risk: float) -> None:
        if not 0 < beta < 2:
            raise ValueError(f"beta must lie in (0, 2], where 2 is Brownian motion; got {beta:g}.")
        if any("reflecting" in kinds for _, _, *kinds in box.sides):
            raise ValueError(
                "walls cannot reflect flights with beta < 2, which jump over them. Give "
                "walls='absorbing' or 'periodic', or no box."
            )
        self.sides, self.diffusivity, self.drift = box.sides, box.diffusivity, box.drift
        # A far longer jump would land just as uniformly in the period, but lose all its digits.
        periods = [high - low if kind == "periodic" else np.inf for low, high, kind, _ in box.sides]
        self.beta, self.risk = beta, risk
        self.longest = _MOST_PERIODS * np.array(periods or [np.inf])[:, None]

    @property
    def lifetime(self) -> float:
        """The mean operational time until a path from the middle leaves the narrowest slab."""
        widths = [high - low for low, high, kind, _ in self.sides if kind == "absorbing"]
        half = min(widths, default=np.inf) / 2
        return half**self.beta / gamma(1 + self.beta) / self.diffusivity

    def move(self, x: np.ndarray, duration: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Let `x`, shaped (dim, paths), fly and drift in place; return which paths survive."""
        room, left, moving = self._room(x), duration.copy(), np.arange(len(duration))
        while len(moving):
            safe = self.risk * room[moving] ** self.beta / self.diffusivity
            step = np.minimum(np.maximum(safe, duration[moving] / _MOST_STEPS), left[moving])
            clock = subordinator_steps(self.beta / 2, self.diffusivity * step, rng)
            spread = np.sqrt(2 * np.minimum(clock, _LONGEST_CLOCK))
            jumps = np.minimum(spread, self.longest) * rng.standard_normal((len(x), len(moving)))
            x[:, moving] += jumps + np.outer(self.drift, step)
            room[moving], left[moving] = self._room(x[:, moving]), left[moving] - step
            moving = moving[(room[moving] > 0) & (left[moving] > 0)]
        for row, (low, high, kind, _) in zip(x, self.sides):
            if kind == "periodic":
                row[:] = low + (row - low) % (high - low)
        return room > 0

    def _room(self, x: np.ndarray) -> np.ndarray:
        """Return the distance from the nearest absorbing wall, which is negative outside."""
        room = np.full(x.shape[1], np.inf)
        for row, (low, high, kind, _) in zip(x, self.sides):
            if kind == "absorbing":
                room = np.minimum(room, np.minimum(row - low, high - row))
        return room

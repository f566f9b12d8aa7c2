"""The interface of a time method: a `Method` starts a `Run`, which computes the states."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ..checks.limits import require_finite, require_memory
from ..checks.machine import ROUNDING
from .goal import Goal
from .snapshots import DamagedSnapshot, Snapshot, taken
from .system import System

Stats = dict[str, Any]


class Estimates(NamedTuple):
    """The `values` of a probability law, their `errors`, and the `scales` that `tol` multiplies."""

    values: np.ndarray
    errors: np.ndarray
    scales: np.ndarray


class Run:
    """One solution of a system by a time method, in progress.

    Iterating over `work` fills `states`, with one row for each of `times`; `count` rows are filled
    so far. With error control, `gaps` holds the difference of each state from the second solution
    that gave its error estimate.
    """

    offset = 0.0  # a constant to be added to every state, in the fixed unknowns too
    estimates: Estimates | None = None  # if set, the states serve only to guide mesh refinement
    has_rounded_landmarks = False  # whether rounding decides where some of the `landmarks` lie

    def __init__(self, times: np.ndarray, initial: np.ndarray, workspace: float) -> None:
        """Allocate the states, if they fit in memory together with `workspace` further values."""
        require_memory(
            (len(times) * len(initial) + workspace) * initial.itemsize / 8,
            "Ask for fewer times, write frames as they come from steps(), or coarsen the mesh; "
            "history='exact' also keeps every step.",
        )
        self.times, self.count = times, 0
        self.states = np.empty((len(times), len(initial)), initial.dtype)
        self.gaps = np.zeros(self.states.shape, initial.dtype)  # takes no memory until written
        if times[0] == 0:
            self.record(initial)

    def work(self) -> Iterator[float]:
        """Do the work in small pieces, and yield the fraction that is done after each."""
        raise NotImplementedError

    def stats(self) -> Stats:
        """Return the method's name, the work done and any error estimate, for `Solution.stats`."""
        raise NotImplementedError

    def advice(self) -> str:
        """Return the text that tells the user why `tol` may have been missed, and what to do."""
        return (
            "Rounding limits it to about 1e-12, and to less where the solution has decayed far, "
            "passes through zero or has noisy data; in a mean or a variance, to less where almost "
            "no path survives. If values that small do not matter, give an "
            "absolute tolerance, atol."
        )

    def landmarks(self) -> np.ndarray:
        """Return the times at which the data shape the run, such as where a source switches on."""
        return np.empty(0)

    def sampled_times(self) -> np.ndarray:
        """Return the times at which a checkpoint samples the user's functions, to detect edits."""
        return self.landmarks()

    def snapshot(self) -> Snapshot | None:
        """Return all arrays that are needed to resume the run, or None if it cannot be stored."""
        return None

    def restore(self, state: Snapshot) -> None:
        """Resume from a `snapshot`, which may come from a processor that rounds differently."""
        raise NotImplementedError

    def record(self, u: np.ndarray, gap: np.ndarray | None = None) -> None:
        """Store the state `u` and its error estimate `gap` for the next time, or rows for several.

        A state that is not finite raises an error, after the states before it have been stored.
        """
        rows = np.atleast_2d(u)
        is_finite = np.isfinite(rows).all(axis=1)
        count = len(rows) if is_finite.all() else int(is_finite.argmin())
        places = slice(self.count, self.count + count)
        if gap is not None:
            self.gaps = widened(self.gaps, gap)
            self.gaps[places] = np.atleast_2d(gap)[:count]
        self.states = widened(self.states, rows)
        self.states[places], self.count = rows[:count], places.stop
        if count < len(rows):
            require_finite(rows[count], self.times[self.count])


class Stepping(Run):
    """A run that moves through time in steps; `u` is the solution at the current time `t`."""

    t: float
    u: np.ndarray

    def advance(self) -> None:
        """Take one step, and record the states at the output times that it passes."""
        with np.errstate(all="ignore"):  # require_finite gives a clearer message
            self._step()
            while self.count < len(self.times) and self.times[self.count] <= self.t:
                self.record(*self._interpolate(self.times[self.count]))

    def work(self) -> Iterator[float]:
        while self.count < len(self.times):
            self.advance()
            yield self._share_done()

    def snapshot(self) -> Snapshot:
        state = {"states": self.states[: self.count], "t": np.array(self.t), "u": self.u}
        if (gaps := self.gaps[: self.count]).any():
            state["gaps"] = gaps
        return state

    def restore(self, state: Snapshot) -> None:
        size = self.states.shape[1]
        self.count, self.t, self.u = 0, float(taken(state, "t")), taken(state, "u", size)
        states = taken(state, "states", None, size)
        fewest, most = self.times.searchsorted(self.t * (1 + np.array([-1, 1]) * ROUNDING), "right")
        if not fewest <= len(states) <= most:
            raise DamagedSnapshot(f"states has {len(states)} rows at t = {self.t:g}")
        self.record(states, taken(state, "gaps", *states.shape) if "gaps" in state else None)

    def _step(self) -> None:
        """Advance `t` and `u` by one step."""
        raise NotImplementedError

    def _interpolate(self, t: float) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the solution at a time within the last step, and its error estimate if any."""
        raise NotImplementedError

    def _share_done(self) -> float:
        return self.t / self.times[-1]


@runtime_checkable
class Method(Protocol):
    """A time method, such as `Contour` or `L1`."""

    def start(self, system: System, times: np.ndarray, goal: Goal) -> Run:
        """Check the system, and return a run that has yet to do its work."""


def exhaust(work: Iterator[float]) -> None:
    """Run the iterator `work` to its end, and ignore the progress that it reports."""
    for _ in work:
        pass


def widened(store: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Return `store`, converted to complex if `new` is complex; data may turn so in mid-run."""
    return store.astype(complex) if np.iscomplexobj(new) > np.iscomplexobj(store) else store

"""A method at work on an equation."""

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
    """The `values` of a law with their `errors`, and the `scales` that a tolerance refers to."""

    values: np.ndarray
    errors: np.ndarray
    scales: np.ndarray


class Run:
    """Fills `states`, one row for each of `times`, as `work` is iterated.

    With error control, `gaps` holds their differences from the rivals they were checked against.
    """

    offset = 0.0  # a constant that belongs to every state, in the fixed unknowns too
    estimates: Estimates | None = None  # if so, the states only show where the mesh is too coarse
    has_rounded_landmarks = False  # whether rounding decides where some of the `landmarks` lie

    def __init__(self, times: np.ndarray, initial: np.ndarray, workspace: float) -> None:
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
        """Do the work in small pieces, and yield the share that is done after each."""
        raise NotImplementedError

    def stats(self) -> Stats:
        raise NotImplementedError

    def advice(self) -> str:
        """Return why the tolerance may have been missed, and what to do."""
        return (
            "Rounding limits it to about 1e-12, and to less where the solution has decayed far, "
            "passes through zero or has noisy data; in a mean or a variance, to less where almost "
            "no path survives."
        )

    def landmarks(self) -> np.ndarray:
        """Return times at which the run's data decide its course."""
        return np.empty(0)

    def sampled_times(self) -> np.ndarray:
        """Return times at which an edit of its functions would change the run."""
        return self.landmarks()

    def snapshot(self) -> Snapshot | None:
        """Return all that is needed to go on from here, or None if that cannot be stored."""
        return None

    def restore(self, state: Snapshot) -> None:
        """Go on from a `snapshot`, which may come from a processor that rounds otherwise."""
        raise NotImplementedError

    def record(self, u: np.ndarray, gap: np.ndarray | None = None) -> None:
        """Take the state at the next time, or rows for the next few."""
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
    """A run that moves through time; `u` is the solution at `t`."""

    t: float
    u: np.ndarray

    def advance(self) -> None:
        """Take one step, and record the states that it passes."""
        with np.errstate(all="ignore"):  # require_finite says it better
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
        raise NotImplementedError

    def _interpolate(self, t: float) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the solution at a time within the last step, and its gap if there is one."""
        raise NotImplementedError

    def _share_done(self) -> float:
        return self.t / self.times[-1]


@runtime_checkable
class Method(Protocol):
    def start(self, system: System, times: np.ndarray, goal: Goal) -> Run:
        """Check the system, and return a run that has yet to do its work."""


def exhaust(work: Iterator[float]) -> None:
    """Do all the `work`, and ignore the shares that it reports."""
    for _ in work:
        pass


def widened(store: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Make `store` complex when `new` is: data may turn complex at any time."""
    return store.astype(complex) if np.iscomplexobj(new) > np.iscomplexobj(store) else store

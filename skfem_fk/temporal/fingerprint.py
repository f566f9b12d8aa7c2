"""Numbers that tell one run from another, so that a checkpoint is not resumed by the wrong one.

Functions have no identity, and a hash would see rounding errors. So each part of the run is
evaluated, and reduced to a few products with fixed vectors. Every number in this file is part of
the checkpoint format.
"""

import re
from collections.abc import Callable
from dataclasses import asdict, is_dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..checks.machine import ROUNDING
from ..checks.types import Shift, Values
from ..core.factors import FactorTable
from ..core.goal import Goal
from ..core.run import Method, Run
from ..core.snapshots import Snapshot
from ..core.system import System
from ..signals.forcing import Forcing

_SHARES = (np.arange(64) + 0.381966) / 64  # of the run; never a round time, where data may jump
_EARLIEST = 1e-6  # the same shares serve as exponents of this
_FREQUENCIES = np.array([1, 1e2, 1e4])  # at which the memory is probed, in units of 1 / end
_SOLVER_ACCURACY = 1e-13
_SIZES = 31  # powers of −2, centred on 1, by which u is disturbed in a reaction
_LARGEST_RATE = 1e100  # keeps a digest finite
_AGREEMENT = 1e-9  # above the linear solver's error, and below any real edit
_FORCING, _TERMS_IN_U = "source or wall data", ("reaction", "dependence on u or t")
_VARYING_KAPPA = "kappa in time"
_NUMBER = re.compile(r"(\d+\.?\d*(?:e[-+]\d+)?)")


class Fingerprint:
    """Arrays by the name of the part of a run that they describe.

    A function of time has one row for each of some moments. The first `FIXED_ROWS` of those depend
    only on the last time, and the others on the run.
    """

    FIXED_ROWS = 2 * len(_SHARES)

    def __init__(self, system: System, run: Run, method: Method, goal: Goal) -> None:
        self.system, self.run, self.method, self.goal = system, run, method, goal

    def moments(self, others: ArrayLike) -> np.ndarray:
        """Return the fixed moments, followed by the `others`."""
        return _moments(self.run.times[-1] or 1.0, others)

    def at(self, moments: np.ndarray) -> Snapshot:
        """Return the arrays, with functions of time taken at `moments`."""
        system, reaction = self.system, np.zeros(0)
        if system.evolution.reaction:
            start = system.matrices.sample(system.initial)
            reaction = _reaction_digest(system.evolution.reaction, start, moments)
        parts = {_FORCING: _forcing_digest(system.forcing, moments), _TERMS_IN_U[0]: reaction}
        if system.evolution.remainder:
            parts[_TERMS_IN_U[1]] = _reaction_digest(
                system.evolution.remainder.load, system.initial, moments
            )
        if varying := system.evolution.kappa:
            parts[_VARYING_KAPPA] = np.array([_digest(varying(t)) for t in moments])
        return self._timeless | parts

    @cached_property
    def _timeless(self) -> Snapshot:
        system, method, goal, times = self.system, self.method, self.goal, self.run.times
        symbols = [system.memory.symbol(s) for s in _FREQUENCIES / (times[-1] or 1.0)]
        probe = pattern(system.matrices.size, 0)
        summands = (1.0, system.stiffness), (symbols[2], system.mass)
        solved = system.solver.solve_sum(summands, system.mass.apply(1.0, probe), _SOLVER_ACCURACY)
        options: dict[str, object] = asdict(method) if is_dataclass(method) else {}
        if "tol" in options or not options:
            options |= goal.stats
        return _terms_digest(system, probe, times[-1] or 1.0) | {
            "method": np.frombuffer(f"{type(method).__name__} {options}".encode(), np.uint8),
            "times": times[:, None],
            "memory": np.array([_digest(np.log(s)) if s.ndim else np.log(s) for s in symbols]),
            "forward": np.array([system.stepping.kind], float),
            "space": _digest(solved),
            "kappa": _digest(system.kappa),
            "initial": _digest(system.initial),
            "list of points": np.zeros(0) if goal.probe is None else goal.probe @ probe,
        }


def differing_part(stored: Snapshot, wanted: Snapshot, rows: int | None = None) -> str | None:
    """Return the name of a part in which two fingerprints differ by more than rounding, if any.

    Of functions of time, only the first `rows` count.
    """
    for name in wanted | stored:
        if name not in stored or name not in wanted:
            # Release 0.3.0 stored zeros here for a reaction between components.
            if name == _TERMS_IN_U[1] and not (stored | wanted)[name].any():
                continue
            return name
        if name == "method":
            agrees = _same_text(stored[name], wanted[name])
        elif name in (_FORCING, *_TERMS_IN_U):
            first, second = stored[name][:rows], wanted[name][:rows]
            agrees = agree(
                first, second, _AGREEMENT, _noise(second, 1 if name == _FORCING else _SIZES)
            )
        else:
            agrees = agree(stored[name], wanted[name], _AGREEMENT)
        if not agrees:
            return name
    return None


def agree(stored: np.ndarray, wanted: np.ndarray, share: float, noise: ArrayLike = 0.0) -> bool:
    """Whether each entry is within a `share` of the largest in its row, plus some `noise`."""
    allowed = share * np.abs(wanted).max(axis=-1, keepdims=True, initial=0) + noise
    return stored.shape == wanted.shape and bool((np.abs(stored - wanted) <= allowed).all())


def _noise(rows: np.ndarray, period: int) -> ArrayLike:
    """Return what rounding leaves in the rows of a function that cancels, as 1 − cos t does.

    That is a share of its size over the whole run. Rows that are a `period` apart have the same
    size of u.
    """
    if len(rows) < len(_SHARES):
        return 0.0
    sizes = np.array([np.abs(rows[n : len(_SHARES) : period]).max() for n in range(period)])
    return ROUNDING * np.resize(sizes, len(rows))[:, None]


def _same_text(stored: np.ndarray, wanted: np.ndarray) -> bool:
    """Compare a method's options. A grid among them may be rounded otherwise."""
    texts = (each.tobytes().decode(errors="replace") for each in (stored, wanted))
    # numpy 2 writes np.int64(60) where numpy 1 writes 60.
    first, second = (_NUMBER.split(re.sub(r"np\.\w+\((.*?)\)", r"\1", text)) for text in texts)
    old, new = (np.array(each[1::2], float) for each in (first, second))
    return first[::2] == second[::2] and np.allclose(old, new, rtol=ROUNDING, atol=0)


def data_digest(system: System, end: float) -> np.ndarray:
    """Return that of all functions of time."""
    probe, remainder = pattern(system.matrices.size, 0), system.evolution.remainder
    of_operator = [_digest(remainder.signal(probe, t)) for t in end * _SHARES] if remainder else []
    if varying := system.evolution.kappa:
        of_operator += [_digest(varying(t)) for t in end * _SHARES]
    if reaction := system.evolution.reaction:
        of_operator += list(
            _reaction_digest(reaction, system.matrices.sample(system.initial), end * _SHARES)
        )
    return np.append(_forcing_digest(system.forcing, _moments(end, ())), of_operator)


def _terms_digest(system: System, probe: np.ndarray, end: float) -> Snapshot:
    """Return that of each term, if the system is more than its memory, κ and initial value."""
    if not system.evolution.obstacle:
        return {}
    table = FactorTable(system, node := np.array([1 / end]), np.zeros(1))
    terms, at = (*system.left[1:], *system.right), table.at(node)
    loads = [term.times(table.spread(table.of(term, at)[0]), probe) for term in terms]
    return {"terms or velocity": np.array(list(map(_digest, loads)))}


def _forcing_digest(forcing: Forcing, moments: np.ndarray) -> np.ndarray:
    asked = moments[: 1 if forcing.is_steady else None]
    return np.array([_digest(forcing(t)) for t in asked if forcing])


def _moments(end: float, landmarks: ArrayLike) -> np.ndarray:
    return np.concatenate([end * _SHARES, end * _EARLIEST**_SHARES, landmarks])


def _reaction_digest(
    reaction: Callable[[Values, float], Values], start: Values, moments: np.ndarray
) -> np.ndarray:
    return np.array([_react(reaction, start, t, index) for index, t in enumerate(moments)])


def _react(
    reaction: Callable[[Values, float], Values], start: Values, t: float, index: int
) -> np.ndarray:
    """Try values of u near the start, and in turn of many sizes and either sign."""
    size = (np.abs(start).max() or 1.0) * (-2.0) ** (index % _SIZES - _SIZES // 2)
    try:
        rates = reaction(start + size * pattern(start.size, index).reshape(start.shape) ** 2, t)
    except (ValueError, ArithmeticError, AssertionError):  # beyond its table, say
        return np.zeros(3)
    return _digest(
        np.clip(np.nan_to_num(np.real(rates) + np.imag(rates)), -_LARGEST_RATE, _LARGEST_RATE)
    )


def _digest(array: Shift) -> np.ndarray:
    flat = np.nan_to_num(np.ravel(array))
    return np.array([each @ flat for each in _first_patterns(len(flat))])


@lru_cache(maxsize=1)  # a function is digested at thousands of moments in a row
def _first_patterns(size: int) -> list[np.ndarray]:
    return [pattern(size, kind) for kind in range(3)]


def pattern(size: int, kind: int) -> np.ndarray:
    """Return an irregular vector that, unlike a random one, is the same in every numpy."""
    return np.cos((kind + 1.2345) * (np.arange(1, size + 1) ** 2 % 1_000_003))

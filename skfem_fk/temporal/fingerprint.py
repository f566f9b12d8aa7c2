"""Numbers that tell one run from another, so that a checkpoint is not resumed by the wrong one.

Functions cannot be compared directly, and a hash of their values would change with rounding. So
each part of the run is evaluated, and reduced to a *digest*: a few products with fixed vectors.
Every number in this file is part of the checkpoint format.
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

# The shares of the run at which functions are evaluated. None is a round time, where data may jump.
_SHARES = (np.arange(64) + 0.381966) / 64
_EARLIEST = 1e-6  # further early times are this share of the run, raised to each of the `_SHARES`
_FREQUENCIES = np.array([1, 1e2, 1e4])  # values of s for the symbol, in units of 1 / end
_SOLVER_ACCURACY = 1e-13
_SIZES = 31  # a reaction is tried with u disturbed by this many powers of −2, centred on 1
_LARGEST_RATE = 1e100  # keeps a digest finite
_AGREEMENT = 1e-9  # the relative difference allowed: above a solver's error, below any real edit
_FORCING, _TERMS_IN_U = "source or wall data", ("reaction", "dependence on u or t")
_VARYING_KAPPA = "kappa in time"
_NUMBER = re.compile(r"(\d+\.?\d*(?:e[-+]\d+)?)")


class Fingerprint:
    """Computes the arrays that identify a run, each under the name of the part it describes.

    The array of a function of time has one row for each of some times, the moments. The first
    `FIXED_ROWS` moments depend only on the last output time, and the others on the run.
    """

    FIXED_ROWS = 2 * len(_SHARES)

    def __init__(self, system: System, run: Run, method: Method, goal: Goal) -> None:
        self.system, self.run, self.method, self.goal = system, run, method, goal

    def moments(self, others: ArrayLike) -> np.ndarray:
        """Return the fixed times at which functions of t are sampled, followed by the `others`."""
        return _moments(self.run.times[-1] or 1.0, others)

    def at(self, moments: np.ndarray) -> Snapshot:
        """Return the fingerprint's arrays by name, with functions of time taken at `moments`."""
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
        """The arrays for those parts of the run that are not functions of time."""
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
    """Return whether two arrays have one shape, and agree in every entry.

    An entry may be off by a `share` of the largest in its row of `wanted`, plus the `noise`.
    """
    allowed = share * np.abs(wanted).max(axis=-1, keepdims=True, initial=0) + noise
    return stored.shape == wanted.shape and bool((np.abs(stored - wanted) <= allowed).all())


def _noise(rows: np.ndarray, period: int) -> ArrayLike:
    """Return the rounding error to allow in each of `rows`, the checksums of a function of time.

    A function may cancel at some times, as 1 − cos t does, so the allowance is a share of its size
    over the whole run. Rows that are a `period` apart were evaluated with the same size of u.
    """
    if len(rows) < len(_SHARES):
        return 0.0
    sizes = np.array([np.abs(rows[n : len(_SHARES) : period]).max() for n in range(period)])
    return ROUNDING * np.resize(sizes, len(rows))[:, None]


def _same_text(stored: np.ndarray, wanted: np.ndarray) -> bool:
    """Return whether two descriptions of a method, given as bytes, agree.

    Their numbers may differ by rounding, as those of a grid can on another processor.
    """
    texts = (each.tobytes().decode(errors="replace") for each in (stored, wanted))
    # numpy 2 writes np.int64(60) where numpy 1 writes 60.
    first, second = (_NUMBER.split(re.sub(r"np\.\w+\((.*?)\)", r"\1", text)) for text in texts)
    old, new = (np.array(each[1::2], float) for each in (first, second))
    return first[::2] == second[::2] and np.allclose(old, new, rtol=ROUNDING, atol=0)


def data_digest(system: System, end: float) -> np.ndarray:
    """Return a vector of checksums of the system's functions of time, sampled up to `end`."""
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
    """Return three checksums of each term of the equation but K, applied to the vector `probe`.

    The result is empty if the memory, κ and the initial value already describe the system.
    """
    if not system.evolution.obstacle:
        return {}
    table = FactorTable(system, node := np.array([1 / end]), np.zeros(1))
    terms, at = (*system.left[1:], *system.right), table.at(node)
    loads = [term.times(table.spread(table.of(term, at)[0]), probe) for term in terms]
    return {"terms or velocity": np.array(list(map(_digest, loads)))}


def _forcing_digest(forcing: Forcing, moments: np.ndarray) -> np.ndarray:
    """Return three checksums of `forcing` at each time in `moments`; if steady, at the first."""
    asked = moments[: 1 if forcing.is_steady else None]
    return np.array([_digest(forcing(t)) for t in asked if forcing])


def _moments(end: float, landmarks: ArrayLike) -> np.ndarray:
    """Return the fixed times at which a run up to `end` is sampled, and then the `landmarks`."""
    return np.concatenate([end * _SHARES, end * _EARLIEST**_SHARES, landmarks])


def _reaction_digest(
    reaction: Callable[[Values, float], Values], start: Values, moments: np.ndarray
) -> np.ndarray:
    """Return checksums of a `reaction`, as (moments, 3), with another u at each of these times."""
    return np.array([_react(reaction, start, t, index) for index, t in enumerate(moments)])


def _react(
    reaction: Callable[[Values, float], Values], start: Values, t: float, index: int
) -> np.ndarray:
    """Return three checksums of a `reaction` at `t`, for a disturbance of the values `start`.

    The `index` picks the disturbance, whose size and sign change from one index to the next.
    """
    size = (np.abs(start).max() or 1.0) * (-2.0) ** (index % _SIZES - _SIZES // 2)
    try:
        rates = reaction(start + size * pattern(start.size, index).reshape(start.shape) ** 2, t)
    except (ValueError, ArithmeticError, AssertionError):  # u may be outside a user's table
        return np.zeros(3)
    return _digest(
        np.clip(np.nan_to_num(np.real(rates) + np.imag(rates)), -_LARGEST_RATE, _LARGEST_RATE)
    )


def _digest(array: Shift) -> np.ndarray:
    """Return the products of the flattened `array` with three fixed irregular vectors."""
    flat = np.nan_to_num(np.ravel(array))
    return np.array([each @ flat for each in _first_patterns(len(flat))])


@lru_cache(maxsize=1)  # a function is digested at thousands of moments in a row
def _first_patterns(size: int) -> list[np.ndarray]:
    return [pattern(size, kind) for kind in range(3)]


def pattern(size: int, kind: int) -> np.ndarray:
    """Return an irregular vector that, unlike a random one, is the same in every numpy."""
    return np.cos((kind + 1.2345) * (np.arange(1, size + 1) ** 2 % 1_000_003))

"""Limit the work spent on iterations and reduced models, before factorising takes over.

Work is counted, never timed, so that a run can be repeated. Its unit is about a nanosecond.
"""

from collections import Counter

from .structure import Structure

_RETRY = 0.25  # the share of a factorisation's cost that is credited for trying to iterate again


class Budget:
    """An account of the work that may still go into avoiding factorisations.

    Each system that is asked for adds the cost of its factorisation to the `balance`, and work that
    is done is subtracted. `counts` tallies the solves and the factorisations.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure, self.counts = structure, Counter(solves=0, factorisations=0)
        self.balance = 0.0

    @property
    def is_spent(self) -> bool:
        """Whether the balance is overdrawn by more than the longest iteration would cost."""
        structure = self.structure
        return self.balance < -structure.patience * structure.solve_cost

    def grant(self, systems: int) -> None:
        """Credit the cost of factorising this many `systems`."""
        self.balance += systems * self.structure.factorisation_cost

    def spend(self, work: float) -> None:
        self.balance -= work

    def count_solves(self, count: int) -> None:
        """Record and charge `count` applications of a preconditioner or a fast tensor solver."""
        self.counts["solves"] += count
        self.spend(count * self.structure.solve_cost)

    def count_factorised(self) -> None:
        """Record and charge one system that was solved by factorising it."""
        self.counts.update(solves=1, factorisations=1)
        self.spend((1 - _RETRY) * self.structure.factorisation_cost)

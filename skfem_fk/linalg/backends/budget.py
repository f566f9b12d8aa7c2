"""What iterating may cost, before factorising each system takes over.

Work is counted, never timed, so that a run can be repeated. Its unit is about a nanosecond.
"""

from collections import Counter

from .structure import Structure

_RETRY = 0.25  # of the cost of factorised systems: what may go into iterating again after failing


class Budget:
    """Each system that is asked for adds the cost of its factorisation to the `balance`."""

    def __init__(self, structure: Structure) -> None:
        self.structure, self.counts = structure, Counter(solves=0, factorisations=0)
        self.balance = 0.0

    @property
    def is_spent(self) -> bool:
        structure = self.structure
        return self.balance < -structure.patience * structure.solve_cost

    def grant(self, systems: int) -> None:
        self.balance += systems * self.structure.factorisation_cost

    def spend(self, work: float) -> None:
        self.balance -= work

    def count_solves(self, count: int) -> None:
        """Count those with a rough or a fast inverse."""
        self.counts["solves"] += count
        self.spend(count * self.structure.solve_cost)

    def count_factorised(self) -> None:
        self.counts.update(solves=1, factorisations=1)
        self.spend((1 - _RETRY) * self.structure.factorisation_cost)

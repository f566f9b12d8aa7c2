"""A lambda cannot be pickled, and must not keep a solution from being stored or sent."""

import pickle
from copy import deepcopy


class SheddingFunctions:
    """Holds a user's `functions`, and is pickled without them if need be. A copy keeps them."""

    @property
    def functions(self) -> object:
        raise NotImplementedError

    def without_functions(self) -> dict[str, object]:
        """Return the attributes that change if they are left out."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, object]:
        try:
            pickle.dumps(self.functions)
        except (pickle.PicklingError, AttributeError, TypeError):
            return vars(self) | self.without_functions()
        return vars(self)

    def __deepcopy__(self, memo: dict[int, object]) -> object:
        memo[id(self)] = copy = object.__new__(type(self))
        vars(copy).update(deepcopy(vars(self), memo))
        return copy

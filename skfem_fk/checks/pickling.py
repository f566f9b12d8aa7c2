"""Let an object be pickled even if it holds a user's lambda, so solutions can be saved or sent."""

import pickle
from copy import deepcopy


class SheddingFunctions:
    """A base for objects that drop a user's `functions` when pickled, if those cannot be pickled.

    A deep copy always keeps the functions.
    """

    @property
    def functions(self) -> object:
        """The part of this object that may hold a user's functions."""
        raise NotImplementedError

    def without_functions(self) -> dict[str, object]:
        """Return, by name, the attributes to pickle in place of those that hold the functions."""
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

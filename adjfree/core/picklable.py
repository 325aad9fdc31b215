"""A base for our own SciPy operators that lets them be pickled and copied."""

from collections.abc import Collection
from typing import Any

from scipy.sparse.linalg import LinearOperator


class PicklableOperator(LinearOperator):  # type: ignore[misc]
    """A `LinearOperator` whose pickle holds its shape, its type and the subclass's attributes.

    What SciPy keeps in an operator depends on its version, and may be a module, which cannot be
    pickled. So that part is set up anew on loading, and a pickle opens under another SciPy too.
    """

    def _derived_attributes(self) -> Collection[str]:
        """The names of caches, which are left out and computed again when they are needed."""
        return ()

    def __getstate__(self) -> dict[str, Any]:
        blank = object.__new__(type(self))
        LinearOperator.__init__(blank, self.dtype, self.shape)
        left_out = {*vars(blank), *self._derived_attributes()}
        own = {name: value for name, value in vars(self).items() if name not in left_out}
        return {"dtype": self.dtype, "shape": self.shape, **own}

    def __setstate__(self, state: dict[str, Any]) -> None:
        LinearOperator.__init__(self, state["dtype"], state["shape"])
        self.__dict__.update(state)

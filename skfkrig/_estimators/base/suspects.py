"""The attribute of the estimators that screen their runs."""

from ..._core.linalg import Array
from .fitting import Fitting


class NamingSuspects(Fitting):
    """An estimator that can look for bad runs. In any other, an empty list would read as none."""

    @property
    def suspect_runs_(self) -> Array:
        """The row numbers of the runs that the others contradict."""
        return self._fitted().suspect_runs

"""A fitted estimator's curves that end at an event: their ends, and the curves given those."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._families.ends.records import Start
from ..._inputs.prepared.query import Query
from ..._model.curves.ends import Ends, ending_of, predicted_ends
from ..._model.fit import Fit
from ..._model.prediction import Predictor
from .readout import Readout

__all__ = ["EndedReadout", "Ends"]


class _GivenEnds(Predictor):
    """A predictor whose last two columns are the mean and the variance of the log duration."""

    def query(self, columns: list[Array]) -> Query:
        *inputs, mean, variance = columns
        return replace(super().query(inputs), log_durations=(mean, variance))


@dataclass(frozen=True, eq=False)
class EndedReadout:
    """The points of a readout, on curves whose ends are given in place of the model's own."""

    readout: Readout

    @classmethod
    def of(cls, readout: Readout) -> "EndedReadout | None":
        """Return it, unless the estimator's outputs do not end at an event."""
        return None if readout.estimator._fitted().ensemble.ending() is None else cls(readout)

    @property
    def _fit(self) -> Fit:
        fit: Fit = self.readout.estimator._fitted()
        return fit

    @property
    def start(self) -> Start:
        """Where the curves begin."""
        return ending_of(self._fit).start

    @property
    def has_end_value(self) -> bool:
        """Whether the runs end at a common value, as a cell does at its cut-off voltage."""
        return ending_of(self._fit).end_value is not None

    # The ends

    def ends(self, X: Any) -> Ends:
        """Return the model's own ends."""
        return predicted_ends(self._fit, self.readout.estimator._columns(X))

    def drawn_log_durations(self, X: Any, count: int, rng: np.random.Generator) -> Array:
        """Return (rows, count) joint deviations from those, for new runs."""
        ending = ending_of(self._fit)
        query = Query.of(self._fit.training.encoder, self.readout.estimator._columns(X))
        draws = ending.durations.deviations(query, count, rng)
        draws += np.sqrt(ending.durations.noise_variance()) * rng.standard_normal(draws.shape)
        return draws + np.sqrt(ending.common_variance) * rng.standard_normal(count)

    # The curves

    @cached_property
    def _predictor(self) -> Predictor:
        return _GivenEnds.of(self._fit, self.readout.coordinates[:, 0], include_noise=True)

    def _columns(self, X: Any, ends: Ends) -> list[Array]:
        return [*self.readout.estimator._columns(X), ends.log_duration, ends.log_std**2]

    def mean(self, X: Any, ends: Ends) -> Array:
        """Return the (rows, points) prediction."""
        return self._predictor.mean(self._columns(X, ends))

    def moments(self, X: Any, ends: Ends) -> tuple[Array, Array]:
        """Return the (rows, points) mean and std of a new run."""
        return self._predictor.mean_and_std(self._columns(X, ends))

    def draws(self, X: Any, ends: Ends, count: int, rng: np.random.Generator) -> Array:
        """Return (count, rows, points) joint draws."""
        return np.moveaxis(self._predictor.draws(self._columns(X, ends), count, rng), -1, 0)

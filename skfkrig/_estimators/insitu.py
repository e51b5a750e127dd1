"""A local emulator of long curves around a nominal run."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.linalg import Array
from .._families.state import State
from .._inputs.checks import check_count, generator
from .._inputs.encoding import Encoder
from .._inputs.tables import Table, missing, read_rows, stack, to_array
from .._inputs.targets import as_floats, label_grid
from .._inputs.training import Training
from .._model.prediction import Model, Reading
from .._model.propagation import Propagation, emulated, read_probabilities, summarise
from ..design._draws import input_draws
from ..design._factors import Factors
from ..metrics import curve_r2_score
from .base.docstrings import with_shared_paragraphs
from .base.scalar import ScalarKriging


def _matches(columns: list[Array], row: list[Array]) -> Array:
    """Mask the rows that equal a row, up to rounding."""
    same = np.ones(len(columns[0]), dtype=bool)
    for column, value in zip(columns, row, strict=True):
        if object in (column.dtype, value.dtype):
            same &= (column == value[0]) | (missing(column) & missing(value))
        else:
            tolerance = 1e-14 if column.dtype.itemsize == 8 else 1e-6
            same &= np.isclose(column, value[0], rtol=tolerance, atol=0, equal_nan=True)
    return same


@with_shared_paragraphs
class InSituEmulator(ScalarKriging):
    """An emulator of how long curves depart from a nominal run (Gul, 2016, chapter 2).

    All points share one theta, and each has its own variance, so the cost is linear in the
    number of points. The nominal output comes back exactly at the nominal input. Away from it
    the model is ordinary kriging under restricted likelihood, whichever run is the anchor.

    Parameters
    ----------
    nominal : dict or array-like of shape (n_features,), default=None
        The nominal input. None takes the most central run. If it is no row of X and there is
        no `nominal_output`, as when cross-validation holds it out, no run is the anchor.
    nominal_output : array-like of shape (n_points,), default=None
        The nominal run's output, if it is not among the rows of y.
    {kernel}
    {inputs}
    {restarts}
    {running}

    Attributes
    ----------
    nominal_ : ndarray of shape (n_features,) or None
        The anchor's input.
    nominal_output_ : ndarray of shape (n_points,) or None
        The anchor's output.
    t_ : ndarray of shape (n_points,)
        The column labels of y if they are numbers, and else 0, 1, 2, ...
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.stats import norm
    >>> from skfkrig import InSituEmulator
    >>> X = np.linspace(0.7, 1.3, 7)[:, None]
    >>> model = InSituEmulator(nominal=[1.0]).fit(X, X**2 * [0, 10, 20])
    >>> model.propagate([norm(1, 0.1)]).upper.round(0)
    array([ 0., 14., 29.])
    """

    def __init__(
        self,
        *,
        nominal: Any = None,
        nominal_output: Any = None,
        kernel: str = "auto",
        power: float = 1.9,
        inference: str = "posterior",
        theta: Any = None,
        theta_bounds: Any = None,
        nugget: float | str = "auto",
        categorical_features: Any = "from_dtype",
        nested_features: Any = None,
        target_transform: Any = None,
        n_restarts: int | str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._store(locals())

    def _method(self, inference: str) -> str:
        # The likelihood of departures from one run, equation 23, is the restricted likelihood.
        return "cv" if inference == "cv" else "reml"

    def _fit(self, table: Table, y: Any, Y: Array, noise: Array, **held: Any) -> None:
        if self.nominal is None:
            if self.nominal_output is not None:
                raise ValueError("nominal_output needs nominal, the input that gave it.")
            return super()._fit(table, y, Y, noise, **held)
        row = read_rows(self.nominal, table.names, "nominal")
        if len(row) != 1 or len(row.columns) != len(table.columns):
            raise ValueError(f"nominal must be one row of {len(table.columns)} inputs.")
        columns = row.columns
        if row.has_names and set(row.names) == set(table.names):
            columns = [row.columns[row.names.index(name)] for name in table.names]
        found = np.flatnonzero(_matches(table.columns, columns))
        if self.nominal_output is not None:
            output = as_floats(np.atleast_1d(self.nominal_output), "nominal_output").ravel()
            if len(output) != Y[0].size or not np.isfinite(output).all():
                raise ValueError(
                    f"nominal_output must be {Y[0].size} finite numbers, like a row of y."
                )
            if len(found) and not np.allclose(Y[found[0]], output, rtol=1e-9, atol=0):
                raise ValueError(
                    f"nominal_output differs from y in row {found[0]}, the nominal run."
                )
            if not len(found):
                found, held = np.array([len(Y)]), held | {"added_rows": [len(Y)]}
                table = replace(table, columns=stack(table.columns, columns))
                Y, noise = np.concatenate([Y, output.reshape(Y[:1].shape)]), np.r_[noise, 0]
        return super()._fit(
            table, y, Y, noise, anchor=int(found[0]) if len(found) else None, **held
        )

    def _initial_state(self, table: Table, encoder: Encoder, y: Any, Y: Array) -> State:
        Z, labels = encoder.scale(encoder.read(table)), label_grid(y)
        return super()._initial_state(table, encoder, y, Y) | {
            "anchor": int(np.sum((Z - Z.mean(0)) ** 2, axis=1).round(9).argmin()),
            "labels": np.arange(Y.shape[1], dtype=float) if labels is None else labels,
        }

    def _refit(self, new: Table, Y: Array, noise: Array, **held: Any) -> None:
        kept = {key: self._state[key] for key in ("labels", "added_rows") if key in self._state}
        super()._refit(new, Y, noise, **kept)

    def _estimate(self, state: State, training: Training) -> State:
        problem = self._problem(state, training)
        return problem.result(problem.modes())

    def _adopt(self, model: Model) -> None:
        super()._adopt(model)
        state, anchor = model.state, model.state["anchor"]
        self.t_, self.nominal_, self.nominal_output_ = state["labels"].copy(), None, None
        if anchor is not None:
            self.nominal_ = to_array(model.training.encoder.decode(list(state["X"][[anchor]].T)))[0]
            self.nominal_output_ = self._shaped(state["Y"][[anchor]])[0]

    def _covariance(self, columns: list[Array], at: Reading, noise: bool) -> Array:
        """Return each curve's covariance, which is diagonal; for a scalar output, the rows'."""
        if self._state["flat"]:
            return super()._covariance(columns, at, noise)
        if len(columns[0]) * len(at.scale) ** 2 > 2e8:
            raise ValueError(
                f"The covariance of {len(at.scale)} points is too large, and only its diagonal is "
                "not zero. Use return_std=True."
            )
        return self._model.mean_and_std(columns, at, noise)[1][:, None] ** 2 * np.eye(len(at.scale))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return `skfkrig.metrics.curve_r2_score` of the prediction at X."""
        return curve_r2_score(self._aligned(y), self.predict(X), sample_weight=sample_weight)

    def propagate(
        self,
        distributions: Any,
        n_samples: int = 2048,
        quantiles: Any = (0.025, 0.975),
        *,
        include_emulator: bool = False,
        random_state: Any = 0,
    ) -> Propagation:
        """Return the output's distribution when the inputs are uncertain.

        Parameters
        ----------
        distributions : list, dict, ndarray or DataFrame
            Independent frozen scipy.stats distributions, in column order or by name; a range,
            labels or one value may stand for one. Or samples of shape (n_samples, n_features).
        n_samples : int, default=2048
            The number of quasi-random draws from the distributions.
        quantiles : sequence of float, default=(0.025, 0.975)
            The levels of the quantiles.
        include_emulator : bool, default=False
            Whether to add the emulator's own uncertainty.
        random_state : int, RandomState, Generator or None, default=0
            Seeds the draws.

        Returns
        -------
        result : skfkrig.analysis.Propagation
            ``mean``, ``std``, ``lower`` and ``upper`` of shape (n_points,), and ``quantiles``.
        """
        check_is_fitted(self, "theta_")
        levels, encoder = read_probabilities(quantiles), self._model.training.encoder
        runs = Table(encoder.decode(list(self._state["X"].T)), encoder.names, [])
        factors = Factors.from_encoder(encoder, hasattr(self, "feature_names_in_")).with_parents(
            runs
        )
        count, rng = check_count(n_samples, "n_samples", 2), generator(random_state)
        table, uniforms = input_draws(distributions, factors, count, rng)
        samples = emulated(self._model, encoder.read(table), uniforms if include_emulator else None)
        return summarise(samples, levels, self._state["flat"])

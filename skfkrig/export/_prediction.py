"""A model's prediction as recorded steps, with what an export says about it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.linalg import Array
from .._core.recorded import NotRecordable
from .._core.silence import silenced
from .._estimators.base.predicting import BaseKriging
from .._inputs.checks import check_option
from .._inputs.encoding import Encoder
from .._inputs.fidelity import lie_between
from .._inputs.pipelines import through, unwrap
from .._inputs.round_trip import label_mask, training_inputs
from .._inputs.tables import Table, for_users, missing
from .._model.curves.ends import predicted_ends
from .._model.fit import Fit
from .._model.prediction import Predictor
from ._inputs import Input, check_columns, inputs_of, is_free, unit_of
from ._recording.stand_ins import StandIn
from ._recording.steps import Step

OUTPUTS = ("mean", "std", "end")
N_CARRIED_POINTS = 4  # of the check points go with an export

# An export may be off by this share of the runs' std, plus the same of the answer's distance from
# their mean. Rounding leaves about 1e-8.
_TOLERANCE = 1e-5
# A very close fit magnifies rounding. So it may also be off by some times the noise in its own
# answers, which shows in their second differences over this share of the inputs' ranges.
_TIMES_OWN_ROUNDING = 3
_NUDGE = 1e-8
# Near a run, a variance is a small difference of large numbers. So a std may also be off by this
# share of that of the process.
_ROOT_OF_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Subject:
    """A model to export, seen from the user's side of any Pipeline."""

    transformers: list[Any]
    final: Any
    encoder: Encoder  # of the user's columns
    runs: Table
    outputs: tuple[str, ...]

    @classmethod
    def of(cls, model: Any, X: Any, outputs: Any) -> "Subject":
        """Check the user's arguments."""
        transformers, final = unwrap(model)
        if not isinstance(final, BaseKriging):
            raise TypeError(
                f"model must be or end in a skfkrig estimator; got {type(final).__name__}."
            )
        check_is_fitted(final)
        encoder = final._fit.runs.encoder
        runs = training_inputs(model, X, encoder.library)
        if transformers:
            is_nested = [missing(column).any() for column in runs.columns]
            encoder = Encoder.learn(runs, label_mask(model, runs), is_nested)
        return cls(transformers, final, encoder, runs, read_outputs(outputs))

    @property
    def fit(self) -> Fit:
        """The last step's."""
        fit: Fit = self.final._fit
        return fit

    @cached_property
    def inputs(self) -> list[Input]:
        """The user's columns."""
        return inputs_of(self.encoder)

    @property
    def has_text(self) -> bool:
        """Whether any of them has labels that are not numbers."""
        return any(each.has_text for each in self.inputs)

    @cached_property
    def _runs(self) -> list[Array]:
        return [np.asarray(column, dtype=float) for column in self.encoder.read(self.runs)]

    @cached_property
    def _check_columns(self) -> list[Array]:
        return check_columns(self.encoder, self._runs)

    @cached_property
    def check_points(self) -> Array:
        """(points, inputs) rows, as an export takes them."""
        pairs = zip(self.inputs, self._check_columns, strict=True)
        return np.column_stack([each.decoded(column) for each, column in pairs])

    def final_inputs(self, columns: list[Array]) -> Any:
        """Return some encoded columns of the user's as the last step takes them."""
        table = replace(self.runs, columns=self.encoder.decode(columns))
        return through(self.transformers, for_users(table))

    def _answers(self, columns: list[Array]) -> dict[str, Array]:
        X, answers = self.final_inputs(columns), {}
        with silenced():
            answers["mean"], answers["std"] = self.final.predict(X, return_std=True)
            if "end" in self.outputs:
                answers["end"] = predicted_ends(self.fit, self.final._columns(X)).at()
        return {name: answers[name] for name in self.outputs}

    @cached_property
    def expected(self) -> dict[str, Array]:
        """The model's own answers at the check points, by its public methods."""
        return self._answers(self._check_columns)

    @cached_property
    def tolerances(self) -> dict[str, Array]:
        """By how much each of those may be off."""
        runs, columns = self.fit.runs, np.array(self._check_columns)
        nudges = (_NUDGE * self.encoder.span * is_free(self.encoder, self._runs))[:, None]
        above, below = (self._answers(list(columns + each)) for each in (nudges, -nudges))
        tolerances = {}
        for name, expected in self.expected.items():
            values = np.asarray(runs.t if name == "end" else runs.Y, dtype=float)
            axis = 0 if runs.t is None else None  # separate outputs have their own units
            with silenced():  # of a cell that no run has
                centre, std = np.nanmean(values, axis=axis), np.nanstd(values, axis=axis)
                rounding = np.nanmax(np.abs(above[name] + below[name] - 2 * expected), axis=axis)
            size = std + np.abs(expected if name == "std" else expected - centre)
            allowed = _TOLERANCE * size + _TIMES_OWN_ROUNDING * rounding
            if name == "std":
                allowed += _ROOT_OF_ROUNDING * std * np.sqrt(self.fit.description.sigma2.max())
            tolerances[name] = np.nan_to_num(allowed + np.spacing(np.abs(expected)))
        return tolerances

    def require_agreement(self, answers: dict[str, Array]) -> None:
        """Refuse an export whose answers at the check points are not the model's."""
        for name, expected in self.expected.items():
            found = np.reshape(answers[name], expected.shape)
            errors = np.where(np.isnan(expected) & np.isnan(found), 0.0, np.abs(found - expected))
            if not np.all(errors <= self.tolerances[name]):
                remedy = "Refit with a small nugget, such as 1e-10."
                if self.transformers:
                    remedy = "A step may be in single precision. Refit to X.astype(float)."
                raise RuntimeError(
                    f"The export's {name} is off the model's by {errors.max():.3g} at a check "
                    f"point. {remedy}"
                )

    def facts(self) -> dict[str, Any]:
        """Return the names and the places of the outputs, as far as they have any."""
        runs = self.fit.runs
        names = runs.target.labels or ([] if runs.target.name is None else [runs.target.name])
        if runs.t is None:
            return {"output_names": [str(name) for name in names]} if names else {}
        if runs.is_field:
            return {}
        unit = unit_of(None if runs.target.grid is None else runs.target.grid.clock)
        return {"t": runs.t.tolist()} | ({"t_unit": unit} if unit else {})


def read_outputs(outputs: Any) -> tuple[str, ...]:
    """Check the user's choice of what an export gives."""
    is_list = isinstance(outputs, Iterable) and not isinstance(outputs, str)
    names = list(outputs) if is_list else [outputs]
    for name in names or [None]:
        check_option(name, "Each of outputs", OUTPUTS)
    return tuple(dict.fromkeys(names))


def recorded(fit: Fit, row: StandIn, outputs: Iterable[str]) -> dict[str, Step]:
    """Return the step that gives each output for one row; NaN where `predict` would refuse."""
    if fit.is_local:
        raise NotRecordable(
            "A fit by the local solver cannot be exported, since it searches the runs for each "
            "row's neighbours. Fit with solver='exact', to a subset of the runs if need be."
        )
    columns, masks = [], []
    for index, each in enumerate(inputs_of(fit.runs.encoder)):
        column, is_accepted = each.encoded(row[[index]])  # type: ignore[arg-type]
        columns.append(column)
        masks.append(is_accepted)
    if (codes := fit.runs.answered_levels) is not None:
        assert fit.runs.fidelity is not None
        masks.append(~lie_between(columns[fit.runs.fidelity.column], codes))
    is_valid, predictor = reduce(np.minimum, masks), Predictor.of(fit)
    answers = {
        "mean": lambda: predictor.shaped(predictor.mean(columns)),
        "std": lambda: predictor.shaped(predictor.mean_and_std(columns)[1]),
        "end": lambda: predicted_ends(fit, columns).at(),
    }
    return {name: np.where(is_valid, answers[name]().ravel(), np.nan).step() for name in outputs}  # type: ignore[attr-defined]

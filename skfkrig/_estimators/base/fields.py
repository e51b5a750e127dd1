"""What an estimator of curves adds to take images, volumes and meshes too."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ..._core.linalg import Array
from ..._inputs.checks import as_percent
from ..._inputs.fields import field_target, is_field, points_in
from ..._inputs.prepared.runs import Runs
from ..._inputs.prepared.target import FieldTarget, Target
from ..._inputs.printing import Fact
from ..._model.curves.cells import at_points, filled_fields, fitted_through_sample, on_all_cells
from ..._model.fit import Fit
from ..._model.prediction import Predictor
from .curves import CurveKriging
from .fitting import default_arguments


class FieldKriging(CurveKriging):
    """Curves, or fields whose cells lie in two or three dimensions."""

    _takes_fields: ClassVar = True
    _for_curves_alone: ClassVar[tuple[str, ...]] = ()  # arguments that a field cannot heed

    def _target(self, target: Target, y: Any, shape: tuple[int, ...]) -> Target:
        if not is_field(self.t, shape):
            return super()._target(target, y, shape)
        defaults = default_arguments(type(self))
        for name in self._for_curves_alone:
            value, default = getattr(self, name), defaults[name]
            if type(value) is not type(default) or value != default:
                raise ValueError(
                    f"{name}={value!r} is for curves, but y and t make a field. Leave {name} out."
                )
        return field_target(target, self.t, y, shape or (1,))

    def _check_size(self, y: Array, target: Target) -> None:
        if not isinstance(target, FieldTarget):
            super()._check_size(y, target)

    def _fit_runs(self, runs: Runs) -> Fit:
        return fitted_through_sample(runs, super()._fit_runs)

    def _with_outliers(self, fit: Fit) -> Fit:
        if fit.sample is None:
            return super()._with_outliers(fit)
        sample = replace(fit.sample, fit=super()._with_outliers(fit.sample.fit))
        if sample.fit.training is not fit.sample.fit.training:  # runs were set aside
            return on_all_cells(sample, fit.all_runs)
        outliers = replace(sample.fit.outliers, all_runs=fit.outliers.all_runs)
        return replace(fit, outliers=outliers, sample=sample)

    def _set_grid(self, fit: Fit) -> None:
        field = fit.runs.target
        if not isinstance(field, FieldTarget):
            super()._set_grid(fit)
            return
        self.t_ = field.coordinates.reshape(*field.shape, -1).copy()
        self.t_theta_ = np.nan
        self.solver_ = "components"

    def _predictor(self, t: Any, include_noise: bool = False) -> Predictor:
        fit = self._fitted()
        if t is None or not isinstance(fit.runs.target, FieldTarget):
            return super()._predictor(t, include_noise)
        target = points_in(t, fit.runs.target, self.t)
        return Predictor.of(at_points(fit, target), include_noise=include_noise)

    def _filled(self, fit: Fit, with_std: bool) -> tuple[Array, Array | None]:
        if fit.runs.is_field:
            return filled_fields(fit, with_std)
        return super()._filled(fit, with_std)

    def _own_facts(self) -> list[Fact]:
        fit = self._fit
        field = fit.runs.target
        if not isinstance(field, FieldTarget):
            return super()._own_facts()
        layout = " x ".join(map(str, field.shape)) + " cells"
        if len(field.shape) == 1:
            layout = f"a mesh of {field.shape[0]} points in {field.n_dimensions} dimensions"
        facts = [
            ("field", layout),
            ("solver", "components; kernel, nugget and theta are the first's"),
        ]
        if fit.ensemble.weight_of("warped") > 0:
            facts.append(("scale", "log-like, which predicts left-out runs better"))
        is_seen = fit.training.is_seen
        if not is_seen.all():
            facts.append(("masked", f"{np.sum(~is_seen)} cells that no run has, predicted as NaN"))
        if fit.training.is_filled is not None:
            share = fit.training.is_filled.sum() / (fit.training.n_runs * is_seen.sum())
            facts.append(
                ("gaps", f"{as_percent(share, 1)} of the values, filled from the other runs")
            )
        if fit.sample is not None:
            facts.append(("tested on", f"a sample of {len(fit.sample.cells)} cells"))
        return facts

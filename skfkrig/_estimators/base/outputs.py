"""What the estimators of separate outputs share: groups of outputs, and runs that lack some."""

from collections.abc import Collection
from copy import deepcopy
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.metrics import r2_score

from ..._core.linalg import Array
from ..._families.default import for_numbers
from ..._families.family import Family, Proposal
from ..._families.numbers.candidates import StationaryFamily
from ..._families.numbers.grouped import Group
from ..._families.numbers.local import AskedForLocal, needs_local
from ..._families.trends import ColumnTrend
from ..._inputs.checks import as_percent, check_option, listed, warn
from ..._inputs.prepared.replicates import Replicates
from ..._inputs.prepared.runs import MAX_EXACT_RUNS, Runs, Tables, refuse_too_wide
from ..._inputs.prepared.target import Target
from ..._inputs.prepared.training import Training
from ..._inputs.printing import Fact
from ..._model.fit import Fit, levels_in
from ..._model.levels.family import ForLevels
from .fitting import NamingSuspects, default_arguments
from .predicting import BaseKriging

_LEAST_RUNS = 2  # of an output, for a variance or an R²
_GROUPS_SHOWN = 8  # in the summary: as many as are fitted one by one


class SeparateOutputs(BaseKriging, NamingSuspects):
    """One output, or several that need share neither their parameters nor their runs."""

    _noise_may_vary: ClassVar = True

    def _check_params(self) -> None:
        super()._check_params()
        check_option(self.solver, "solver", ["auto", "exact", "local"])

    def _fit_runs(self, runs: Runs) -> Fit:
        # Not `get_params`, since a user's subclass may take fewer arguments than it sets.
        present = {name: getattr(self, name, None) for name in default_arguments(type(self))}
        arguments = {name: deepcopy(value) for name, value in present.items() if _is_data(value)}
        return replace(super()._fit_runs(runs), arguments=arguments)

    def _as_searched(self) -> Self:
        """Return a view with the arguments that the search had, whatever has been set since."""
        running = {"n_jobs": self.n_jobs, "verbose": self.verbose, "random_state": 0}
        return self._view(**(self._fit.arguments | running))

    def __dir__(self) -> list[str]:
        """Leave out `theta_se_`, which is slow: scikit-learn's repr reads all that is listed."""
        names = [name for name in object.__dir__(self) if name != "theta_se_"]
        return [name for name in names if hasattr(self, name)]  # as scikit-learn's own does

    def _scalar_solver(self) -> str:
        return self.solver

    def _may_have_gaps(self, y: Array) -> bool:
        return y.size > len(y)  # with one output, a gap is a run that gave nothing

    def _runs(self, tables: Tables) -> Runs:
        is_scarce = np.sum(~np.isnan(tables.Y), axis=0) < _LEAST_RUNS
        if is_scarce.any():
            names = _output_names(tables.target, np.flatnonzero(is_scarce))
            raise ValueError(
                f"Fewer than {_LEAST_RUNS} runs have a value in columns {names} of y. Add runs or "
                "drop those columns; for curves with gaps, use FunctionalKriging."
            )
        runs = super()._runs(tables)
        refuse_too_wide(len(runs.X), len(runs.encoder.layout.owner))
        _warn_of_unseen_inputs(runs)
        return runs

    def _propose(self, training: Training) -> Proposal:
        separates = self.inference == "posterior" and self.theta is None

        def families_with(**changes: object) -> list[Family]:
            return self._view(**changes)._families()

        def on_lower_with(**changes: object) -> list[Family]:
            free = self._view(**changes, theta=None, theta_bounds=None)  # X has one more column
            return [StationaryFamily(free._search_options(), ColumnTrend())]

        family, on_lower = (
            for_numbers(each, self._search_options(), self.solver, separates)
            for each in (families_with, on_lower_with)
        )
        return ForLevels(family, self._read_level, self.nugget, on_lower).propose(training)

    def _outgrows_its_solver(self, new: Tables) -> bool:
        n_dense = self._fit.n_dense_runs
        if n_dense == 0 or not needs_local(self.solver, n_dense + len(new.Y)):
            return False
        if n_dense + len(new.Y) > MAX_EXACT_RUNS:
            return True
        new_X = np.column_stack(self._fit.training.encoder.read(new.inputs))
        n_settings = len(np.unique(np.nan_to_num(new_X), axis=0))
        return n_settings > n_dense and needs_local(self.solver, n_dense + n_settings)

    @property
    def solver_(self) -> str:
        """The solver that ran: "exact" or "local"."""
        fit = self._fitted()
        was_asked = fit.found(AskedForLocal) is not None
        return "local" if fit.is_local or was_asked else "exact"

    def _solver_text(self) -> str:
        if outline := self._fit.description.local:
            return f"local: {outline}"
        if self._fit.is_local:
            return "local for some outputs"
        if self.solver_ == "local":
            return "local, with every run as a neighbour, which is exact"
        return "exact"

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R² of the prediction at X against y, averaged over the outputs.

        Each output is scored on the rows that have it, and not at all if fewer than two do.
        """
        observed, predicted, sample_weight = self._compared(X, y, sample_weight)
        is_seen = ~np.isnan(observed)
        if is_seen.all() or observed.ndim == 1 or observed.shape != predicted.shape:
            return float(r2_score(observed, predicted, sample_weight=sample_weight))

        weights = np.ones(len(observed)) if sample_weight is None else np.asarray(sample_weight)
        scores = []
        for column in np.flatnonzero(is_seen.sum(0) >= _LEAST_RUNS):
            rows = is_seen[:, column]
            pair = observed[rows, column], predicted[rows, column]
            scores.append(r2_score(*pair, sample_weight=weights[rows]))
        if not scores:
            raise ValueError(f"To be scored, y needs a column with {_LEAST_RUNS} values or more.")
        return float(np.mean(scores))

    def _own_facts(self) -> list[Fact]:
        fit = self._fitted()
        facts = [("solver", self._solver_text())]
        n_gaps = np.isnan(fit.runs.Y).sum()
        if n_gaps > 0:
            facts.append(("gaps", f"{n_gaps} of the {fit.runs.Y.size} values of y"))
        if noise := varying_noise_text(fit.leading):
            facts.append(("noise", noise))
        groups = fit.ensemble.output_groups()
        if len(groups) > 1:
            facts.append(("groups", f"{len(groups)}; kernel, nugget and theta are the first's"))
            for group in groups[:_GROUPS_SHOWN]:
                names = _output_names(fit.runs.target, group.columns)
                facts.append((f"outputs {names}", _group_text(group)))
        return facts


def _is_data(value: object) -> bool:
    """Tell numbers, words and collections from a user's functions and other objects."""
    return value is None or np.isscalar(value) or isinstance(value, Collection)


def _output_names(target: Target, columns: Array) -> str:
    """List some outputs by their labels, or else by position."""
    labels = target.labels
    return listed(columns if labels is None else [labels[column] for column in columns], most=3)


def _warn_of_unseen_inputs(runs: Runs) -> None:
    """Warn of outputs whose own runs lack a label, or hold an input fixed that others vary."""
    is_seen, encoder = ~np.isnan(runs.Y), runs.encoder
    if is_seen.all():
        return
    for index in encoder.active:
        values, levels = runs.X[:, [index]], encoder.levels[index]
        if levels is None:
            own = np.where(is_seen, values, np.nan)
            is_blind = np.fmin.reduce(own) == np.fmax.reduce(own)
            lack = "hold it at one value"
        else:
            is_unseen = ~((values == np.arange(len(levels))).T @ is_seen)  # (levels, outputs)
            is_blind = is_unseen.any(axis=0)
            unseen = np.flatnonzero(is_unseen.any(axis=1))
            lack = f"lack its labels {listed(levels[code] for code in unseen)}"
        if is_blind.any():
            message = (
                f"Columns {_output_names(runs.target, np.flatnonzero(is_blind))} of y cannot show "
                f"the effect of {encoder.names[index]!r}, since the runs that have them {lack}. "
                "Do not trust their predictions or intervals elsewhere, or add such runs."
            )
            warn(UserWarning(message))
            return


def varying_noise_text(fit: Fit) -> str | None:
    """Describe the noise among the runs, if it varies."""
    member, training = fit.ensemble.reported, fit.training
    if not fit.description.noise_varies:
        return None
    variances = member.noise(Replicates.of(training).inputs).variance
    std = (np.sqrt(variances) * training.standardisation.scale)[:, training.is_modelled]
    return f"varies with the inputs; std {std.min():.3g} to {std.max():.3g} at the runs"


def _group_error_text(group: Group) -> str:
    standardised_errors = group.ensemble.leave_one_out().errors
    errors = standardised_errors[:, group.training.is_modelled]
    errors = errors[np.isfinite(errors)]
    if errors.size == 0:
        return "no left-out error"
    return f"left-out error {as_percent(np.sqrt(np.mean(errors**2)), 1)} of their std"


def _group_text(group: Group) -> str:
    description = group.ensemble.describe()
    parameters = description.parameters
    levels = levels_in(group.ensemble)
    encoder = group.training.encoder if levels is None else levels.cheapest.training.encoder
    theta = encoder.per_column(parameters.theta, 0.0)
    return (
        f"{group.training.n_runs} runs, {_group_error_text(group)}, "
        f"{parameters.kernel}, nugget {parameters.nugget:.3g}"
        f"{' (varying)' if description.noise_varies else ''}, "
        f"scaled theta {listed(float(f'{value:.3g}') for value in theta)}"
    )

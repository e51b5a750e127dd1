"""Fitting, updating and saving, shared by all estimators.

A fit's result is a plain dictionary, `_state`: the runs, and the parameters found. Everything
else is rebuilt from it, and it alone is saved. docs/saving.md describes its keys.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from ..._core.linalg import Array, threads_for
from ..._core.widening import widening
from ..._families.options import check_shared, refuse_conflicts
from ..._families.state import State
from ..._inputs.checks import warn
from ..._inputs.encoding import Encoder
from ..._inputs.tables import Table, read_features, stack, to_array
from ..._inputs.targets import aligned, check_labels, column_labels, read_noise, read_outputs
from ..._inputs.training import Training, without_agreed
from ..._inputs.transforms import candidate_transforms
from ..._model.ensemble import Ensemble, Member
from ..._model.prediction import Model

FORMAT = 1
MAX_RUNS = 20_000


def _refuse_too_many(n: int) -> None:
    if n > MAX_RUNS:
        raise ValueError(
            f"Exact kriging is limited to {MAX_RUNS} runs, and X has {n}. Pick a subset with "
            "skfkrig.design.MaxProSampler(n_samples=...).fit_resample(X, y), or use "
            "skfkrig.design.MaxProFeatures with Ridge."
        )


class Fitting(RegressorMixin, BaseEstimator):
    """The life of a model. Subclasses give `_estimate`, `_members` and `_describe_trend`."""

    __metadata_request__fit: ClassVar = {"noise_variance": True}
    _allows_gaps: ClassVar = False

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's arguments untouched, as scikit-learn requires."""
        self.__dict__.update({k: v for k, v in arguments.items() if k != "self"})

    def _estimate(self, state: State, training: Training) -> State:
        """Return what the search adds to the state: at least centre, scale, head and members."""
        raise NotImplementedError

    def _members(self, state: State, training: Training, entries: list[State]) -> list[Member]:
        """Condition on the runs, once for each entry."""
        raise NotImplementedError

    def _describe_trend(self, model: Model) -> tuple[list[str], Array]:
        """Return the trend's terms and coefficients."""
        raise NotImplementedError

    def _check_params(self) -> None:
        check_shared(self.get_params(deep=False))

    def _initial_state(self, table: Table, encoder: Encoder, y: Any, Y: Array) -> State:
        """Return the state's entries that follow from the arguments and the data's layout."""
        fixed_nugget = not isinstance(self.nugget, str) and self.nugget > 0
        return {
            "power": float(self.power),
            "inference": self.inference,
            "keep_repeats": fixed_nugget,
        }

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Leave the estimator as it was if anything fails. No step changes a value in place."""
        before = dict(self.__dict__)
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def fit(self, X: Any, y: Any, noise_variance: Any = None) -> Self:
        """Fit the model to runs.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            The inputs. A DataFrame may hold labels.
        y : array-like of shape (n_runs,) or (n_runs, n_outputs)
            The outputs. Curve models take a row for each curve, with NaN in the gaps.
        noise_variance : float or array-like of shape (n_runs,), default=None
            Known noise in each run, in the squared units of y. With several outputs it is
            their average, and is shared out in proportion to their variances.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._all_or_nothing():
            self._check_params()
            table = read_features(self, X, reset=True, min_rows=2)
            _refuse_too_many(len(table))
            Y = read_outputs(y, len(table), type(self).__name__, self._allows_gaps)
            check_labels(X, y)
            self._fit(table, y, Y, read_noise(noise_variance, len(table)))
        return self

    def _fit(self, table: Table, y: Any, Y: Array, noise: Array, **held: Any) -> None:
        encoder = Encoder.learn(table, self.categorical_features, self.nested_features)
        state: State = {
            "inputs": asdict(encoder),
            "X": np.column_stack(encoder.read(table)).astype(float),
            "Y": Y.reshape(len(Y), -1),
            "flat": Y.ndim == 1,
            "noise": noise,
            "y_labels": column_labels(y),
            "target_name": name if isinstance(name := getattr(y, "name", None), str) else None,
        }
        state |= self._initial_state(table, encoder, y, state["Y"]) | held
        fits = []
        for transform in candidate_transforms(self.target_transform, without_agreed(state)):
            trial = state | {"transform": transform.kind}
            training = Training.from_state(trial)
            with threads_for(len(training.W)):
                trial |= self._estimate(trial, training)
                fits.append(self._calibrated(self._build(trial, training)))
        self._adopt(min(fits, key=_loo_rmse) if len(fits) > 1 else fits[0])
        self._review()

    def _build(self, state: State, training: Training) -> Model:
        entries, head = state["members"], state["head"]
        with threads_for(len(training.W)):
            members = self._members(state, training, entries + [head] * (head is not None))
        # Without a head of its own, the first member is the one reported.
        chosen = members[0] if head is None else members.pop()
        return Model(
            state, training, Ensemble(chosen, members, np.array([e["weight"] for e in entries]))
        )

    def _calibrated(self, model: Model) -> Model:
        state, training = model.state, model.training
        widen = np.ones(len(training.live))
        if state["inference"] == "posterior" and training.live.any():
            with threads_for(len(training.W)):
                widen = self._widening(model)
        return Model(state | {"widen": widen}, training, model.ensemble)

    def _widening(self, model: Model) -> Array:
        live = model.training.live
        errors, variances = (part[:, live] for part in model.ensemble.leave_one_out)
        return np.full(len(live), widening(errors, variances, model.state["n_parameters"]))

    def _adopt(self, model: Model) -> None:
        """Take a model on, and set the public attributes from it."""
        state, encoder, head = model.state, model.training.encoder, model.ensemble.head
        self._state, self._model = state, model
        kernel, live = head.kernel, model.training.live
        self.kernel_, self.categories_ = kernel.name, encoder.levels
        self.theta_ = encoder.per_column(kernel.theta, 0.0)
        self.warp_ = encoder.per_column(
            0 * kernel.theta if kernel.warp is None else kernel.warp, 0.0
        )
        with np.errstate(divide="ignore"):
            self.length_scale_ = encoder.units * self.theta_ ** (-1 / kernel.power)
        self.nugget_ = (state["head"] or state["members"][0])["hyper"]["nugget"]
        at = model.reading()
        sigma2 = head.sigma2 * (at.scale * at.keep) ** 2
        self.sigma2_ = float(sigma2[0]) if state["flat"] else sigma2
        jacobian = np.sum(~np.isnan(model.training.W), 0)[live] @ np.log(state["scale"][live])
        self.log_likelihood_ = float(head.log_likelihood - jacobian) if live.any() else np.nan
        self.trend_terms_, self.trend_coef_ = self._describe_trend(model)
        self.target_transform_, self.target_name_ = state["transform"], state["target_name"]
        self.loo_rmse_ = _loo_rmse(model)
        self.__dict__.update(state.get("attributes", {}))

    def _review(self) -> None:
        """Warn when the leave-one-out gain over the mean is what chance would give."""
        state, training = self._state, self._model.training
        live = training.live
        W, errors = training.W[:, live], self._model.ensemble.leave_one_out[0][:, live]
        n, seen, count = len(W), np.isfinite(errors), np.sum(~np.isnan(W), axis=0)
        if n < 8 or not seen.any():
            return
        # The mean's own left-out errors. Where runs share few points, the first estimate stands in.
        left_out = (W - np.nanmean(W, 0)) * count / np.maximum(count - 1, 1)
        plain = np.where(count > 2, left_out, W - state["centre"][live]) / state["scale"][live]
        chance = min(5 * np.sqrt(state["n_parameters"] / _n_independent(plain)) / n + 0.01, 0.45)
        if np.sum(errors[seen] ** 2) > (1 - chance) * np.sum(plain[seen] ** 2):
            message = (
                f"{type(self).__name__} predicts left-out runs no better than the mean does, "
                "beyond what chance allows. Add runs, narrow the inputs' ranges or check that the "
                "rows of X and y match; y may also be mostly noise."
            )
            warn(UserWarning(message))

    def _read(self, X: Any) -> Table:
        """Check new inputs against the training columns."""
        check_is_fitted(self, "theta_")
        return read_features(self, X, reset=False)

    def _new_outputs(self, y: Any, n_rows: int) -> Array:
        y = aligned(y, self._state["y_labels"])
        Y = read_outputs(y, n_rows, type(self).__name__, self._allows_gaps).reshape(n_rows, -1)
        if Y.shape[1] != (before := self._state["Y"].shape[1]):
            remedy = " Pad truncated curves with NaN." * (self._allows_gaps and Y.shape[1] < before)
            raise ValueError(
                f"y has {Y.shape[1]} columns, but the model was fitted to {before}.{remedy}"
            )
        return Y

    def update(self, X: Any, y: Any, refit: bool = False, noise_variance: Any = None) -> Self:
        """Add runs. If this fails, the model is left as it was.

        Parameters
        ----------
        X : array-like of shape (n_new, n_features)
            The new inputs.
        y : array-like of shape (n_new,) or (n_new, n_outputs)
            Their outputs.
        refit : bool, default=False
            Whether to fit afresh to all the runs. Otherwise the kernel, its parameters, the
            scaling of the inputs and the trend's terms are held, which is much faster.
        noise_variance : float or array-like of shape (n_new,), default=None
            Known noise in the new runs.

        Returns
        -------
        self : object
            The updated estimator.
        """
        with self._all_or_nothing():
            table = self._read(X)
            state, encoder = self._state, self._model.training.encoder
            Y = np.vstack([state["Y"], self._new_outputs(y, len(table))])
            noise = np.concatenate([state["noise"], read_noise(noise_variance, len(table))])
            _refuse_too_many(len(Y))
            check_labels(X, y)
            if refit:
                self._check_params()
                self._refit(table, Y[:, 0] if state["flat"] else Y, noise)
            else:
                values = np.vstack([state["X"], np.column_stack(encoder.read(table))])
                self._condition(state | {"X": values, "Y": Y, "noise": noise})
        return self

    def _condition(self, state: State) -> None:
        """Take on more runs with the parameters held, weighing the members by those runs."""
        training, old = Training.from_state(state), self._model
        self._check_held(training)
        if state.get("t") is None:  # an output that used to be constant has no scale yet
            moments = zip(("centre", "scale"), training.moments(), strict=True)
            state = state | {
                key: np.where(old.training.live, state[key], new) for key, new in moments
            }
        ensemble = self._build(state, training).ensemble
        pairs = zip(ensemble.members, old.ensemble.members, strict=True)
        gains = np.array([new.log_likelihood - before.log_likelihood for new, before in pairs])
        weights = softmax(np.log(ensemble.weights) + gains / max(training.live.sum(), 1)) + 1e-12
        members = [e | {"weight": float(w)} for e, w in zip(state["members"], weights, strict=True)]
        model = Model(state | {"members": members}, training, replace(ensemble, weights=weights))
        self._adopt(self._calibrated(model))

    def _refit(self, new: Table, Y: Array, noise: Array, **held: Any) -> None:
        encoder = self._model.training.encoder
        columns = stack(encoder.decode(list(self._state["X"].T)), new.columns)
        names = {key: self._state[key] for key in ("target_name", "y_labels")}
        labelled = [levels is not None for levels in encoder.levels]
        self._fit(
            Table(columns, encoder.names, labelled),
            None,
            Y,
            noise,
            **names,
            **held,
        )

    def _check_held(self, training: Training) -> None:
        """Refuse new runs that the held parameters cannot describe."""
        old, remedy = self._model.training, "Call update with refit=True."
        if not self.nugget_:
            refuse_conflicts(training, remedy)
        if training.unscaled_runs.noise is not None and old.unscaled_runs.noise is None:
            raise ValueError(f"The model was fitted without noise_variance. {remedy}")
        if training.live.any() and not old.live.any():
            raise ValueError(f"The model was fitted to a constant y. {remedy}")
        encoder = training.encoder
        for index in np.flatnonzero(encoder.span == 0):
            if (
                not np.allclose(
                    training.columns[index], encoder.low[index], 1e-12, 0, equal_nan=True
                )
                and not encoder.nested[index]
            ):
                raise ValueError(f"Column {encoder.names[index]!r} was constant so far. {remedy}")

    @property
    def X_train_(self) -> Array:
        """The inputs of the runs, in the user's units and labels."""
        check_is_fitted(self, "theta_")
        return to_array(
            self._model.training.encoder.decode(list(self._state["X"][self._model.rows].T))
        )

    @property
    def y_train_(self) -> Array:
        """The outputs of the runs."""
        check_is_fitted(self, "theta_")
        return self._shaped(self._state["Y"][self._model.rows])

    def _shaped(self, values: Array) -> Array:
        """Drop the axis of outputs if y had none."""
        return values[:, 0] if self._state["flat"] else values

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.input_tags.allow_nan = self.nested_features is not None
        return tags

    def __getstate__(self) -> State:
        # No version of scikit-learn is recorded, since the state does not depend on it.
        return {k: v for k, v in self.__dict__.items() if k != "_model"} | {"_format": FORMAT}

    def __setstate__(self, saved: State) -> None:
        if saved["_format"] > FORMAT:
            raise ValueError(
                f"This model was saved in format {saved['_format']}, and this version of skfkrig "
                f"reads formats up to {FORMAT}. Upgrade skfkrig."
            )
        # Arguments added since the model was saved take their defaults.
        self.__dict__ = vars(type(self)()) | {k: v for k, v in saved.items() if k != "_format"}
        if "_state" in saved:
            self._model = self._build(self._state, Training.from_state(self._state))


def _n_independent(deviations: Array) -> float:
    """Return the effective number of outputs, tr(C)² / tr(C²): about 1 if they move together."""
    some = np.nan_to_num(deviations[:200])
    gram = some @ some.T
    return float(np.trace(gram) ** 2 / np.sum(gram**2)) if gram.any() else 1.0


def _loo_rmse(model: Model) -> float:
    errors = model.leave_one_out(with_std=False)[0] - model.state["Y"][model.rows]
    errors = errors[~np.isnan(errors)]
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan

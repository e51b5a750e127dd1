"""Fitting, updating and saving, shared by all estimators. A fit starts at `_five_steps`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any, ClassVar, Self

from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from ..._core.linalg import Array
from ..._core.parallel import Workers
from ..._core.progress import showing
from ..._core.silence import silenced
from ..._families.family import Family, Proposal, propose
from ..._families.options import SearchOptions
from ..._inputs.checks import check_option, takes, warn
from ..._inputs.prepared.constants import varying_outputs
from ..._inputs.prepared.field_training import training_class
from ..._inputs.prepared.runs import Runs, Tables
from ..._inputs.prepared.standardisation import Standardisation
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.transforms import Transform, candidate_transforms
from ..._inputs.splitting import check_splitter, is_list_of_splits, with_new_rows
from ..._inputs.tables import to_array
from ..._model.fit import Fit, fitted
from ..._model.left_out import under_best_transform
from ..._model.outliers.trials import with_outliers
from ..._model.report.attributes import Report
from ..._model.report.fit_warnings import warn_of_fit
from ..._model.saving.formats import from_file, to_file
from ..._model.updating import MOST_GROWTH, REMEDY, contradicts_parameters, has_outgrown, updated
from .tables import TableReading


class Fitting(TableReading, RegressorMixin, BaseEstimator):
    """The base that turns runs into a `Fit`. An estimator need only give `_families`."""

    __metadata_request__fit: ClassVar = {"noise_variance": True, "groups": True, "gradients": True}
    _noise_may_vary: ClassVar = False  # whether nugget may be "varying"
    _fit: Fit  # all of the fitted state; the public attributes are derived from it

    def __init_subclass__(cls, **options: Any) -> None:
        """Ask for no groups or gradients on behalf of a user's own `fit` that cannot take them."""
        request_only_if_taken(cls, "fit", "groups")
        request_only_if_taken(cls, "fit", "gradients")
        super().__init_subclass__(**options)

    def fit(
        self, X: Any, y: Any, noise_variance: Any = None, groups: Any = None, gradients: Any = None
    ) -> Self:
        """Fit the model to runs.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            The inputs. A table of pandas, polars or pyarrow may hold labels, dates and durations.
        y : array-like of shape (n_runs,) or (n_runs, n_outputs)
            The outputs, with NaN where a run lacks some of them. Curve models take a row for each
            curve. `InSituEmulator` takes no NaN.
        noise_variance : float or array-like of shape (n_runs,), default=None
            Known noise in each run, in the squared units of y. With several outputs it is
            their average, and is shared out in proportion to their variances.
        groups : array-like of shape (n_runs,), default=None
            A label for each run. Runs with one label are always held out together.
        gradients : array-like of shape (n_runs, n_features), default=None
            For `Kriging` and `BlindKriging`: the slope of y in each input, in the shape and the
            units of ``predict_gradient(X)``, with NaN where it is unknown. So several outputs
            take (n_runs, n_outputs, n_features). A table's columns are matched to those of X by
            name. The runs and an output's known slopes may number 4000 together.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._all_or_nothing(), self._at_work("fit"):
            self._check_params()
            per_run = {"noise_variance": noise_variance, "groups": groups, "gradients": gradients}
            self._five_steps(self._first_tables(X, y, **per_run))
        return self

    def _five_steps(self, tables: Tables) -> None:
        """Take the first four steps, again without any bad runs, and then report."""
        fit = self._fit_runs(self._with_folds(self._runs(tables)))
        self._report(self._with_outliers(fit))

    def _fit_runs(self, runs: Runs) -> Fit:
        """Read, propose, weigh and inflate."""

        def fit_under(transform: Transform) -> Fit:
            return fitted(self._read(runs, transform), self._propose)

        return under_best_transform(self._transforms(runs), fit_under)

    def _with_outliers(self, fit: Fit) -> Fit:
        """Return the fit after a search for bad runs, which may fit again without some."""
        if self._outliers() == "ignore":
            return fit
        return with_outliers(fit, self._fit_runs, downweights=self._outliers() == "downweight")

    def update(
        self,
        X: Any,
        y: Any,
        refit: bool | str = "auto",
        noise_variance: Any = None,
        groups: Any = None,
        gradients: Any = None,
    ) -> Self:
        """Add runs. If this fails, the model is left as it was.

        Parameters
        ----------
        X : array-like of shape (n_new, n_features), dict or list of dict
            The new inputs.
        y : array-like of shape (n_new,) or (n_new, n_outputs)
            Their outputs.
        refit : bool or "auto", default="auto"
            Whether to fit afresh to all the runs. Otherwise the kernel, its parameters, the
            scaling of the inputs and the trend's terms are held, which is much faster. Once the
            runs have more than tripled since the last search, "auto" fits afresh and False warns,
            unless `theta` is fixed. If a default fit's held parameters would spoil its predictions
            of the earlier runs or miss many of the new ones, or those are too many for an exact
            solver, it is fitted afresh anyway.
        noise_variance : float or array-like of shape (n_new,), default=None
            Known noise in the new runs.
        groups : array-like of shape (n_new,), default=None
            Their groups. By default each is in a group of its own.
        gradients : array-like of shape (n_new, n_features), default=None
            Their slopes, as in `fit`. A model that uses none so far is fitted afresh, and so is
            one whose earlier runs they contradict.

        Returns
        -------
        self : object
            The updated estimator.
        """
        with self._all_or_nothing(), self._at_work("update"):
            runs = self._fitted().runs
            per_run = {"noise_variance": noise_variance, "groups": groups, "gradients": gradients}
            new = self._further_tables(runs, X, y, **per_run)
            self._check_params()
            with self._splitting_too(new):
                self._add_runs(new, refit)
        return self

    def _add_runs(self, new: Tables, refit: bool | str) -> None:
        """Hold the parameters if they can serve, and otherwise fit afresh."""
        held = self._held(new) if refit == "auto" or not refit else None
        if held is None or contradicts_parameters(self._fit.tested, held.tested):
            self._fit_afresh(new)
            return

        if getattr(self, "theta", None) is None and has_outgrown(held.tested):
            advice = REMEDY
            if refit == "auto":
                try:
                    with self._all_or_nothing():
                        self._fit_afresh(new)
                    return
                except ValueError as error:  # as when `cv` suits only the first runs
                    advice = f"A new fit failed: {error}"
            message = (
                f"The runs have outgrown the held parameters: there are over {MOST_GROWTH} times "
                f"as many as at the last search, so a new fit may be far more accurate. {advice}"
            )
            warn(UserWarning(message))
        self._keep_update(held)

    def _fit_afresh(self, new: Tables) -> None:
        self._five_steps(self._fit.all_runs.tables_with(new))

    def _held(self, new: Tables) -> Fit | None:
        """Return the fit to all the runs with its parameters held; None if its solver cannot."""
        try:
            return None if self._outgrows_its_solver(new) else updated(self._fit, new)
        except ValueError as error:
            if REMEDY in str(error) or not self._reads_afresh(new):
                raise
            remedy = "Or call update with refit=True, which reads all the runs afresh."
            raise ValueError(f"{error} {remedy}") from error

    def _reads_afresh(self, new: Tables) -> bool:
        """Tell whether a new fit would accept the runs, as it does a new label."""
        try:
            with silenced():
                runs = self._runs(self._fit.all_runs.tables_with(new))
                self._read(runs, self._transforms(runs)[0])
        except ValueError:
            return False
        return True

    @contextmanager
    def _splitting_too(self, new: Tables) -> Iterator[None]:
        """Let a list of splits cover the added runs, in any fit that is made within."""
        cv = getattr(self, "cv", None)
        if not is_list_of_splits(cv):
            yield
            return
        self.cv: Any = with_new_rows(cv, len(self._fit.all_runs.given_rows) + len(new.Y))
        try:
            yield
        finally:
            self.cv = cv

    def _outgrows_its_solver(self, new: Tables) -> bool:
        """Tell whether so many new runs call for another solver, and so for a new fit."""
        return False

    def _keep_update(self, held: Fit) -> None:
        """Keep a fit to more runs, and report it in full only if more of them are suspect."""
        fit = self._with_outliers(held)
        if set(fit.outliers.suspect_rows) - set(held.outliers.suspect_rows):
            self._report(fit)
        else:
            self._set_attributes(fit)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Leave the estimator as it was if anything fails. No step changes a value in place."""
        before = dict(self.__dict__)
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    @contextmanager
    def _at_work(self, task: str) -> Iterator[None]:
        """Heed `n_jobs` and `verbose` in all that is done within."""
        workers = self._workers()
        with workers.in_use(), showing(workers.verbose, f"{type(self).__name__}.{task}"):
            yield

    # The arguments

    def _families(self) -> list[Family]:
        """Return the ways of modelling to try."""
        raise NotImplementedError

    def _propose(self, training: Training) -> Proposal:
        """Step 2: let the families search."""
        return propose(self._families(), training)

    def _search_options(self) -> SearchOptions:
        """Gather the arguments that steer a search."""
        return SearchOptions(
            kernel=self.kernel,
            power=self.power,
            inference=self.inference,
            theta=self.theta,
            theta_bounds=self.theta_bounds,
            nugget=self.nugget,
            n_restarts=self.n_restarts,
            random_state=self.random_state,
            workers=self._workers(),
        )

    def _check_params(self) -> None:
        """Refuse bad arguments before any work is done."""
        self._search_options().check(self._noise_may_vary)
        check_splitter(self.cv)
        check_option(self.outliers, "outliers", ["warn", "downweight", "ignore"])

    def _outliers(self) -> str:
        """Return what to do with runs that the others contradict."""
        return self.outliers

    def _workers(self) -> Workers:
        """Return the arguments that say where blocks of work are done."""
        return Workers(self.n_jobs, self.verbose)

    def _splitter(self) -> Any:
        """Return the user's folds for all that is chosen or sized by held-out error."""
        return self.cv

    # Reading

    def _transforms(self, runs: Runs) -> list[Transform]:
        """Return the transforms to try."""
        for argument in ("target_transform", "target_bounds"):
            if runs.t is not None and isinstance(getattr(self, argument), Mapping):
                raise ValueError(
                    f"{argument} is a dict, but the {runs.target.noun} of y share their units. "
                    "Pass one value for all of them, or fit separate outputs with Kriging."
                )
        return candidate_transforms(
            self.target_transform, self.target_bounds, runs.Y, varying_outputs(runs), runs.target
        )

    def _read(self, runs: Runs, transform: Transform) -> Training:
        """Step 1: return the runs as families take them."""
        standardise = partial(self._standardisation, runs=runs)
        return training_class(runs).of(runs, transform, self._keeps_repeats(runs), standardise)

    def _read_level(self, runs: Runs) -> Training:
        """Return the same for one level's runs, which are transformed already."""
        return self._read(runs, Transform())

    def _runs(self, tables: Tables) -> Runs:
        """Encode the inputs."""
        return Runs.learn(
            tables, self.categorical_features, self.nested_features, self.periodic_features
        )

    def _with_folds(self, runs: Runs) -> Runs:
        """Add the user's folds, if there are any."""
        cv = self._splitter()
        return runs if cv is None else replace(runs, folds=runs.split(cv))

    def _keeps_repeats(self, runs: Runs) -> bool:
        """Tell whether repeats that agree are separate runs, as in a plug-in fit's likelihood."""
        has_fixed_nugget = not isinstance(self.nugget, str) and self.nugget > 0
        return has_fixed_nugget and self.inference != "posterior"

    def _standardisation(self, W: Array, runs: Runs) -> Standardisation:
        """Return the centre and scale of the transformed outputs W."""
        return Standardisation.of_outputs(W)

    # Reporting

    def _report(self, fit: Fit) -> None:
        """Step 5: set the attributes, and warn. Estimators add what their search found."""
        self._set_attributes(fit)
        warn_of_fit(fit, type(self).__name__)

    def _describe(self, fit: Fit) -> Report:
        """Return the values of the shared attributes."""
        return Report.of(fit)

    def _set_attributes(self, fit: Fit) -> None:
        """Keep a fit, and set the attributes that change when runs are added."""
        report = self._describe(fit)
        self._fit = fit
        self.kernel_ = report.kernel
        self.theta_ = report.theta
        self.warp_ = report.warp
        self.length_scale_ = report.length_scale
        self.nugget_ = report.nugget
        self.sigma2_ = report.sigma2
        self.log_likelihood_ = report.log_likelihood
        self.trend_terms_ = report.trend_terms
        self.trend_coef_ = report.trend_coef
        self.loo_rmse_ = report.loo_rmse
        self.categories_ = fit.training.encoder.levels
        self.target_transform_ = fit.training.transform.named_kinds(fit.runs.target)
        self.target_name_ = fit.runs.target.name

    def _fitted(self) -> Fit:
        """Return the fit, or raise `NotFittedError`."""
        check_is_fitted(self, "theta_")
        return self._fit

    def _view(self, **changes: object) -> Self:
        """Return the estimator with some attributes replaced, sharing the rest; only to read."""
        view = object.__new__(type(self))  # `copy` would save and load the whole fit
        view.__dict__ = self.__dict__ | changes
        return view

    @property
    def X_train_(self) -> Array:
        """The inputs of the runs, in the user's units and labels."""
        runs = self._fitted().all_runs
        return to_array(runs.inputs(runs.given_rows).columns)

    @property
    def y_train_(self) -> Array:
        """The outputs of the runs."""
        runs = self._fitted().all_runs
        return runs.target.shaped(runs.Y[runs.given_rows])

    # scikit-learn and pickle

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.input_tags.allow_nan = self.nested_features is not None
        return tags

    def __getstate__(self) -> dict[str, Any]:
        # No version of scikit-learn is recorded, since the file does not depend on it.
        attributes = dict(self.__dict__)
        fit = attributes.pop("_fit", None)
        return to_file(attributes, fit)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        attributes, fit = from_file(saved)
        # Arguments added since the model was saved take their defaults.
        self.__dict__ = default_arguments(type(self)) | attributes
        if fit is not None:
            self._fit = fit


def request_only_if_taken(cls: type, method: str, name: str) -> None:
    """Withdraw an inherited request for metadata if a class's own method has no such argument.

    A further subclass that takes it again gets the request back.
    """
    is_taken = takes(getattr(cls, method), name)
    withdrawn = f"_withdraws_{name}"
    if is_taken and not getattr(cls, withdrawn, False):
        return
    request = f"_{cls.__name__.lstrip('_')}__metadata_request__{method}"  # as Python mangles it
    own = vars(cls).get(request, {})
    setattr(cls, request, {name: True} | own if is_taken else own | {name: UNUSED})
    setattr(cls, withdrawn, not is_taken)


def default_arguments(cls: type) -> dict[str, object]:
    """Return the defaults of a class's arguments, and of those of the classes it inherits from."""
    defaults = {}
    for base in reversed(cls.__mro__):
        if issubclass(base, Fitting):
            for name, argument in signature(base).parameters.items():
                if argument.default is not argument.empty:
                    defaults[name] = argument.default
    return defaults


class NamingSuspects(Fitting):
    """An estimator that can look for bad runs. In any other, an empty list would read as none."""

    @property
    def suspect_runs_(self) -> Array:
        """The row numbers of the runs that the others contradict."""
        return self._fitted().suspect_runs

    @property
    def fidelity_levels_(self) -> list[Any] | None:
        """The runs' levels of fidelity, the cheapest first."""
        runs = self._fitted().runs
        if runs.fidelity is None:
            return None
        return runs.fidelity.labels(runs.encoder, runs.fidelity.codes(runs.encoder, runs.X.T))

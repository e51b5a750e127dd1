"""A local emulator of long curves around a nominal run."""

from dataclasses import replace
from math import prod
from typing import Any, ClassVar

import numpy as np

from .._core.linalg import Array
from .._families.family import Family
from .._families.numbers.candidates import StationaryFamily
from .._families.numbers.replicated import ReplicatedFamily
from .._inputs.checks import generator
from .._inputs.encoding import Encoder
from .._inputs.nominal import most_central_row, warn_if_far, with_nominal
from .._inputs.prepared.runs import Runs, Tables
from .._inputs.prepared.target import PointTarget, Target
from .._inputs.printing import Fact
from .._inputs.sizes import check_samples, refuse_covariances_along_t
from .._inputs.tables import to_array
from .._inputs.tables.headers import grid_from_header
from .._inputs.targets import labelled_curves
from .._model.fit import Fit
from .._model.prediction import Predictor
from .._model.propagation import Propagation, propagated, read_probabilities
from ..design._space.draws import input_draws
from ..design._space.factors import Factors
from ..metrics import curve_r2_score
from .base.docstrings import with_shared_paragraphs
from .base.fitting import NamingSuspects
from .base.outputs import varying_noise_text
from .base.predicting import BaseKriging


@with_shared_paragraphs
class InSituEmulator(BaseKriging, NamingSuspects):
    """An emulator of how long curves depart from a nominal run (Gul, 2016, chapter 2).

    All points share one theta, and each has its own variance, so the cost is linear in the
    number of points. The nominal output comes back exactly at the nominal input. Away from it
    the model is ordinary kriging under restricted likelihood, whichever run is the anchor.

    Parameters
    ----------
    nominal : dict or array-like of shape (n_features,), default=None
        The nominal input. None takes the most central run. If it is no row of X and there is
        no `nominal_output`, as when cross-validation holds it out, no run is the anchor.
        In a Pipeline, give it as the earlier steps transform it.
    nominal_output : array-like of shape (n_points,), default=None
        The nominal run's output, if it is not among the rows of y.
    {kernel}
    {inputs}
    {cv}
    {outliers}
    {restarts}
    {running}

    Attributes
    ----------
    nominal_ : ndarray of shape (n_features,) or None
        The anchor's input.
    nominal_output_ : ndarray of shape (n_points,) or None
        The anchor's output.
    t_ : ndarray of shape (n_points,)
        The column labels of y if they are numbers or times (in seconds), and else 0, 1, 2, ...
    {suspect_runs}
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

    _noise_may_vary: ClassVar = True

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
        periodic_features: Any = None,
        target_transform: Any = None,
        target_bounds: Any = None,
        cv: Any = None,
        outliers: str = "warn",
        n_restarts: int | str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.nominal = nominal
        self.nominal_output = nominal_output
        self.kernel = kernel
        self.power = power
        self.inference = inference
        self.theta = theta
        self.theta_bounds = theta_bounds
        self.nugget = nugget
        self.categorical_features = categorical_features
        self.nested_features = nested_features
        self.periodic_features = periodic_features
        self.target_transform = target_transform
        self.target_bounds = target_bounds
        self.cv = cv
        self.outliers = outliers
        self.n_restarts = n_restarts
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _labelled(self, y: Any, n_rows: int) -> Any:
        return labelled_curves(y, n_rows, t=None)

    def _target(self, target: Target, y: Any, shape: tuple[int, ...]) -> PointTarget:
        grid = grid_from_header(y, prod(shape), remedy="Rename")
        return PointTarget(target.y_is_1d, target.name, target.labels, *grid)

    def _runs(self, tables: Tables) -> Runs:
        """Encode the inputs, with the nominal run as their anchor."""
        if self.nominal is not None:
            periods = {}
            if self.periodic_features is not None:
                kinds = self.categorical_features, self.nested_features, self.periodic_features
                periods = dict(Encoder.learn(tables.inputs, *kinds).periods)
            return super()._runs(with_nominal(tables, self.nominal, self.nominal_output, periods))
        if self.nominal_output is not None:
            raise ValueError("nominal_output needs nominal, the input that gave it.")
        runs = super()._runs(tables)
        return replace(runs, anchor=most_central_row(runs))

    def _families(self) -> list[Family]:
        def families_with(nugget: float | str) -> list[Family]:
            options = replace(self._search_options(), nugget=nugget)
            # The likelihood of departures from one run, equation 23, is the restricted likelihood.
            return [StationaryFamily(options, is_in_situ=True)]

        return [ReplicatedFamily(families_with, self.nugget)]

    def _set_attributes(self, fit: Fit) -> None:
        super()._set_attributes(fit)
        runs = fit.runs
        assert isinstance(runs.target, PointTarget)
        self.t_ = runs.target.points.copy()
        self.nominal_ = None
        self.nominal_output_ = None
        if runs.anchor is not None:
            self.nominal_ = to_array(runs.inputs([runs.anchor]).columns)[0]
            self.nominal_output_ = self._shaped(runs.Y[[runs.anchor]])[0]

    def _own_facts(self) -> list[Fact]:
        noise = varying_noise_text(self._fit)
        return [("noise", noise)] if noise else []

    def _covariance(self, predictor: Predictor, columns: list[Array]) -> Array:
        """Return each curve's covariance, which is diagonal; for a scalar output, the rows'."""
        if self._fit.runs.target.y_is_1d:
            return super()._covariance(predictor, columns)
        n_points = predictor.scaling.n_outputs
        refuse_covariances_along_t(len(columns[0]), n_points)
        _, std = predictor.mean_and_std(columns)
        return std[:, None] ** 2 * np.eye(n_points)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return `skfkrig.metrics.curve_r2_score` of the prediction at X."""
        observed = self._scored(X, y, sample_weight)
        return curve_r2_score(observed, self.predict(X), sample_weight=sample_weight)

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
        distributions : list, dict, Correlated, ndarray or DataFrame
            The scipy.stats distributions, in column order or by name; a range, labels or one
            value may stand for one, and `skfkrig.design.Correlated` for several. Or samples of
            shape (n_samples, n_features), which are used as they are.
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
        fit = self._fitted()
        levels = read_probabilities(quantiles)
        count = check_samples(n_samples, "n_samples", 2, self.n_features_in_)
        encoder = fit.training.encoder
        factors = Factors.from_encoder(encoder, hasattr(self, "feature_names_in_"))
        factors = factors.with_parents(fit.runs.inputs())
        inputs, uniforms = input_draws(distributions, factors, count, generator(random_state))
        warn_if_far(fit.runs.inputs(), inputs.columns, "distributions", dict(encoder.periods))
        with self._at_work("propagate"):
            return propagated(
                fit, encoder.read(inputs), uniforms if include_emulator else None, levels
            )

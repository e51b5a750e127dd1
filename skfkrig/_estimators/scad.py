"""Kriging by penalised likelihood."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from .._core.kernels.parameters import Parameters
from .._core.kernels.profiles import kernel_power
from .._core.linalg import Array
from .._core.search.folds import cross_validate, even_folds, with_lam
from .._core.search.information import fisher_scoring
from .._core.search.modes import find_modes, refit
from .._core.search.optimisers import descend
from .._core.search.penalties import PENALTIES, ThetaPenalty
from .._core.search.settings import Settings
from .._core.solvers.dense import DenseSolver
from .._families.options import kernels_of, settings_of
from .._families.state import State
from .._families.stationary import Problem, blend
from .._inputs.checks import check_number, check_option
from .._inputs.targets import read_points
from .._inputs.training import Training
from .._model.prediction import Model
from .base.docstrings import with_shared_paragraphs
from .base.scalar import ScalarKriging

_OPTIMIZERS = {"lbfgs": descend, "fisher": fisher_scoring}
_GRID = 4.0 ** np.arange(-5, 3)
_LEAVE_ONE_OUT_UP_TO = 15


@with_shared_paragraphs
class SCADKriging(ScalarKriging):
    """Kriging with a penalty on theta, for few runs and a flat likelihood.

    It maximises the log likelihood less ``n_runs * sum(p(theta))`` (Li and Sudjianto, 2005).

    Parameters
    ----------
    penalty : {"scad", "l1", "l2"}, default="scad"
        The function p.
    lam : float, array-like or "auto", default="auto"
        The penalty's strength, or a grid to choose it from by cross-validation. "auto" is the
        powers of 4 from 0.001 to 16.
    a : float, default=3.7
        SCAD is flat beyond ``a * lam``. Must be above 2.
    cv : int, splitter or iterable of splits, default=None
        How to cross-validate; theta is estimated afresh in each fold. None leaves one out up
        to 15 runs, and uses 5 folds beyond.
    optimizer : {"lbfgs", "fisher"}, default="lbfgs"
        L-BFGS, or the paper's Fisher scoring.
    scale_inputs : bool, default=True
        If false, `theta`, `theta_bounds`, ``theta_`` and the penalty are in the inputs' own
        units, as in the paper.
    {kernel}
    {inputs}
    {restarts}
    {running}

    Attributes
    ----------
    lam_ : float
        The strength in use.
    lam_grid_ : ndarray of shape (n_lams,)
        The strengths tried.
    cv_scores_ : ndarray of shape (n_lams,)
        The sum of squared cross-validation errors of the transformed outputs, for each; lower
        is better. NaN if there was only one.
    {theta_se}
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import SCADKriging
    >>> X = np.arange(0.0, 11, 2)[:, None]
    >>> model = SCADKriging(kernel="gaussian", inference="ml", lam=2, scale_inputs=False)
    >>> model.fit(X, np.sin(X[:, 0])).theta_.round(2)
    array([0.16])
    """

    def __init__(
        self,
        *,
        penalty: str = "scad",
        lam: Any = "auto",
        a: float = 3.7,
        cv: Any = None,
        optimizer: str = "lbfgs",
        scale_inputs: bool = True,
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

    def _check_params(self) -> None:
        super()._check_params()
        check_option(self.penalty, "penalty", PENALTIES)
        check_option(self.optimizer, "optimizer", _OPTIMIZERS)
        check_number(self.a, "a", 2, open_ended=True)
        self._grid()
        if self.optimizer == "fisher" and self.inference == "cv":
            raise ValueError(
                "optimizer='fisher' needs a likelihood; with inference='cv' use 'lbfgs'."
            )

    def _grid(self) -> Array:
        if isinstance(self.lam, str):
            check_option(self.lam, "lam", ["auto"], "a number or a grid")
            return _GRID.copy()
        grid = read_points(self.lam, "lam")
        if (grid < 0).any():
            raise ValueError(f"lam must be at least 0; got {self.lam}.")
        return grid

    def _settings(self, training: Training) -> Settings:
        settings = settings_of(self.get_params(deep=False), training, not self.scale_inputs)
        return replace(settings, optimizer=_OPTIMIZERS[self.optimizer])

    def _penalty(self, training: Training, lam: float) -> ThetaPenalty:
        power = 0 if self.scale_inputs else kernel_power(kernels_of(self.kernel)[0], self.power)
        units = training.encoder.per_input(training.encoder.units) ** -float(power)
        return ThetaPenalty(self.penalty, lam, self.a, units)

    def _folds(self, state: State, training: Training, problem: Problem) -> list[Any]:
        n, group = len(training.W), training.group
        if self.cv is None:
            return even_folds(problem.outputs.ranking, n if n <= _LEAVE_ONE_OUT_UP_TO else 5)
        # The splitter sees the user's rows; a repeat of a test run may not be trained on.
        splits = check_cv(self.cv).split(state["X"], state["Y"])
        folds = [(np.setdiff1d(group[a], group[b]), np.unique(group[b])) for a, b in splits]
        if not folds or min(len(train) for train, _ in folds) < 2:
            raise ValueError("cv must leave at least 2 distinct runs to train on in every fold.")
        return folds

    def _estimate(self, state: State, training: Training) -> State:
        problem, grid = self._problem(state, training), self._grid()
        lam, scores = float(grid.min()), np.full(len(grid), np.nan)
        # Under a strong penalty any data look like noise, so a weak one decides the nugget.
        first = min(lam, _GRID[0]) if problem.settings.nugget == "auto" else lam
        settings = replace(problem.settings, penalty=self._penalty(training, first))
        modes = find_modes(problem.runs, problem.outputs, settings)
        if len(grid) > 1 and training.live.any() and len(training.W) > 2:
            errors = cross_validate(modes[0], grid, self._folds(state, training, problem), settings)
            scores = errors @ problem.state["scale"][training.live] ** 2
            lam = float(grid[np.argmin(scores)])
        attributes: State = {"lam_": lam, "lam_grid_": grid, "cv_scores_": scores}
        units = {"theta_units": self._penalty(training, lam).units}
        if lam == first:
            return problem.result(modes, **attributes) | units
        moved = [mode._replace(objective=with_lam(mode.objective, lam)) for mode in modes]
        chosen = problem.result(refit(moved, problem.outputs, settings), **attributes)
        if settings.posterior and len(grid) > 1:  # a few runs cannot be sure of lam
            chosen = blend([(0.6, chosen), (0.4, problem.result(modes))])
        return chosen | units

    def _adopt(self, model: Model) -> None:
        super()._adopt(model)
        self.theta_ = self.theta_ * model.training.encoder.per_column(model.state["theta_units"], 1)

    @property
    def theta_se_(self) -> Array:
        """Standard errors of ``theta_``, by the sandwich formula of the paper's section 2.2."""
        check_is_fitted(self, "theta_")
        return self._standard_errors(penalty=self._penalty(self._model.training, self.lam_))

    def likelihood_profile(self, theta: Any = None, *, lam: float | None = None) -> Bunch:
        """Trace the likelihood along one line, to see whether it is flat (section 4.1).

        Each input's parameter is `theta` divided by that input's standard deviation.

        Parameters
        ----------
        theta : array-like of shape (n_points,), default=None
            The points; by default 100 from 0.001 to 10.
        lam : float, default=None
            The penalty's strength; by default ``lam_``.

        Returns
        -------
        profile : Bunch
            ``theta``, ``log_likelihood`` and ``penalized``, each of shape (n_points,).
        """
        check_is_fitted(self, "theta_")
        grid = np.geomspace(1e-3, 10, 100) if theta is None else read_points(theta, "theta")
        if (grid <= 0).any():
            raise ValueError("theta must be above 0.")
        state, training, head = self._state, self._model.training, self._model.ensemble.head
        penalty = self._penalty(training, self.lam_ if lam is None else check_number(lam, "lam", 0))
        runs, n = training.runs(state["scale"]), len(training.W)
        Y = training.standardised(state["centre"], state["scale"])
        spread = np.sqrt(runs.layout.per_input(runs.Z.var(0, ddof=1) * runs.layout.share))
        direction = penalty.units ** (1 / head.kernel.power) / np.where(spread > 0, spread, 1)
        fitted = replace(
            Parameters.from_dict((state["head"] or state["members"][0])["hyper"]), warp=None
        )
        thetas = np.outer(grid, direction)
        hypers = (replace(fitted, theta=row / penalty.units) for row in thetas)
        values = np.array(
            [DenseSolver(runs, Y, np.ones((n, 1)), h, "ml").log_likelihood for h in hypers]
        )
        values += self.log_likelihood_ - head.log_likelihood
        cost = n * PENALTIES[penalty.name](thetas, penalty.lam, penalty.a)[0].sum(1)
        return Bunch(theta=grid, log_likelihood=values, penalized=values - cost)

    def _facts(self) -> list[tuple[str, Any]]:
        return [*super()._facts(), ("penalty", f"{self.penalty}, lam = {self.lam_:.4g}")]

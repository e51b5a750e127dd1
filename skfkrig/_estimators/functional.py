"""Kriging for curves and fields."""

from typing import Any

import numpy as np

from .._core.curves.time_kernel import TimeKernel
from .._core.kernels.profiles import KERNELS
from .._core.linalg import Array
from .._families.curves.mean_function import CurveFunction
from .._families.curves.own_mean import OwnMeanFamily
from .._families.curves.separable import CurveFamily, CurveSearch
from .._families.default import CurveChoice, ForCurves, ForCurvesThatEnd, ForFields
from .._families.ends.ending import LEAST_ENDS
from .._families.family import Family, Proposal
from .._families.forms.fields import FieldForms
from .._families.forms.offers import CurveForms
from .._families.options import t_theta_limits
from .._inputs.checks import check_count, check_number, check_option, warn
from .._inputs.prepared.repeats import differ_in_gaps
from .._inputs.prepared.runs import Runs
from .._inputs.prepared.standardisation import Standardisation
from .._inputs.prepared.target import Target
from .._inputs.prepared.training import Training
from .._inputs.printing import Fact
from .._model.curves.ends import facts_of_ends, predicted_ends
from .._model.fit import Fit
from .._model.levels.family import ForLevels
from .base.docstrings import with_shared_paragraphs
from .base.fields import FieldKriging
from .base.fitting import NamingSuspects

_TOO_FEW_ENDS = (
    f"ends='event', but fewer than {LEAST_ENDS} curves that vary stop before the last point of t, "
    "so no end can be emulated, and the curves are fitted as they are. Put NaN in y after each "
    "run's end, use a longer grid, or pass ends='cut'."
)


@with_shared_paragraphs
class FunctionalKriging(FieldKriging, NamingSuspects):
    """Kriging for curves that may be truncated, have holes or have their own grids, and for fields.

    The correlation is a product of one over the inputs and one along t (Hung, Joseph and
    Melkote). y has a row for each curve, with NaN in the gaps.

    By default this separable model is weighed, by leave-one-run-out error, against models of the
    curves aligned on their moving features, on a log-like scale, and as principal components.
    `summary` lists those that are used; the attributes always describe the separable one. Naming
    a part of that (`trend`, `likelihood`, `inference`, `theta`, `t_theta`, its bounds, or
    ``solver="em"``) gives it alone.

    A y of shape (n_runs, n_rows, n_columns) holds images, one with a further axis volumes, and one
    whose `t` holds coordinates a mesh. Wherever a method gives an axis of points, such a field then
    has its own axes, with NaN in the cells that no run has. Its principal components are kriged,
    so the arguments that describe the model along t do not apply.

    Parameters
    ----------
    {t}
        For a field, the cells' coordinates, of shape (n_points, 2 or 3). An image or a volume may
        also take them in its own shape, or as a tuple of the positions along each axis; by default
        they are its indices.
    t_kernel : str, default="exponential"
        The kernel along t: any named `kernel`. With "exponential" the cost is linear in the
        grid. The others suit smooth curves on short grids.
    t_theta : float, default=None
        Fixes theta along t. Like `t_theta_`, it is for t scaled to a range of 1.
    t_theta_bounds : (float, float), default=None
        Bounds on that theta, if it is not fixed. 0 or infinity leaves that side as it is.
    trend : {"curve", "blind", "flat"} or callable, default="curve"
        A free mean curve with a variance that changes along t; terms in x and t chosen from the
        marginal profiles, as in the paper; or one number. A function ``trend(X, t)`` gives your own
        terms, as an array of shape (n_rows, n_points) or (n_rows, n_points, n_terms), or as a
        list. They join a constant, and their coefficients are estimated. All but "curve" have one
        variance.
    likelihood : {"auto", "joint", "composite"}, default="auto"
        What sets theta: all cells together as in the paper, or the grid points taken as
        independent. "auto" fits both and weighs them by leave-one-run-out error; it is "joint"
        under ``inference="ml"`` and where runs share no grid.
    solver : {"auto", "exact", "em"}, default="auto"
        "auto" is exact unless there are too many holes, and then uses the paper's EM.
    em_tol : float, default=0.05
        EM stops when no parameter changes by more than this, relatively if it is above 1.
    em_max_iter : int, default=50
        After so many steps EM stops with a warning.
    align : {"auto", True, False}, default="auto"
        Whether to line up peaks or fronts that move along t, and to emulate their places. "auto"
        does so as far as leave-one-run-out error favours it.
    ends : {"auto", "event", "cut"}, default="auto"
        What it means that a curve stops before the grid does. Under "event" the run was over, as
        when a cell runs flat: its end is emulated too, and after that a prediction holds its last
        value. Under "cut" only the record stops, and predictions go on. "auto" finds events if the
        inputs predict the ends, and the curves either end at a common value or are predicted
        better on a time that is stretched to their ends. If they do neither, it warns. It is "cut"
        if a part of the separable model is named, or there are fewer than 8 runs.
    {kernel}
    {inputs}
    {fidelity}
    {cv}
    {outliers}
    {restarts}
    {running}

    Attributes
    ----------
    {curve_attributes}
        For a field it is "components", ``t_theta_`` is NaN, and ``t_`` has the field's shape with
        a last axis of coordinates.
    likelihood_weights_ : dict of str to float
        The weight of the models from each likelihood, within the separable model.
    ends_ : {"event", "cut"}
        How the ends were taken. It is "cut" for whole curves, and for fields.
    em_n_iter_ : int
        The number of EM steps taken.
    {suspect_runs}
    {fidelity_levels}
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import FunctionalKriging
    >>> t, X = np.linspace(0, 1, 30), np.linspace(1, 3, 9)[:, None]
    >>> Y = np.exp(-X * t)
    >>> Y[1::2, 20:] = np.nan
    >>> model = FunctionalKriging(t=t).fit(X, Y)
    >>> model.solver_, model.predict([[1.6]], t=[0.5, 1]).round(2)
    ('staircase', array([[0.45, 0.2 ]]))
    """

    _for_curves_alone = (
        "t_kernel",
        "t_theta",
        "t_theta_bounds",
        "trend",
        "likelihood",
        "solver",
        "em_tol",
        "em_max_iter",
    )

    def __init__(
        self,
        *,
        t: Any = None,
        t_kernel: str = "exponential",
        t_theta: float | None = None,
        t_theta_bounds: Any = None,
        trend: str | CurveFunction = "curve",
        likelihood: str = "auto",
        solver: str = "auto",
        em_tol: float = 0.05,
        em_max_iter: int = 50,
        align: bool | str = "auto",
        ends: str = "auto",
        kernel: str = "auto",
        power: float = 1.9,
        inference: str = "posterior",
        theta: Any = None,
        theta_bounds: Any = None,
        nugget: float | str = "auto",
        categorical_features: Any = "from_dtype",
        nested_features: Any = None,
        periodic_features: Any = None,
        fidelity_feature: Any = None,
        target_transform: Any = None,
        target_bounds: Any = None,
        cv: Any = None,
        outliers: str = "warn",
        n_restarts: int | str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.t = t
        self.t_kernel = t_kernel
        self.t_theta = t_theta
        self.t_theta_bounds = t_theta_bounds
        self.trend = trend
        self.likelihood = likelihood
        self.solver = solver
        self.em_tol = em_tol
        self.em_max_iter = em_max_iter
        self.align = align
        self.ends = ends
        self.kernel = kernel
        self.power = power
        self.inference = inference
        self.theta = theta
        self.theta_bounds = theta_bounds
        self.nugget = nugget
        self.categorical_features = categorical_features
        self.nested_features = nested_features
        self.periodic_features = periodic_features
        self.fidelity_feature = fidelity_feature
        self.target_transform = target_transform
        self.target_bounds = target_bounds
        self.cv = cv
        self.outliers = outliers
        self.n_restarts = n_restarts
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def predict_end(self, X: Any, return_std: bool = False) -> Any:
        """Predict where each curve ends, if `ends_` is "event".

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features), dict or list of dict
            The inputs.
        return_std : bool, default=False
            Whether to return the standard deviation too. It includes any scatter between runs.

        Returns
        -------
        end : ndarray of shape (n_rows,)
            The median end, in the units of `t_`. It may lie beyond the grid.
        std : ndarray of shape (n_rows,)
            Only if `return_std` is true.

        Examples
        --------
        >>> import numpy as np
        >>> from skfkrig import FunctionalKriging
        >>> t, amps = np.linspace(0, 1, 100), np.linspace(1.2, 3, 12)[:, None]
        >>> charge = np.where(amps * t <= 1, 1 - amps * t, np.nan)
        >>> model = FunctionalKriging(t=t).fit(amps, charge)
        >>> model.ends_, model.predict_end([[2.0]]).round(2)
        ('event', array([0.5]))
        """
        ends = predicted_ends(self._fitted(), self._columns(X))
        return (ends.at(), ends.std) if return_std else ends.at()

    @property
    def ends_(self) -> str:
        """Whether the curves' ends were taken as events, or as cuts of their records."""
        return "cut" if self._fitted().ensemble.ending() is None else "event"

    def _check_params(self) -> None:
        super()._check_params()
        check_option(self.t_kernel, "t_kernel", KERNELS)
        t_theta_limits(self.t_theta, self.t_theta_bounds)
        if not callable(self.trend):
            check_option(self.trend, "trend", ["curve", "blind", "flat"], "a function of X and t")
        check_option(self.likelihood, "likelihood", ["auto", "joint", "composite"])
        check_option(self.solver, "solver", ["auto", "exact", "em"])
        check_number(self.em_tol, "em_tol", 0)
        check_count(self.em_max_iter, "em_max_iter")
        check_option(self.ends, "ends", ["auto", "event", "cut"])
        if not isinstance(self.align, bool | np.bool_):
            check_option(self.align, "align", ["auto"], also="True or False")
        elif self.align and callable(self.trend):
            raise ValueError(
                "align=True moves each curve along t, where a trend function would no longer fit. "
                "Leave one of them out."
            )

    def _check_size(self, y: Array, target: Target) -> None:
        if self.ends != "event":  # on a stretched time, any curves share one grid
            super()._check_size(y, target)

    def _keeps_repeats(self, runs: Runs) -> bool:
        # Curves that agree may yet end apart, and joining them would keep only the latest end.
        may_end_apart = self.ends == "event" and differ_in_gaps(runs.X, runs.Y)
        return may_end_apart or super()._keeps_repeats(runs)

    def _needs_of_solver(self) -> tuple[TimeKernel, bool]:
        return TimeKernel(self.t_kernel, self.power), self.solver == "exact"

    def _standardisation(self, W: Array, runs: Runs) -> Standardisation:
        assert runs.t is not None
        if runs.is_field:
            return Standardisation.of_outputs(W)
        free_mean = self.trend == "curve"
        return Standardisation.of_curves(W, runs.t, centre_varies=free_mean, scale_varies=free_mean)

    def _families(self) -> list[Family]:
        family = CurveFamily(
            options=self._search_options(),
            t_kernel=self.t_kernel,
            trend="flat" if callable(self.trend) else self.trend,
            likelihood=self.likelihood,
            solver=self.solver,
            em_tol=self.em_tol,
            em_max_iter=self.em_max_iter,
            t_theta_limits=t_theta_limits(self.t_theta, self.t_theta_bounds),
        )
        separable = OwnMeanFamily(family, self.trend) if callable(self.trend) else family
        align = self.align if isinstance(self.align, str) else bool(self.align)
        tries_others = not self._asks_for_separable()
        forms = ForCurves(CurveForms(separable, family.options), align, tries_others)
        curves = ForLevels(forms, self._read_level, self.nugget)
        if self.ends == "event" or (self.ends == "auto" and tries_others):
            is_forced, may_stretch = self.ends == "event", not callable(self.trend)
            return [ForCurvesThatEnd(curves, family.options, is_forced, may_stretch)]
        return [curves]

    def _asks_for_separable(self) -> bool:
        """Tell whether an argument names a part of the separable model, and so asks for that."""
        if self.trend != "curve" or self.likelihood != "auto" or self.solver == "em":
            return True
        fixed = (self.theta, self.t_theta, self.t_theta_bounds)
        return self.inference != "posterior" or any(value is not None for value in fixed)

    def _propose(self, training: Training) -> Proposal:
        if not training.runs.is_field:
            return super()._propose(training)
        if self.align not in ("auto", False):
            raise ValueError("align=True is for curves, and y is a field. Pass align='auto'.")
        if self.ends == "event":
            raise ValueError(
                "ends='event' is for curves, and y is a field. Pass ends='auto'; or, if y holds "
                "several curves of each run, fit a model to each."
            )
        return ForFields(FieldForms(self._search_options())).propose(training)

    def _own_facts(self) -> list[Fact]:
        return super()._own_facts() + facts_of_ends(self._fit)

    def _report(self, fit: Fit) -> None:
        super()._report(fit)
        if self.ends == "event" and self.ends_ == "cut":
            warn(UserWarning(_TOO_FEW_ENDS))
        search = fit.found(CurveSearch) or CurveSearch(likelihoods=(), em_n_iter=0)
        if fit.ensemble.is_mixed:
            self.likelihood_weights_ = dict(fit.finding(CurveChoice).likelihood_weights)
        else:
            weight_of = fit.ensemble.weight_of
            self.likelihood_weights_ = {name: weight_of(name) for name in search.likelihoods}
        self.em_n_iter_ = search.em_n_iter

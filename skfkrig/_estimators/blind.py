"""Blind kriging: a trend chosen from the data."""

from collections.abc import Mapping
from typing import Any, ClassVar

from .._families.family import Family
from .._families.numbers.blind import BlindFamily, Selection
from .._families.trends import Function
from .._inputs.checks import count_or_auto
from .._inputs.sizes import MOST_BLIND_INPUTS, refuse_many_inputs
from .._model.fit import Fit
from .base.docstrings import with_shared_paragraphs
from .base.outputs import SeparateOutputs


@with_shared_paragraphs
class BlindKriging(SeparateOutputs):
    """Kriging whose trend is found by Bayesian forward selection.

    The candidates are each input's linear and quadratic effects, a contrast for each label,
    and all products of two. With an input scaled to x in [-1, 1], its effects are
    ``sqrt(3/2) x`` and ``(3 x**2 - 2) / sqrt(2)``. The method is that of Joseph, Hung and
    Sudjianto (2008).

    {several_outputs}

    Parameters
    ----------
    max_terms : int or "auto", default="auto"
        The length of the path; "auto" is a quarter of the runs, up to 25. A plug-in fit takes
        the count with the least held-out error. "posterior" keeps the terms that stay
        significant, and averages that model with the one without a trend, by their held-out
        errors after a penalty for each term.
    refit_theta : bool, default=True
        Whether to estimate theta again once the terms are chosen.
    candidates : dict of str to callable, default=None
        Further candidates, by name. Each function takes the inputs as an array in their own
        units, and returns a number for each row. It is coded to have mean 0 and mean square 1
        over the runs, so its scale and offset do not matter.
    {kernel}
    {inputs}
    {fidelity}
    {cv}
    {outliers}
    {solver}
    {restarts}
    {running}

    Attributes
    ----------
    path_terms_ : list of str
        "1", then every term on the path in order of entry.
    cvpe_path_ : ndarray of shape (n_steps + 1,)
        The held-out RMSE of the transformed outputs with 0, 1, ... terms, at the first
        estimate of theta.
    r2_path_ : ndarray of shape (n_steps + 1,)
        The share of the variation that those terms explain.
    candidate_effects_ : dict of str to float
        Each candidate's estimate before any has entered, largest first, up to a common factor.
    trend_weight_ : float
        The weight of the model with a trend. Below 0.5, the one without is reported.
    {solver_used}
    {suspect_runs}
    {fidelity_levels}
    {attributes}

    Examples
    --------
    >>> from skfkrig import BlindKriging
    >>> from skfkrig.datasets import load_piston_slap
    >>> X, y = load_piston_slap(return_X_y=True)
    >>> paper = BlindKriging(kernel="gaussian", inference="ml", nugget=0, theta_bounds=(0.04, 16))
    >>> paper.fit(X, y).trend_terms_
    ['1', 'x0_l', 'x0_l*x5_l', 'x0_q*x5_l']
    """

    _takes_gradients: ClassVar = True

    def __init__(
        self,
        *,
        max_terms: int | str = "auto",
        refit_theta: bool = True,
        candidates: Any = None,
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
        solver: str = "auto",
        n_restarts: int | str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.max_terms = max_terms
        self.refit_theta = refit_theta
        self.candidates = candidates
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
        self.solver = solver
        self.n_restarts = n_restarts
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_inputs(self, n_inputs: int) -> None:
        refuse_many_inputs(n_inputs, MOST_BLIND_INPUTS, type(self).__name__)

    def _check_params(self) -> None:
        super()._check_params()
        count_or_auto(self.max_terms, "max_terms")
        self._own_candidates()

    def _own_candidates(self) -> Mapping[str, Function]:
        """Return the checked `candidates`."""
        if self.candidates is None:
            return {}
        expected = "candidates must be a dict from a name to a function of X"
        if not isinstance(self.candidates, Mapping):
            raise ValueError(f"{expected}; got {self.candidates!r}.")
        for name, function in self.candidates.items():
            if not isinstance(name, str) or not callable(function):
                raise ValueError(f"{expected}; got the entry {name!r}: {function!r}.")
        return self.candidates

    def _families(self) -> list[Family]:
        max_terms = count_or_auto(self.max_terms, "max_terms")
        return [
            BlindFamily(self._search_options(), max_terms, self.refit_theta, self._own_candidates())
        ]

    def _report(self, fit: Fit) -> None:
        super()._report(fit)
        selection = fit.finding(Selection)
        self.path_terms_ = selection.path_terms
        self.cvpe_path_ = selection.cvpe_path
        self.r2_path_ = selection.r2_path
        self.candidate_effects_ = selection.candidate_effects
        self.trend_weight_ = selection.trend_weight

"""A fully Bayesian model of profiles from experiments with replicates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._core.curves.profile_posterior import NAMES
from .._core.curves.time_kernel import TimeKernel
from .._core.linalg import Array
from .._core.mcmc import effective_size, monte_carlo_error, r_hat
from .._core.parallel import Workers
from .._families.curves.bayesian import BayesianFamily, Chains
from .._families.curves.profile_trends import PROFILE_TRENDS
from .._families.family import Family
from .._inputs.checks import check_count, check_option, listed, warn
from .._inputs.prepared.runs import Runs, Tables
from .._inputs.prepared.standardisation import Standardisation
from .._inputs.printing import Fact
from .._inputs.sizes import check_samples
from .._model.fit import Fit
from .base.curves import CurveKriging
from .base.docstrings import with_shared_paragraphs

_LEAST_DRAWS = 8  # fewer cannot be split for the diagnostics
# Chains beyond these limits get a warning. Vehtari et al. (2021) are stricter.
_LARGEST_R_HAT = 1.05
_LEAST_EFFECTIVE_DRAWS = 100


@with_shared_paragraphs
class BayesianProfileKriging(CurveKriging):
    """The Bayesian model for profiles of Alshraideh and del Castillo (2012).

    The covariance is ``(kappa exp(-d_x / phi_x) + psi_x [same run]) exp(-d_t / phi_s)``, with
    Euclidean distances d. Predictions average over 20 posterior draws of the four parameters,
    and over the trend exactly. ``include_noise=True`` describes a new profile.

    Parameters
    ----------
    {t}
    trend : {"curve", "flat", "additive", "interaction"}, default="curve"
        A free mean curve; one number; linear in the inputs and in t; or that with each input's
        slope linear in t. Terms are in the orthogonal coding of `BlindKriging`, under a flat
        prior.
    noise_factors : array-like, default=None
        The columns that cannot be controlled in use. The trend then has every input's linear
        effect, and each product of a control and a noise factor.
    prior : dict, default=None
        Frozen scipy.stats distributions for any of "phi_s", "phi_x", "kappa" and "psi_x", in the
        units of ``posterior_``. The rest are wide log-normals on the data's own scales.
    n_draws : int, default=1000
        The draws kept from each chain, after a warm-up of half as many.
    n_chains : int, default=4
        The number of chains.
    scale_inputs : bool, default=True
        Whether ``d_x`` is taken on inputs scaled to [0, 1]. If false it is in their own units,
        as in the paper.
    {inputs}
    {running}

    Attributes
    ----------
    posterior_ : dict of ndarray of shape (n_chains, n_draws)
        Draws of "phi_s" in the units of t, "phi_x", and the variances "kappa" and "psi_x" of
        the transformed outputs.
    trend_draws_ : ndarray of shape (n_chains, n_draws, n_terms)
        Draws of the coefficients of ``trend_terms_``.
    r_hat_, ess_, mcse_ : dict of float
        The four parameters' rank-normalised split R-hat, bulk effective sample size, and Monte
        Carlo error of the mean. The attributes below are at their posterior medians.
    {curve_attributes}
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import BayesianProfileKriging
    >>> rng = np.random.default_rng(0)
    >>> X, t = np.repeat([[1.0], [2.0], [3.0]], 4, axis=0), np.arange(8.0)
    >>> Y = 2 * X + t + rng.normal(0, 0.1, (12, 8))
    >>> model = BayesianProfileKriging(t=t, trend="additive").fit(X, Y)
    >>> model.posterior_["psi_x"].shape, model.predict([[2.5]], t=[1]).round(1)
    ((4, 1000), array([[6.]]))
    """

    def __init__(
        self,
        *,
        t: Any = None,
        trend: str = "curve",
        noise_factors: Any = None,
        prior: Any = None,
        n_draws: int = 1000,
        n_chains: int = 4,
        scale_inputs: bool = True,
        categorical_features: Any = "from_dtype",
        nested_features: Any = None,
        periodic_features: Any = None,
        target_transform: Any = None,
        target_bounds: Any = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.t = t
        self.trend = trend
        self.noise_factors = noise_factors
        self.prior = prior
        self.n_draws = n_draws
        self.n_chains = n_chains
        self.scale_inputs = scale_inputs
        self.categorical_features = categorical_features
        self.nested_features = nested_features
        self.periodic_features = periodic_features
        self.target_transform = target_transform
        self.target_bounds = target_bounds
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_params(self) -> None:
        check_option(self.trend, "trend", PROFILE_TRENDS)
        check_samples(self.n_draws, "n_draws", _LEAST_DRAWS)
        check_count(self.n_chains, "n_chains")
        if self.prior is None:
            return
        if not isinstance(self.prior, Mapping) or not set(self.prior) <= set(NAMES):
            raise ValueError(f"prior must be a dict with keys among {listed(NAMES)}.")
        for name, prior in self.prior.items():
            if not hasattr(prior, "logpdf") or not prior.median() > 0:
                raise ValueError(
                    f"prior[{name!r}] must be a frozen scipy.stats distribution of positive values."
                )

    def _splitter(self) -> None:
        return None  # nothing is chosen or sized by held-out error

    def _outliers(self) -> str:
        return "ignore"  # each trial would run the chains again

    def _runs(self, tables: Tables) -> Runs:
        # Each fold of replicates would cost a factorisation for every draw of the parameters.
        return replace(super()._runs(tables), heeds_design=tables.groups is not None)

    def _needs_of_solver(self) -> tuple[TimeKernel, bool]:
        return TimeKernel("exponential", 2.0), True

    def _keeps_repeats(self, runs: Runs) -> bool:
        return False

    def _standardisation(self, W: Array, runs: Runs) -> Standardisation:
        assert runs.t is not None
        free_mean = self.trend == "curve"
        return Standardisation.of_curves(W, runs.t, centre_varies=free_mean, scale_varies=False)

    def _families(self) -> list[Family]:
        family = BayesianFamily(
            trend=self.trend,
            noise_factors=self.noise_factors,
            prior={} if self.prior is None else self.prior,
            n_draws=self.n_draws,
            n_chains=self.n_chains,
            scale_inputs=self.scale_inputs,
            random_state=self.random_state,
            workers=Workers(self.n_jobs, self.verbose),
        )
        return [family]

    def _report(self, fit: Fit) -> None:
        super()._report(fit)
        chains = fit.finding(Chains)
        self.posterior_ = chains.posterior
        self.trend_draws_ = chains.trend_draws
        self.r_hat_ = {name: r_hat(draws) for name, draws in chains.posterior.items()}
        self.ess_ = {name: effective_size(draws) for name, draws in chains.posterior.items()}
        self.mcse_ = {name: monte_carlo_error(draws) for name, draws in chains.posterior.items()}
        if fit.training.varies:
            self._warn_if_unmixed()

    def _warn_if_unmixed(self) -> None:
        worst = max(self.r_hat_.values())
        fewest = min(self.ess_.values())
        if worst > _LARGEST_R_HAT or fewest < _LEAST_EFFECTIVE_DRAWS:
            message = (
                f"The chains disagree or mix slowly: R-hat is up to {worst:.3f}, with as few as "
                f"{fewest:.0f} effective draws. Raise n_draws, or give a more informative prior."
            )
            warn(ConvergenceWarning(message))

    def _own_facts(self) -> list[Fact]:
        facts = super()._own_facts()
        for name, draws in self.posterior_.items():
            low, median, high = np.quantile(draws, [0.05, 0.5, 0.95])
            mixing = f"R-hat {self.r_hat_[name]:.3f}, ESS {self.ess_[name]:.0f}"
            facts.append((name, f"{median:.4g} (90%: {low:.3g} to {high:.3g}); {mixing}"))
        return facts

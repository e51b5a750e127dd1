"""A fully Bayesian model of profiles from experiments with replicates."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._core.linalg import Array
from .._core.parallel import Workers
from .._core.search.mcmc import effective_size, laplace, metropolis, monte_carlo_error, r_hat
from .._core.search.profile_posterior import NAMES, ProfilePosterior, trend_draws
from .._families.options import seed_of
from .._families.state import State, entry
from .._inputs.checks import check_count, check_option, listed, warn
from .._inputs.encoding import Encoder
from .._inputs.tables import Table
from .._inputs.targets import read_grid
from .._inputs.terms import PROFILE_TRENDS, profile_terms
from .._inputs.training import Training
from .base.curves import Arranged, CurveKriging, standardisation
from .base.docstrings import with_shared_paragraphs

_MEMBERS = 20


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
        target_transform: Any = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._store(locals())

    def _check_params(self) -> None:
        check_option(self.trend, "trend", PROFILE_TRENDS)
        check_count(self.n_draws, "n_draws", 8)
        check_count(self.n_chains, "n_chains")
        if not isinstance(self.prior, Mapping | None) or not set(self.prior or ()) <= set(NAMES):
            raise ValueError(f"prior must be a dict with keys among {listed(NAMES)}.")
        for name, prior in (self.prior or {}).items():
            if not hasattr(prior, "logpdf") or not prior.median() > 0:
                raise ValueError(
                    f"prior[{name!r}] must be a frozen scipy.stats distribution of positive values."
                )

    def _initial_state(self, table: Table, encoder: Encoder, y: Any, Y: Array) -> State:
        grid = read_grid(self.t, y, Y.shape[1])
        return {"power": 2.0, "inference": "mcmc", "keep_repeats": False, "t": grid, "exact": True}

    def _estimate(self, state: State, training: Training) -> State:
        encoder, Z = training.encoder, training.unscaled_runs.Z
        state = state | {"t_kernel": "exponential", "free_mean": self.trend == "curve"}
        state["terms"], state["degrees"] = profile_terms(
            encoder, Z, self.trend, self.noise_factors, int(training.live.sum())
        )
        state |= standardisation(state, training, varying=False)
        data, scale = Arranged.of(state, training), state["scale"][0]
        units = np.array([abs(data.frame.span), 1.0, scale**2, scale**2])
        density = ProfilePosterior(
            data.runs,
            data.curves,
            data.solver(must_be_exact=True) == "dense",
            encoder.per_input(encoder.units) ** (0.0 if self.scale_inputs else 2.0),
            {NAMES.index(name): prior for name, prior in (self.prior or {}).items()},
            units,
        )
        logs, coefs = self._sample_posterior(density)
        coefs *= scale
        if not state["free_mean"]:
            coefs[..., 0] += state["centre"][0]
        posterior = dict(zip(NAMES, np.moveaxis(np.exp(logs) * units, -1, 0), strict=True))
        attributes = {"posterior_": posterior, "trend_draws_": coefs}
        for name, measure in [
            ("r_hat_", r_hat),
            ("ess_", effective_size),
            ("mcse_", monte_carlo_error),
        ]:
            attributes[name] = {key: measure(draws) for key, draws in posterior.items()}
        # Spreading the members evenly through the total variance makes few of them suffice.
        pooled = logs.reshape(-1, 4)
        order = np.argsort(np.logaddexp(pooled[:, 2], pooled[:, 3]), kind="stable")
        picks = order[((np.arange(_MEMBERS) + 0.5) * len(order) / _MEMBERS).astype(int)]
        return state | {
            "members": [entry(1 / _MEMBERS, density.parameters(pooled[pick])) for pick in picks],
            "head": entry(0.0, density.parameters(np.median(pooled, axis=0))),
            "n_parameters": 4,
            "attributes": attributes,
        }

    def _sample_posterior(self, density: ProfilePosterior) -> tuple[Array, Array]:
        """Return (chains, draws, ...) log parameters and trend coefficients."""
        mode, covariance = laplace(density, density.start())
        if not np.isfinite(density(mode)[0]):
            raise ValueError("The data are impossible under this prior. Check its units.")
        sequence = np.random.SeedSequence(seed_of(self.random_state))
        chain = partial(
            metropolis,
            density=density,
            mode=mode,
            covariance=covariance,
            n_warmup=self.n_draws // 2,
            n_draws=self.n_draws,
        )
        workers, rng = Workers(self.n_jobs, self.verbose), np.random.default_rng(sequence)
        chains = workers.map(chain, sequence.spawn(self.n_chains), "chains", len(density.sites.Z))
        return np.array([logs for logs, _ in chains]), np.array(
            [trend_draws(own, rng) for _, own in chains]
        )

    def _review(self) -> None:
        super()._review()
        worst, fewest = max(self.r_hat_.values()), min(self.ess_.values())
        if (worst > 1.05 or fewest < 100) and self._model.training.live.any():
            message = (
                f"The chains disagree or mix slowly: R-hat is up to {worst:.3f}, with as few as "
                f"{fewest:.0f} effective draws. Raise n_draws, or give a more informative prior."
            )
            warn(ConvergenceWarning(message))

    def _facts(self) -> list[tuple[str, Any]]:
        facts = super()._facts()
        for name, draws in self.posterior_.items():
            low, median, high = np.quantile(draws, [0.05, 0.5, 0.95])
            mixing = f"R-hat {self.r_hat_[name]:.3f}, ESS {self.ess_[name]:.0f}"
            facts.append((name, f"{median:.4g} (90%: {low:.3g} to {high:.3g}); {mixing}"))
        return facts

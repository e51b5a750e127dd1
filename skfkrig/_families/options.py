"""The arguments that steer a search, checked and turned into the core's settings."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.curves.time_kernel import NO_LIMITS
from .._core.kernels.profiles import KERNELS, kernel_power
from .._core.linalg import Array
from .._core.parallel import Workers
from .._core.search.settings import Settings
from .._inputs.checks import check_number, check_option, count_or_auto, generator, per_column
from .._inputs.encoding import Encoder
from .._inputs.prepared.training import Training
from .._inputs.prepared.validation import Validation

_AUTO_KERNELS = ("matern52", "gaussian")
_LEAST_THETA = 1e-12  # stands for a lower bound of zero, since the search is in log theta
# The posterior needs the likelihood's curvature, which rounding would blur with less jitter.
_POSTERIOR_JITTER = 3e-12


def seed_of(random_state: Any) -> int:
    """Return a seed. None gives a fixed one, so that two fits agree."""
    rng = generator(0 if random_state is None else random_state)
    return int(rng.integers(2**31))


def t_theta_limits(t_theta: Any, bounds: Any) -> tuple[float, float]:
    """Return the least and the greatest theta along t that these arguments allow."""
    if t_theta is not None:
        fixed = check_number(t_theta, "t_theta", 0, open_ended=True)
        return fixed, fixed
    if bounds is None:
        return NO_LIMITS
    message = (
        "t_theta_bounds must be two numbers (low, high), with 0 <= low <= high, a finite low and "
        f"high > 0; got {bounds!r}."
    )
    try:
        low, high = np.asarray(bounds, dtype=float).reshape(2).tolist()
    except (TypeError, ValueError) as error:
        raise ValueError(message) from error
    if not (0 <= low <= high and low < np.inf and high > 0):
        raise ValueError(message)
    return low, high


@dataclass(frozen=True, eq=False)
class SearchOptions:
    """The estimators' arguments of the same names, as the user gave them."""

    kernel: str
    power: float
    inference: str
    theta: Any
    theta_bounds: Any
    nugget: float | str
    n_restarts: int | str
    random_state: Any
    workers: Workers

    def check(self, noise_may_vary: bool = False) -> None:
        """Refuse bad values before any work is done."""
        check_option(self.kernel, "kernel", ["auto", *KERNELS])
        check_option(self.inference, "inference", ["posterior", "ml", "reml", "cv"])
        if check_number(self.power, "power", 0, 2) == 0:
            raise ValueError("power must be above 0 and at most 2; got 0.")
        self._check_nugget(noise_may_vary)
        count_or_auto(self.n_restarts, "n_restarts")
        if self.theta is not None and self.kernel == "auto":
            raise ValueError(
                "A fixed theta needs a named kernel, since theta means something else under each. "
                "Pass kernel='gaussian' or kernel='matern52', for example."
            )

    def _check_nugget(self, noise_may_vary: bool) -> None:
        if not isinstance(self.nugget, str):
            check_number(self.nugget, "nugget", 0)
        elif noise_may_vary:
            check_option(self.nugget, "nugget", ["auto", "estimate", "varying"], "a number")
        elif self.nugget == "varying":
            raise ValueError(
                "nugget='varying' is for Kriging, BlindKriging, SCADKriging and InSituEmulator. "
                "Use nugget='estimate', or pass each run's noise_variance."
            )
        else:
            check_option(self.nugget, "nugget", ["auto", "estimate"], "a number")

    @property
    def kernels(self) -> tuple[str, ...]:
        """The kernels to search."""
        return _AUTO_KERNELS if self.kernel == "auto" else (self.kernel,)

    @property
    def distance_power(self) -> float:
        """The power of a distance that theta multiplies."""
        return kernel_power(self.kernels[0], self.power)

    @property
    def is_posterior(self) -> bool:
        """Whether to search with a prior, and allow for the parameters' uncertainty."""
        return self.inference == "posterior"

    @property
    def least_jitter(self) -> float:
        """The usual jitter on a correlation matrix's diagonal, before any for rounding."""
        return _POSTERIOR_JITTER if self.is_posterior else 0.0

    def settings(self, training: Training, *, theta_in_user_units: bool = False) -> Settings:
        """Return the settings for these runs."""
        encoder = training.encoder
        to_scaled = np.ones(len(encoder.names))
        if theta_in_user_units:
            to_scaled = encoder.units**self.distance_power
        theta = self._scaled_theta(encoder, to_scaled)
        theta_bounds = self._scaled_bounds(encoder, to_scaled)
        nugget = self._nugget(training)
        kernels = self.kernels
        if not training.varies:  # nothing can be estimated, so hold whatever is free
            kernels = kernels[:1]
            if theta is None:
                theta = np.ones(encoder.layout.n_inputs)
            if isinstance(nugget, str):
                nugget = 0.0
        return Settings(
            kernels=kernels,
            posterior=self.is_posterior,
            theta=theta,
            theta_bounds=theta_bounds,
            nugget=nugget,
            n_restarts=count_or_auto(self.n_restarts, "n_restarts"),
            seed=seed_of(self.random_state),
            workers=self.workers,
            is_structured=self.is_posterior and Validation.of(training).is_structured,
        )

    def _scaled_theta(self, encoder: Encoder, to_scaled: Array) -> Array | None:
        if self.theta is None:
            return None
        theta = per_column(self.theta, "theta", (len(encoder.names),))
        return encoder.per_input(theta * to_scaled)

    def _scaled_bounds(self, encoder: Encoder, to_scaled: Array) -> Array | None:
        if self.theta_bounds is None:
            return None
        bounds = per_column(self.theta_bounds, "theta_bounds", (len(encoder.names), 2))
        if (bounds[:, 0] > bounds[:, 1]).any() or not bounds[:, 1].all():
            raise ValueError("theta_bounds must be (low, high), with low <= high and high > 0.")
        low, high = encoder.per_input(bounds * to_scaled[:, None]).T
        low = np.maximum(low, np.minimum(_LEAST_THETA, high))
        return np.column_stack([low, high])

    def _nugget(self, training: Training) -> float | str:
        """Return the choice of nugget, given that repeats which differ prove there is noise."""
        if self.nugget == 0:
            training.refuse_conflicts("Use nugget='auto', or pass noise_variance.")
        if training.noise_ratio is not None and isinstance(self.nugget, str):
            return 0.0  # the runs are means, whose noise has been estimated and counts as known
        has_noise = training.is_conflicting.any()
        if self.nugget == "varying" or (self.nugget == "auto" and has_noise):
            return "estimate"
        return self.nugget

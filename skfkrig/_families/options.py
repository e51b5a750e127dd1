"""The shared constructor arguments, checked and turned into the core's settings."""

from typing import Any

import numpy as np

from .._core.kernels.profiles import KERNELS, kernel_power
from .._core.parallel import Workers
from .._core.search.settings import Settings
from .._inputs.checks import (
    check_number,
    check_option,
    count_or_auto,
    generator,
    per_column,
    rows_of,
)
from .._inputs.training import Training


def check_shared(params: dict[str, Any]) -> None:
    """Refuse bad values before any work is done."""
    check_option(params["kernel"], "kernel", ["auto", *KERNELS])
    check_option(params["inference"], "inference", ["posterior", "ml", "reml", "cv"])
    if check_number(params["power"], "power", 0, 2) == 0:
        raise ValueError("power must be above 0 and at most 2; got 0.")
    if isinstance(params["nugget"], str):
        check_option(params["nugget"], "nugget", ["auto", "estimate"], "a number")
    else:
        check_number(params["nugget"], "nugget", 0)
    count_or_auto(params["n_restarts"], "n_restarts")
    if params["theta"] is not None and params["kernel"] == "auto":
        raise ValueError(
            "A fixed theta needs a named kernel, since theta means something else under each. "
            "Pass kernel='gaussian' or kernel='matern52', for example."
        )


def kernels_of(kernel: str) -> tuple[str, ...]:
    """List the kernels that an argument stands for."""
    return ("matern52", "gaussian") if kernel == "auto" else (kernel,)


def refuse_conflicts(training: Training, remedy: str) -> None:
    """Refuse repeats that an interpolating model cannot pass through."""
    if training.conflicting.any():
        raise ValueError(
            f"The same inputs have different outputs in {rows_of(training.conflicting)}, which a "
            f"model without a nugget cannot interpolate. {remedy}"
        )


def settings_of(params: dict[str, Any], training: Training, raw_theta: bool = False) -> Settings:
    """Return the settings for these runs; `raw_theta` means theta is in the user's units."""
    encoder, kernels = training.encoder, kernels_of(params["kernel"])
    p, theta, bounds = len(encoder.names), params["theta"], params["theta_bounds"]
    to_scaled = encoder.units ** (kernel_power(kernels[0], params["power"]) * raw_theta)
    if theta is not None:
        theta = per_column(theta, "theta", (p,))
        theta = encoder.per_input(theta * to_scaled)
    if bounds is not None:
        bounds = per_column(bounds, "theta_bounds", (p, 2))
        if (bounds[:, 0] > bounds[:, 1]).any() or not bounds[:, 1].all():
            raise ValueError("theta_bounds must be (low, high), with low <= high and high > 0.")
        bounds = encoder.per_input(bounds * to_scaled[:, None])
        bounds[:, 0] = np.maximum(bounds[:, 0], np.minimum(1e-12, bounds[:, 1]))
    nugget = params["nugget"]
    if nugget == 0:
        refuse_conflicts(training, "Use nugget='auto', or pass noise_variance.")
    elif nugget == "auto" and training.conflicting.any():
        nugget = "estimate"
    if not training.live.any():  # constant outputs leave nothing to estimate
        theta = np.ones(len(encoder.layout.n_levels)) if theta is None else theta
        nugget, kernels = 0.0 if isinstance(nugget, str) else nugget, kernels[:1]
    return Settings(
        kernels,
        params["inference"] == "posterior",
        theta,
        bounds,
        nugget,
        count_or_auto(params["n_restarts"], "n_restarts"),
        seed_of(params["random_state"]),
        Workers(params["n_jobs"], params["verbose"]),
    )


def seed_of(random_state: Any) -> int:
    """Return a seed. None gives a fixed one, so that two fits agree."""
    return int(generator(0 if random_state is None else random_state).integers(2**31))

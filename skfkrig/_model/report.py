"""Step 5, report: a fit's attributes in the user's units, and the warning for a useless one."""

from dataclasses import dataclass

import numpy as np

from .._core.kernels.log_scale import LogScale
from .._core.linalg import Array
from .._core.solvers.gls import effective_outputs
from .._families.member import Description
from .._inputs.checks import warn
from .._inputs.encoding import Encoder
from .._inputs.training import Training
from .fit import Fit
from .left_out import loo_rmse
from .scaling import OutputScaling

# Fitting parameters to pure noise also lowers the left-out error. The share that it takes off
# is about slope * sqrt(parameters per output) / runs + floor, up to a cap.
_CHANCE_SLOPE = 5
_CHANCE_FLOOR = 0.01
_CHANCE_CAP = 0.45
_LEAST_RUNS_TO_JUDGE = 8  # with fewer, a sound fit would be warned of too often
_RUNS_TO_COUNT_OUTPUTS = 200  # more would cost time, and hardly change the count


@dataclass(frozen=True, eq=False)
class Report:
    """The attributes that all estimators have, by the same names."""

    kernel: str
    theta: Array
    warp: Array
    length_scale: Array
    nugget: float
    sigma2: float | Array
    log_likelihood: float
    trend_terms: list[str]
    trend_coef: Array
    loo_rmse: float

    @classmethod
    def of(cls, fit: Fit) -> "Report":
        """Describe the reported member, for each of the user's columns."""
        encoder = fit.training.encoder
        reported = fit.description
        parameters = reported.parameters
        theta = encoder.per_column(parameters.theta, 0.0)
        warp, length_scale = _warp_and_length_scale(encoder, reported)
        scaling = OutputScaling.of(fit)
        sigma2 = reported.sigma2 * (scaling.scale * scaling.modelled_share) ** 2
        return cls(
            kernel=parameters.kernel,
            theta=theta,
            warp=warp,
            length_scale=length_scale,
            nugget=parameters.nugget,
            sigma2=float(sigma2[0]) if fit.runs.target.y_is_1d else sigma2,
            log_likelihood=float(fit.ensemble.reported.log_likelihood() - log_jacobian(fit)),
            trend_terms=list(reported.trend_terms),
            trend_coef=reported.trend_coef.copy(),
            loo_rmse=loo_rmse(fit),
        )


def _warp_and_length_scale(encoder: Encoder, reported: Description) -> tuple[Array, Array]:
    """Return them for each of the user's columns, with any log scale counted in."""
    parameters = reported.parameters
    warp = np.zeros(len(parameters.theta)) if parameters.warp is None else parameters.warp
    theta = parameters.theta if reported.effective_theta is None else reported.effective_theta
    with np.errstate(divide="ignore"):  # a fixed theta may be 0
        lengths = theta ** (-1 / reported.power)
    if reported.log_scale is not None:
        layout = encoder.layout
        strengths = layout.per_input(reported.log_scale.strengths)
        warp = 2 * np.tanh(strengths + np.arctanh(warp / 2))
        lengths = lengths / LogScale(strengths).middle_slopes()
    return encoder.per_column(warp, 0.0), encoder.units * encoder.per_column(lengths, np.inf)


def log_jacobian(fit: Fit) -> float:
    """Return what standardising the outputs adds to a log likelihood; NaN if all are constant."""
    training = fit.training
    if not training.varies:
        return np.nan
    is_modelled = training.is_modelled
    n_seen = np.sum(~np.isnan(training.W), axis=0)
    return float(n_seen[is_modelled] @ np.log(training.standardisation.scale[is_modelled]))


def warn_if_uninformative(fit: Fit, name: str) -> None:
    """Warn when the leave-one-out gain over the mean is what chance would give."""
    training = fit.training
    errors = fit.left_out.errors[:, training.is_modelled]
    seen = np.isfinite(errors)
    if training.n_runs < _LEAST_RUNS_TO_JUDGE or not seen.any():
        return
    errors_of_mean = _left_out_errors_of_the_mean(training)
    n_outputs = effective_outputs(np.nan_to_num(errors_of_mean[:_RUNS_TO_COUNT_OUTPUTS]))
    parameters_per_output = fit.n_parameters / n_outputs
    chance_gain = _CHANCE_SLOPE * np.sqrt(parameters_per_output) / training.n_runs + _CHANCE_FLOOR
    chance_gain = min(chance_gain, _CHANCE_CAP)
    if np.sum(errors[seen] ** 2) > (1 - chance_gain) * np.sum(errors_of_mean[seen] ** 2):
        message = (
            f"{name} predicts left-out runs no better than the mean does, "
            "beyond what chance allows. Add runs, narrow the inputs' ranges or check that the "
            "rows of X and y match; y may also be mostly noise."
        )
        warn(UserWarning(message))


def _left_out_errors_of_the_mean(training: Training) -> Array:
    """Return the standardised errors of predicting each run by the mean of the others."""
    S = training.standardised[:, training.is_modelled]
    n_seen = np.sum(~np.isnan(S), axis=0)
    left_out = (S - np.nanmean(S, axis=0)) * n_seen / np.maximum(n_seen - 1, 1)
    return np.where(n_seen > 2, left_out, S)  # where few runs share a point, the centre stands in

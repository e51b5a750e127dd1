"""Step 5, report: a fit's attributes in the user's units."""

from dataclasses import dataclass

import numpy as np

from ..._core.kernels.log_scale import LogScale
from ..._core.linalg import Array
from ..._families.member import Description
from ..._inputs.encoding import Encoder
from ..fit import Fit
from ..left_out import loo_rmse
from ..scaling import OutputScaling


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
        encoder = fit.leading.training.encoder
        reported = fit.description
        parameters = reported.parameters
        theta = encoder.per_column(parameters.theta, 0.0)
        warp, length_scale = _warp_and_length_scale(encoder, reported)
        scaling = OutputScaling.of(fit)
        sigma2 = reported.sigma2 * (scaling.scale * scaling.modelled_share) ** 2
        shape = fit.runs.target.run_shape(len(sigma2))
        return cls(
            kernel=parameters.kernel,
            theta=theta,
            warp=warp,
            length_scale=length_scale,
            nugget=fit.leading.ensemble.nugget(),
            sigma2=sigma2.reshape(shape) if shape else float(sigma2[0]),
            log_likelihood=float(fit.ensemble.log_likelihood() - fit.training.log_jacobian),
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

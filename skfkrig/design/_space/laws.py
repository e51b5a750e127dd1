"""SciPy's distributions behind one face: classic or newer, continuous or discrete."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.linalg import Array

LEAST_TAIL = 1e-15  # keeps the quantiles finite, and 1 minus it is still below 1

# The probabilities whose quantiles show what kind of values a law takes.
_TRIAL_PROBABILITIES = np.array([0.03, 0.21, 0.5, 0.79, 0.97])


def is_law(spec: Any) -> bool:
    """Tell whether spec is a distribution. SciPy's newer ones have `icdf` in place of `ppf`."""
    return hasattr(spec, "cdf") and (hasattr(spec, "ppf") or hasattr(spec, "icdf"))


def _inverse_cdf(distribution: Any) -> Any:
    return distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf


@dataclass(frozen=True)
class Law:
    """A checked distribution, as a map between its values and [0, 1]."""

    distribution: Any
    is_discrete: bool
    is_whole: bool  # discrete, on whole numbers

    @classmethod
    def read(cls, name: str, distribution: Any) -> "Law":
        """Check the distribution of the factor `name`."""
        inverse_cdf = _inverse_cdf(distribution)
        try:
            median = inverse_cdf(0.5)
        except TypeError as error:
            raise ValueError(
                f"The distribution of {name!r} needs its parameters, as in poisson(3) or "
                "Normal(mu=0, sigma=1)."
            ) from error
        if np.ndim(median) > 0 or not np.isfinite(median):
            raise ValueError(f"The distribution of {name!r} has no median. Check its parameters.")
        if not hasattr(distribution, "pmf"):
            return cls(distribution, is_discrete=False, is_whole=False)
        quantiles = inverse_cdf(_TRIAL_PROBABILITIES)
        # The newer distributions all have a pmf and a pdf. If discrete, their density is infinite.
        is_discrete = (
            not hasattr(distribution, "pdf") or np.isinf(distribution.pdf(quantiles)).all()
        )
        is_whole = is_discrete and (quantiles % 1 == 0).all()
        return cls(distribution, bool(is_discrete), bool(is_whole))

    def to_unit(self, values: Array) -> Array:
        """Return the cdf. A discrete value goes to the centre of its share, as a level does."""
        below_or_at = self.distribution.cdf(values)
        if self.is_discrete:
            return below_or_at - self.distribution.pmf(values) / 2
        return below_or_at

    def from_unit(self, unit: Array) -> Array:
        """Return the quantiles."""
        return _inverse_cdf(self.distribution)(np.clip(unit, LEAST_TAIL, 1 - LEAST_TAIL))

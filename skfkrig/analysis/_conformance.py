"""The probability that an output meets its specification."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.linalg import Array, sampling_root
from .._core.sampling import unit_draws
from .._inputs.checks import check_count, generator, listed
from .._inputs.tables import is_frame, read_rows
from .._inputs.transforms import Transform
from ._emulator import EmulatorOnSpace
from ._normal import log_between, log_joint


@dataclass(frozen=True, eq=False)
class Conformance:
    """The probability that an output lies within its limits.

    Attributes
    ----------
    probability : float or ndarray of shape (n_settings,)
        At all points at once.
    error : float or ndarray of shape (n_settings,)
        Its Monte Carlo standard error.
    pointwise : ndarray of shape (n_points,) or (n_settings, n_points)
        At each point.
    """

    probability: Any
    error: Any
    pointwise: Array


def _read_limits(limits: Any, name: str, width: int, absent: float) -> Array:
    values = np.array(limits, dtype=float)
    if values.shape not in ((), (width,)):
        raise ValueError(f"{name} must be one number, or one for each of the {width} points.")
    return np.broadcast_to(np.where(np.isnan(values), absent, values), width)


@dataclass(frozen=True)
class Specification:
    emulator: EmulatorOnSpace
    lower: Array
    upper: Array
    noise: list[int]
    include_noise: bool

    @classmethod
    def of(
        cls, emulator: EmulatorOnSpace, lower: Any, upper: Any, noise: Any, include_noise: bool
    ) -> "Specification":
        low = _read_limits(lower, "lower", emulator.width, -np.inf)
        high = _read_limits(upper, "upper", emulator.width, np.inf)
        if (low > high).any():
            raise ValueError(
                f"lower is above upper at the points {listed(np.flatnonzero(low > high))}."
            )
        if np.isinf([low, high]).all():
            raise ValueError("Give a lower or an upper limit at one point at least.")
        if noise is None and not emulator.transformers:
            noise = getattr(emulator.final, "noise_factors", None)
        if isinstance(noise, Mapping):
            emulator = replace(emulator, factors=emulator.factors.overridden(noise, "noise"))
        over = emulator.positions(list(noise) if isinstance(noise, Mapping) else noise, "noise")
        return cls(emulator, low, high, over, include_noise)

    @property
    def limited(self) -> Array:
        return np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))

    def scores(self, columns: list[Array]) -> tuple[Array, Array]:
        """Return the limits as (rows, points) normal scores."""
        below, above = self.emulator.one_std(columns, self.include_noise)
        transform, scores = Transform(self.emulator.final.target_transform_), []
        with np.errstate(divide="ignore", invalid="ignore"):
            start, end = transform.forward(below), transform.forward(above)
            for limit, tie in [(self.lower, np.less_equal), (self.upper, np.less)]:
                there = transform.forward(np.where(np.isinf(limit), np.nan, limit))
                z = (2 * there - start - end) / (end - start)
                # An absent limit, a certain output, or a limit beyond the transform's reach.
                valid = np.isfinite(z) & np.where(limit < below, z < 0, (limit < above) | (z > 0))
                certain = np.where(tie(limit, below), -1e6, 1e6)
                scores.append(np.where(valid, np.clip(z, -1e6, 1e6), certain))
        return scores[0], scores[1]

    def root(self, columns: list[Array]) -> Array | None:
        """Return a root of the mean correlation of the limited points; None if independent."""
        if not hasattr(self.emulator.final, "t_theta_") or len(self.limited) == 1:
            return None
        final, X = self.emulator.final, self.emulator.inputs([column[:4] for column in columns])
        cov = final.predict(
            X, return_cov=True, include_noise=self.include_noise, t=final.t_[self.limited]
        )[1].mean(0)
        std = np.sqrt(cov.diagonal()) + 1e-150
        correlation = cov / np.outer(std, std)
        np.fill_diagonal(correlation, 1 + 1e-10)
        return sampling_root(correlation)

    def log_weights(
        self, scores: tuple[Array, Array], root: Array | None, uniforms: Array
    ) -> Array:
        """Return (rows, draws) log weights whose mean is the joint probability."""
        low, high = (z[:, self.limited] for z in scores)
        if root is None:
            return log_between(low, high)[0].sum(1, keepdims=True)
        return log_joint(low, high, root, uniforms)

    def draws(self, n_noise: int, n_samples: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return unit values of the noise factors, and (points, those, draws) uniforms."""
        count = n_noise if self.noise else 1
        uniforms = rng.uniform(1e-12, 1, (len(self.limited), count, max(n_samples // count, 2)))
        return unit_draws(count, len(self.noise), rng), uniforms

    def conformance(
        self, row: list[Array], n_samples: int, rng: np.random.Generator
    ) -> Conformance:
        """Average one setting over the noise factors."""
        values, uniforms = self.draws(max(n_samples // 8, 2), n_samples, rng)
        columns = [np.repeat(column, len(values)) for column in row]
        factors = self.emulator.factors
        U = np.full((len(values), len(row)), 0.5)
        for index in {factor.parent[0] for factor in factors.items if factor.parent} - {
            *self.noise
        }:
            U[:, index] = factors.items[index].to_unit(row[index])
        U[:, self.noise] = values
        for index, column in enumerate(factors.from_unit(U)):
            columns[index] = column if index in self.noise else columns[index]
        scores = self.scores(columns)
        weights = np.exp(self.log_weights(scores, self.root(columns), uniforms))
        parts = weights.mean(1) if self.noise else weights[0]
        error = parts.std() / np.sqrt(max(len(parts) - 1, 1))
        pointwise = self.emulator.shaped(np.exp(log_between(*scores)[0]).mean(0))
        return Conformance(float(weights.mean()), float(error), pointwise)


def conformance_probability(
    model: Any,
    setting: Any,
    lower: Any = None,
    upper: Any = None,
    *,
    noise: Any = None,
    include_noise: bool = True,
    X: Any = None,
    n_samples: int = 8192,
    random_state: Any = 0,
) -> Conformance:
    """Return the predictive probability that the output at a setting meets its limits.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator.
    setting : dict, or array-like of shape (n_features,) or (n_settings, n_features)
        The inputs. A dict or DataFrame may leave out the noise factors, whose values are not used.
    lower, upper : float or array-like of shape (n_points,), default=None
        The limits. None, NaN or infinity means no limit there.
    noise : dict or sequence of names, default=None
        The noise factors to average over: their distributions by name, or their names alone for
        uniform over the runs' range. By default a bare model's ``noise_factors``.
    include_noise : bool, default=True
        Whether the output is a new observed one, with a run's own deviation.
    X : array-like of shape (n_runs, n_features), default=None
        As for `main_effects`.
    n_samples : int, default=8192
        The number of draws. All settings share them.
    random_state : int, RandomState, Generator or None, default=0
        Seeds them.

    Returns
    -------
    result : Conformance
        With a first axis of settings if a table was given.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.stats import uniform
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import conformance_probability
    >>> X = np.random.default_rng(0).random((12, 2))
    >>> model = Kriging().fit(X, X.sum(1))
    >>> found = conformance_probability(model, {"x0": 0.2}, upper=1, noise={"x1": uniform()})
    >>> round(found.probability, 2)
    0.8
    """
    spec = Specification.of(EmulatorOnSpace.of(model, None, X), lower, upper, noise, include_noise)
    factors, n_samples = spec.emulator.factors, check_count(n_samples, "n_samples", 16)
    optional = [
        f.name for index, f in enumerate(factors.items) if f.optional or index in spec.noise
    ]
    given = dict(setting) if is_frame(setting) and factors.named else setting
    table = read_rows(given, factors.names, "setting", optional)
    columns, seed = factors.columns_of(table), generator(random_state).integers(2**63)
    found = [
        spec.conformance(
            [column[[row]] for column in columns], n_samples, np.random.default_rng(seed)
        )
        for row in range(len(table))
    ]
    if len(table) == 1 and np.ndim(setting) < 2:
        return found[0]
    return Conformance(
        *(np.array(part) for part in zip(*(vars(one).values() for one in found), strict=True))
    )

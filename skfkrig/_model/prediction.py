"""Predictions of a fit at new rows, in the user's units."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import log
from typing import TypeAlias

import numpy as np

from .._core.linalg import TINY, Array, blocks, threads_for
from .._core.progress import count_step
from .._core.recorded import is_recorded
from .._core.solvers.noise import Noise
from .._families.ensemble import Ensemble
from .._families.member import Moments
from .._inputs.prepared.query import Query
from .._inputs.sizes import (
    MOST_JOINT,
    refuse_covariances_along_t,
    refuse_covariances_among_rows,
    refuse_many_draws,
    refuse_many_rows,
)
from .fit import Fit
from .scaling import OutputScaling

# Rows are predicted in blocks, counted in numbers held. A small block stays in the cache, but
# one with fewer rows than half the runs wastes each pass over the runs' factor.
_CACHED_BLOCK = 2**16
_LARGEST_BLOCK = 2**22
_PRODUCT_THREADING = 4  # products with many rows gain from threads at a quarter of the size
_LEAST_FIELD_ROWS = 128  # fewer waste each pass over the runs' fields; more leave few cells a block

_Answer: TypeAlias = Callable[["Predictor", Query], tuple[Array, ...]]


@dataclass(frozen=True, eq=False)
class Predictor:
    """A fit, seen at some points in t. It takes checked columns, and gives (rows, outputs, ...).

    With `include_noise`, spreads are those of a new run, and not of the underlying function.
    """

    fit: Fit
    scaling: OutputScaling
    include_noise: bool
    ensemble: Ensemble  # the fit's, or what stands for it between the points of its grid

    @classmethod
    def of(cls, fit: Fit, t: Array | None = None, include_noise: bool = False) -> "Predictor":
        """Return the predictor; for curves at the points t, by default the grid."""
        return cls(fit, OutputScaling.of(fit, t), include_noise, fit.ensemble)

    def shaped(self, values: Array) -> Array:
        """Return (rows, outputs, ...) answers in the layout of y, or of the points asked for."""
        return self.fit.runs.target.shaped(values)

    def query(self, columns: list[Array]) -> Query:
        """Return rows as members take them."""
        count_step()
        return Query.of(self.fit.training.encoder, columns, self.scaling.t)

    def _in_blocks(self, columns: list[Array], answer: _Answer) -> tuple[Array, ...]:
        """Return `answer` at all rows, a block at a time, so that memory stays near its size."""
        if is_recorded(columns[0]):
            return answer(self, self.query(columns))
        n_rows = len(columns[0])
        n_runs, n_outputs = self.fit.training.W.shape
        width = (self.fit.n_dense_runs or self.fit.training.inputs.Z.shape[1]) + n_outputs
        if self.scaling.t is not None:
            width += len(self.scaling.t)
        with threads_for(_PRODUCT_THREADING * n_runs if n_rows > n_runs else n_runs):
            if n_rows * width <= _CACHED_BLOCK:
                return tuple(map(np.ascontiguousarray, answer(self, self.query(columns))))
            wholes: tuple[Array, ...] = ()
            for rows, predictor, query in self._blocks(columns, width):
                parts = answer(predictor, query)
                if not wholes:
                    shape = n_rows, self.scaling.n_outputs
                    wholes = tuple(np.empty(shape + part.shape[2:]) for part in parts)
                for whole, part in zip(wholes, parts, strict=True):
                    whole[rows, query.cells or slice(None)] = part
            return wholes

    def _blocks(
        self, columns: list[Array], width: int
    ) -> Iterator[tuple[slice, "Predictor", Query]]:
        """Yield some rows, with their predictor and query. A field is cut across its cells too."""
        n_rows = len(columns[0])
        if not self.fit.runs.is_field:
            least_rows = _LARGEST_BLOCK // width + 1
            if not self.fit.is_local:  # that shares large blocks among the workers
                least_rows = min(self.fit.n_dense_runs // 2, least_rows)
            for rows in blocks(n_rows, width, _CACHED_BLOCK, least=least_rows):
                yield rows, self, self.query([column[rows] for column in columns])
            return
        for rows in blocks(n_rows, width, _CACHED_BLOCK, least=_LEAST_FIELD_ROWS):
            query = self.query([column[rows] for column in columns])
            for cells in blocks(self.scaling.n_outputs, len(query.Z), _CACHED_BLOCK):
                predictor = replace(self, scaling=self.scaling.in_cells(cells))
                yield rows, predictor, query.in_cells(cells)

    def growth(self, query: Query, mean: Array) -> Array | float:
        """Return the factor by which the std grows away from the runs: (rows, outputs or 1).

        It is smooth in the inputs, and scales covariances and draws just as it does the std.
        """
        fit = self.fit
        if fit.inference != "posterior":
            return 1.0
        log_growth = fit.input_cloud.remoteness(query.Z) * self.scaling.log_growth
        if fit.inflation.at_remote_outputs != 1:
            at_outputs = fit.output_range.remoteness(mean) * log(fit.inflation.at_remote_outputs)
            log_growth = log_growth + at_outputs
        return np.exp(log_growth)

    def _inflation(self, query: Query, mean: Array) -> Array:
        """Return the whole (rows, outputs) factor on the std."""
        return np.broadcast_to(self.scaling.inflation * self.growth(query, mean), mean.shape)

    def transformed_moments(self, query: Query) -> Moments:
        """Return the inflated mean and variance on the scale of the target transform."""
        ensemble, scaling = self.ensemble, self.scaling
        mean, variance = ensemble.moments(query)
        variance = scaling.transformed_variance(variance * self.growth(query, mean) ** 2)
        if self.include_noise:
            variance += scaling.scale**2 * scaling.inflated_noise(ensemble.noise(query).variance)
        return Moments(scaling.transformed_mean(mean), variance)

    def _is_anchor(self, columns: list[Array]) -> Array:
        """Return a (rows, 1) mask of those that repeat the input of the nominal run."""
        runs = self.fit.runs
        is_same = np.ones(len(columns[0]), dtype=bool)
        columns, nominal = map(runs.encoder.wrapped, (columns, list(runs.X[runs.anchor])))
        for column, value in zip(columns, nominal, strict=True):
            is_same &= np.isnan(column) if np.isnan(value) else column == value
        return is_same[:, None]

    def _anchored(self, columns: list[Array], values: Array) -> Array:
        """Put a nominal run's own output, free of rounding, in the rows that repeat its input."""
        runs = self.fit.runs
        if runs.anchor is None or not (is_anchor := self._is_anchor(columns)).any():
            return values
        return np.where(is_anchor, runs.Y[runs.anchor], values)

    def mean(self, columns: list[Array]) -> Array:
        """Return the prediction; under a target transform, the median."""

        def answer(part: Predictor, query: Query) -> tuple[Array]:
            transformed = part.scaling.transformed_mean(self.ensemble.mean(query))
            return (part.scaling.user_values(transformed),)

        (mean,) = self._in_blocks(columns, answer)
        return self._anchored(columns, mean)

    def mean_and_std(self, columns: list[Array]) -> tuple[Array, Array]:
        """Return the prediction and its std."""

        def answer(part: Predictor, query: Query) -> tuple[Array, Array]:
            transformed = part.transformed_moments(query)
            return part.scaling.user_values(transformed.mean), part.scaling.user_std(transformed)

        mean, std = self._in_blocks(columns, answer)
        if self.fit.runs.anchor is not None and not self.include_noise:
            std = np.where(self._is_anchor(columns), 0.0, std)
        return self._anchored(columns, mean), std

    def interval(self, columns: list[Array], n_stds: float) -> tuple[Array, Array]:
        """Return the limits that lie `n_stds` either side on the transformed scale."""

        def answer(part: Predictor, query: Query) -> tuple[Array, Array]:
            return part.scaling.user_limits(part.transformed_moments(query), n_stds)

        lower, upper = self._in_blocks(columns, answer)
        if self.include_noise:
            return lower, upper
        return self._anchored(columns, lower), self._anchored(columns, upper)

    def covariance(self, columns: list[Array]) -> Array:
        """Return (outputs, rows, rows) covariances; for curves, (rows, points, points).

        Under a target transform the correlations are those of the transformed scale.
        """
        n_rows, n_outputs = len(columns[0]), self.scaling.n_outputs
        if self.scaling.t is None:
            refuse_covariances_among_rows(n_rows, n_outputs)
            std, covariance_of = self.mean_and_std(columns)[1].T, self._covariance_among_rows
        else:
            refuse_covariances_along_t(n_rows, n_outputs, self.fit.runs.target.noun)
            std, covariance_of = self.mean_and_std(columns)[1], self._covariance_along_t
        with threads_for(max(self.fit.training.n_runs, n_rows)):
            covariance = covariance_of(self.query(columns))
        return _correlation(covariance) * std[:, :, None] * std[:, None]

    def _covariance_among_rows(self, query: Query) -> Array:
        ensemble = self.ensemble
        inflation = self._inflation(query, ensemble.mean(query)).T
        covariance = ensemble.covariance(query) * inflation[:, :, None] * inflation[:, None]
        if self.include_noise:
            noise = np.atleast_2d(ensemble.noise(query).variance)
            covariance += noise.T[:, None] * np.eye(len(query.Z))
        return covariance

    def _covariance_along_t(self, query: Query) -> Array:
        ensemble, scaling = self.ensemble, self.scaling
        inflation = self._inflation(query, ensemble.mean(query))
        covariance = ensemble.covariance(query) * inflation[:, :, None] * inflation[:, None]
        covariance += np.diag(scaling.centre_variance / scaling.scale**2)
        if self.include_noise:
            factors = np.sqrt(np.outer(scaling.noise_factor, scaling.noise_factor))
            covariance += factors * ensemble.noise(query).covariance()
            np.einsum("rii->ri", covariance)[:] += scaling.white_noise
        return covariance

    def correlation_along_t(self, query: Query) -> Array:
        """Return each row's (points, points) correlations, on the transformed scale."""
        return _correlation(self._covariance_along_t(query))

    def transformed_draws(
        self, query: Query, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return the transformed mean, and (rows, outputs, count) joint deviations from it."""
        self._refuse_large_draws(len(query.Z), count)
        ensemble, scaling = self.ensemble, self.scaling
        with threads_for(max(self.fit.training.n_runs, len(query.Z))):
            mean, deviations = ensemble.draw(query, count, rng)
            deviations *= self._inflation(query, mean)[..., None]
            if self.include_noise:
                deviations += self._noise_draws(query, count, rng)
        deviations *= scaling.scale[:, None]
        if scaling.centre_variance.any():  # all rows share the centre, and so its error
            normals = rng.standard_normal(deviations.shape[1:])
            deviations += np.sqrt(scaling.centre_variance)[:, None] * normals
        return scaling.transformed_mean(mean), deviations

    def _refuse_large_draws(self, n_rows: int, count: int) -> None:
        n_outputs = self.scaling.n_outputs
        refuse_many_rows(n_rows)
        refuse_many_draws(count, n_rows * n_outputs)
        if n_outputs <= MOST_JOINT:
            return
        curves = self.fit.description.along_t
        if curves is not None and curves.kernel != "exponential":
            raise ValueError(
                f"Under t_kernel={curves.kernel!r}, draws take at most {MOST_JOINT} points, and "
                f"t has {n_outputs}. Pass fewer, and interpolate between them."
            )

    def noise(self, query: Query) -> Noise:
        """Return how new runs at some rows stray, on the scale of the target transform."""
        scaling = self.scaling
        own = self.ensemble.noise(query).scaled(np.sqrt(scaling.noise_factor * np.ones(1)))
        white = Noise.independent(scaling.white_noise * np.ones(scaling.n_outputs), len(query.Z))
        return Noise.average(np.ones(2), [own, white]).scaled(
            scaling.scale * scaling.modelled_share
        )

    def _noise_draws(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        """Return standardised draws of new runs' own deviations."""
        scaling = self.scaling
        draws = self.ensemble.noise(query).draw(count, rng)
        draws = draws * np.sqrt(scaling.noise_factor)[..., None]
        if not np.any(scaling.white_noise):
            return draws
        normals = rng.standard_normal((len(query.Z), scaling.n_outputs, count))
        return draws + np.sqrt(scaling.white_noise)[..., None] * normals

    def draws(self, columns: list[Array], count: int, rng: np.random.Generator) -> Array:
        """Return (rows, outputs, count) joint draws."""
        return self.in_users_units(*self.transformed_draws(self.query(columns), count, rng))

    def in_users_units(self, mean: Array, deviations: Array) -> Array:
        """Return the draws that `transformed_draws` stands for."""
        outputs_last = mean[:, None] + deviations.swapaxes(1, 2)
        return self.scaling.user_values(outputs_last).swapaxes(1, 2)

    def gradient(self, columns: list[Array]) -> Array:
        """Return (rows, outputs, columns) derivatives; NaN for labels and absent values."""

        def answer(part: Predictor, query: Query) -> tuple[Array]:
            ensemble, scaling = self.ensemble, part.scaling
            transformed = scaling.transformed_mean(ensemble.mean(query))
            to_user = scaling.slope(transformed)
            slopes = np.zeros((*to_user.shape, len(columns)))
            slopes[:, :, query.continuous] = ensemble.gradient(query) * to_user[..., None]
            return (slopes,)

        (gradient,) = self._in_blocks(columns, answer)
        is_label = self.fit.training.encoder.is_label
        is_undefined = np.isnan(np.column_stack(columns)) | is_label
        return np.where(is_undefined[:, None], np.nan, gradient)


def _correlation(covariance: Array) -> Array:
    """Turn a stack of covariance matrices into correlations, in place."""
    diagonals = np.einsum("kii->ki", covariance)  # a view
    std = np.sqrt(np.maximum(diagonals, TINY))
    covariance /= std[:, :, None] * std[:, None]
    diagonals[:] = 1.0
    return np.clip(covariance, -1, 1, out=covariance)

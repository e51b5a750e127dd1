"""What members share that krige curves on a template of t: the way back, with its doubt."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from ..._core.grids.straight_lines import straight_lines
from ..._core.linalg import EPS, TINY, Array
from ..._core.recorded import distances
from ..._core.solvers.noise import Noise
from ..._core.validation.folds import Folds
from ..._core.validation.inflation import inflation_curve, optimism, winsorised
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import Validation
from ..changed_outputs import RecodedMember, units_at
from ..ensemble import Ensemble
from ..member import LeftOut, Moments
from .axis import Axis
from .placement import Placement
from .registration import Splines, bridged

# The features are moved by these many stds. The largest change at a point, over `_N_STDS`, is its
# std: so an interval that could hold a jump holds all of it.
_SHIFTS = (-2.0, -1.0, 1.0, 2.0)  # [saved format]
_N_STDS = 2.0  # [saved format]
# A front is averaged over so many equally likely places. Fewer show as stairs, and more cost time.
_N_PLACES = 8  # [saved format]
# They spread by this share of the place's std, which is sized for intervals and so for rare misses.
_TYPICAL_SHARE = 0.75  # [saved format]
# What resampling takes from a run is given back within this share of the way to the next run.
_REACH_OF_A_RUN = 0.1  # [saved format]
_NOISE_OF_RESAMPLING = 0.01  # of the curves' std: smooth curves with less noise count as exact


class Template(Protocol):
    """A map of each curve's t onto one grid, which follows from a few kriged features of it."""

    @property
    def axis(self) -> Axis:
        """The scale of any t that a method takes."""

    @property
    def grid(self) -> Array:
        """The template's points, rising."""

    @property
    def aligned(self) -> Training:
        """The runs with their curves on the template."""

    @property
    def placements(self) -> tuple[Placement, ...]:
        """The kriging of each feature."""

    @property
    def groups_far_apart(self) -> list[Array]:
        """Masks of the features, in each of which no two bear on the same stretch of t."""

    @property
    def own_features(self) -> Array:
        """The (runs, features) values with which the runs were put on the template."""

    @property
    def is_averaged(self) -> bool:
        """Whether a mean curve is averaged over the doubt in its features."""

    def features(self, query: Query) -> Moments:
        """Return the (rows, features) means and variances."""

    def on_template(self, features: Array, t: Array) -> Array:
        """Return where the points t of curves with these features lie on the template."""

    def splines(self, grid: Array, curves: Array) -> Splines:
        """Return curves that can be read between their points."""

    def conditioned(self, training: Training) -> Self:
        """Return the same template for other runs."""


class _Shape(NamedTuple):
    """Curves on the template in the units of W, and their features."""

    curves: Moments
    features: Moments


@dataclass(frozen=True, eq=False)
class TemplateMember(RecodedMember):
    """Kriging of the curves' features, and of the curves with those features lined up."""

    alignment: Template
    inflation: Array  # on the inner std, at the template's points

    def _recode(self) -> Training:
        return self.alignment.aligned

    def conditioned(self, training: Training) -> Self:
        return replace(self, training=training, alignment=self.alignment.conditioned(training))

    def _on_template(self, query: Query) -> Query:
        return replace(query, t=self.alignment.grid)

    @property
    def _spread(self) -> Array:
        """Turns a standardised inner std into an inflated one, in the units of W."""
        return self.recoded.standardisation.scale * self.inflation

    def _unstandardised(self, standardised: Moments) -> Moments:
        units, is_known = self.recoded.standardisation, self.recoded.is_modelled
        mean = np.where(is_known, standardised.mean * units.scale + units.centre, np.nan)
        return Moments(mean, np.where(is_known, standardised.variance * self._spread**2, np.nan))

    def _shape(self, query: Query) -> _Shape:
        curves = self._unstandardised(self.inner.moments(self._on_template(query)))
        if self._residuals is None:
            return _Shape(self._resampled(curves), self._features(query))
        share = self._farness(query)
        return _Shape(self._resampled(curves, share), self._features(query))

    def _features(self, query: Query) -> Moments:
        features, variances = self.alignment.features(query)
        if self._residuals is None:
            return Moments(features, variances)
        # Of exact curves, the places' noise is an error of the model's, like what resampling takes.
        share = self._farness(query)
        return Moments(features, share * (variances + self._jitters()))

    def _resampled(self, curves: Moments, share: Array | float = 1.0) -> Moments:
        """Add to curves on the template a share of the error that resampling makes."""
        return Moments(curves.mean, curves.variance + share * self._resampling_variance)

    def _straight(self, curves: Array, places: Array) -> Array:
        """Return (rows, points) values of curves on the template, joined by straight lines."""
        grid = self.alignment.grid
        rows = zip(places, bridged(curves, grid), strict=True)
        return np.stack([np.interp(own, grid, curve) for own, curve in rows])

    def _expected(self, splines: Splines, features: Moments, t: Array) -> Array:
        """Return the mean at t of curves on the template, given their features' moments."""
        alignment = self.alignment
        if not alignment.is_averaged:
            return splines.at(alignment.on_template(features.mean, t))
        # The template is already blurred by the noise with which the runs' places were read.
        stds = _TYPICAL_SHARE * np.sqrt(np.maximum(features.variance - self._jitters(), 0))
        total = np.zeros((len(stds), len(t)))
        # Several fronts move as one, since a point is seldom within reach of two.
        for z in ndtri((np.arange(_N_PLACES) + 0.5) / _N_PLACES):
            total += splines.at(alignment.on_template(features.mean + z * stds, t))
        return total / _N_PLACES

    def _moved_back(self, shape: _Shape, t: Array) -> Moments:
        """Return the mean and the variance at t, in the units of W."""
        alignment, (features, feature_variances) = self.alignment, shape.features
        splines = alignment.splines(alignment.grid, shape.curves.mean)
        places = alignment.on_template(features, t)
        mean = self._expected(splines, shape.features, t)
        variance = self._straight(shape.curves.variance, places)
        for is_moved in alignment.groups_far_apart:
            stds = np.sqrt(feature_variances) * is_moved
            moved = (splines.at(alignment.on_template(features + z * stds, t)) for z in _SHIFTS)
            variance += (reduce(np.maximum, (np.abs(each - mean) for each in moved)) / _N_STDS) ** 2
        return Moments(mean, variance)

    def _template_mean(self, query: Query) -> Array:
        """Return the mean on the template, in the units of W."""
        standardised = self.inner.mean(self._on_template(query))
        return self._unstandardised(Moments(standardised, np.zeros(1))).mean

    def _plain_mean(self, query: Query, features: Moments) -> Array:
        """Return the mean in the units of W, short of what resampling has taken from the runs."""
        alignment, curves = self.alignment, self._template_mean(query)
        return self._expected(alignment.splines(alignment.grid, curves), features, self._t(query))

    @cached_property
    def _residuals(self) -> Array | None:
        """What the way to the template and back takes from exact runs; None for noisy ones."""
        runs = replace(self.training.inputs, t=self.training.runs.t)
        certain = Moments(self.alignment.features(runs).mean, np.zeros((len(runs.Z), 1)))
        residuals = np.nan_to_num(self.training.W - self._plain_mean(runs, certain))
        has_nugget = np.any(self.inner.noise(self._on_template(runs)).variance)
        return None if has_nugget and not self._may_be_resampling(residuals) else residuals

    def _may_be_resampling(self, residuals: Array) -> bool:
        """Tell whether a nugget may stand for the errors of resampling alone."""
        training = self.training
        if training.noise is not None or training.is_conflicting.any():
            return False
        variance = np.mean(training.standardisation.scale**2)
        return bool(np.mean(residuals**2) < _NOISE_OF_RESAMPLING**2 * variance)

    @cached_property
    def _reaches(self) -> Array:
        Z = self.training.inputs.Z
        to_neighbours, _ = KDTree(Z).query(Z, k=2)
        return _REACH_OF_A_RUN * to_neighbours[:, 1]

    @cached_property
    def _resampling_variance(self) -> Array:
        """The mean square of those residuals, at the template's points."""
        if self._residuals is None:
            return np.zeros(1)
        t = self._t(self.training.inputs)
        order = np.argsort(t)
        places = self.alignment.on_template(self.alignment.own_features, t[order])
        rows = zip(places, self._residuals[:, order] ** 2, strict=True)
        return np.mean([np.interp(self.alignment.grid, *row) for row in rows], axis=0)

    def _nearness(self, query: Query) -> Array:
        """Return (rows, runs) smooth bumps, each of which is 1 at its run. They do not overlap."""
        gaps = distances(query.Z, self.training.inputs.Z) / (self._reaches + EPS)
        return np.maximum(1 - gaps**2, 0) ** 2

    def _farness(self, query: Query) -> Array:
        """Return the (rows, 1) share that those bumps leave."""
        return 1 - self._nearness(query).max(axis=1, keepdims=True)

    def _standardised(self, mean: Array, query: Query) -> Array:
        """Return a mean in the shared units, made to pass through exact runs."""
        if self._residuals is not None and (nearness := self._nearness(query)).any():
            grid = self._t(self.training.inputs)
            order = np.argsort(grid)
            residuals = straight_lines(self._residuals[:, order], grid[order], self._t(query))
            mean = mean + nearness @ residuals
        units = units_at(self.training, query)
        return (mean - units.centre) / units.scale

    def _t(self, query: Query) -> Array:
        """Return a query's points on the alignment's axis."""
        t = self.training.runs.t if query.t is None else query.t
        assert t is not None
        return self.alignment.axis.at(t)

    def mean(self, query: Query) -> Array:
        return self._standardised(self._plain_mean(query, self._features(query)), query)

    def moments(self, query: Query) -> Moments:
        mean, variance = self._moved_back(self._shape(query), self._t(query))
        scale = units_at(self.training, query).scale
        return Moments(self._standardised(mean, query), variance / scale**2)

    def _carried(self, covariance: Array, query: Query) -> Array:
        """Return (rows, points, points) covariances at t, from those on the template."""
        grid, scale = self.alignment.grid, self.recoded.standardisation.scale
        places = self.alignment.on_template(self.alignment.features(query).mean, self._t(query))
        nearest = np.interp(places, grid, np.arange(len(grid))).round().astype(int)
        ratios = scale[nearest] / units_at(self.training, query).scale
        whole = np.broadcast_to(covariance, (len(places), len(grid), len(grid)))
        rows = np.arange(len(places))[:, None, None]
        chosen = whole[rows, nearest[:, :, None], nearest[:, None]]
        return chosen * ratios[:, :, None] * ratios[:, None]

    def _inner_std_ratios(self, shape: _Shape, query: Query) -> Array:
        """Return the (rows, template's points, 1) stds of a shape, over the inner members' own."""
        inner = self.inner.moments(self._on_template(query)).variance
        return _std_ratios(shape.curves.variance, inner * self.recoded.standardisation.scale**2)

    def covariance(self, query: Query) -> Array:
        alignment, shape, t = self.alignment, self._shape(query), self._t(query)
        inner = self.inner.covariance(self._on_template(query))
        ratios = self._inner_std_ratios(shape, query)
        covariance = self._carried(inner * ratios * ratios.transpose(0, 2, 1), query)
        splines = alignment.splines(alignment.grid, shape.curves.mean)
        features, variances = shape.features
        for is_moved in np.eye(features.shape[1]):
            step = _N_STDS * np.sqrt(variances) * is_moved
            above, below = (
                splines.at(alignment.on_template(features + s, t)) for s in (step, -step)
            )
            change = (above - below) / (2 * _N_STDS * units_at(self.training, query).scale)
            covariance += change[:, :, None] * change[:, None]
        return covariance

    def _changes(self, query: Query, curve_draws: Array, feature_draws: Array) -> Array:
        """Return (rows, points, count) deviations of curves whose shapes and features are drawn."""
        alignment, shape, t = self.alignment, self._shape(query), self._t(query)
        grid, count = alignment.grid, curve_draws.shape[-1]
        curves, features = bridged(shape.curves.mean, grid), shape.features.mean
        mean = alignment.splines(grid, curves).at(alignment.on_template(features, t))
        drawn = np.empty((*mean.shape, count))
        for row in range(len(mean)):
            own = curves[row] + curve_draws[row].T * self.recoded.standardisation.scale
            places = alignment.on_template(features[row] + feature_draws[row].T, t)
            drawn[row] = alignment.splines(grid, own).at(places).T
        return (drawn - mean[..., None]) / units_at(self.training, query).scale[:, None]

    def deviations(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        curves = self.inner.deviations(self._on_template(query), count, rng)
        features = [each.deviations(query, count, rng) for each in self.alignment.placements]
        # Each keeps its correlations, and takes the variance that `moments` gives it.
        shape = self._shape(query)
        curves *= self._inner_std_ratios(shape, query)
        ratios = _std_ratios(shape.features.variance, self.alignment.features(query).variance)
        changes = self._changes(query, curves, np.stack(features, axis=1) * ratios)
        return changes + self._sharpening(shape, query)[..., None]

    def _sharpening(self, shape: _Shape, query: Query) -> Array:
        """Return what leads from the mean to the curve whose features are at their mean places."""
        alignment, t = self.alignment, self._t(query)
        splines = alignment.splines(alignment.grid, shape.curves.mean)
        sharp = splines.at(alignment.on_template(shape.features.mean, t))
        change = sharp - self._expected(splines, shape.features, t)
        return change / units_at(self.training, query).scale

    def held_out(self, folds: Folds) -> LeftOut:
        return self.once(folds, lambda: self._held_out(folds))

    def _held_out(self, folds: Folds) -> LeftOut:
        errors, _ = self.inner.held_out(folds)
        predicted = self.inner.held_out_moments(folds)
        means, spreads = zip(
            *(each.held_out(folds) for each in self.alignment.placements), strict=True
        )
        features = Moments(np.column_stack(means), np.column_stack(spreads))
        shape = _Shape(self._resampled(self._unstandardised(predicted)), features)
        mean, variance = self._moved_back(shape, self._t(self.training.inputs))
        # Beyond the point that a second run reaches, nothing is predicted.
        places = self.alignment.on_template(features.mean, self._t(self.training.inputs))
        is_untested = np.isnan(errors) & ~np.isnan(self.recoded.W[folds.tested])
        mean[self._straight(is_untested.astype(float), places) > 0] = np.nan
        mean[np.isnan(errors).all(axis=1)] = np.nan  # a run so short that it misses the template
        scale = self.training.standardisation.scale
        errors = (self.training.W[folds.tested] - mean) / scale
        return LeftOut(errors, np.where(np.isnan(errors), np.nan, variance / scale**2))

    def noise(self, query: Query) -> Noise:
        if self._residuals is not None:
            return Noise.none()
        of_curves, jitters = self.inner.noise(self._on_template(query)), self._scatter(query)

        def draw(count: int, rng: np.random.Generator) -> Array:
            curves = of_curves.draw(count, rng)
            normals = rng.standard_normal((len(query.Z), len(jitters), count))
            return self._changes(query, curves, np.sqrt(jitters)[:, None] * normals)

        curves, features = (each.mean for each in self._shape(query))
        variances = of_curves.variance * self.recoded.standardisation.scale**2
        noisy = _Shape(
            Moments(curves, np.broadcast_to(variances, curves.shape)),
            Moments(features, np.broadcast_to(jitters, features.shape)),
        )
        variance = self._moved_back(noisy, self._t(query)).variance
        variance /= units_at(self.training, query).scale ** 2
        return Noise(variance, lambda: self._carried(of_curves.covariance(), query), draw)

    def _scatter(self, query: Query) -> Array:
        """Return the variances of the features that count as noise at a query's rows."""
        return self._jitters()

    def _jitters(self) -> Array:
        """Return the variances by which a new run's features stray from their expected places."""
        return np.array([each.noise_variance() for each in self.alignment.placements])


def _std_ratios(wanted: Array, variances: Array) -> Array:
    """Return factors for draws, with a last axis for their count."""
    wanted = np.nan_to_num(wanted)
    rounding = EPS**2 * wanted + TINY  # a draw with no variance still holds that much
    return np.sqrt(wanted / (variances + rounding))[..., None]


def template_inflation(inner: Ensemble, aligned: Training, n_parameters: float) -> Array:
    """Return the factor on the std at each point of the template, from the held-out errors."""
    assert aligned.runs.t is not None
    errors, variances = inner.held_out(Validation.of(aligned).folds)
    variances = winsorised(errors, variances, aligned.standardisation.scale)
    shape, level = inflation_curve(errors, variances, aligned.runs.t, aligned.n_runs)
    return level * shape * optimism(n_parameters, aligned.n_runs)

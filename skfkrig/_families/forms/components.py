"""Curves and fields as principal components, of which the leading ones have their own theta."""

from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import null_space

from ..._core.grids.columns import centred_blocks, principal_scores
from ..._core.grids.straight_lines import straight_lines
from ..._core.linalg import Array, squares
from ..._core.solvers.noise import Noise
from ..._core.validation.folds import Folds
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import Validation
from ..changed_outputs import is_on_grid, units_at, with_numbers
from ..member import Description, LeftOut, Member, Moments
from ..numbers.candidates import StationaryFamily
from ..numbers.stationary_member import StationaryMember
from ..options import SearchOptions

_MOST_OWN_THETAS = 6  # each costs a search, and later components gain little
_SEARCHED_IN_TAIL = 4  # the leading ones of the other components set the theta that those share
# Once the components still to come hold less than this share of the error so far, they share.
_NEGLIGIBLE_SHARE = 0.3
# To go on after so many components, their error must be below this share of the base's.
_COMPONENTS_ON_TRIAL = 2
_SHARE_OF_BASE = 0.8


class _Part(NamedTuple):
    """Some components, and the kriging of their scores."""

    member: StationaryMember
    scores: Array  # (runs, components), orthonormal

    @property
    def scale(self) -> Array:
        """The (components,) std of the scores, by which the member has them divided."""
        return self.member.training.standardisation.scale

    @property
    def sigma2(self) -> Array:
        """Their process variances, to which all their variances are in proportion."""
        return self.member.solver.sigma2

    def run_weights(self, standardised: Array) -> Array:
        """Turn (..., components) of the member's into (..., runs) weights on the runs' curves."""
        return (standardised * self.scale) @ self.scores.T


class _Points(NamedTuple):
    """The runs' curves at a query's points."""

    W: Array  # (runs, points); NaN where nothing is modelled
    profiles: Array  # (parts, points), the standardised variance at unit relative variance
    interpolation_variance: Array | float


@dataclass(frozen=True, eq=False)
class ComponentMember(Member):
    """Kriging of the principal components of whole curves. Every component is kept.

    A prediction is a weighted sum of the runs' curves, so the order of the points has no say.
    """

    training: Training
    leading: tuple[StationaryMember, ...]  # one for each of the first components
    rest: StationaryMember  # for all the others

    @cached_property
    def _parts(self) -> list[_Part]:
        source = self.training.origin or self.training  # further cells of a field share its scores
        scores, _ = _scores_of(source)
        splits = np.split(scores, np.arange(1, len(self.leading) + 1), axis=1)
        members = [*self.leading, self.rest]
        if source is not self.training:  # they may vary in ways that the origin's cells do not
            splits.append(null_space(np.vstack([scores.T, np.ones(len(scores))])))
            members.append(self.rest)
        return [
            _Part(member.conditioned(with_numbers(source, own)), own)
            for member, own in zip(members, splits, strict=True)
            if own.size > 0
        ]

    def _profiles(self, W: Array, scale: Array) -> Array:
        profiles = np.empty((len(self._parts), W.shape[1]))
        scaled = [part.scores * (np.sqrt(part.sigma2) * part.scale) for part in self._parts]
        ends = np.cumsum([each.shape[1] for each in scaled])
        for columns, block in centred_blocks(W):
            loadings = np.split(np.hstack(scaled).T @ block, ends[:-1])
            profiles[:, columns] = [squares(each) for each in loadings]
        return profiles / scale**2

    @cached_property
    def _grid_points(self) -> _Points:
        W = self.training.W
        return _Points(W, self._profiles(W, self.training.standardisation.scale), 0.0)

    def _points(self, query: Query) -> _Points:
        if query.cells is not None:
            W, profiles, _ = self._grid_points
            return _Points(W[:, query.cells], profiles[:, query.cells], 0.0)
        if is_on_grid(self.training, query):
            return self._grid_points

        def between() -> _Points:
            W, variance = _resampled(self.training, query)
            scale = units_at(self.training, query).scale
            return _Points(W, self._profiles(W, scale), variance / scale**2)

        return query.once((self, "points"), between)

    def _combined(self, weights: Array, query: Query) -> Array:
        """Return the standardised sums of the runs' curves, for weights that sum to 0."""
        total = weights @ self._points(query).W
        total /= units_at(self.training, query).scale
        return self._blanked(total, query)

    def _blanked(self, values: Array, query: Query) -> Array:
        """Put 0, in place, at the points where nothing is modelled."""
        values[..., np.isnan(self._points(query).W[0])] = 0.0
        return values

    def _run_weights(self, score_means: list[Array]) -> Array:
        """Return the (rows, runs) weights, summing to 1, that give these scores."""
        pairs = zip(self._parts, score_means, strict=True)
        return 1 / self.training.n_runs + reduce(
            np.add, (part.run_weights(each) for part, each in pairs)
        )

    def _mean_of(self, weights: Array, query: Query) -> Array:
        units = units_at(self.training, query)
        mean = weights @ self._points(query).W
        mean -= units.centre
        mean /= units.scale
        return self._blanked(mean, query)

    def _variance_of(self, score_variances: list[Array], query: Query) -> Array:
        pairs = zip(self._parts, score_variances, strict=True)
        relative = np.broadcast_arrays(*(each[..., 0] / part.sigma2[0] for part, each in pairs))
        return np.stack(relative, axis=-1) @ self._points(query).profiles

    def _covariance_of(self, score_variances: list[Array], query: Query) -> Array:
        total = np.zeros(())
        for part, variances in zip(self._parts, score_variances, strict=True):
            loadings = self._combined((part.scores * part.scale).T, query)
            total = total + (loadings.T * variances[..., None, :]) @ loadings
        return total

    def _through_scores(self, of_parts: list[Array], query: Query) -> Array:
        """Return (rows, points, any) values, from each part's (rows, components, any)."""
        pairs = zip(self._parts, of_parts, strict=True)
        weights = sum(part.run_weights(values.swapaxes(1, 2)) for part, values in pairs)
        return self._combined(np.asarray(weights), query).swapaxes(1, 2)

    def mean(self, query: Query) -> Array:
        def weights() -> Array:
            return self._run_weights([part.member.mean(query) for part in self._parts])

        return self._mean_of(query.once((self, "mean"), weights), query)

    def moments(self, query: Query) -> Moments:
        def of_rows() -> tuple[Array, list[Array]]:
            scores = [part.member.moments(query) for part in self._parts]
            return self._run_weights([s.mean for s in scores]), [s.variance for s in scores]

        weights, score_variances = query.once((self, "moments"), of_rows)
        variance = self._variance_of(score_variances, query)
        variance += self._points(query).interpolation_variance
        return Moments(self._mean_of(weights, query), variance)

    def covariance(self, query: Query) -> Array:
        variances = [part.member.moments(query).variance for part in self._parts]
        covariance = self._covariance_of(variances, query)
        np.einsum("rii->ri", covariance)[:] += self._points(query).interpolation_variance
        return covariance

    def deviations(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        scores = [part.member.deviations(query, count, rng) for part in self._parts]
        draws = self._through_scores(scores, query)
        variance = self._points(query).interpolation_variance
        if np.any(variance):
            draws += np.sqrt(variance)[..., None] * rng.standard_normal(draws.shape[1:])
        return draws

    def gradient(self, query: Query) -> Array:
        return self._through_scores([part.member.gradient(query) for part in self._parts], query)

    def held_out(self, folds: Folds) -> LeftOut:
        parts = self._parts
        held = [part.member.held_out(folds) for part in parts]
        weights = sum(part.run_weights(each.errors) for part, each in zip(parts, held, strict=True))
        grid = replace(self.training.inputs, t=self.training.runs.t)
        errors = self._combined(np.asarray(weights), grid)
        variances = self._variance_of([each.variances for each in held], grid)
        errors[:, ~self.training.is_modelled] = variances[:, ~self.training.is_modelled] = np.nan
        return LeftOut(errors, variances)

    def log_likelihood(self) -> float:
        return sum(part.member.log_likelihood() for part in self._parts)

    def stationary(self) -> StationaryMember:
        return self.rest

    def conditioned(self, training: Training) -> "ComponentMember":
        return replace(self, training=training)

    def describe(self) -> Description:
        first = self._parts[0].member.describe()
        sigma2 = self._grid_points.profiles.sum(0)
        return replace(first, sigma2=sigma2, trend_terms=[], trend_coef=np.empty(0))

    def noise(self, query: Query) -> Noise:
        noises = [part.member.noise(query) for part in self._parts]
        variances = [each.variance for each in noises]

        def draw(count: int, rng: np.random.Generator) -> Array:
            return self._through_scores([each.draw(count, rng) for each in noises], query)

        variance = self._variance_of(variances, query)
        return Noise(variance, lambda: self._covariance_of(variances, query), draw)


def _scores_of(training: Training) -> tuple[Array, Array]:
    return training.once(principal_scores, lambda: principal_scores(training.W))


def _resampled(training: Training, query: Query) -> tuple[Array, Array]:
    """Return the runs' curves at other points, and the variance of what that misses."""
    grid, t = training.runs.t, query.t
    assert grid is not None and t is not None
    known = np.argsort(grid)
    known = known[training.is_modelled[known]]
    known_t = grid[known]
    if np.isin(t, known_t).all() or len(known) < 2:
        nearest = np.searchsorted(known_t, t).clip(max=len(known) - 1)
        return training.W[:, known[nearest]], np.zeros(len(t))

    # The gap between a smooth and a straight line stands for the error of either. Beyond the grid
    # the curves are held, and may be off by as much as their last slopes give.
    W = training.W[:, known]
    smooth = CubicSpline(known_t, W, axis=1)(np.clip(t, known_t[0], known_t[-1]))
    straight = straight_lines(W, known_t, t, extend=True)
    return smooth, np.var(smooth - straight, axis=0)


def search_components(
    training: Training, options: SearchOptions, base_errors: Array | None = None
) -> tuple[ComponentMember, float] | None:
    """Return the member for whole curves, and how many parameters a component has.

    Give up, with None, if the first components do no better than a base, whose held-out errors
    are in the units of W.
    """
    scores, sums_of_squares = _scores_of(training)
    folds = Validation.of(training).folds
    leading: list[StationaryMember] = []
    own_error = base_error = n_parameters = 0.0
    for index in range(min(_MOST_OWN_THETAS, scores.shape[1])):
        if sums_of_squares[index:].sum() < _NEGLIGIBLE_SHARE * own_error:
            break
        own = with_numbers(training, scores[:, [index]])
        member, count = StationaryFamily(options).best(own)
        leading.append(member)
        n_parameters = max(n_parameters, count)
        errors = leading[-1].held_out(folds).errors
        own_error += np.mean(errors**2) * sums_of_squares[index]

        if base_errors is not None and index < _COMPONENTS_ON_TRIAL:
            loading = np.nan_to_num(scores[:, index] @ training.W)
            along = np.nan_to_num(base_errors) @ loading / np.linalg.norm(loading)
            base_error += np.mean(along**2) * training.n_runs
            if index + 1 == _COMPONENTS_ON_TRIAL and own_error > _SHARE_OF_BASE * base_error:
                return None

    rest = _unwarped(leading[-1])
    others = scores[:, len(leading) : len(leading) + _SEARCHED_IN_TAIL]
    if others.size > 0:
        family = StationaryFamily(options, is_in_situ=True)  # which keeps the mean linear in y
        rest, _ = family.best(with_numbers(training, others))
    return ComponentMember(training, tuple(leading), rest), n_parameters


def _unwarped(member: StationaryMember) -> StationaryMember:
    """Return a member's kernel without its output warp, so that it can take several outputs."""
    return StationaryMember(
        **{each.name: getattr(member, each.name) for each in fields(StationaryMember)}
    )

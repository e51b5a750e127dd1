"""A fitted ensemble seen in the user's units."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri

from .._core.linalg import TINY, Array, blocks, threads_for
from .._core.solvers.new_sites import NewSites
from .._families.trends import trend_basis
from .._inputs.training import Training
from .ensemble import Ensemble


class Reading(NamedTuple):
    """How standardised outputs turn into the user's, at some points."""

    t: Array | None
    centre: Array
    scale: Array
    widen: Array  # on the std
    borrowed: Array  # variance added where the centre is borrowed from other points
    keep: Array  # 0 where all runs agree, 1 where the model speaks
    offset: Array  # the agreed value, where it counts


@dataclass(frozen=True)
class Model:
    """Predicts for checked input columns. Results are (rows, outputs, ...)."""

    state: dict[str, Any]
    training: Training
    ensemble: Ensemble

    @property
    def rows(self) -> Array:
        """The state's rows that the user passed to `fit`: all but a nominal run given apart."""
        return np.delete(np.arange(len(self.state["Y"])), self.state.get("added_rows", []))

    def reading(self, t: Array | None = None) -> Reading:
        """Return the scaling of each output or, for curves, of each point in t."""
        state, agreed, live = self.state, self.training.agreed, self.training.live
        parts = state["centre"], state["scale"], state["widen"]
        passes, offset = ~np.isnan(agreed), np.nan_to_num(agreed)
        if state.get("t") is None:
            return Reading(None, *parts, np.zeros(len(agreed)), 1.0 - passes, offset)
        grid, order = state["t"], np.argsort(state["t"])
        t = grid if t is None else t

        def along(values: Array, among: Array) -> Array:
            known = order[among[order]] if among.any() else order
            return np.interp(t, grid[known], values[known])

        centre, scale, widen = (along(part, live) for part in parts)
        borrowed, known = np.zeros(len(t)), order[live[order]]
        if len(known) > 1:
            # The gap between a smooth and a straight interpolant stands for the error of either.
            inside = np.clip(t, grid[known[0]], grid[known[-1]])
            smooth = PchipInterpolator(grid[known], parts[0][known])(inside)
            ends = np.diff(parts[0][known])[[0, -1]] / np.diff(grid[known])[[0, -1]]
            borrowed = (smooth - centre) ** 2 + ((t - inside) * np.where(t < inside, *ends)) ** 2
            centre = np.where(np.isin(t, grid[known]), centre, smooth)
        seen = live | passes
        # Agreement at an end of the grid says nothing a step beyond it.
        beyond = np.abs(t - np.clip(t, grid.min(), grid.max())) * len(grid) / (np.ptp(grid) or 1)
        trust = np.maximum(1 - beyond * live.any(), 0)
        keep, offset = 1 - trust * along(passes, seen), trust * along(offset, seen)
        return Reading(t, centre, scale, widen, borrowed, keep, offset)

    def query(self, columns: list[Array], t: Array | None = None) -> NewSites:
        """Scale the inputs, and evaluate the trend."""
        Z = self.training.encoder.scale(columns)
        return NewSites(Z, trend_basis(self.state, self.training.encoder, columns, Z), t)

    def _blocks(self, columns: list[Array], t: Array | None) -> Iterator[tuple[slice, NewSites]]:
        n, m = self.training.W.shape
        width = n + m + (0 if t is None else len(t))
        # Products with many rows gain from threads sooner than factorisations do.
        with threads_for(4 * n if len(columns[0]) > n else n):
            for part in blocks(
                len(columns[0]), width, 2**16, least=min(n // 2, 2**22 // width + 1)
            ):
                yield part, self.query([column[part] for column in columns], t)

    def to_user(self, values: Array, at: Reading) -> Array:
        """Undo the transform, and put back the values on which all runs agree."""
        return self.training.transform.inverse(values) * at.keep + at.offset

    def _std(self, mean: Array, variance: Array, at: Reading) -> Array:
        return self.training.transform.std(mean, variance) * at.keep

    def _extra_variance(self, at: Reading, noise: bool) -> Array:
        return at.borrowed + noise * at.scale**2 * self.ensemble.head.noise_variance(at.t)

    def _each_block(
        self,
        columns: list[Array],
        at: Reading,
        noise: bool | None,
        finish: Callable[[Array, Array], tuple[Array, ...]],
    ) -> list[Array]:
        """Fill answers from each block's transformed mean and, unless `noise` is None, variance."""
        answers: list[Array] = []
        extra = None if noise is None else self._extra_variance(at, noise)
        for part, query in self._blocks(columns, at.t):
            mean, variance = self.ensemble.moments(query, extra is not None)
            if extra is not None:
                variance = variance * (at.scale * at.widen) ** 2 + extra
            results = finish(mean * at.scale + at.centre, variance)
            answers = answers or [np.empty((len(columns[0]), len(at.scale))) for _ in results]
            for answer, result in zip(answers, results, strict=True):
                answer[part] = result
        return answers

    def mean(self, columns: list[Array], at: Reading) -> Array:
        """Return the centre of the prediction."""
        mean = self._each_block(columns, at, None, lambda m, _: (self.to_user(m, at),))[0]
        return self._anchored(columns, mean)

    def mean_and_std(self, columns: list[Array], at: Reading, noise: bool) -> list[Array]:
        """Return the centre and the std."""
        mean, std = self._each_block(
            columns, at, noise, lambda m, v: (self.to_user(m, at), self._std(m, v, at))
        )
        return [self._anchored(columns, mean), std if noise else self._anchored(columns, std, 0.0)]

    def _anchored(self, columns: list[Array], values: Array, factor: float = 1.0) -> Array:
        """Put a nominal run's own output, free of rounding, in the rows that repeat its input."""
        if (anchor := self.state.get("anchor")) is not None:
            pairs = zip(columns, self.state["X"][anchor], strict=True)
            same = np.all([(c == v) | (np.isnan(c) & np.isnan(v)) for c, v in pairs], axis=0)
            values[same] = factor * self.state["Y"][anchor]
        return values

    def interval(self, columns: list[Array], at: Reading, noise: bool, width: Array) -> list[Array]:
        """Return limits `width` standard deviations either side, on the transformed scale."""

        def limits(mean: Array, variance: Array) -> tuple[Array, ...]:
            both = self.training.transform.interval(mean, width * np.sqrt(variance))
            return tuple(np.where(at.keep > 0, limit, 0) * at.keep + at.offset for limit in both)

        both = self._each_block(columns, at, noise, limits)
        return both if noise else [self._anchored(columns, limit) for limit in both]

    def covariance(self, columns: list[Array], at: Reading, noise: bool) -> Array:
        """Return (outputs, rows, rows) for scalars, and (rows, points, points) for curves.

        Under a transform the correlations are those of the transformed scale.
        """
        query, std = self.query(columns, at.t), self.mean_and_std(columns, at, noise)[1]
        with threads_for(max(len(self.training.W), len(std))):
            total = self.ensemble.covariance(query)
            if at.t is None:
                total, std = total * at.widen[:, None, None] ** 2, std.T
                own = self._extra_variance(at, noise) / at.scale**2
                total += own[:, None, None] * np.eye(std.shape[1])
            else:
                total = total * np.outer(at.widen, at.widen) + np.diag(at.borrowed / at.scale**2)
                total += noise * self.ensemble.head.noise_covariance(at.t)
        own_std = np.sqrt(np.maximum(np.einsum("kii->ki", total), TINY))
        total /= own_std[:, :, None] * own_std[:, None]
        np.einsum("kii->ki", total)[:] = 1.0
        return np.clip(total, -1, 1) * std[:, :, None] * std[:, None]

    def deviations(
        self, query: NewSites, at: Reading, noise: bool, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return the transformed mean, and (rows, outputs, count) joint deviations from it."""
        with threads_for(max(len(self.training.W), len(query.Z))):
            mean, draws = self.ensemble.deviations(query, count, rng)
            draws *= at.widen[:, None]
            if noise:
                draws += self.ensemble.head.noise(query, count, rng)
        draws *= at.scale[:, None]
        if at.borrowed.any():
            draws += np.sqrt(at.borrowed)[:, None] * rng.standard_normal(draws.shape[1:])
        return mean * at.scale + at.centre, draws

    def draws(
        self, columns: list[Array], at: Reading, noise: bool, count: int, rng: np.random.Generator
    ) -> Array:
        """Return (rows, outputs, count) joint draws."""
        mean, deviations = self.deviations(self.query(columns, at.t), at, noise, count, rng)
        return self.to_user(mean[:, None] + deviations.swapaxes(1, 2), at).swapaxes(1, 2)

    def gradient(self, columns: list[Array], at: Reading) -> Array:
        """Return (rows, outputs, columns) derivatives; NaN for labels and absent values."""
        encoder = self.training.encoder
        numeric = np.flatnonzero([encoder.levels[j] is None for j in encoder.active])
        where = encoder.active[numeric]
        positions = np.searchsorted(encoder.layout.owner, numeric)
        result = np.zeros((len(columns[0]), len(at.scale), len(columns)))
        for part, query in self._blocks(columns, at.t):
            by_basis = self._basis_slopes([column[part] for column in columns], where, query.F)
            grad_Z, by_trend = self.ensemble.gradient(query, by_basis)
            mean = self.ensemble.moments(query, False)[0] * at.scale + at.centre
            chain = self.training.transform.slope(mean, at.scale) * at.scale * at.keep
            slopes = grad_Z[..., positions] / encoder.span[where] + by_trend
            result[part, :, where] = slopes * chain[..., None]
        undefined = np.isnan(np.column_stack(columns)) | [v is not None for v in encoder.levels]
        return np.where(undefined[:, None], np.nan, result)

    def _basis_slopes(self, columns: list[Array], where: Array, F: Array) -> Array:
        """Differentiate the trend by central differences, which are exact for polynomials."""
        slopes = np.zeros((*F.shape, len(where)))
        relative = 1e-2 if self.state.get("trend_function") is None else 1e-6
        for position, index in enumerate(where if F.shape[1] > 1 else ()):
            step = relative * self.training.encoder.span[index]
            up, down = (
                self.query([c + sign * step * (j == index) for j, c in enumerate(columns)]).F
                for sign in (1, -1)
            )
            slopes[..., position] = (up - down) / (2 * step)
        return slopes

    def at_runs(self, with_std: bool) -> list[Array]:
        """Return the user's rows, own deviations included, given all the observed cells."""
        at, training = self.reading(), self.training
        query = self.query(training.columns, at.t)._replace(runs=np.arange(len(training.W)))
        with threads_for(len(training.W)):
            mean, variance = self.ensemble.moments(query, with_std)
        mean = mean * at.scale + at.centre
        results = [self.to_user(mean, at)]
        if with_std:
            results.append(self._std(mean, variance * (at.scale * at.widen) ** 2 + at.borrowed, at))
        return [result[training.group] for result in results]

    def leave_one_out(self, with_std: bool) -> tuple[Array, ...]:
        """Return the prediction of each of the user's rows given the other runs, and its std."""
        at, training = self.reading(), self.training
        with threads_for(len(training.W)):
            errors, variance = self.ensemble.leave_one_out
        passes = ~np.isnan(training.agreed)
        mean = np.where(passes, at.centre, training.W - errors * at.scale)
        results = [self.to_user(mean, at)]
        if with_std:
            noise = np.minimum(self.ensemble.head.noise_variance(at.t), variance)
            variance = (noise + (variance - noise) * at.widen**2) * at.scale**2
            results.append(self._std(mean, np.where(passes, 0.0, variance), at))
        return tuple(result[training.group[self.rows]] for result in results)


def normal_width(level: float) -> Array:
    """Return how many stds either side hold this probability."""
    return ndtri((1 + level) / 2)

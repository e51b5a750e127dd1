"""The runs as families take them: distinct, transformed and standardised."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._core.grids.field_gaps import GapFiller
from ..._core.kernels.parameters import Sites
from ..._core.linalg import Array
from ..checks import listed
from ..encoding import Encoder
from ..fill_values import swamps
from .constants import agree_despite_noise, constant_values, varying_outputs
from .copies import find_originals
from .query import Query, SharedWork
from .repeats import Repeats, find_repeats, merge, settings_of, stand_alone
from .runs import Runs
from .standardisation import Standardisation
from .transforms import Transform


def _variance_shares(values: Array) -> Array:
    """Return each output's variance over their mean; NaN for one that has no values."""
    is_seen = ~np.isnan(values).all(axis=0)
    variances = np.where(is_seen, Standardisation.of_outputs(values).scale ** 2, np.nan)
    return variances / np.nanmean(variances) if is_seen.any() else variances


def _transformed_noise(noise: Array, W: Array, transform: Transform) -> Array:
    """Carry each row's known variance to the transformed scale, by the delta method."""
    if transform.kind is None or not noise.any():
        return noise
    axis = 0 if transform.has_own_maps else None
    spread = np.nanmax(W, axis=axis, initial=1) - np.nanmin(W, axis=axis, initial=0)
    squared_slopes = transform.slope(W, spread) ** -2.0
    if transform.has_own_maps:  # it is shared out by the variances of y, and not of W
        squared_slopes *= _variance_shares(transform.inverse(W)) / _variance_shares(W)
    n_seen = np.sum(~np.isnan(W), axis=1)
    return noise * np.nansum(squared_slopes, axis=1) / np.maximum(n_seen, 1)


def _repeats_of(runs: Runs, noise: Array, keeps_repeats: bool) -> Repeats:
    """Decide which rows each distinct run stands for."""
    rows = Query.of(runs.encoder, list(runs.X.T), runs.t)
    originals = np.arange(len(runs.X))
    if runs.counts_repeats:
        originals = find_originals(rows, runs.Y, runs.noise)
        if np.any(originals != np.arange(len(originals))):
            rows = rows.take(originals)
    settings = settings_of(rows, heeds_decades=runs.counts_repeats)
    repeats = find_repeats(
        settings,
        runs.Y,
        noise[originals],
        originals,
        joins=not keeps_repeats,
        joins_noisy=runs.counts_repeats and (runs.t is None or runs.joins_noisy_curves),
    )
    if stand_alone(repeats.run_of_row):
        return repeats
    if not runs.counts_repeats:
        repeats = replace(repeats, counts=np.ones(len(repeats.counts)))
    return replace(repeats, X=merge(runs.X[originals], repeats.run_of_row))


def _distinct_inputs(runs: Runs, repeats: Repeats) -> Query:
    X = runs.X if repeats.X is None else repeats.X
    return Query.of(runs.encoder, list(X.T), runs.t)


@dataclass(frozen=True, eq=False)
class Filling:
    """What stands in the cells that only some runs of a field lack."""

    filler: GapFiller
    values: Array  # transformed, run by run
    cell_variance: Array  # (cells,) their variance, averaged over all the runs


@dataclass(frozen=True, eq=False)
class Decisions:
    """What has been settled about some runs, as a saved model holds it. None is yet to decide."""

    constant_values: Array | None = None
    repeats: Repeats | None = None
    filling: Filling | None = None
    standardisation: Standardisation | None = None


UNDECIDED = Decisions()


@dataclass(frozen=True, eq=False)
class Training(SharedWork):
    """What every member of an ensemble is conditioned on.

    If all the repeats among the user's rows agree, each setting is one run here, whose noise and
    nugget are divided by its count. A rounded copy of a row adds nothing to the count.
    """

    runs: Runs
    transform: Transform
    keeps_repeats: bool  # whether even rows that agree are separate runs
    inputs: Query  # the distinct runs
    W: Array  # (runs, outputs) transformed outputs; NaN in gaps and for constant outputs
    noise: Array | None  # (runs,) known variances of one reading, in the squared units of W
    standardisation: Standardisation
    constant_values: Array  # (outputs,) NaN for an output that varies
    run_of_row: Array  # for each of the user's rows, its run here
    counts: Array  # (runs,) how many readings each run is the mean of
    is_conflicting: Array  # mask of the user's rows that repeat a setting with another output
    source: Array | None = None  # set for a part of the user's rows: which they are
    is_subset: bool = False  # set if the local solver carries their parameters to more runs
    is_part_of_grid: bool = False  # set if more runs, of which these are a part, lie on a grid
    # Set where the runs are means of replicates: the multiple of the nugget that one reading has.
    noise_ratio: Array | None = None
    # Set for further cells of a field: the same runs in the cells that the members were fitted to.
    origin: "Training | None" = None

    @classmethod
    def of(
        cls,
        runs: Runs,
        transform: Transform,
        keeps_repeats: bool,
        standardise: Callable[[Array], Standardisation] = Standardisation.of_outputs,
        decided: Decisions = UNDECIDED,
        origin: "Training | None" = None,
    ) -> Self:
        """Transform the outputs, merge the repeats, and have `standardise` scale the result."""
        constants = decided.constant_values
        if constants is None:
            constants = constant_values(runs)
        # Blanking the constant cells of a large field would copy it, and gain nothing.
        Y = runs.Y if origin and transform.kind is None else varying_outputs(runs, constants)
        transform.check(Y, runs.target)
        W = transform.forward(Y)
        transform = transform.around(W)

        noise = runs.noise.copy()
        if runs.anchor is not None:
            noise[runs.anchor] = 0.0
        noise = _transformed_noise(noise, W, transform)

        repeats = decided.repeats or _repeats_of(runs, noise, keeps_repeats)
        unscaled = cls(
            runs=runs,
            transform=transform,
            keeps_repeats=keeps_repeats,
            inputs=_distinct_inputs(runs, repeats),
            W=merge(W, repeats.run_of_row),
            noise=merge(noise, repeats.run_of_row) if noise.any() else None,
            standardisation=Standardisation(np.zeros(W.shape[1]), np.ones(W.shape[1])),
            constant_values=constants,
            run_of_row=repeats.run_of_row,
            counts=repeats.counts,
            is_conflicting=repeats.is_conflicting,
            origin=origin,
        )._filled(decided.filling)

        W = unscaled.W
        if decided.standardisation is not None:
            units = decided.standardisation
        elif agree_despite_noise(runs) and noise.any():  # only the noise can set a scale
            units = Standardisation(np.fmax.reduce(W), np.full(W.shape[1], np.sqrt(noise.mean())))
        else:
            units = standardise(W)
        return replace(unscaled, standardisation=units)

    def _filled(self, filling: Filling | None) -> Self:
        """Return the runs with any gaps filled that no member can take."""
        return self

    @property
    def decisions(self) -> Decisions:
        """All that `of` would otherwise have to decide about these runs again."""
        X = None if stand_alone(self.run_of_row) else np.column_stack(self.inputs.columns)
        repeats = Repeats(self.run_of_row, self.counts, self.is_conflicting, X)
        return Decisions(self.constant_values, repeats, standardisation=self.standardisation)

    def with_runs(
        self, runs: Runs, *, is_part: bool = False, decided: Decisions = UNDECIDED
    ) -> "Training":
        """Prepare other runs in the same units, so that members can keep their parameters.

        A part of these runs keeps their constant outputs, though it may be too small to show them.
        """

        def held(W: Array) -> Standardisation:
            old = self.standardisation
            if runs.t is not None and not runs.is_field:
                return old
            new = Standardisation.of_outputs(W)  # for the outputs that used to be constant
            return Standardisation(
                np.where(self.is_modelled, old.centre, new.centre),
                np.where(self.is_modelled, old.scale, new.scale),
            )

        if is_part and decided.constant_values is None and not runs.is_from_format_1:
            constants = np.fmax(constant_values(runs), self.constant_values)
            decided = replace(decided, constant_values=constants)
        return self.of(runs, self.transform.without_reach(), self.keeps_repeats, held, decided)

    def on_runs(self, chosen: Array, decided: Decisions = UNDECIDED) -> "Training":
        """Return some of the distinct runs, in the same units."""
        rows = np.flatnonzero(np.isin(self.run_of_row, chosen))
        if self.noise_ratio is None:
            return self.with_runs(self.runs.take(rows), is_part=True, decided=decided)
        # Means and their noise cannot be had from the rows alone.
        kept, run_of_row = np.unique(self.run_of_row[rows], return_inverse=True)
        return replace(
            self,
            runs=self.runs.take(rows),
            inputs=self.inputs.take(kept),
            W=self.W[kept],
            noise=None if self.noise is None else self.noise[kept],
            run_of_row=run_of_row,
            counts=self.counts[kept],
            is_conflicting=self.is_conflicting[rows],
            source=None,
            noise_ratio=self.noise_ratio[kept],
        )

    def where_observed(self, values: Array, runs: Array | slice = slice(None)) -> Array:
        """Return values for the outputs of some runs, with NaN in any that were filled in."""
        return values if self.is_filled is None else np.where(self.is_filled[runs], np.nan, values)

    def with_nugget_known(self, level: float) -> "Training":
        """Return means whose nugget has become known noise, of this standardised variance."""
        assert self.noise_ratio is not None
        noise = level * self._mean_variance * self.noise_ratio
        if self.noise is not None:
            noise = noise + self.noise
        return replace(self, noise=noise, noise_ratio=np.zeros(self.n_runs))

    def of_outputs(self, columns: Array, decided: Decisions = UNDECIDED) -> "Training":
        """Return some varying outputs in the same units, on the runs that have them all."""
        if not self.has_gaps and np.array_equal(columns, np.arange(self.n_outputs)):
            return self
        W = self.W[np.ix_(self.run_of_row, columns)]
        rows = np.flatnonzero(~np.isnan(W).any(axis=1))
        runs = self.runs.part(rows, columns)
        centre, scale = self.standardisation.centre[columns], self.standardisation.scale[columns]
        transform = self.transform.of_outputs(columns)

        # Known noise is shared out in proportion to the outputs' variances.
        noise = np.zeros(len(rows))
        if self.noise is not None and transform.has_own_maps:
            shares = _variance_shares(self.transform.inverse(self.W))
            runs = replace(runs, noise=runs.noise * shares[columns].mean())
            noise = _transformed_noise(runs.noise, W[rows], transform)
        elif self.noise is not None:
            noise = self.noise[self.run_of_row[rows]] * np.mean(scale**2) / self._mean_variance
        repeats = decided.repeats or _repeats_of(runs, noise, self.keeps_repeats)
        run_of_row = repeats.run_of_row
        return Training(
            runs=runs,
            transform=transform,
            keeps_repeats=self.keeps_repeats,
            inputs=_distinct_inputs(runs, repeats),
            W=merge(W[rows], run_of_row),
            noise=merge(noise, run_of_row) if noise.any() else None,
            standardisation=Standardisation(centre, scale),
            constant_values=self.constant_values[columns],
            run_of_row=run_of_row,
            counts=repeats.counts,
            is_conflicting=repeats.is_conflicting,
            source=rows,
        )

    def by_gaps(self, columns: Array) -> list[Array]:
        """Divide some outputs into sets that the same runs have, the largest set first."""
        sets: dict[bytes, list[int]] = {}
        for column, is_gap in zip(columns, np.isnan(self.W[:, columns]).T, strict=True):
            sets.setdefault(is_gap.tobytes() + self._unknown_slopes(column), []).append(column)
        return [np.array(each) for each in sorted(sets.values(), key=len, reverse=True)]

    def _unknown_slopes(self, column: int) -> bytes:
        """Return a key that outputs share if the same slopes of theirs are unknown."""
        if self.runs.gradients is None:
            return b""
        return np.isnan(self.runs.gradients[:, column, self.encoder.continuous]).tobytes()

    @property
    def source_rows(self) -> Array:
        """The positions of this training's rows among all the user's."""
        return np.arange(len(self.runs.Y)) if self.source is None else self.source

    @property
    def encoder(self) -> Encoder:
        """What was learnt about the inputs."""
        return self.runs.encoder

    @property
    def n_runs(self) -> int:
        """The number of distinct runs."""
        return len(self.W)

    @property
    def n_outputs(self) -> int:
        """The number of outputs, constant ones included."""
        return self.W.shape[1]

    @cached_property
    def has_gaps(self) -> bool:
        """Whether some run lacks an output that varies, or a slope that it has of another."""
        has_slopes = self.runs.gradients is not None
        if has_slopes and len(self.by_gaps(np.flatnonzero(self.is_modelled))) > 1:
            return True
        return bool(np.any(np.isnan(self.W) & self.is_modelled))

    @cached_property
    def is_modelled(self) -> Array:
        """Mask of the outputs that are seen in some run, and are not constant."""
        return ~np.isnan(self.W).all(axis=0) & ~self.is_constant

    @property
    def is_constant(self) -> Array:
        """Mask of the outputs on which the runs all agree."""
        return ~np.isnan(self.constant_values)

    @cached_property
    def is_fill(self) -> Array:
        """Mask of those that hold a fill value, which nothing is to be interpolated from."""
        if self.runs.predates_format_3:
            return np.zeros(self.n_outputs, dtype=bool)
        return swamps(self.constant_values, self.runs.Y)

    @property
    def is_seen(self) -> Array:
        """Mask of the outputs that some run has."""
        return self.is_modelled | self.is_constant

    @property
    def is_filled(self) -> Array | None:
        """Mask of the values of W that were filled in, if any were."""
        return None

    @property
    def filling_variance(self) -> Array:
        """Each output's variance from filling or interpolating, averaged over the runs."""
        return np.zeros(self.n_outputs)

    @property
    def varies(self) -> bool:
        """Whether there is anything to model."""
        return bool(self.is_modelled.any())

    @cached_property
    def standardised(self) -> Array:
        """The (runs, outputs) standardised outputs; NaN in gaps, and 0 where none is modelled."""
        standardised = (self.W - self.standardisation.centre) / self.standardisation.scale
        return np.where(self.is_modelled, standardised, 0.0)

    @property
    def log_jacobian(self) -> float:
        """What standardising the outputs adds to a log likelihood; NaN if there is none."""
        if not self.varies or self.runs.is_field:
            return np.nan
        n_seen = np.sum(~np.isnan(self.W), axis=0)[self.is_modelled]
        return float(n_seen @ np.log(self.standardisation.scale[self.is_modelled]))

    @property
    def _mean_variance(self) -> float:
        return float(np.mean(self.standardisation.scale[self.is_modelled] ** 2))

    @cached_property
    def relative_noise(self) -> Array | None:
        """The known variance of one reading in each run, over the outputs' mean variance."""
        if self.noise is None or not self.varies:
            return None
        return self.noise / self._mean_variance

    def sites(self, power: float, least_jitter: float) -> Sites:
        """Return the runs as the core takes them."""
        noise = None if self.relative_noise is None else self.relative_noise / self.counts
        takes_nugget = (1.0 if self.noise_ratio is None else self.noise_ratio) / self.counts
        if self.runs.anchor is not None:
            takes_nugget[self.run_of_row[self.runs.anchor]] = 0.0
        return Sites(self.inputs.Z, self.encoder.layout, power, noise, takes_nugget, least_jitter)

    def refuse_conflicts(self, remedy: str) -> None:
        """Refuse repeats that an interpolating model cannot pass through."""
        if self.is_conflicting.any():
            rows = listed(self.source_rows[self.is_conflicting])
            raise ValueError(
                f"The same inputs have different outputs in rows {rows}, which "
                f"a model without a nugget cannot interpolate. {remedy}"
            )

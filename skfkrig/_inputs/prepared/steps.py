"""Known slopes as further runs: a slope g at x is a run at x + h, with the value y + g h.

So every kernel, warp and trend takes slopes as it is. A step has the error of its run, and is held
out with it.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..._core.kernels.log_scale import LogScale
from ..._core.kernels.parameters import Sites
from ..._core.kernels.shared_errors import SharedErrors
from ..._core.linalg import Array
from ..._core.validation.folds import Fold, Folds
from .query import Query
from .repeats import evened
from .training import Training
from .transforms import Transform
from .validation import Validation

# As shares of an input's range. A shorter step drowns in the jitter, and a longer one bends more.
STEP = 0.01  # [saved format]
_LEAST_STEP = 0.001  # [saved format]
_SHARE_OF_GAP = 0.25  # to the nearest setting, so that no step lands on another run [saved format]


@dataclass(frozen=True, eq=False, kw_only=True)
class SteppedTraining(Training):
    """The runs, and after them the steps."""

    errors: SharedErrors
    step_nugget: float  # a step's own share of the nugget, which is the error of its slope

    def sites(self, power: float, least_jitter: float) -> Sites:
        sites, is_run = super().sites(power, least_jitter), self.errors.is_origin
        return replace(
            sites,
            noise=None if sites.noise is None else sites.noise * is_run,
            takes_nugget=np.where(is_run, 1 / self.counts, self.step_nugget),
            shared=self.errors,
        )


@dataclass(frozen=True, eq=False)
class Steps:
    """One step for each slope that is known in all the outputs of some runs."""

    training: Training
    runs: Array  # (steps,) from which each starts
    inputs: Array  # (steps,) along which it goes, by position among the continuous columns
    lengths: Array  # (steps,) in the user's units, with a sign
    slopes: Array  # (steps, outputs) of the transformed outputs

    @classmethod
    def of(cls, training: Training) -> "Steps":
        """Return the steps of some runs, which are worked out once."""
        if training.runs.gradients is None:
            none = np.empty(0, dtype=int)
            return cls(training, none, none, np.empty(0), np.empty((0, training.n_outputs)))

        def find() -> Steps:
            slopes, lengths = _slopes_of_runs(training), _lengths(training.inputs)
            is_known = ~np.isnan(slopes).any(axis=1) & ~np.isnan(lengths)
            runs, inputs = np.nonzero(is_known & training.varies)
            return cls(training, runs, inputs, lengths[runs, inputs], slopes[runs, :, inputs])

        return training.once("steps", find)

    def __len__(self) -> int:
        return len(self.runs)

    @cached_property
    def origins(self) -> Array:
        """The run behind each row: the runs themselves, and then the steps."""
        return np.r_[: self.training.n_runs, self.runs]

    @cached_property
    def rows(self) -> Query:
        """The inputs of those rows."""
        runs = self.training.inputs
        X = np.column_stack(runs.columns).astype(float)[self.origins]
        X[self.training.n_runs + np.arange(len(self)), runs.continuous[self.inputs]] += self.lengths
        return Query.of(runs.encoder, list(X.T))

    @property
    def rises(self) -> Array:
        """The (steps, outputs) standardised change along each straight step."""
        return self.slopes * self.lengths[:, None] / self.training.standardisation.scale

    def rises_under(self, gradient: Array) -> Array:
        """Return the same under a member's (runs, outputs, continuous columns) gradient."""
        return gradient[self.runs, :, self.inputs] * self.lengths[:, None]

    def folds(self, of_runs: Folds) -> Folds:
        """Return folds that test the same runs in the same order, and leave out their steps too."""
        blocks = (
            Fold(np.flatnonzero(np.isin(self.origins, fold.left_out)), fold.tested)
            for fold in of_runs.each()
        )
        return Folds(alone=np.empty(0, dtype=int), blocks=tuple(blocks))

    def as_runs(self, step_nugget: float, bends: Array | float = 0.0) -> SteppedTraining:
        """Return the runs and the steps, whose standardised `bends` are added to their rises."""
        training, n_rows = self.training, len(self.origins)
        ends = training.W[self.runs] + (self.rises + bends) * training.standardisation.scale
        W = np.vstack([training.W, ends])
        noise = training.noise
        if noise is not None:  # `sites` drops the steps'; this keeps the mean, which a new run has
            noise = np.r_[noise, np.full(len(self), noise.mean())]
        runs = replace(
            training.runs,
            X=np.column_stack(self.rows.columns),
            Y=W,
            noise=np.zeros(n_rows) if noise is None else noise,
            groups=None,
            gradients=None,
            folds=None,
            fidelity=None,
        )
        is_conflicting = np.zeros(n_rows, dtype=bool)
        is_conflicting[training.run_of_row[training.is_conflicting]] = True
        shared = {field.name: getattr(training, field.name) for field in fields(Training)}
        return replace(
            SteppedTraining(**shared, errors=SharedErrors(self.origins), step_nugget=step_nugget),
            runs=runs,
            transform=Transform(),
            inputs=self.rows,
            W=W,
            noise=noise,
            run_of_row=np.arange(n_rows),
            counts=training.counts[self.origins],
            is_conflicting=is_conflicting,
            source=None,
        )

    def to_search(self, step_nugget: float, bends: Array | float = 0.0) -> SteppedTraining:
        """Return the same with the runs' own folds, in which no step is tested."""
        stepped, own = self.as_runs(step_nugget, bends), Validation.of(self.training)
        validation = Validation(
            kind=own.kind,
            settings=own.settings[self.origins],
            units=own.units[self.origins],
            fold_of_run=own.fold_of_run[self.origins],
            other_folds=self.folds(own.folds),
        )
        Validation.adopt(stepped, validation)
        return stepped


def transformed_gradients(training: Training) -> Array | None:
    """Return the rows' gradients as those of W; NaN where the transform has no finite slope."""
    given, W = training.runs.gradients, training.W[training.run_of_row]
    if given is None:
        return None
    dy_dW = training.transform.slope(W, training.standardisation.scale)[..., None]
    return np.divide(given, dy_dW, out=np.full(given.shape, np.nan), where=dy_dW != 0)


def _slopes_of_runs(training: Training) -> Array:
    """Return each run's (outputs, continuous columns) slopes of W, averaged over its repeats."""
    columns, of_rows = training.encoder.continuous, transformed_gradients(training)
    sums, counts = np.zeros((2, *training.W.shape, len(columns)))
    assert of_rows is not None
    np.add.at(sums, training.run_of_row, np.nan_to_num(of_rows[:, :, columns]))
    np.add.at(counts, training.run_of_row, ~np.isnan(of_rows[:, :, columns]))
    slopes = np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)
    return np.where(training.is_modelled[:, None], slopes, 0.0)


def _lengths(runs: Query) -> Array:
    """Return (runs, continuous columns) steps towards the middle; NaN where an input is absent.

    Along an input that spans decades, they are even on its log scale.
    """
    encoder, log_scale = runs.encoder, runs.suggested_log_scale
    places = encoder.scaled(runs.columns).T
    stretch = np.ones(places.shape)
    if log_scale is not None:
        places, stretch = LogScale(encoder.layout.per_input(log_scale.strengths)).apply(places)

    settings, setting_of_run = np.unique(evened(runs), axis=0, return_inverse=True)
    gaps = KDTree(settings).query(settings, k=2)[0][setting_of_run.ravel(), 1:]
    shares = np.clip(_SHARE_OF_GAP * gaps, _LEAST_STEP, STEP)

    lengths = np.where(places > 1 / 2, -shares, shares) / stretch
    lengths[np.isnan(places)] = np.nan
    inputs = np.searchsorted(encoder.active, encoder.continuous)
    return lengths[:, inputs] * encoder.span[encoder.continuous]

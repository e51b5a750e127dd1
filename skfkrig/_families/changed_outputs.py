"""What the members share that model the curves in another form: warped, aligned or as scores."""

from abc import abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from .._core.linalg import Array
from .._inputs.prepared.field_training import training_class
from .._inputs.prepared.query import Query, SharedWork
from .._inputs.prepared.repeats import stand_alone
from .._inputs.prepared.standardisation import Standardisation
from .._inputs.prepared.target import CurveTarget, Target
from .._inputs.prepared.training import Training
from .._inputs.prepared.transforms import Transform
from .._inputs.prepared.validation import Validation
from .ensemble import Ensemble
from .member import Description, Member


def with_outputs(
    training: Training, W: Array, units: Standardisation, t: Array | None = None
) -> Training:
    """Return the same runs with other outputs: curves on the grid t, or else separate numbers.

    Known noise keeps its size beside the outputs' variance, and the folds stay as they are.
    """
    target = Target(False, None, None) if t is None else CurveTarget(False, None, None, t)
    if t is not None and t is training.runs.t:
        target = training.runs.target
    is_modelled = ~np.isnan(W).all(0)
    noise, noise_of_rows = None, np.zeros(len(training.run_of_row))
    if training.relative_noise is not None:
        noise = training.relative_noise * np.mean(units.scale[is_modelled] ** 2)
        noise_of_rows = noise[training.run_of_row]
    Y = W if stand_alone(training.run_of_row) else W[training.run_of_row]
    runs = replace(training.runs, Y=Y, noise=noise_of_rows, target=target)
    # What a subclass knows of the old outputs is dropped.
    shared = {field.name: getattr(training, field.name) for field in fields(Training)}
    recoded = replace(
        training_class(runs)(**shared),
        runs=runs,
        transform=Transform(),
        inputs=replace(training.inputs, t=t) if t is not training.inputs.t else training.inputs,
        W=W,
        noise=noise,
        standardisation=units,
        constant_values=np.full(W.shape[1], np.nan),
        origin=None,
    )
    Validation.share(training, recoded)
    return recoded


def with_numbers(training: Training, W: Array) -> Training:
    """Return the same runs with separate numbers as their outputs."""
    return with_outputs(training, W, Standardisation.of_outputs(W))


def with_curves(training: Training, W: Array, t: Array) -> Training:
    """Return the same runs with other curves, each point with its own mean and variance."""
    if training.runs.is_field:
        return with_outputs(training, W, Standardisation.of_outputs(W), t)
    units = Standardisation.of_curves(W, t, centre_varies=True, scale_varies=True)
    return with_outputs(training, W, units, t)


def is_on_grid(training: Training, query: Query) -> bool:
    """Tell whether a query asks for the curves' own points."""
    return query.t is training.runs.t or np.array_equal(query.t, training.runs.t)  # type: ignore[arg-type]


def units_at(training: Training, query: Query) -> Standardisation:
    """Return the centre and the scale of the curves at a query's points."""
    grid, t = training.runs.t, query.t
    if query.cells is not None:
        units = training.standardisation
        return Standardisation(units.centre[query.cells], units.scale[query.cells])
    if grid is None or t is None or is_on_grid(training, query):
        return training.standardisation
    along = training.standardisation.along
    return query.once(training, lambda: along(t, grid, training.is_modelled)[0])


def own_query(training: Training) -> Query:
    """Return the query for the runs themselves as they were observed, which fills their gaps."""
    return replace(training.inputs, t=training.runs.t, run_indices=np.arange(training.n_runs))


@dataclass(frozen=True, eq=False)
class RecodedMember(SharedWork, Member):
    """A member whose inner members keep their parameters, and follow its runs when asked."""

    training: Training
    searched: Ensemble  # gives the inner parameters and weights; its own runs are not used

    @abstractmethod
    def _recode(self) -> Training:
        """Return the runs as the inner members take them."""

    def fitted_to(self, recoded: Training) -> Self:
        """Say that the inner members have just been fitted to these runs, which saves work."""
        self.once("recoded", lambda: recoded)
        self.once("inner", lambda: self.searched)
        return self

    @property
    def recoded(self) -> Training:
        """The runs as the inner members take them."""
        return self.once("recoded", self._recode)

    @property
    def inner(self) -> Ensemble:
        """The inner members, conditioned on those."""
        return self.once("inner", lambda: self.searched.conditioned(self.recoded))

    def conditioned(self, training: Training) -> "RecodedMember":
        return replace(self, training=training)

    def log_likelihood(self) -> float:
        """Return that of the recoded curves, which does not compare with other members'."""
        return self.inner.log_likelihood()

    def describe(self) -> Description:
        return self.inner.describe()

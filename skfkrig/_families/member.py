"""The one seam of a fit: what the rest of the package may ask of a fitted predictor."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from .._core.kernels.log_scale import LogScale
from .._core.kernels.parameters import Parameters
from .._core.linalg import Array
from .._core.solvers.noise import Noise
from .._core.validation.folds import Fold, Folds
from .._inputs.prepared.query import Query
from .._inputs.prepared.training import Training

if TYPE_CHECKING:
    from .ends.ending import Ending
    from .forms.warped_curves import Asinh
    from .numbers.grouped import Group
    from .numbers.stationary_member import StationaryMember

# [saved format]
GRADIENT_STEP = 1e-4  # of an input's range: trades rounding against the error of a difference

# From the steps that recode the outputs, such as ("warped", "components"), to that form's weight.
Forms: TypeAlias = dict[tuple[str, ...], float]

# Which runs a member holds out, if all would take too long: some at random, those that fit worst,
# or all none the less.
Tested: TypeAlias = Literal["sample", "suspects", "all"]


def after_step(step: str, forms: Forms, share: float = 1.0) -> Forms:
    """Return forms that are reached by one more step first, with a share of their weights."""
    return {(step, *steps): share * weight for steps, weight in forms.items()}


class Moments(NamedTuple):
    """A (rows, outputs) mean, and the variance around it."""

    mean: Array
    variance: Array


class LeftOut(NamedTuple):
    """The (runs, outputs) errors of held-out runs, observed less predicted; NaN if none."""

    errors: Array
    variances: Array


class AlongT(NamedTuple):
    """What a model with a correlation along t adds to the attributes and the summary."""

    kernel: str
    theta: float
    free_mean: bool
    solver: str


@dataclass(frozen=True, eq=False)
class Description:
    """A member in the terms of kriging, from which the fitted attributes are set."""

    parameters: Parameters
    sigma2: Array  # (outputs,) or (1,), standardised
    power: float = 2.0  # of the distances in the kernel [saved format]
    trend_terms: list[str] = field(default_factory=list)
    trend_coef: Array = field(default_factory=lambda: np.empty(0))  # on the transformed scale
    effective_theta: Array | None = None  # where theta alone misstates how fast the kernel falls
    log_scale: LogScale | None = None
    noise_varies: bool = False  # with the inputs
    jumps: tuple[str, ...] = ()  # each in words
    along_t: AlongT | None = None
    own_mean: Callable[[Query], Array] | None = None  # the user's terms in x and t, standardised
    curve_warp: "Asinh | None" = None  # the scale on which curves are kriged, if not their own
    local: str | None = None  # how the local solver made the model, if it did


class Member(Protocol):
    """A normal predictor of the standardised outputs of a `Training`.

    How it warps, aligns or projects those outputs is its own affair. A member never changes:
    it is a frozen dataclass of its training runs and its parameters. By inheriting from this
    class it gets a numerical gradient, folds by refitting, and no noise.
    """

    if TYPE_CHECKING:  # at run time a dataclass would take the property for its field's default

        @property
        def training(self) -> Training:
            """The runs that it is conditioned on."""

    @abstractmethod
    def moments(self, query: Query) -> Moments:
        """Return the prediction and its variance. For curves, the outputs are the query's t."""

    @abstractmethod
    def covariance(self, query: Query) -> Array:
        """Return (outputs, rows, rows) covariances; for curves, (rows, points, points)."""

    @abstractmethod
    def deviations(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        """Return (rows, outputs, count) joint deviations from the mean."""

    @abstractmethod
    def log_likelihood(self) -> float:
        """Return the log density of the standardised outputs."""

    @abstractmethod
    def conditioned(self, training: Training) -> "Member":
        """Return the member with the same parameters on other runs."""

    @abstractmethod
    def describe(self) -> Description:
        """Return what the attributes and the summary show, if this member is the one reported."""

    def mean(self, query: Query) -> Array:
        """Return the (rows, outputs) prediction alone, which is often far quicker."""
        return self.moments(query).mean

    def held_out(self, folds: Folds) -> LeftOut:
        """Predict the tested runs of each fold, with the parameters held."""
        return stacked(refitted(self, fold) for fold in folds.each())

    def held_out_moments(self, folds: Folds) -> Moments:
        """Return the same as predictions, in place of their errors."""
        errors, variances = self.held_out(folds)
        return Moments(self.training.standardised[folds.tested] - errors, variances)

    def gradient(self, query: Query) -> Array:
        """Return the mean's (rows, outputs, continuous columns) slopes, per unit of each input."""
        return query.differentiate(self.mean, GRADIENT_STEP)

    def noise(self, query: Query) -> Noise:
        """Return how new runs at these rows stray from the function."""
        return Noise.none()

    # What the later steps of a fit ask about its make-up. Most members keep these defaults.

    def testing(self, tested: Tested) -> "Member":
        """Return the member that holds out these runs. Most hold out all, whatever is asked."""
        return self

    def forms(self) -> Forms:
        """Return the forms in which the outputs are modelled; by default, as they are."""
        return {(): 1.0}

    def output_groups(self) -> "tuple[Group, ...]":
        """Return the groups of outputs that have models of their own; none if one serves all."""
        return ()

    def travel(self) -> float:
        """Return how far along t the runs' features move, if the member aligns them; else 0."""
        return 0.0

    def aligned_share(self) -> float:
        """Return the weight of its models that align features, whose std is sized on a template."""
        return float(self.travel() > 0)

    def unpinned(self) -> Array:
        """Mask the points at which a new row may differ from the runs, even where those agree."""
        return np.zeros(self.training.n_outputs, dtype=bool)

    def ending(self) -> "Ending | None":
        """Return the kriging of where its curves end, if they end at an event."""
        return None

    def levelled(self) -> "Member | None":
        """Return the member within it that has a model for each level of fidelity, if any does."""
        return None

    def n_dense_runs(self) -> int:
        """Return how many runs a new row is set against in one matrix; 0 if only its neighbours."""
        return self.training.n_runs

    def is_outgrown(self) -> bool:
        """Tell whether it has been conditioned on runs that its approximations cannot follow."""
        return False

    def is_linear(self) -> bool:
        """Tell whether it is a `stationary` member whose mean is a weighted sum of its runs."""
        return False

    def noise_ratio_at(self, query: Query) -> Array:
        """Return new runs' (rows, outputs) noise over its mean level, or what broadcasts to it."""
        return np.ones((1, 1))

    def left_out_noise_change(self) -> Array:
        """Return the change in each run's left-out variance, if it has no say in its own noise."""
        return np.zeros((1, 1))

    def as_searched(self) -> "Member":
        """Return the member on the runs that its parameters were searched on."""
        return self

    def stationary(self) -> "StationaryMember":
        """Return the kriging of separate outputs that gives the member its parameters."""
        raise AttributeError(f"This needs a kriging model, and not a {type(self).__name__}.")

    def around(self, kriging: "StationaryMember") -> "Member":
        """Return the member with another in place of its `stationary` one."""
        return kriging


def refitted(member: Member, fold: Fold) -> LeftOut:
    """Predict one fold's tested runs by conditioning a member on the runs that it keeps."""
    training = member.training
    on_others = member.conditioned(training.on_runs(fold.kept(training.n_runs)))
    query = training.inputs.take(fold.tested)
    mean, variance = on_others.moments(query)
    errors = training.standardised[fold.tested] - mean
    return LeftOut(errors, variance + on_others.noise(query).variance)


def stacked(parts: Iterable[LeftOut]) -> LeftOut:
    """Join the errors of several folds."""
    errors, variances = zip(*parts, strict=True)
    return LeftOut(np.vstack(errors), np.vstack(variances))


def with_blocks_refitted(member: Member, each_alone: LeftOut, folds: Folds) -> LeftOut:
    """Return `held_out` for a member that has a closed form only for single runs."""
    alone = LeftOut(each_alone.errors[folds.alone], each_alone.variances[folds.alone])
    return stacked([alone, *(refitted(member, block) for block in folds.blocks)])


def outer_products(values: Array, query: Query) -> Array:
    """Return the products of (rows, outputs) values, laid out as `Member.covariance` is."""
    if query.t is None:
        values = values.T
    return values[:, :, None] * values[:, None]

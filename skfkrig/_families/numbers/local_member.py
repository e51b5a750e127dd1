"""The member for many runs: the parameters of a search on some, and a `LocalSolver` on all."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.hashing import hashes, lowest
from ..._core.kernels.correlation import Correlation
from ..._core.kernels.output_warp import OutputWarp
from ..._core.linalg import TINY, Array
from ..._core.local.inducing import Basis, InducingSolver, Observations, sums_of
from ..._core.local.neighbours import KERNEL
from ..._core.local.solver import N_NEIGHBOURS, Correction, LocalSolver
from ..._core.solvers.new_sites import NewSites
from ..._core.solvers.noise import Noise
from ..._core.validation.folds import Folds, merged_folds
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.replicates import Replicates
from ..._inputs.prepared.subsets import searched_runs, subset_of
from ..._inputs.prepared.training import Training
from ..member import GRADIENT_STEP, Description, Member, Moments, Tested
from .replicated_member import shared_noise_ratio
from .stationary_member import StationaryMember, ThroughOutputWarp, trend_coefficients

_N_TESTED = 1500  # held-out runs: their RMSE is good to about 5%
_N_SUSPECTS = 200  # more find more bad runs in one trial, and spoil the model that they leave
N_UNEXPLAINED_RUNS = 500  # at which the mean unexplained variance is taken
_MOST_UNEXPLAINED_GROWTH = 10  # less would cost new fits for runs that only fill in
_SURFACE_BLOCK = 2048  # rows at which the noise's surface is asked at once


@dataclass(frozen=True, eq=False)
class LocalMember(ThroughOutputWarp):
    """Kriging of the settings' means, at a cost in proportion to their number."""

    training: Training
    searched: Array  # the runs that `kriging` has
    kriging: Member  # gives the kernel, the trend, any warp, sigma² and the shape of the noise
    inducing: Array  # (points, columns) as the kernel takes them
    mean_unexplained: float  # the variance outside their span at the other runs, over sigma²
    seen_share: float  # of the settings, those that the global weights are fitted to
    # These three are as all the runs show them.
    nugget: float
    prior_precision: float = 1.0  # of the global weights
    correction: Correction | None = None
    tested: Tested = "sample"

    @cached_property
    def _stationary(self) -> StationaryMember:
        return self.kriging.stationary()

    @cached_property
    def replicates(self) -> Replicates:
        """The runs by setting."""
        return Replicates.of(self.training)

    @cached_property
    def sigma2(self) -> Array:
        """Each output's, as the searched runs show it."""
        return self.kriging.describe().sigma2 / self._stationary.parameters.variance

    # Noise, over sigma²

    def noise_ratio_at(self, query: Query) -> Array:
        if not self._noise_varies:
            return np.ones((1, 1))
        starts = range(0, len(query.Z), _SURFACE_BLOCK)
        parts = (query.take(slice(start, start + _SURFACE_BLOCK)) for start in starts)
        return query.once(
            (self, "noise_ratio"), lambda: np.vstack([*map(self.kriging.noise_ratio_at, parts)])
        )

    @cached_property
    def _noise_varies(self) -> bool:
        return self.kriging.describe().noise_varies

    @cached_property
    def noise_ratio(self) -> Array:
        """One reading's multiple of the nugget at each setting."""
        noise_ratio = self.noise_ratio_at(self.replicates.inputs)
        if noise_ratio.size == 1:
            return np.ones(self.replicates.n_settings)
        return shared_noise_ratio(noise_ratio, self.training)

    def noise_of_means(self, nugget: float) -> Array:
        """Return the variance of each setting's mean under some nugget, over sigma²."""
        replicates = self.replicates
        parameters = replace(self._stationary.parameters, nugget=nugget)
        noise = parameters.noise(self.noise_ratio, replicates.known_noise)
        return np.asarray(noise / replicates.counts)

    # The solvers

    @cached_property
    def _error_variances(self) -> Array:
        """What the global model takes for the noise of each setting's mean."""
        return self.noise_of_means(self._stationary.parameters.nugget) + self.mean_unexplained

    def _observations(self) -> Observations:
        inputs, Y = self.replicates.inputs, self.replicates.means
        if (warp := self._stationary.output_warp()) is not None:
            Y, _ = warp.forward(Y)
        is_seen = hashes(inputs.Z) < self.seen_share
        sites = self._stationary.new_sites(inputs)
        return Observations(sites.Z, sites.F, Y, is_seen / self._error_variances)

    @cached_property
    def overall(self) -> InducingSolver:
        """The global model."""
        runs, subset = self._observations(), self._stationary.solver
        basis = Basis(subset.kernel, self.inducing)
        return InducingSolver(basis, runs, sums_of(basis, runs), subset.coef, self.prior_precision)

    def local_kernel(self, theta: Array) -> Correlation:
        """Return the kernel of the residuals, which has the global one's warp."""
        parameters = self._stationary.parameters
        return Correlation(KERNEL, 2.0, self.training.encoder.layout, theta, parameters.warp)

    @cached_property
    def solver(self) -> LocalSolver:
        """The global model with its correction."""
        correction = self.correction
        return LocalSolver(
            overall=self.overall,
            correction=correction,
            noise=self.noise_of_means(self.nugget),
            sigma2=self.sigma2,
            mean_unexplained=self.mean_unexplained,
            mean_error_variance=float(self._error_variances.mean()),
            local_kernel=None if correction is None else self.local_kernel(correction.theta),
        )

    def on_same_runs(self, changed: "LocalMember") -> "LocalMember":
        """Let a copy with other parameters share the work on the runs."""
        overall = self.overall
        if changed.prior_precision != self.prior_precision:
            overall = replace(overall, prior_precision=changed.prior_precision)
        vars(changed).update(overall=overall)
        return changed

    def conditioned(self, training: Training) -> "LocalMember":
        searched = searched_runs(training)
        kriging = self.kriging.conditioned(subset_of(training, searched))
        member = replace(self, training=training, searched=searched, kriging=kriging)
        overall = self.overall.for_runs(member._observations())  # far quicker than afresh
        vars(member).update(overall=replace(overall, rough_coef=member._stationary.solver.coef))
        return member

    def is_outgrown(self) -> bool:
        """Tell whether added runs lie where the inducing points do not reach."""
        runs, basis = self.overall.runs, self.overall.basis
        sample = runs.take(lowest(-hashes(runs.Z), N_UNEXPLAINED_RUNS))
        unexplained = basis.unexplained(basis.features(sample.Z, sample.F))
        return bool(unexplained.mean() > _MOST_UNEXPLAINED_GROWTH * self.mean_unexplained)

    # Predictions

    def output_warp(self) -> OutputWarp | None:
        return self._stationary.output_warp()

    @property
    def inner(self) -> Member:
        return _LocalKriging(self)

    # Held-out runs

    def testing(self, tested: Tested) -> "LocalMember":
        return self.on_same_runs(replace(self, tested=tested))

    def _tested_runs(self, runs: Array) -> Array:
        """Mask those of some runs that are to be predicted."""
        if self.tested == "all":
            return np.ones(len(runs), dtype=bool)
        replicates = self.replicates
        if self.tested == "sample":  # the highest hashes, since the lowest were searched on
            keys, count = -hashes(replicates.inputs.Z)[replicates.setting], _N_TESTED
            keys[replicates.first_runs] -= 1  # one run of each setting tells more than several
        else:
            keys, count = -self._misfits(), _N_SUSPECTS
        is_tested = np.zeros(len(runs), dtype=bool)
        is_tested[lowest(keys[runs], count)] = True
        return is_tested

    def _misfits(self) -> Array:
        """Return how far each run lies from the global model, beside the others' distances."""
        replicates = self.replicates
        residuals = self.overall.all_residuals[replicates.setting] + replicates.deviations
        return np.asarray(np.max(np.abs(residuals) / (residuals.std(axis=0) + TINY), axis=1))

    def steps(self, folds: Folds) -> Iterable[tuple[Array, Array]]:
        """Return the runs to leave out at each step, and the tests that it serves."""
        is_tested = self._tested_runs(folds.tested)
        if self.tested == "suspects":  # all at once, so that none spoils another's prediction
            return [(folds.tested[is_tested], np.flatnonzero(is_tested))]
        return merged_folds(folds, is_tested, hashes(self.training.inputs.Z))

    def log_likelihood(self) -> float:
        """Return that of the searched runs, in proportion to the number of all."""
        return self.kriging.log_likelihood() * self.training.n_runs / len(self.searched)

    def n_dense_runs(self) -> int:
        return 0

    def as_searched(self) -> Member:
        return self.kriging

    def _outline(self) -> str:
        """Say in a line how the model was made."""
        text = f"searched on {len(self.searched)} runs, {len(self.inducing)} inducing points"
        return text if self.correction is None else f"{text}, {N_NEIGHBOURS} neighbours"

    def describe(self) -> Description:
        description = self.kriging.describe()
        nugget = self.nugget * float(np.average(self.noise_ratio, weights=self.replicates.counts))
        warp = self._stationary.output_warp()
        return replace(
            description,
            parameters=replace(description.parameters, nugget=nugget),
            local=self._outline(),
            trend_coef=trend_coefficients(self.overall.coef, warp, self.training),
        )


@dataclass(frozen=True, eq=False)
class _LocalKriging(Member):
    """The answers of a `LocalMember`'s solver, on the scale that is kriged."""

    local: LocalMember

    @property
    def training(self) -> Training:
        return self.local.training

    def _sites(self, query: Query) -> NewSites:
        return self.local.kriging.stationary().new_sites(query)

    def _moments_by(self, solver: LocalSolver, query: Query) -> Moments:
        mean, variance = solver.moments(self._sites(query), with_variance=True)
        assert variance is not None
        return Moments(mean, variance)

    def mean(self, query: Query) -> Array:
        return self.local.solver.moments(self._sites(query), with_variance=False)[0]

    def moments(self, query: Query) -> Moments:
        return self._moments_by(self.local.solver, query)

    def covariance(self, query: Query) -> Array:
        return self.local.solver.covariance(self._sites(query))

    def deviations(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        return self.local.solver.deviations(self._sites(query), count, rng)

    def gradient(self, query: Query) -> Array:
        blocks = self.local.solver.blocks(len(query.Z))
        return np.vstack([self._block_gradient(query.take(rows)) for rows in blocks])

    def _block_gradient(self, query: Query) -> Array:
        """Return the slopes with each row's neighbours held: the mean steps as they change."""
        solver = self.local.solver
        patch = solver.patch(self._sites(query).Z)
        return query.differentiate(
            lambda moved: solver.mean_on(patch, self._sites(moved)), GRADIENT_STEP
        )

    def noise(self, query: Query) -> Noise:
        local = self.local
        parameters = replace(local.kriging.stationary().parameters, nugget=local.nugget)
        relative = parameters.noise(local.noise_ratio_at(query), local.replicates.mean_known_noise)
        return Noise.independent(local.sigma2 * relative, len(query.Z))

    def held_out_moments(self, folds: Folds) -> Moments:
        """Predict the runs that `tested` names, in a few merged folds. The others get NaN."""
        local, training = self.local, self.training
        means, variances = np.full((2, len(folds.tested), training.n_outputs), np.nan)
        setting = local.replicates.setting
        of_a_reading = local.solver.noise * local.replicates.counts
        for left_out, positions in local.steps(folds):
            runs = folds.tested[positions]
            solver = local.solver.without(np.unique(setting[left_out]))
            means[positions], variance = self._moments_by(solver, training.inputs.take(runs))
            noise = np.outer(of_a_reading[setting[runs]] / training.counts[runs], local.sigma2)
            variances[positions] = variance + noise
        return Moments(means, variances)

    def log_likelihood(self) -> float:
        return self.local.log_likelihood()

    def conditioned(self, training: Training) -> Member:
        return self.local.conditioned(training).inner

    def describe(self) -> Description:
        return self.local.describe()

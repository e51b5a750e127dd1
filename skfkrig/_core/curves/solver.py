"""What the predictors of curves at fixed covariance parameters share."""

from functools import cached_property

import numpy as np

from ..kernels.parameters import Parameters, Sites
from ..linalg import Array
from ..solvers.gls import variance_loss
from ..solvers.new_sites import NewSites
from ..solvers.noise import Noise
from .gaps import Curves, Frame
from .time_kernel import correlated_normals


class CurveSolver:
    """The base of the predictors of curves. The methods are those of `DenseSolver`.

    `sites` and `curves` are in the frame's order; new sites and results are in the user's.
    """

    sigma2: Array  # (1,), the process variance
    log_likelihood: float
    trend: Array  # (terms,), the trend's coefficients

    def __init__(self, sites: Sites, curves: Curves, frame: Frame, parameters: Parameters) -> None:
        self.sites = sites
        self.curves = curves
        self.frame = frame
        self.parameters = parameters
        self.kernel = sites.correlation(parameters)
        self.points = self.kernel.embed(sites.Z)
        self.time = curves.kernel.on(curves.t, parameters.time)

        # The variances, over sigma², of each run's own deviation and of a new run's.
        nugget, known_noise = sites.own_parts(parameters)
        self._own_noise = np.full(len(sites.Z), nugget + known_noise)
        self._new_noise = sites.new_noise(parameters)

    def _run_correlations(self, jitter: float) -> Array:
        """Return the lower triangle of K, the correlations among the runs."""
        K, _ = self.sites.matrix(self.parameters, self.kernel, self.points, jitter)
        return K

    def _set_variance(self, sum_of_squares: float, dof: int) -> None:
        """Set `sigma2` from the whitened residuals' sum of squares, or from known noise."""
        loss = variance_loss(np.array([sum_of_squares]), dof, self.parameters.precision)
        self.sigma2 = 1 / loss.precision

    def _set_log_likelihood(self, sum_of_squares: float, half_log_det: float, dof: int) -> None:
        """Set `log_likelihood`, from the parts of a likelihood that is not restricted."""
        loss = variance_loss(np.array([sum_of_squares]), dof, self.parameters.precision)
        self.log_likelihood = -loss.value - half_log_det - dof / 2 * np.log(2 * np.pi)

    @property
    def coef(self) -> Array:
        """The (terms, 1) trend coefficients."""
        return self.trend[:, None]

    def trend_curves(self, t: Array) -> Array:
        """Return the (terms, points) polynomials at scaled t, times their coefficients."""
        return self.trend[:, None] * self.curves.time_basis(t)

    def _scaled_t(self, new_sites: NewSites) -> Array:
        """Return the new sites' points on the solvers' scale."""
        assert new_sites.t is not None, "A prediction of curves needs its points."
        return self.frame.time(new_sites.t)

    def _cross(self, new_sites: NewSites) -> tuple[Array, Array]:
        """Return the (runs, rows) correlations r, and each row's prior variance over sigma²."""
        r = self.kernel.between(self.points, self.kernel.embed(new_sites.Z))
        prior_variance = np.full(len(new_sites.Z), self.kernel.variance)
        if new_sites.runs is not None:  # the rows are training runs, with their own deviations
            positions = np.argsort(self.frame.rows)[new_sites.runs]
            own_noise = self._own_noise[positions]
            r[positions, np.arange(len(positions))] += own_noise
            prior_variance += own_noise
        return r, prior_variance

    def _among(self, new_sites: NewSites) -> Array:
        """Return the (rows, rows) correlations among the new sites."""
        points = self.kernel.embed(new_sites.Z)
        return self.kernel.between(points, points)

    def noise(self, new_sites: NewSites) -> Noise:
        """Return new runs' own deviations, which are correlated along t as the curves are."""
        t, variance = self._scaled_t(new_sites), self._new_noise * self.sigma2[0]

        def draw(count: int, rng: np.random.Generator) -> Array:
            normals = correlated_normals(self.time, t, (len(new_sites.Z), count), rng)
            return np.sqrt(variance) * normals.swapaxes(1, 2)

        variances = np.full(len(t), variance)
        return Noise(variances, lambda: variance * self.time.correlation(t, t), draw)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the (runs, points) errors of leaving out whole runs, and their variances.

        They are NaN in the gaps, and where the other runs cannot predict.
        """
        errors, relative_variances = self._left_out
        return errors, relative_variances * self.sigma2

    @cached_property
    def _left_out(self) -> tuple[Array, Array]:
        """`_leave_one_out` in the user's order. It leaves out sigma², which may yet be rescaled."""
        errors, variances = self._leave_one_out()
        predictable = self._predictable()
        errors = np.where(predictable, errors, np.nan)
        variances = np.where(predictable, variances, np.nan)
        return self.frame.restore(errors), self.frame.restore(variances)

    def _leave_one_out(self) -> tuple[Array, Array]:
        """Return the errors, and their variances over sigma², in the frame's order."""
        raise NotImplementedError

    def _predictable(self) -> Array:
        """Mask the observed cells that the other runs can predict."""
        seen = self.curves.seen
        if self.curves.free_mean:  # a point's mean needs a second run
            return seen & (seen.sum(0) > 1)
        return seen

"""Every curve solver against the dense formulas on the observed cells."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from helpers import correlation, curves, dense_kriging, design, differences, with_gaps
from numpy.testing import assert_allclose

from skfkrig._core.curves.cells import CellLoss, CellSolver
from skfkrig._core.curves.em_filling import FilledSolver, Gaps, Precision
from skfkrig._core.curves.gaps import Curves, Frame
from skfkrig._core.curves.losses import CompositeLoss, JointLoss
from skfkrig._core.curves.monotone_solver import StaircaseSolver
from skfkrig._core.curves.time_kernel import TimeKernel
from skfkrig._core.kernels.kinds import Layout
from skfkrig._core.kernels.parameters import Parameters, Sites
from skfkrig._core.search.bounds import ParameterBounds
from skfkrig._core.search.objective import Objective
from skfkrig._core.solvers.new_sites import NewSites

PATTERNS = ["whole", "truncated", "late", "holes", "scattered"]
T_KERNELS = ["exponential", "matern52"]

N_RUNS = 9
N_POINTS = 8
ALL_RUNS = np.arange(N_RUNS)

THETA = np.array([4.0, 2.0])
NUGGET = 0.01
T_THETA = 3.0
WHITE_SHARE = 0.02


def in_x(A, B):
    return correlation(A, B, THETA, "matern52")


def among_runs(X):
    return in_x(X, X) + NUGGET * np.eye(len(X))


class Case:
    """A small problem, both as the solvers take it and as one dense matrix.

    The trend is x0 t under a free mean, and otherwise 1 + x0 + x1 t.
    """

    def __init__(self, pattern, free_mean, t_kernel="exponential", seed=0):
        self.free_mean = free_mean
        self.t_kernel = t_kernel
        self.X = design(N_RUNS, 2, seed)
        inner_points = np.sort(design(N_POINTS - 2, 1, seed)[:, 0])
        self.t = np.r_[0, inner_points, 1]
        self.Y = with_gaps(curves(self.X, self.t), pattern, seed)
        self.seen = ~np.isnan(self.Y)

        time = [T_THETA] if t_kernel == "exponential" else [T_THETA, WHITE_SHARE]
        self.parameters = Parameters("matern52", THETA, nugget=NUGGET, time=np.log(time))
        self.frame = Frame.of(self.seen, self.t)
        self.sites = Sites(self.X[self.frame.rows], Layout(np.zeros(2, int)))
        S = self.Y[np.ix_(self.frame.rows, self.frame.columns)]
        self.curves = Curves(
            S=np.nan_to_num(S),
            seen=~np.isnan(S),
            t=self.frame.time(self.t[self.frame.columns]),
            kernel=TimeKernel(t_kernel),
            free_mean=free_mean,
            F=self.x_basis(self.sites.Z),
            degrees=(1,) if free_mean else (0, 0, 1),
            backwards=self.frame.span < 0,
        )

    def x_basis(self, X):
        return X[:, :1] if self.free_mean else np.c_[np.ones(len(X)), X]

    def basis(self, X, t):
        """Return the mean's basis at each (row, point), row by row."""
        linear = np.sqrt(1.5) * (2 * t - 1)
        t_basis = linear[:, None] if self.free_mean else np.c_[np.ones((len(t), 2)), linear]
        terms = (self.x_basis(X)[:, None] * t_basis).reshape(len(X) * len(t), -1)
        if not self.free_mean:
            return terms
        # A free mean is a process in t of unbounded variance: off the grid, its interpolant.
        means = np.linalg.solve(self.in_t(self.t, self.t), self.in_t(self.t, t)).T
        return np.c_[terms, np.tile(means, (len(X), 1))]

    def in_t(self, a, b):
        smooth = correlation(a[:, None], b[:, None], T_THETA, self.t_kernel)
        if self.t_kernel == "exponential":
            return smooth
        return (1 - WHITE_SHARE) * smooth + WHITE_SHARE * (a[:, None] == b)

    def dense_at(self, X, t):
        """Return dense kriging at new inputs."""
        return self._dense(X, t, self.seen, cross=in_x(X, self.X), prior=in_x(X, X))

    def dense_at_runs(self, runs, seen):
        """Return dense kriging of some runs, nugget and all, from the cells in `seen`."""
        cross = among_runs(self.X)[runs]
        return self._dense(self.X[runs], self.t, seen, cross=cross, prior=cross[:, runs])

    def _dense(self, X, t, seen, cross, prior):
        cells = seen.ravel()
        whole_grid = np.kron(among_runs(self.X), self.in_t(self.t, self.t))
        return dense_kriging(
            whole_grid[cells][:, cells],
            self.basis(self.X, self.t)[cells],
            self.Y.ravel()[cells],
            np.kron(cross, self.in_t(t, self.t))[:, cells],
            self.basis(X, t),
            np.kron(prior, self.in_t(t, t)),
        )

    def objective(self, loss):
        """Return a loss as an objective, and the case's parameters as its vector."""
        unbounded = ParameterBounds("matern52", np.empty(0), np.empty(0), 2)
        vector = unbounded.vector(self.parameters)
        bounds = ParameterBounds("matern52", vector - 1, vector + 1, 2)
        return Objective(self.sites, loss, bounds), vector


@pytest.fixture(params=list(product(PATTERNS, [False, True], T_KERNELS)), ids=str)
def case(request):
    return Case(*request.param, seed=len(str(request.param)))


@pytest.fixture(params=[StaircaseSolver, CellSolver, FilledSolver])
def solver(request, case):
    if request.param is FilledSolver and case.seen.all():
        pytest.skip("There is nothing to fill.")
    return request.param(case.sites, case.curves, case.frame, case.parameters, restricted=True)


def dense_loss(fit, n_cells, restricted):
    """Return the negative log likelihood, with sigma² profiled out and no constant."""
    dof = n_cells
    log_det = fit["log_det"]
    if restricted:
        dof -= len(fit["coef"])
        log_det += fit["log_det_gram"]
    return (dof * (1 + np.log(fit["quad"] / dof)) + log_det) / 2


def assert_gradient(objective, vector):
    free = objective.bounds.free

    def value(x):
        moved = vector.copy()
        moved[free] = x
        return objective.value(moved)

    _, gradient = objective(vector)
    assert_allclose(gradient[free], differences(value, vector[free]), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("loss", [JointLoss, CellLoss])
def test_joint_likelihood(case, loss):
    fit = case.dense_at(case.X, case.t)
    weight = 0.5
    restrictions = [True] if case.free_mean else [True, False]  # a free mean is integrated out
    for restricted in restrictions:
        expected = weight * dense_loss(fit, case.seen.sum(), restricted)
        objective, vector = case.objective(loss(case.curves, restricted, weight))
        assert objective.value(vector) == pytest.approx(expected, abs=1e-8)
        assert_gradient(objective, vector)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_composite_likelihood(pattern):
    case = Case(pattern, free_mean=True)
    emphasis = np.linspace(0.5, 1.5, N_POINTS)
    expected = 0
    for y, seen, weight in zip(case.curves.S.T, case.curves.seen.T, emphasis, strict=True):
        if seen.sum() < 2:
            continue
        K = among_runs(case.sites.Z[seen])
        constant = np.ones((seen.sum(), 1))
        fit = dense_kriging(K, constant, y[seen], K, constant, K)
        expected += weight * dense_loss(fit, seen.sum(), restricted=True)

    objective, vector = case.objective(CompositeLoss(case.curves, emphasis=emphasis))
    assert objective.value(vector) == pytest.approx(expected, abs=1e-7)
    assert_gradient(objective, vector)


class Expected:
    """The dense predictions at three new rows, and how closely a solver should match them."""

    def __init__(self, case, solver):
        X = design(3, 2, seed=7)
        t = np.r_[case.t, -0.1, 0.33, 0.34, 1.2]
        if isinstance(solver, CellSolver) and case.free_mean:
            t = case.t  # off the grid, this solver interpolates a free mean by straight lines
        self.new_sites = NewSites(X, case.x_basis(X), t)

        fit = case.dense_at(X, t)
        self.mean = fit["mean"]
        self.coef = fit["coef"]
        self.sigma2 = fit["quad"] / (case.seen.sum() - len(self.coef))
        self.cov = self.sigma2 * fit["cov"]

        std_products = np.sqrt(np.outer(self.cov.diagonal(), self.cov.diagonal()))
        self.slack = np.full(self.cov.shape, 1e-8)
        if isinstance(solver, FilledSolver):  # simulated, to three standard errors
            self.slack += 0.25 * std_products
        self.slack_of_draws = self.slack + 0.07 * std_products

    def block(self, row):
        """Index one row's covariance along t."""
        n_points = len(self.new_sites.t)
        points = slice(row * n_points, (row + 1) * n_points)
        return points, points


@pytest.fixture
def expected(case, solver):
    return Expected(case, solver)


def test_estimates(solver, expected):
    assert_allclose(solver.sigma2, expected.sigma2, rtol=1e-8)
    assert_allclose(solver.trend, expected.coef[: len(solver.trend)], atol=1e-8)


def test_mean_and_variance(solver, expected):
    mean, variance = solver.moments(expected.new_sites, with_variance=True)
    assert_allclose(mean.ravel(), expected.mean, atol=1e-8)
    assert np.all(np.abs(variance.ravel() - expected.cov.diagonal()) < expected.slack.diagonal())


def test_covariance_along_t(solver, expected):
    for row, covariance in enumerate(solver.covariance(expected.new_sites)):
        block = expected.block(row)
        assert np.all(np.abs(covariance - expected.cov[block]) < expected.slack[block])


def test_joint_draws(solver, expected):
    draws = solver.deviations(expected.new_sites, 8000, np.random.default_rng(0))
    covariance = np.cov(draws.reshape(len(expected.cov), -1))
    assert np.all(np.abs(covariance - expected.cov) < expected.slack_of_draws)


def test_draws_of_one_row(solver, expected):
    rows = expected.new_sites
    first_row = NewSites(rows.Z[:1], rows.F[:1], rows.t)
    draws = solver.deviations(first_row, 8000, np.random.default_rng(0))[0]
    block = expected.block(0)
    assert np.all(np.abs(np.cov(draws) - expected.cov[block]) < expected.slack_of_draws[block])


def test_mean_at_the_runs_themselves(case, solver):
    runs = NewSites(case.X, case.x_basis(case.X), case.t, ALL_RUNS)
    mean, _ = solver.moments(runs, with_variance=False)
    assert_allclose(mean.ravel(), case.dense_at_runs(ALL_RUNS, case.seen)["mean"], atol=1e-8)


def test_leave_one_run_out(case, solver):
    errors, variances = solver.leave_one_out()
    rtol = 0.8 if isinstance(solver, FilledSolver) else 1e-6  # its variances are simulated
    for run, seen in enumerate(case.seen):
        others = case.seen.copy()
        others[run] = False
        if not others.any(0).all():  # some point rests on this run alone
            continue
        fit = case.dense_at_runs([run], others)
        assert_allclose(errors[run], case.Y[run] - fit["mean"], atol=1e-7)
        expected_variances = fit["cov"].diagonal() * solver.sigma2
        assert_allclose(variances[run, seen], expected_variances[seen], rtol=rtol)


@pytest.mark.parametrize("pattern", PATTERNS[1:])
@pytest.mark.parametrize("t_kernel", T_KERNELS)
def test_sweeps_converge_to_the_conditional_mean(pattern, t_kernel):
    # A free mean alone, for the solver and for the dense formulas.
    case = Case(pattern, free_mean=True, t_kernel=t_kernel)
    no_trend = replace(case.curves, F=case.curves.F[:, :0], degrees=())
    case.basis = lambda X, t: np.tile(np.eye(N_POINTS), (len(X), 1))
    exact = case.dense_at_runs(ALL_RUNS, case.seen)["mean"].reshape(N_RUNS, N_POINTS)

    precision = Precision(case.sites, no_trend, case.parameters)
    swept = precision.sweep(no_trend.S, 2000)
    solved = Gaps(precision, no_trend.seen).mean()
    assert_allclose(case.frame.restore(swept), exact, atol=1e-7)
    assert_allclose(case.frame.restore(solved), exact, atol=1e-8)

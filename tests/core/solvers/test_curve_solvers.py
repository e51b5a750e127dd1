"""Every curve solver against the dense formulas on the observed cells."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import correlation, curves, dense_kriging, design, differences, with_gaps
from numpy.testing import assert_allclose

from skfkrig._core.kernels.correlation import Layout
from skfkrig._core.kernels.parameters import Parameters, Sites
from skfkrig._core.kernels.time import TimeKernel
from skfkrig._core.search.bounds import ParameterBounds
from skfkrig._core.search.objective import Objective
from skfkrig._core.solvers.cells import CellLoss, CellSolver
from skfkrig._core.solvers.curve_losses import CompositeLoss, JointLoss
from skfkrig._core.solvers.curves import Curves, Frame
from skfkrig._core.solvers.em import FilledSolver, Gaps, Precision
from skfkrig._core.solvers.new_sites import NewSites
from skfkrig._core.solvers.staircase_solver import StaircaseSolver

PATTERNS = ["whole", "truncated", "late", "holes", "scattered"]
THETA, NUGGET, SHARE = np.array([4.0, 2.0]), 0.01, 0.02


class Case:
    def __init__(self, pattern, free, kernel="exponential", seed=0):
        self.X, self.free, self.kernel = design(9, 2, seed), free, kernel
        self.t = np.r_[0, np.sort(design(6, 1, seed)[:, 0]), 1]
        self.Y = with_gaps(curves(self.X, self.t), pattern, seed)
        self.seen = ~np.isnan(self.Y)
        self.frame = frame = Frame.of(self.seen, self.t)
        time = np.log([3.0] if kernel == "exponential" else [3.0, SHARE])
        self.parameters = Parameters("matern52", THETA, nugget=NUGGET, time=time)
        self.sites = Sites(self.X[frame.rows], Layout(np.zeros(2, int)))
        S = self.Y[np.ix_(frame.rows, frame.columns)]
        self.curves = Curves(
            np.nan_to_num(S),
            ~np.isnan(S),
            frame.time(self.t[frame.columns]),
            TimeKernel(kernel),
            free,
            self.x_basis(self.sites.Z),
            (1,) if free else (0, 0, 1),
            frame.span < 0,
        )

    def x_basis(self, X):
        return X[:, :1] if self.free else np.c_[np.ones(len(X)), X]

    def basis(self, X, t):
        """Return the trend at each (row, point), row by row."""
        slope = np.sqrt(1.5) * (2 * t - 1)
        in_t = slope[:, None] if self.free else np.c_[np.ones((len(t), 2)), slope]
        terms = (self.x_basis(X)[:, None] * in_t).reshape(len(X) * len(t), -1)
        # A free mean is a process in t of unbounded variance: off the grid, its interpolant.
        means = np.linalg.solve(self.in_t(self.t, self.t), self.in_t(self.t, t)).T
        return np.c_[terms, np.tile(means, (len(X), 1))] if self.free else terms

    def in_t(self, a, b):
        smooth = correlation(a[:, None], b[:, None], 3.0, self.kernel)
        return (
            smooth
            if self.kernel == "exponential"
            else (1 - SHARE) * smooth + SHARE * (a[:, None] == b)
        )

    def dense(self, new, t, seen=None, runs=None):
        cells = (self.seen if seen is None else seen).ravel()
        K = correlation(self.X, self.X, THETA, "matern52") + NUGGET * np.eye(9)
        cross = correlation(new, self.X, THETA, "matern52") if runs is None else K[runs]
        prior = correlation(new, new, THETA, "matern52") if runs is None else K[runs][:, runs]
        return dense_kriging(
            np.kron(K, self.in_t(self.t, self.t))[cells][:, cells],
            self.basis(self.X, self.t)[cells],
            self.Y.ravel()[cells],
            np.kron(cross, self.in_t(t, self.t))[:, cells],
            self.basis(new, t),
            np.kron(prior, self.in_t(t, t)),
        )

    def objective(self, loss):
        vector = ParameterBounds("matern52", np.empty(0), np.empty(0), 2).vector(self.parameters)
        return Objective(
            self.sites, loss, ParameterBounds("matern52", vector - 1, vector + 1, 2)
        ), vector

    def member(self, kind):
        return kind(self.sites, self.curves, self.frame, self.parameters, True)


@pytest.fixture(
    params=[
        (p, free, k)
        for p in PATTERNS
        for free in (False, True)
        for k in ("exponential", "matern52")
    ],
    ids=str,
)
def case(request):
    return Case(*request.param, seed=len(str(request.param)))


def assert_gradient(objective, vector):
    free = objective.bounds.free
    expected = differences(
        lambda x: objective.value(objective.bounds.moved(vector, free, x)), vector[free]
    )
    assert_allclose(objective(vector)[1][free], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("loss", [JointLoss, CellLoss])
def test_joint_likelihood(case, loss):
    fit = case.dense(case.X, case.t)
    for restricted in [True] if case.free else [True, False]:
        dof = case.seen.sum() - restricted * len(fit["coef"])
        expected = (
            dof * (1 + np.log(fit["quad"] / dof))
            + fit["log_det"]
            + restricted * fit["log_det_gram"]
        )
        objective, vector = case.objective(loss(case.curves, restricted, 0.5))
        assert objective.value(vector) == pytest.approx(expected / 4, abs=1e-8)
        assert_gradient(objective, vector)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_composite_likelihood(pattern):
    case, emphasis, expected = Case(pattern, True), np.linspace(0.5, 1.5, 8), 0
    K = correlation(case.sites.Z, case.sites.Z, THETA, "matern52") + NUGGET * np.eye(9)
    for y, seen, weight in zip(case.curves.S.T, case.curves.seen.T, emphasis, strict=True):
        if seen.sum() < 2:
            continue
        own, ones, dof = K[seen][:, seen], np.ones((seen.sum(), 1)), seen.sum() - 1
        fit = dense_kriging(own, ones, y[seen], own, ones, own)
        expected += (
            weight
            * (dof * (1 + np.log(fit["quad"] / dof)) + fit["log_det"] + fit["log_det_gram"])
            / 2
        )
    objective, vector = case.objective(CompositeLoss(case.curves, emphasis=emphasis))
    assert objective.value(vector) == pytest.approx(expected, abs=1e-7)
    assert_gradient(objective, vector)


@pytest.mark.parametrize("kind", [StaircaseSolver, CellSolver, FilledSolver])
def test_predictions(case, kind):
    if kind is FilledSolver and case.seen.all():
        pytest.skip("There is nothing to fill.")
    member, new = case.member(kind), design(3, 2, seed=7)
    # The dense solver interpolates a free mean by straight lines.
    t = case.t if kind is CellSolver and case.free else np.r_[case.t, -0.1, 0.33, 0.34, 1.2]
    fit, query = case.dense(new, t), NewSites(new, case.x_basis(new), t)
    sigma2 = fit["quad"] / (case.seen.sum() - len(fit["coef"]))
    cov = sigma2 * fit["cov"]
    mean, variance = member.moments(query, True)
    assert_allclose(mean.ravel(), fit["mean"], atol=1e-8)
    assert_allclose(member.sigma2, sigma2, rtol=1e-8)
    assert_allclose(member.trend, fit["coef"][: len(member.trend)], atol=1e-8)
    spread = np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))
    slack = 0.25 * spread * (kind is FilledSolver) + 1e-8  # simulated, to three standard errors
    assert np.all(np.abs(variance.ravel() - cov.diagonal()) < slack.diagonal())
    for row, block in enumerate(member.covariance(query)):
        own = np.s_[row * len(t) : (row + 1) * len(t)]
        assert np.all(np.abs(block - cov[own, own]) < slack[own, own])
    draws = member.deviations(query, 8000, np.random.default_rng(0)).reshape(len(cov), -1)
    assert np.all(np.abs(np.cov(draws) - cov) < slack + 0.07 * spread)
    alone = member.deviations(NewSites(new[:1], query.F[:1], t), 8000, np.random.default_rng(0))[0]
    assert np.all(
        np.abs(np.cov(alone) - cov[: len(t), : len(t)])
        < (slack + 0.07 * spread)[: len(t), : len(t)]
    )

    own = NewSites(case.X, case.x_basis(case.X), case.t, np.arange(9))
    assert_allclose(
        member.moments(own, False)[0].ravel(),
        case.dense(case.X, case.t, runs=np.arange(9))["mean"],
        atol=1e-8,
    )


@pytest.mark.parametrize("kind", [StaircaseSolver, CellSolver, FilledSolver])
def test_leave_one_run_out(case, kind):
    if kind is FilledSolver and case.seen.all():
        pytest.skip("There is nothing to fill.")
    member = case.member(kind)
    errors, variances = member.leave_one_out()
    for run, seen in enumerate(case.seen):
        others = case.seen & (np.arange(9) != run)[:, None]
        if others.any(0).all():
            fit = case.dense(case.X[[run]], case.t, others, [run])
            assert_allclose(errors[run], case.Y[run] - fit["mean"], atol=1e-7)
            expected = fit["cov"].diagonal() * member.sigma2
            assert_allclose(
                variances[run, seen], expected[seen], rtol=0.8 if kind is FilledSolver else 1e-6
            )


@pytest.mark.parametrize("pattern", PATTERNS[1:])
@pytest.mark.parametrize("kernel", ["exponential", "matern52"])
def test_sweeps_converge_to_the_conditional_mean(pattern, kernel):
    case = Case(pattern, True, kernel)
    plain = replace(case.curves, F=case.curves.F[:, :0], degrees=())
    precision = Precision(case.sites, plain, case.parameters)
    case.basis = lambda X, t: np.tile(np.eye(8), (len(X), 1))
    exact = case.dense(case.X, case.t, runs=np.arange(9))["mean"].reshape(9, 8)
    assert_allclose(case.frame.restore(precision.sweep(plain.S, 2000)), exact, atol=1e-7)
    assert_allclose(case.frame.restore(Gaps(precision, plain.seen).mean()), exact, atol=1e-8)

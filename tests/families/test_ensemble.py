"""The ensemble and its weights, against the plain formulas for a mixture."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import curves, design, surface, with_gaps
from numpy.testing import assert_allclose
from scipy.special import softmax

from skfkrig import FunctionalKriging, Kriging
from skfkrig._core.validation.folds import Folds
from skfkrig._families.ensemble import Ensemble
from skfkrig._families.family import Candidate
from skfkrig._families.transformed import InflatedMember
from skfkrig._families.weighing import cv_error, reweigh, weigh
from skfkrig._model.prediction import Predictor

X, NEW = design(14), design(5, seed=1)


def members_and_query(model, thetas):
    """Return a model's member at several values of theta, and a query for new rows."""
    member = model._fit.ensemble.reported
    members = tuple(
        replace(member, parameters=replace(member.parameters, theta=np.array(theta)))
        for theta in thetas
    )
    return members, Predictor.of(model._fit).query(list(NEW.T))


@pytest.fixture(params=["numbers", "curves"])
def model(request):
    fixed = {"kernel": "matern52", "theta": 1.0, "inference": "ml", "nugget": 1e-3}
    if request.param == "numbers":
        return Kriging(**fixed).fit(X, surface(X))
    return FunctionalKriging(**fixed).fit(X, with_gaps(curves(X, np.arange(6) / 5), "truncated"))


def test_moments_and_covariance_are_the_mixtures(model):
    members, query = members_and_query(model, [(1, 1), (9, 0.2), (0.1, 30)])
    weights = np.array([0.2, 0.5, 0.3])
    ensemble = Ensemble(members, weights, ("a",) * 3, members[0])
    means, variances = np.swapaxes([member.moments(query) for member in members], 0, 1)
    mean = np.tensordot(weights, means, 1)
    variance = np.tensordot(weights, variances + means**2, 1) - mean**2
    assert_allclose(ensemble.mean(query), mean)
    assert_allclose(ensemble.moments(query), [mean, variance])
    diagonals = np.einsum("kii->ki", ensemble.covariance(query))
    assert_allclose(diagonals.T if query.t is None else diagonals, variance)
    deviations = ensemble.draw(query, 20_000, np.random.default_rng(0))[1]
    assert_allclose(deviations.var(-1), variance, rtol=0.05)


def test_inflating_scales_every_spread_and_no_mean(model):
    (member,), query = members_and_query(model, [(2, 1)])
    inflated = InflatedMember(member, 4.0)
    assert_allclose(inflated.mean(query), member.mean(query))
    assert_allclose(inflated.moments(query).variance, 4 * member.moments(query).variance)
    folds = Folds.each_alone(len(X))
    assert_allclose(inflated.held_out_moments(folds)[1], 4 * member.held_out_moments(folds)[1])
    assert_allclose(inflated.covariance(query), 4 * member.covariance(query))
    loud, quiet = inflated.noise(query), member.noise(query)
    assert_allclose(loud.variance, 4 * quiet.variance)
    assert_allclose(loud.covariance(), 4 * quiet.covariance())
    rng = np.random.default_rng
    assert_allclose(inflated.deviations(query, 3, rng(0)), 2 * member.deviations(query, 3, rng(0)))
    assert_allclose(loud.draw(3, rng(0)), 2 * quiet.draw(3, rng(0)))


def test_weighing_follows_the_left_out_errors(model):
    (poor, good), _ = members_and_query(model, [(1e4, 1e4), (3, 0.5)])
    candidates = (Candidate.of("poor", poor), Candidate.of("good", good))
    assert weigh(candidates, "ml").model.members == (good,)
    averaged = weigh(candidates).model
    assert averaged.reported is good
    assert averaged.weight_of("good") > 0.9

    as_bad = replace(candidates[1], penalty=cv_error(poor) / cv_error(good), n_parameters=4)
    tied = weigh([candidates[0], as_bad])
    assert_allclose(tied.model.weights, [0.5, 0.5])
    assert tied.n_parameters == pytest.approx(2)

    inflated = weigh([replace(candidates[1], needs_inflation=True)]).model
    errors, variances = inflated.leave_one_out()
    assert np.nanmean(errors**2 / variances) == pytest.approx(1)


def test_new_runs_reweigh_the_members_by_bayes_rule():
    thetas = [(3, 0.5), (4, 0.3)]
    before, after = [], []
    for theta in thetas:
        model = Kriging(kernel="matern52", theta=theta, inference="ml").fit(X, surface(X))
        members, _ = members_and_query(model, thetas)
        before.append(model.log_likelihood_)
        after.append(model.update(NEW, surface(NEW)).log_likelihood_)
    prior = np.array([0.3, 0.7])
    ensemble = reweigh(Ensemble(members, prior, ("a", "a"), members[1]), model._fit.training)
    assert_allclose(ensemble.weights, softmax(np.log(prior) + after - before))
    assert ensemble.reported is ensemble.members[1]

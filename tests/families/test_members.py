"""One contract for every kind of member, with and without noise: its answers agree."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hard_curves import decay, discharge, resonance, saturating
from helpers import design, surface, with_gaps
from many_runs import small_sizes
from numpy.testing import assert_allclose

from skfkrig import FunctionalKriging, Kriging
from skfkrig._core.jumps.regions import Face, Jump
from skfkrig._core.validation.folds import Folds
from skfkrig._families.ensemble import Ensemble
from skfkrig._families.forms.completed import CompletedMember, completed, filled
from skfkrig._families.forms.components import search_components
from skfkrig._families.forms.decades import DecadesMember
from skfkrig._families.forms.warped_curves import Asinh, WarpedCurveMember, warped
from skfkrig._families.member import GRADIENT_STEP, Member, refitted
from skfkrig._families.numbers.stationary_member import JumpMember
from skfkrig._families.transformed import InflatedMember
from skfkrig._inputs.prepared.query import Query
from skfkrig._model.saving import formats

X, T = design(40), np.linspace(0, 1, 25)
NEW = 0.15 + 0.7 * design(4, seed=1)
N_DRAWS = 3000


def skewed(X):
    return np.exp(3 * np.sin(2 * X[:, 0]) + 2 * X[:, 1] ** 2 + np.abs(X[:, 0] - X[:, 1]) / 3)


def jittered(Y, noise):
    """Multiply each run by a factor of its own."""
    return (Y.T * np.exp(noise * np.random.default_rng(0).standard_normal(len(Y)))).T


def numbers(X, y, noise, **options):
    options = {"nugget": "estimate" if noise else 0.0, "outliers": "ignore"} | options
    return Kriging(**options).fit(X, jittered(y, noise))._fit.ensemble.reported


def curves(Y, noise, **options):
    options = {"likelihood": "joint", "inference": "reml", "kernel": "matern52"} | options
    model = FunctionalKriging(t=T, nugget=noise**2, outliers="ignore", **options)
    return model.fit(X, jittered(Y, noise))._fit.ensemble.members[0]


def stationary(noise):
    return numbers(X, surface(X), noise, trend="linear")


def warped_output(noise):
    member = numbers(X, skewed(X), 0)
    return replace(member, parameters=replace(member.parameters, nugget=noise**2))


def with_jump(noise):
    """The face passes through the first new row, which is therefore in doubt."""
    y = surface(X) + 3 * (X[:, 0] > NEW[0, 0])
    plain = numbers(X, surface(X), noise, trend="linear")
    training = numbers(X, y, noise, inference="reml").training
    jump = Jump((Face(np.eye(2 * X.shape[1])[0], NEW[0, 0] - 0.5),), varies_with=(1,))
    return JumpMember(**vars(plain.conditioned(training)), jumps=(jump,))


def replicated(noise):
    rows = X[:25].repeat(3, axis=0)
    return numbers(rows, 3 + surface(rows), noise or 1e-4, nugget="varying")


def local(noise):
    rows = design(300)
    with small_sizes():
        member = numbers(rows, skewed(rows), 0).testing("all")
    assert member.output_warp() is not None
    return replace(member, nugget=noise**2)


def sloped(noise):
    slopes = np.column_stack([skewed(X + step) - skewed(X - step) for step in 1e-6 * np.eye(2)])
    slopes[::2] = np.nan
    model = Kriging(kernel="matern52", nugget=noise**2, outliers="ignore")
    y = jittered(skewed(X), noise / 10)
    return model.fit(X, y, gradients=slopes / 2e-6)._fit.ensemble.members[0]


def grouped(noise):
    return numbers(X, np.c_[3 + surface(X), skewed(X)], noise)


@cache
def separable(noise):
    return curves(with_gaps(saturating(X, T), "truncated"), noise)


def own_mean(noise):
    return curves(decay(X, T) + np.sin(4 * X[:, :1] + T), noise, trend=decay)


def inflated(noise):
    return InflatedMember(separable(noise), 3.0)


def components(noise):
    training = curves(saturating(X, T), noise).training
    return search_components(training, Kriging(nugget=noise**2)._search_options())[0]


def with_filled_gaps(noise):
    filler = separable(noise)
    whole = completed(filler.training, filled(filler.training, filler))
    inner = Ensemble.single("components", components(noise).conditioned(whole))
    return CompletedMember(filler.training, inner, filler)


def warped_curves(noise):
    training, warp = separable(noise).training, Asinh(0.1, 3.0)
    inner = separable(noise).conditioned(warped(training, warp))
    return WarpedCurveMember(training, Ensemble.single("joint", inner), warp)


def decades(noise):
    large = Ensemble.single("joint", separable(noise))
    return DecadesMember(large.training, warped_curves(noise), large, 0.5, np.full(len(T), 0.02))


def aligned(noise):
    return curves(resonance(X, T), noise, align=True)


def ended(noise):
    return curves(discharge(X, T), noise, ends="event")


def levels(noise):
    def skewed_by_level(rows):
        return np.abs(np.sin(9 * rows[:, 0])) * (1 + rows[:, 1]) + rows[:, 1] * rows[:, 0] ** 2

    rows = np.r_[np.c_[X[:, 0], np.zeros(len(X))], np.c_[design(30, seed=2)[:, 0], np.ones(30)]]
    return numbers(rows, 5 + skewed_by_level(rows), noise, fidelity_feature=1)


def ensemble(noise):
    members = separable(noise), warped_curves(noise)
    return Ensemble(members, np.array([0.3, 0.7]), ("a", "b"), members[0], is_mixed=True)


BUILDERS = [stationary, warped_output, replicated, local, grouped, separable, own_mean, inflated]
BUILDERS += [components, with_filled_gaps, warped_curves, decades, aligned, ensemble, with_jump]
BUILDERS += [ended, levels, sloped]


@cache
def built(builder, noise):
    return builder(noise)


@pytest.fixture(params=[0, 0.02], ids=["exact", "noisy"])
def noise(request):
    return request.param


@pytest.fixture(params=BUILDERS, ids=lambda builder: builder.__name__)
def member(request, noise):
    return built(request.param, noise)


@pytest.fixture
def query(member):
    return Query.of(member.training.encoder, list(NEW.T), member.training.runs.t)


def assert_same_spread(variance, expected, member, rtol):
    """Aligned curves have a std that is no linear map of their features', so it agrees in size."""
    variance, expected = np.broadcast_arrays(variance, expected)
    if member.travel() > 0:
        assert 0.5 < np.sqrt(variance.mean() / expected.mean()) < 2
    else:
        assert_allclose(variance, expected, rtol=rtol, atol=1e-12 * expected.max())


def test_every_kind_of_member_is_tested():
    saved = {cls for cls, _ in formats._RECORDS.values() if Member in cls.__mro__}
    assert {type(built(builder, 0.02)) for builder in BUILDERS} == saved


def test_the_mean_and_the_covariance_agree_with_the_moments(member, query):
    mean, variance = member.moments(query)
    assert_allclose(member.mean(query), mean, atol=1e-9)
    diagonals = np.einsum("kii->ki", member.covariance(query))
    assert_same_spread(diagonals.T if query.t is None else diagonals, variance, member, 1e-3)


def test_draws_have_the_covariance(member, query):
    draws = member.deviations(query, N_DRAWS, np.random.default_rng(0))
    assert_same_spread(np.mean(draws**2, axis=-1), member.moments(query).variance, member, 0.15)
    draws = draws.swapaxes(0, 1) if query.t is None else draws
    covariance = member.covariance(query)
    misfit = draws @ draws.swapaxes(1, 2) / N_DRAWS - covariance
    assert np.linalg.norm(misfit) < (0.5 if member.travel() else 0.1) * np.linalg.norm(covariance)


def test_the_noise_agrees_with_itself(member, query, noise):
    found = member.noise(query)
    if noise == 0 and not member.describe().noise_varies:
        assert not found.variance.any()
        return
    assert found.variance.any()
    diagonals = np.einsum("...ii->...i", found.covariance())
    assert_same_spread(diagonals, found.variance, member, 1e-9)
    draws = found.draw(N_DRAWS, np.random.default_rng(0))
    assert_same_spread(np.mean(draws**2, axis=-1), found.variance, member, 0.15)


def test_the_gradient_is_that_of_the_mean(member, query):
    expected = query.differentiate(member.mean, GRADIENT_STEP / 3)
    assert_allclose(member.gradient(query), expected, atol=2e-3 * np.abs(expected).max())


def test_a_held_out_run_has_the_variance_of_a_new_one(member):
    """So the noise must pass through every map that the held-out errors do."""
    sizes = np.nanmean(member.training.standardised, axis=1)
    runs = np.argsort(sizes)[[len(sizes) // 8, len(sizes) // 2, -len(sizes) // 8]]
    folds = Folds(alone=runs)
    errors, variances = member.held_out(folds)
    for own_errors, own_variances, fold in zip(errors, variances, folds.each(), strict=True):
        with small_sizes():
            expected = refitted(member, fold)
        # A refit estimates sigma² afresh, and also any components and features.
        factor = 2 if member.travel() > 0 else 1.6
        assert 1 / factor < np.sqrt(np.nanmedian(own_variances / expected.variances)) < factor
        assert np.nanmedian((own_errors - expected.errors) ** 2 / expected.variances) < 1


def test_saving_changes_no_answer(member, query):
    loaded = formats._read(pickle.loads(pickle.dumps(formats._write(member))), member.training)
    assert type(loaded) is type(member)
    assert_allclose(loaded.moments(query), member.moments(query), rtol=1e-5, atol=1e-9)
    assert_allclose(loaded.noise(query).variance, member.noise(query).variance, rtol=1e-5)


@pytest.mark.parametrize(
    ("builder", "words"),
    [
        (warped_curves, "warped by asinh"),
        (decades, "for large values only"),
        (with_filled_gaps, "components"),
    ],
)
def test_a_member_names_its_forms(builder, words):
    forms = built(builder, 0).forms()
    assert any(words in step for steps in forms for step in steps)
    assert sum(forms.values()) == pytest.approx(1)

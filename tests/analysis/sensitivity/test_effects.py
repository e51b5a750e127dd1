import numpy as np
import pandas as pd
import pytest
from helpers import design
from numpy.testing import assert_allclose

from skfkrig import FunctionalKriging, Kriging
from skfkrig.analysis import (
    interaction_effects,
    main_effects,
    sobol_indices,
)
from skfkrig.design import MaxProSampler

T = np.linspace(0, 1, 6)


def test_sobol_indices_of_ishigami():
    space = [(-np.pi, np.pi)] * 3
    X = MaxProSampler(space, 200, random_state=0).sample()
    y = np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2
    found = sobol_indices(Kriging().fit(X, y), space=space)
    assert_allclose(found.first_order, [0.3139, 0.4424, 0], atol=0.03)
    assert_allclose(found.total_order, [0.5576, 0.4424, 0.2437], atol=0.03)
    assert found.first_order_error.max() < 0.02


def test_effects_of_curves_along_t_and_in_aggregate():
    X = design(25)
    space = [(0, 1)] * 2
    model = FunctionalKriging(t=T).fit(X, X[:, :1] * T + X[:, 1:] * T**2)
    sobol = sobol_indices(model, space=space)
    main = main_effects(model, space=space, n_values=2)
    assert_allclose(sobol.first_order_along_t[0], (T > 0) / (1 + T**2), atol=0.01)
    assert sobol.total_order[0] == pytest.approx(np.sum(T**2) / np.sum(T**2 + T**4), abs=0.01)
    assert_allclose(main.effects["x1"], np.outer([-0.5, 0.5], T**2), atol=0.01)
    assert_allclose(main.aggregate["x0"], [-0.25, 0.25], atol=0.01)
    assert_allclose(interaction_effects(model).effects["x0", "x1"], 0, atol=0.01)


def test_effects_on_an_objective():
    X = design(15)
    Y = pd.DataFrame({"mass": X[:, 0], "stress": 100 * X[:, 1]})
    model = Kriging(kernel="gaussian", inference="ml").fit(X, Y)
    options = {"space": [(0, 1)] * 2, "n_values": 2}

    both = main_effects(model, **options)
    assert_allclose(both.aggregate["x1"], [-25, 25], atol=0.1)
    assert both.output_names == ("mass", "stress")

    mass = main_effects(model, objective="mass", **options)
    assert_allclose(mass.effects["x0"], both.effects["x0"][:, 0])
    assert_allclose(mass.aggregate["x0"], [-0.5, 0.5], atol=0.01)
    assert (mass.mean, mass.t, mass.output_names) == (pytest.approx(both.mean[0]), None, ("mass",))

    # The function is taken before averaging: the mean square is 1/3, not 1/4.
    square = main_effects(model, objective=lambda y: y["mass"] ** 2, **options)
    assert_allclose(square.effects["x0"], [-1 / 3, 2 / 3], atol=0.01)
    product = interaction_effects(model, objective=np.prod, **options)
    assert_allclose(product.effects["x0", "x1"], [[25, -25], [-25, 25]], atol=0.5)

    with pytest.raises(ValueError, match="objective must be one of"):
        main_effects(model, objective="sag")

"""Blind kriging: a trend chosen from the data."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from .._core.kernels.trends import Effects, Term
from .._core.linalg import Array
from .._core.search.forward import Path, forward_path, short_ranged
from .._core.search.modes import refit
from .._core.search.optimisers import Mode, screen
from .._core.solvers.dense import DenseSolver
from .._families.state import State
from .._families.stationary import Problem, blend
from .._families.trends import term_names
from .._inputs.checks import count_or_auto
from .._inputs.training import Training
from .base.docstrings import with_shared_paragraphs
from .base.scalar import ScalarKriging

_MOST_TERMS = 25


@with_shared_paragraphs
class BlindKriging(ScalarKriging):
    """Kriging whose trend is found by Bayesian forward selection.

    The candidates are each input's linear and quadratic effects, a contrast for each label,
    and all products of two. With an input scaled to x in [-1, 1], its effects are
    ``sqrt(3/2) x`` and ``(3 x**2 - 2) / sqrt(2)``. The method is that of Joseph, Hung and
    Sudjianto (2008).

    Parameters
    ----------
    max_terms : int or "auto", default="auto"
        The length of the path; "auto" is a quarter of the runs, up to 25. A plug-in fit takes
        the count with the least leave-one-out error. "posterior" keeps the terms that stay
        significant, and averages that model with the one without a trend, by how clearly it
        is better.
    refit_theta : bool, default=True
        Whether to estimate theta again once the terms are chosen.
    {kernel}
    {inputs}
    {restarts}
    {running}

    Attributes
    ----------
    path_terms_ : list of str
        "1", then every term on the path in order of entry.
    cvpe_path_ : ndarray of shape (n_steps + 1,)
        The leave-one-out RMSE of the transformed outputs with 0, 1, ... terms, at the first
        estimate of theta.
    r2_path_ : ndarray of shape (n_steps + 1,)
        The share of the variation that those terms explain.
    candidate_effects_ : dict of str to float
        Each candidate's estimate before any has entered, largest first, up to a common factor.
    trend_weight_ : float
        The weight of the model with a trend. Below 0.5, the one without is reported.
    {attributes}

    Examples
    --------
    >>> from skfkrig import BlindKriging
    >>> from skfkrig.datasets import load_piston_slap
    >>> X, y = load_piston_slap(return_X_y=True)
    >>> paper = BlindKriging(kernel="gaussian", inference="ml", nugget=0, theta_bounds=(0.04, 16))
    >>> paper.fit(X, y).trend_terms_
    ['1', 'x0_l', 'x0_l*x5_l', 'x0_q*x5_l']
    """

    def __init__(
        self,
        *,
        max_terms: int | str = "auto",
        refit_theta: bool = True,
        kernel: str = "auto",
        power: float = 1.9,
        inference: str = "posterior",
        theta: Any = None,
        theta_bounds: Any = None,
        nugget: float | str = "auto",
        categorical_features: Any = "from_dtype",
        nested_features: Any = None,
        target_transform: Any = None,
        n_restarts: int | str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._store(locals())

    def _check_params(self) -> None:
        super()._check_params()
        count_or_auto(self.max_terms, "max_terms")

    def _estimate(self, state: State, training: Training) -> State:
        plain = self._problem(state, training)
        modes = plain.modes()
        path = select_terms(plain, modes[0], count_or_auto(self.max_terms, "max_terms"))
        scale = plain.state["scale"][training.live if training.live.any() else [0]]
        effects = path.effects[:, 0] * scale[0] if len(scale) == 1 else _rms(path.effects * scale)
        order = np.argsort(-np.abs(effects), kind="stable")
        names = term_names(training, [path.candidates[index] for index in order])
        attributes: State = {
            "path_terms_": term_names(training, path.terms),
            "cvpe_path_": _rms(path.cvpe * scale),
            "r2_path_": path.r2,
            "candidate_effects_": dict(zip(names, effects[order].tolist(), strict=True)),
        }
        # The path's errors flatter its start, to which theta was fitted. So the posterior takes
        # the whole path, and then judges the terms at the second estimate of theta.
        posterior = plain.settings.posterior
        terms = path.terms if posterior and self.refit_theta else path.best_terms()
        found = modes
        if self.refit_theta and len(terms) > 1:
            found = refit(modes[:2], _with_terms(plain, terms).outputs, plain.settings)
            if posterior and (kept := _significant(plain, terms, found[0])) != terms:
                terms, outputs = kept, _with_terms(plain, kept).outputs
                found = [
                    screen(replace(m.objective, likelihood=outputs), [m.vector])[0] for m in found
                ]
        if len(terms) == 1:
            return plain.result(modes, trend_weight_=0.0, **attributes)
        blind = _with_terms(plain, terms)
        weight = _trend_weight(plain, modes[0], blind, found[0]) if posterior else 1.0
        sides = [(weight, blind, found), (1 - weight, plain, modes)]
        state = blend(
            [
                (w, side.result(own, w > 0.25, trend_weight_=weight, **attributes))
                for w, side, own in sides
                if w
            ]
        )
        chosen = 2 * weight * (len(terms) - 1)  # each term is picked, and then estimated
        return state | {"terms": terms, "n_parameters": state["n_parameters"] + chosen}


def _with_terms(plain: Problem, terms: list[Term]) -> Problem:
    F = Effects(plain.runs.layout).basis(plain.runs.Z, terms)
    return replace(plain, outputs=replace(plain.outputs, F=F), state=plain.state | {"terms": terms})


def _conditioned(problem: Problem, mode: Mode) -> DenseSolver:
    return DenseSolver(problem.runs, problem.outputs.Y, problem.outputs.F, mode.parameters, "reml")


def _significant(plain: Problem, terms: list[Term], mode: Mode) -> list[Term]:
    """Drop, one at a time, the terms that the second estimate of theta shows to be idle."""
    while len(terms) > 1:
        sizes = _conditioned(_with_terms(plain, terms), mode).t_statistics()[1:]
        if sizes.min() > 3:
            break
        terms = [term for index, term in enumerate(terms) if index != 1 + sizes.argmin()]
    return terms


def _rms(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=-1))


def select_terms(problem: Problem, mode: Mode, max_terms: int | None) -> Path:
    """Run the forward selection from a constant-trend optimum."""
    runs, outputs, n = problem.runs, problem.outputs, len(problem.runs.Z)
    most = min(n // 4, _MOST_TERMS) if max_terms is None else min(max_terms, n - 3)
    is_free = problem.settings.posterior and problem.settings.theta is None
    parameters = short_ranged(mode.parameters) if is_free else mode.parameters
    return forward_path(
        DenseSolver(runs, outputs.Y, outputs.F, parameters, "ml"), runs.Z, outputs.Y, most
    )


def _trend_weight(plain: Problem, plain_mode: Mode, blind: Problem, blind_mode: Mode) -> float:
    """Weigh the trend by its leave-one-out gain, less a charge for having picked its terms."""

    def error(problem: Problem, mode: Mode) -> float:
        return float(np.mean(_conditioned(problem, mode).leave_one_out()[0] ** 2)) + 1e-30

    n, n_terms = blind.outputs.F.shape
    gain = n / 2 * np.log(error(plain, plain_mode) / error(blind, blind_mode))
    weight = float(expit((gain - (n_terms - 1)) / 4))
    return weight if 0.03 < weight < 0.97 else float(round(weight))

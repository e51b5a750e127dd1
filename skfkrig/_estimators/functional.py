"""Kriging for curves."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._core.kernels.profiles import KERNELS
from .._core.linalg import TINY, Array
from .._core.search.curves import ROUGH, Estimation
from .._core.search.first_stage import first_stage
from .._core.search.optimisers import Mode
from .._core.stacking import stacking_weights
from .._core.widening import optimism, widening_curve
from .._families.options import settings_of
from .._families.state import State, entry
from .._inputs.checks import check_count, check_number, check_option, warn
from .._inputs.training import Training
from .._model.prediction import Model
from .base.curves import Arranged, CurveKriging, standardisation
from .base.docstrings import with_shared_paragraphs


@with_shared_paragraphs
class FunctionalKriging(CurveKriging):
    """Kriging for curves that may be truncated, have holes, or each have their own grid.

    The correlation is a product of one over the inputs and one along t (Hung, Joseph and
    Melkote). y has a row for each curve, with NaN in the gaps.

    Parameters
    ----------
    {t}
    t_kernel : str, default="exponential"
        The kernel along t: any named `kernel`. With "exponential" the cost is linear in the
        grid. The others suit smooth curves on short grids.
    trend : {"curve", "blind", "flat"}, default="curve"
        A free mean curve with a variance that changes along t; terms in x and t chosen from the
        marginal profiles, as in the paper; or one number. The last two have one variance.
    likelihood : {"auto", "joint", "composite"}, default="auto"
        What sets theta: all cells together as in the paper, or the grid points taken as
        independent. "auto" fits both and weighs them by leave-one-run-out error; it is "joint"
        under ``inference="ml"`` and where runs share no grid.
    solver : {"auto", "exact", "em"}, default="auto"
        "auto" is exact unless there are too many holes, and then uses the paper's EM.
    em_tol : float, default=0.05
        EM stops when no parameter changes by more than this, relatively if it is above 1.
    em_max_iter : int, default=50
        After so many steps EM stops with a warning.
    {kernel}
    {inputs}
    {restarts}
    {running}

    Attributes
    ----------
    {curve_attributes}
    likelihood_weights_ : dict of str to float
        The weight of the models from each likelihood.
    em_n_iter_ : int
        The number of EM steps taken.
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import FunctionalKriging
    >>> t, X = np.linspace(0, 1, 30), np.linspace(1, 3, 9)[:, None]
    >>> Y = np.exp(-X * t)
    >>> Y[1::2, 20:] = np.nan
    >>> model = FunctionalKriging(t=t).fit(X, Y)
    >>> model.solver_, model.predict([[1.6]], t=[0.5, 1]).round(2)
    ('staircase', array([[0.45, 0.2 ]]))
    """

    def __init__(
        self,
        *,
        t: Any = None,
        t_kernel: str = "exponential",
        trend: str = "curve",
        likelihood: str = "auto",
        solver: str = "auto",
        em_tol: float = 0.05,
        em_max_iter: int = 50,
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
        check_option(self.t_kernel, "t_kernel", KERNELS)
        check_option(self.trend, "trend", ["curve", "blind", "flat"])
        check_option(self.likelihood, "likelihood", ["auto", "joint", "composite"])
        check_option(self.solver, "solver", ["auto", "exact", "em"])
        check_number(self.em_tol, "em_tol", 0)
        check_count(self.em_max_iter, "em_max_iter")

    def _likelihood(self, data: Arranged) -> str:
        if data.curves.own_grids:
            for name, refused in [("likelihood", "composite"), ("solver", "em")]:
                if getattr(self, name) == refused:
                    raise ValueError(
                        f"{name}={refused!r} needs runs that share a grid. Use 'auto'."
                    )
        is_plain = (
            self.inference in ("ml", "cv") or data.curves.own_grids or len(data.curves.t) == 1
        )
        return "joint" if self.likelihood == "auto" and is_plain else self.likelihood

    def _estimate(self, state: State, training: Training) -> State:
        free = self.trend == "curve"
        state = state | {
            "t_kernel": self.t_kernel,
            "free_mean": free,
            "exact": self.solver == "exact",
        }
        state |= {"terms": [()] * (not free), "degrees": [0] * (not free)}
        state |= standardisation(state, training, varying=free)
        data = Arranged.of(state, training)
        solver, likelihood = data.solver(state["exact"]), self._likelihood(data)
        settings = settings_of(self.get_params(deep=False), training)
        settings = replace(settings, time=data.curves.kernel.box(data.curves.t))
        if self.trend == "blind" and training.live.any():
            state["terms"], state["degrees"], settings = first_stage(
                data.runs, data.curves, settings
            )
            data = Arranged.of(state, training)
        scale = state["scale"][data.frame.columns]
        search = Estimation(data.runs, data.curves, scale, solver, settings, self.inference != "ml")
        found, steps = search.candidates(likelihood), 0
        state["by_em"] = solver == "em" or self.solver == "em"
        if state["by_em"] and "joint" in found and not data.curves.seen.all():
            found["joint"], steps = self._by_em(search, found["joint"][0])
        entries = [
            entry(
                1.0,
                search.by_least_error(mode) if self.inference == "cv" else mode.parameters,
                source=name,
            )
            for name, modes in found.items()
            for mode in modes
        ]
        if self.inference == "posterior" and not data.curves.seen.all() and solver != "em":
            entries += [_longer_memory(member) for member in entries]
        entries = self._weighed(state, training, entries)
        shares = {k: sum(e["weight"] for e in entries if e["source"] == k) + 0.0 for k in found}
        return state | {
            "members": entries,
            "head": None,
            "n_parameters": int(next(iter(found.values()))[0].objective.bounds.free.sum()),
            "attributes": {"likelihood_weights_": shares, "em_n_iter_": steps},
        }

    def _by_em(self, search: Estimation, start: Mode) -> tuple[list[Mode], int]:
        mode, steps, converged = search.by_em(start, self.em_tol, self.em_max_iter)
        if not converged:
            message = (
                f"EM did not converge in {steps} steps. Raise em_max_iter or em_tol, or use "
                "solver='exact'."
            )
            warn(ConvergenceWarning(message))
        return [mode], steps

    def _weighed(self, state: State, training: Training, entries: list[State]) -> list[State]:
        """Weigh candidates by their leave-one-run-out errors, heaviest first.

        The joint likelihood's variance suits the curves' small wiggles and not their level, so
        the posterior also stretches each variance to fit those errors.
        """
        posterior = self.inference == "posterior"
        if not posterior and len(entries) == 1:
            return entries
        errors, variances = np.swapaxes(
            [m.leave_one_out() for m in self._members(state, training, entries)], 0, 1
        )
        seen = np.isfinite(errors[0])
        if not seen.any() or not training.live.any():
            return entries[:1]
        # Each point counts alike, however few runs reach it.
        in_units = (errors * state["scale"] / np.sqrt(np.maximum(seen.sum(0), 1)))[:, seen]
        if not posterior:
            return [entries[np.sum(in_units**2, axis=1).argmin()]]
        for member, error, variance in zip(
            entries, errors[:, seen], variances[:, seen], strict=True
        ):
            member["stretch"] = (
                1.0 if member["hyper"]["gain"] else float(np.mean(error**2 / (variance + TINY)))
            )
        # The rough kernel is a hedge: it gets at most half the weight, and is never reported.
        named = np.array([self.kernel != "auto" or e["hyper"]["kernel"] != ROUGH for e in entries])
        weights = stacking_weights(in_units) / 2
        weights[named] += stacking_weights(in_units[named]) / 2
        order = np.argsort(-weights * named, kind="stable")
        return [entries[k] | {"weight": float(weights[k])} for k in order if weights[k]]

    def _widening(self, model: Model) -> Array:
        state, W, (errors, variances) = model.state, model.training.W, model.ensemble.leave_one_out
        # Where the scale stands on its floor, the true spread is smaller by a known factor.
        floored = (state["scale"] == state["scale"].min()) & (np.sum(~np.isnan(W), axis=0) > 4)
        known = np.ones(len(floored))
        known[floored] = np.clip(
            np.nanstd(W[:, floored], axis=0) / state["scale"][floored], 1e-6, 1
        )
        return known * widening_curve(errors / known, variances, state["t"], state["n_parameters"])

    def _filling_factor(self) -> float:
        """Hide seen cells in the shape of other runs' gaps, and see how well they are filled.

        Leaving whole runs out does not test the memory along t, on which filling relies.
        """
        state, Y = self._state, self._state["Y"]
        gaps, rng, sizes = np.isnan(Y), np.random.default_rng(0), []
        if state["inference"] != "posterior" or not gaps.any():
            return 1.0
        order = np.argsort(np.nanmean(Y, axis=1))  # so that the order of the rows has no say
        donors = order[gaps[order].any(1)]
        for fold in range(3):
            hidden, rows = np.zeros_like(gaps), order[fold::3]
            hidden[rows] = gaps[rng.choice(donors, len(rows))] & ~gaps[rows]
            hidden[(hidden | gaps).all(1)] = False
            hidden[:, (hidden | gaps).all(0)] = False
            if not hidden.any():
                continue
            trial = state | {"Y": np.where(hidden, np.nan, Y)}
            training = Training.from_state(trial)
            if Arranged.of(trial, training).curves.solver(state["exact"]):
                mean, std = self._build(trial, training).at_runs(with_std=True)
                hidden &= std > 0
                sizes.extend(np.abs(mean - Y)[hidden] / std[hidden])
        if not sizes:
            return 1.0
        return max(np.quantile(sizes, 0.95) / 1.96 * optimism(state["n_parameters"], len(Y)), 1.0)


def _longer_memory(member: State) -> State:
    """Offer a slower decay along t: the likelihood fits the wiggles, but gaps can be long."""
    time = member["hyper"]["time"].copy()
    time[0] -= 2
    return member | {"hyper": member["hyper"] | {"time": time}}

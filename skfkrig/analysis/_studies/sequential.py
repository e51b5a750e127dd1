"""Running a design in batches until the emulator is good enough."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._core.progress import showing
from ..._core.silence import silenced
from ..._estimators.base.access import best_level_rows
from ..._inputs.checks import check_count, check_number, check_option
from ..._inputs.pipelines import unwrap
from ..._inputs.printing import Column, Printout, Section, Tabular
from ..._inputs.targets import as_floats
from ...design import MaxProSampler, run_order
from ...design._space.factors import Factors
from .._emulator import unwrap_emulator
from .runs import FinishedRuns

# The default first batch. A smaller one may stop sooner, but on a less trustworthy error.
_INITIAL_RUNS_PER_FACTOR = 3
_MIN_INITIAL_RUNS = 8
# With fewer finished runs a left-out error means nothing, so the fit waits for the next batch.
_MIN_RUNS_TO_JUDGE = 3


@dataclass(frozen=True, eq=False, repr=False)
class SequentialFit(Tabular):
    """The outcome of `fit_until`.

    Attributes
    ----------
    model : estimator
        The last emulator.
    X, y : ndarray or DataFrame
        The finished runs and their outputs.
    n_runs, errors : ndarray of shape (n_batches,)
        The runs made by the end of each batch, and the error then.
    converged : bool
        Whether the target was met.
    """

    model: Any
    X: Any
    y: Any
    n_runs: Array
    errors: Array
    converged: bool

    def _columns(self) -> list[Column]:
        return [("n_runs", self.n_runs), ("error", self.errors)]

    def _printout(self) -> Printout:
        verdict = "met" if self.converged else "not met"
        title = f"SequentialFit: the target was {verdict}, with {len(self.X)} runs"
        return Printout(title, [Section.of(self._columns(), spaced=True)])


def fit_until(
    simulator: Callable[[Any], Any],
    space: Any,
    target: float,
    max_runs: int,
    *,
    relative_to: str | None = "std",
    estimator: Any = None,
    n_initial: int | None = None,
    batch_size: int = 4,
    t: Any = None,
    timeout: float | None = None,
    retries: int = 0,
    cache_dir: Any = None,
    simulator_id: str | None = None,
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = 0,
) -> SequentialFit:
    """Run a MaxPro design in batches until the emulator is good enough (Gul, 2016, section 3.6).

    Parameters
    ----------
    simulator : callable or Command
        As for `skfkrig.simulation.run_design`. It gets dicts if `space` is one. It returns a
        real number, one curve or field, or a dict of numbers.
    space : dict, list, int or DesignSpace
        The factors.
    target : float
        The leave-one-out RMSE at which to stop. That error is optimistic with few runs.
    max_runs : int
        The budget: the size of the design, which is run in the order of `run_order`.
    relative_to : {"std", "mean", None}, default="std"
        Whether `target` is a share of the outputs' std, of their mean as in the thesis, or is
        in their units. Of several named outputs, each must meet it.
    estimator : estimator or Pipeline, default=None
        The emulator to clone; by default `Kriging`, or `FunctionalKriging` for curves and fields.
        For a mesh, pass ``FunctionalKriging(t=coordinates)``.
    n_initial : int, default=None
        The size of the first batch; by default three for each factor, and at least 8.
    batch_size : int, default=4
        The size of the later ones.
    t, timeout, retries, cache_dir, simulator_id, n_jobs, verbose
        As for `skfkrig.simulation.run_design`.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the design. Keep it an int, and keep `max_runs`, to resume from a cache.

    Returns
    -------
    result : SequentialFit
        The emulator, its runs, and whether the target was met.

    Examples
    --------
    >>> from skfkrig.analysis import fit_until
    >>> result = fit_until(lambda x: x[0] ** 2 + x[1], 2, target=0.01, max_runs=40)
    >>> result.converged, len(result.y) < 40
    (True, True)
    """
    factors = Factors.parse(space)
    target = check_number(target, "target", 0)
    check_option(relative_to, "relative_to", ["std", "mean", None])
    max_runs = check_count(max_runs, "max_runs", 2)
    batch_size = check_count(batch_size, "batch_size")
    if n_initial is None:
        n_initial = max(_INITIAL_RUNS_PER_FACTOR * len(factors.items), _MIN_INITIAL_RUNS)
    n_initial = check_count(n_initial, "n_initial", 2)
    if estimator is not None:
        unwrap_emulator(estimator, "estimator")  # so that a wrong one costs no runs

    runs = FinishedRuns(
        factors,
        simulator,
        t=t,
        timeout=timeout,
        retries=retries,
        n_jobs=n_jobs,
        cache_dir=cache_dir,
        simulator_id=simulator_id,
        verbose=verbose,
    )
    periods = getattr(estimator, "periodic_features", None)  # a Pipeline's are in other units
    sampler = MaxProSampler(space, max_runs, periodic_features=periods, random_state=random_state)
    unordered = sampler.sample()
    design = runs.rows(unordered[run_order(unordered, space, periodic_features=periods)])
    batch_ends = [*range(n_initial, max_runs, batch_size), max_runs]
    batch_starts = [0, *batch_ends[:-1]]

    errors = []
    with runs.runner:
        for start, end in zip(batch_starts, batch_ends, strict=True):
            runs.run(design[start:end])
            # If no run at all has finished, the simulator is broken and `training_data` says so.
            if 0 < len(runs.done) < _MIN_RUNS_TO_JUDGE and end < max_runs:
                errors.append(np.inf)
                continue
            X, y = runs.training_data()
            # An early fit may be weak, which `errors` shows.
            with silenced(pattern=".*better than the mean"), showing(verbose, "fit"):
                model = runs.fitted(estimator, X, y)
            _, final = unwrap(model)
            error = _left_out_error(
                final, as_floats(y, fields=True), runs.has_curves(), relative_to
            )
            errors.append(error)
            converged = bool(error <= target) and runs.has_labels_of(design)
            if converged:
                break

    return SequentialFit(
        model=model,
        X=X,
        y=y,
        n_runs=np.array(batch_ends[: len(errors)]),
        errors=np.array(errors),
        converged=converged,
    )


def _left_out_error(model: Any, y: Array, is_curve: bool, relative_to: str | None) -> float:
    """Return the error to hold against the target. Named outputs have their own units."""
    is_judged = best_level_rows(model)
    y = y[is_judged]
    if is_curve or y.ndim == 1:
        return _relative_error(model.loo_rmse_, y, relative_to)
    residuals = np.ma.masked_invalid(model.loo_predict()[is_judged] - y)
    errors = np.sqrt((residuals**2).mean(axis=0)).filled(np.inf)
    return max(_relative_error(*pair, relative_to) for pair in zip(errors, y.T, strict=True))


def _relative_error(error: float, y: Array, relative_to: str | None) -> float:
    """Return an error divided by the outputs' mean or their std about the mean curve, if asked."""
    if relative_to is None or error == 0:
        return error
    Y = y.reshape(len(y), -1)
    is_ever_observed = ~np.isnan(Y).all(axis=0)
    Y = Y[:, is_ever_observed]
    if relative_to == "mean":
        size = abs(np.nanmean(Y))
    else:
        deviations = Y - np.nanmean(Y, axis=0)
        size = np.sqrt(np.nanmean(deviations**2))
    if size == 0:
        return np.inf
    return float(error / size)

"""Running a design in batches until the emulator is good enough."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from .._core.linalg import Array
from .._estimators.functional import FunctionalKriging
from .._estimators.kriging import Kriging
from .._inputs.checks import check_count, check_number, check_option
from .._inputs.pipelines import unwrap
from ..design import MaxProSampler, run_order
from ..design._factors import Factors
from ._runs import FinishedRuns


@dataclass(frozen=True, eq=False)
class SequentialFit:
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
    y: Array
    n_runs: Array
    errors: Array
    converged: bool


def _scaled(error: float, y: Array, relative_to: str | None) -> float:
    """Divide an error by the size of the outputs."""
    if relative_to is None or not error:
        return error
    Y = y.reshape(len(y), -1)
    Y = Y[:, ~np.isnan(Y).all(0)]
    deviations = Y - np.nanmean(Y, 0)
    size = abs(np.nanmean(Y)) if relative_to == "mean" else np.sqrt(np.nanmean(deviations**2))
    return float(error / size) if size else np.inf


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
    cache_dir: Any = None,
    simulator_id: str | None = None,
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = 0,
) -> SequentialFit:
    """Run a MaxPro design in batches until the emulator is good enough (Gul, 2016, section 3.6).

    Parameters
    ----------
    simulator : callable
        As for `skfkrig.simulation.run_design`. It gets dicts if `space` is one.
    space : dict, list, int or DesignSpace
        The factors.
    target : float
        The leave-one-out RMSE at which to stop. That error is optimistic with few runs.
    max_runs : int
        The budget: the size of the design, which is run in the order of `run_order`.
    relative_to : {"std", "mean", None}, default="std"
        Whether `target` is a share of the outputs' std, of their mean as in the thesis, or is
        in their units.
    estimator : estimator or Pipeline, default=None
        The emulator to clone; by default `Kriging`, or `FunctionalKriging` for curves.
    n_initial : int, default=None
        The size of the first batch; by default three for each factor, and at least 8.
    batch_size : int, default=4
        The size of the later ones.
    cache_dir, simulator_id, n_jobs, verbose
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
    factors, target = Factors.parse(space), check_number(target, "target", 0)
    check_option(relative_to, "relative_to", ["std", "mean", None])
    max_runs = check_count(max_runs, "max_runs", 2)
    batch_size = check_count(batch_size, "batch_size")
    first = max(3 * len(factors.items), 8) if n_initial is None else n_initial
    first = check_count(first, "n_initial", 2)
    if estimator is not None and not hasattr(unwrap(estimator)[1], "loo_predict"):
        raise TypeError("estimator must be or end in a skfkrig estimator.")
    runs = FinishedRuns(
        factors,
        simulator,
        n_jobs=n_jobs,
        cache_dir=cache_dir,
        simulator_id=simulator_id,
        verbose=verbose,
    )
    whole = MaxProSampler(space, max_runs, random_state=random_state).sample()
    design, counts, errors = runs.rows(whole[run_order(whole, space)]), [0], []
    with runs.kept_on_error():
        for count in [*range(first, max_runs, batch_size), max_runs]:
            runs.make(design[counts[-1] : count])
            counts.append(count)
            if len(runs.done) < 3 and count < max_runs and runs.done:
                errors.append(np.inf)
                continue
            X, y = runs.data()
            default = Kriging if y.ndim == 1 else FunctionalKriging
            model = default(**runs.kinds()) if estimator is None else clone(estimator)
            with warnings.catch_warnings():  # an early fit may be weak; `errors` says so
                warnings.filterwarnings("ignore", ".*better than the mean")
                error = unwrap(model.fit(X, y))[1].loo_rmse_
            errors.append(_scaled(error, y, relative_to))
            if converged := bool(errors[-1] <= target) and runs.has_labels_of(design):
                break
    return SequentialFit(model, X, y, np.array(counts[1:]), np.array(errors), converged)

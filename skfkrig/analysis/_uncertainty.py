"""From a simulator to an uncertainty band in one call."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.linalg import Array, blocks
from .._estimators.functional import FunctionalKriging
from .._estimators.insitu import InSituEmulator
from .._inputs.checks import check_count, generator, listed
from .._inputs.tables import (
    for_users,
    to_array,
)
from .._inputs.transforms import candidate_transforms
from .._model.propagation import Propagation, read_probabilities, summarise
from ..design import MaxProSampler
from ..design._draws import input_draws
from ..design._factors import Factors
from ..design._pairs import Geometry
from ..design._subset import select
from ..simulation._cache import Cache, key_of
from ._runs import FinishedRuns


@dataclass(frozen=True, eq=False)
class UncertaintyStudy(Propagation):
    """A `Propagation`, with the runs and the emulator behind it.

    Attributes
    ----------
    X : ndarray or DataFrame of shape (n_runs, n_features)
        The finished runs, earlier ones included.
    y : ndarray of shape (n_runs,) or (n_runs, n_points)
        Their outputs.
    model : InSituEmulator or FunctionalKriging
        The emulator; the second if some curves have gaps.
    loo_rmse : float
        Its leave-one-run-out error, in the units of y.
    relative_error : float
        That error over the output's std. Trust the band when it is well below 1, say 0.1.
    n_new_runs : int
        The runs that this call added.
    """

    X: Any
    y: Array
    model: Any
    loo_rmse: float
    relative_error: float
    n_new_runs: int


def _earlier(runs: FinishedRuns, previous: Any) -> None:
    """Take on the runs of an earlier study, and those in the cache with these inputs."""
    if previous is not None:
        runs.add(runs.rows(previous.X), previous.y)
    if runs.options["cache_dir"] is not None:
        factors = runs.factors
        cache = Cache.at(runs.options["cache_dir"], runs.simulator, runs.options["simulator_id"])
        for row, output in cache.runs():
            fits = (
                set(row) == set(factors.names) if factors.named else len(row) == len(factors.items)
            )
            if fits and isinstance(row, dict) == factors.named:
                runs.add(runs.rows(runs.table([row])), [output])


def _still_needed(runs: FinishedRuns, design: list[Any], n_extra: int) -> list[Any]:
    """Return the nominal run, and those rows of a fresh design that best complement other runs.

    The choice ignores which of the design's own rows are done, so a repeated or resumed call
    makes the same one.
    """
    factors, own, others = runs.factors, set(map(key_of, design)), []
    for key, (row, _) in sorted(runs.done.items()):
        try:
            if key not in own:
                others.append(factors.to_unit(runs.table([row]))[0])
        except ValueError:  # it has a label or a held value that the inputs no longer take
            continue
    U = np.reshape(others, (-1, len(factors.items)))
    U = U[~(np.abs(U - 0.5) > 0.499).any(1)]  # runs far in the tails say little
    count = min(max(len(design) - 1 - len(U), n_extra), len(design) - 1)
    fresh = factors.to_unit(runs.table(design))
    geometry = Geometry.of(np.vstack([U, fresh]), factors.is_label)
    chosen = select(fresh[1:], geometry, count, np.vstack([fresh[:1], U]), 0, sweeps=0)
    return [design[0], *(design[1 + row] for row in np.sort(chosen))]


def propagate_uncertainty(
    simulator: Callable[[Any], Any],
    distributions: Any,
    nominal: Any,
    n_runs: int = 10,
    *,
    quantiles: Any = (0.025, 0.975),
    n_samples: int = 2048,
    include_emulator: bool = False,
    target_transform: Any = "auto",
    previous: UncertaintyStudy | None = None,
    n_extra: int = 3,
    cache_dir: Any = None,
    simulator_id: str | None = None,
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = 0,
) -> UncertaintyStudy:
    """Find the distribution of a simulator's output from a few runs (Gul, 2016, chapter 2).

    It builds a MaxPro design around the nominal run, runs it, fits an `InSituEmulator`, and
    propagates the inputs' distributions through that.

    Parameters
    ----------
    simulator : callable
        As for `skfkrig.simulation.run_design`. It gets dicts if `distributions` is one.
    distributions : dict or list
        The inputs' frozen scipy.stats distributions, or any factors of a design space.
    nominal : dict or array-like of shape (n_features,)
        The nominal input.
    n_runs : int, default=10
        The number of runs besides the nominal one.
    quantiles, n_samples, include_emulator
        As for `skfkrig.InSituEmulator.propagate`.
    target_transform : None, "log", "auto" or transformer, default="auto"
        As for the estimators.
    previous : UncertaintyStudy, default=None
        An earlier study of the same simulator, whose runs are reused. So are those in the cache.
    n_extra : int, default=3
        The runs to add when the distributions have changed. More are added if fewer than
        `n_runs` would otherwise lie within the new distributions.
    cache_dir, simulator_id, n_jobs, verbose
        As for `skfkrig.simulation.run_design`.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the design and the draws. Keep it an int to resume from a cache.

    Returns
    -------
    result : UncertaintyStudy
        The band, and the error that says whether to trust it.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> from skfkrig.analysis import propagate_uncertainty
    >>> study = propagate_uncertainty(lambda x: [x[0], x[0] + x[1]], [norm(), norm()], [0, 0])
    >>> study.std.round(1), len(study.y)
    (array([1. , 1.4]), 11)
    """
    if hasattr(simulator, "predict") and not callable(simulator):
        raise TypeError(
            "propagate_uncertainty runs a simulator. For a fitted model, use "
            "InSituEmulator.propagate, or take quantiles of its predictions at sampled inputs."
        )
    factors, rng = Factors.parse(distributions), generator(random_state)
    levels = read_probabilities(quantiles)
    n_runs, n_extra = check_count(n_runs, "n_runs", 2), check_count(n_extra, "n_extra", 0)
    check_count(n_samples, "n_samples", 2)
    candidate_transforms(target_transform, np.empty((0, 1)))  # fail before the runs, not after
    runs = FinishedRuns(
        factors,
        simulator,
        n_jobs=n_jobs,
        cache_dir=cache_dir,
        simulator_id=simulator_id,
        verbose=verbose,
    )
    if len(factors.read_rows(nominal, "nominal")) != 1:
        raise ValueError(f"nominal must be one row of the inputs {listed(factors.names)}.")
    sampler = MaxProSampler(distributions, n_runs + 1, fixed=nominal, random_state=rng)
    design = runs.rows(sampler.sample())
    _earlier(runs, previous)
    n_earlier = len(runs.done)
    with runs.kept_on_error():
        runs.make(_still_needed(runs, design, n_extra))
        X, y = runs.data()
        options = runs.kinds() | {"target_transform": target_transform}
        samples = for_users(input_draws(distributions, factors, n_samples, rng)[0])
        if np.isnan(y).any():
            model: Any = FunctionalKriging(**options).fit(X, y)
            band = summarise(_gappy_samples(model, samples, include_emulator, rng), levels, False)
        else:
            anchor = to_array(runs.table(design[:1]).columns)[0]
            model = InSituEmulator(nominal=anchor, **options).fit(X, y)
            band = model.propagate(
                samples, quantiles=levels, include_emulator=include_emulator, random_state=rng
            )
    spread = float(np.sqrt(np.mean(band.std**2)))
    return UncertaintyStudy(
        **vars(band),
        X=X,
        y=y,
        model=model,
        loo_rmse=model.loo_rmse_,
        relative_error=model.loo_rmse_ / spread if spread else 0.0,
        n_new_runs=len(y) - n_earlier,
    )


def _gappy_samples(
    model: Any, X: Any, include_emulator: bool, rng: np.random.Generator
) -> Iterator[Array]:
    normals = rng.standard_normal((len(X), 1))
    for part in blocks(len(model.t_), len(X), 2**22):
        if include_emulator:
            mean, std = model.predict(X, return_std=True, t=model.t_[part])
            yield (mean + std * normals).T
        else:
            yield model.predict(X, t=model.t_[part]).T

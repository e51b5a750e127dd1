"""From a simulator to an answer in one call: design, runs, fit and check."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from .._core.linalg import Array, blocks
from .._estimators.functional import FunctionalKriging
from .._estimators.insitu import InSituEmulator
from .._estimators.kriging import Kriging
from .._estimators.propagation import Propagation, read_probabilities, summarise
from .._inputs.cache import Cache, key_of
from .._inputs.checks import check_count, check_number, check_option, generator, listed, warn
from .._inputs.draws import input_draws
from .._inputs.factors import Factors
from .._inputs.pipelines import unwrap
from .._inputs.tables import (
    Table,
    as_objects,
    for_users,
    read_table,
    rows_of_table,
    sorted_levels,
    to_array,
)
from .._inputs.targets import padded
from .._inputs.transforms import candidate_transforms
from ..design import MaxProSampler, run_order
from ..design._pairs import Geometry
from ..design._subset import select
from ..simulation import run_design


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


class _Runs:
    """Finished runs, by their inputs."""

    def __init__(self, factors: Factors, simulator: Any, **options: Any) -> None:
        self.factors, self.simulator, self.options = factors, simulator, options
        self.done: dict[str, tuple[Any, Array]] = {}

    def rows(self, X: Any) -> list[Any]:
        """Return a table's rows as the simulator takes them."""
        return rows_of_table(self.factors.table(self.factors.columns_of(read_table(X))))

    def table(self, rows: list[Any]) -> Table:
        """Undo `rows`."""
        names = self.factors.names
        values = [[row[name] for name in names] if isinstance(row, dict) else row for row in rows]
        return self.factors.table(read_table(np.array([as_objects(row) for row in values])).columns)

    def add(self, rows: list[Any], outputs: Any) -> None:
        """Keep the runs that finished."""
        for row, output in zip(rows, map(np.asarray, outputs), strict=True):
            if np.isinf(output).any():
                warn(UserWarning(f"The run at {key_of(row)} gave infinity, which is left out."))
                output = np.where(np.isinf(output), np.nan, output)
            if not np.isnan(output).all():
                self.done[key_of(row)] = row, output

    def make(self, rows: list[Any]) -> None:
        """Run the rows that are not done yet."""
        if rows := [row for row in rows if key_of(row) not in self.done]:
            self.add(rows, run_design(self.simulator, self.table(rows), **self.options))

    def data(self) -> tuple[Any, Array]:
        """Return the inputs and outputs."""
        if len(self.done) < 2:
            raise RuntimeError(
                f"Only {len(self.done)} runs finished, too few to fit. See the warning."
            )
        rows, outputs = zip(*self.done.values(), strict=True)
        return for_users(self.table(list(rows))), padded(list(outputs))

    def has_labels_of(self, design: list[Any]) -> bool:
        """Tell whether every label in a design has been run; a model cannot predict the others."""
        planned, made = self.table(design), self.table([row for row, _ in self.done.values()])
        return all(
            sorted_levels(planned.columns[index]) == sorted_levels(made.columns[index])
            for index in np.flatnonzero(self.factors.is_label)
        )

    def kinds(self) -> dict[str, Any]:
        """Return the estimator arguments that describe the columns."""
        nested = [index for index, factor in enumerate(self.factors.items) if factor.optional]
        return {
            "categorical_features": self.factors.is_label.tolist(),
            "nested_features": nested or None,
        }

    @contextmanager
    def kept_on_error(self) -> Iterator[None]:
        """Attach the runs to any exception, so that they are not lost with it."""
        try:
            yield
        except BaseException as error:
            error.runs = list(self.done.values())  # type: ignore[attr-defined]
            error.add_note(
                f"This error's `runs` holds {len(self.done)} finished (inputs, output) pairs."
            )
            raise


def _earlier(runs: _Runs, previous: Any) -> None:
    """Take on the runs of an earlier study, and those in the cache with these inputs."""
    if previous is not None:
        runs.add(runs.rows(previous.X), previous.y)
    if runs.options["cache_dir"] is not None:
        factors = runs.factors
        for row, output in Cache.at(
            runs.options["cache_dir"], runs.simulator, runs.options["simulator_id"]
        ).runs():
            fits = (
                set(row) == set(factors.names) if factors.named else len(row) == len(factors.items)
            )
            if fits and isinstance(row, dict) == factors.named:
                runs.add(runs.rows(runs.table([row])), [output])


def _still_needed(runs: _Runs, design: list[Any], n_extra: int) -> list[Any]:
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
    factors, rng, levels = (
        Factors.parse(distributions),
        generator(random_state),
        read_probabilities(quantiles),
    )
    n_runs, n_extra = check_count(n_runs, "n_runs", 2), check_count(n_extra, "n_extra", 0)
    check_count(n_samples, "n_samples", 2)
    candidate_transforms(target_transform, np.empty((0, 1)))  # fail before the runs, not after
    runs = _Runs(
        factors,
        simulator,
        n_jobs=n_jobs,
        cache_dir=cache_dir,
        simulator_id=simulator_id,
        verbose=verbose,
    )
    if len(factors.read_rows(nominal, "nominal")) != 1:
        raise ValueError(f"nominal must be one row of the inputs {listed(factors.names)}.")
    design = runs.rows(
        MaxProSampler(distributions, n_runs + 1, fixed=nominal, random_state=rng).sample()
    )
    _earlier(runs, previous)
    n_earlier = len(runs.done)
    with runs.kept_on_error():
        runs.make(_still_needed(runs, design, n_extra))
        X, y = runs.data()
        options = runs.kinds() | {"target_transform": target_transform}
        table = input_draws(distributions, factors, n_samples, rng)[0]
        if np.isnan(y).any():
            model: Any = FunctionalKriging(**options).fit(X, y)
            band = summarise(
                _gappy_samples(model, for_users(table), include_emulator, rng), levels, False
            )
        else:
            model = InSituEmulator(
                nominal=to_array(runs.table(design[:1]).columns)[0], **options
            ).fit(X, y)
            band = model.propagate(
                for_users(table),
                quantiles=levels,
                include_emulator=include_emulator,
                random_state=rng,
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
    max_runs, batch_size = (
        check_count(max_runs, "max_runs", 2),
        check_count(batch_size, "batch_size"),
    )
    first = (
        max(3 * len(factors.items), 8)
        if n_initial is None
        else check_count(n_initial, "n_initial", 2)
    )
    if estimator is not None and not hasattr(unwrap(estimator)[1], "loo_predict"):
        raise TypeError("estimator must be or end in a skfkrig estimator.")
    runs = _Runs(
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
            seen = y.reshape(len(y), -1)[:, ~np.isnan(y).reshape(len(y), -1).all(0)]
            sizes = {
                "std": np.sqrt(np.nanmean((seen - np.nanmean(seen, 0)) ** 2)),
                "mean": abs(np.nanmean(y)),
                None: 1.0,
            }
            errors.append(
                error / sizes[relative_to] if sizes[relative_to] else 0.0 if not error else np.inf
            )
            if converged := bool(errors[-1] <= target) and runs.has_labels_of(design):
                break
    return SequentialFit(model, X, y, np.array(counts[1:]), np.array(errors), converged)

"""From a simulator to an uncertainty band in one call."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from ..._core.linalg import Array, blocks
from ..._core.progress import showing
from ..._core.silence import silenced
from ..._estimators.base.access import Outputs, ends_at, unclipped
from ..._estimators.functional import FunctionalKriging
from ..._estimators.insitu import InSituEmulator
from ..._inputs.checks import as_percent, check_count, check_option, generator, listed
from ..._inputs.prepared.target import Target
from ..._inputs.prepared.transforms import candidate_transforms
from ..._inputs.printing import Column, Fact, point_columns, spelled
from ..._inputs.sizes import check_samples
from ..._inputs.tables import for_users, header_of, is_frame, to_array
from ..._inputs.targets import as_floats
from ..._model.propagation import Propagation, read_probabilities, summarise
from ...design import MaxProSampler
from ...design._maxpro.pairs import Geometry
from ...design._maxpro.subset import select
from ...design._space.draws import input_draws
from ...design._space.factors import Factors
from ...design._space.specs import read_distributions
from ...simulation._cache.keys import key_of
from .._diagnosis.figures import root_mean_squares
from .._emulator import LEVEL_OF_ONE_STD, PREDICTION_BUDGET
from .._spans import LEAST_REACHING_SHARE, Spans
from .fronts import aligns_better, moving_curves, restrained, warn_if_poor, what_moves
from .runs import FinishedRuns

# An earlier run stands in for a new one only if each input's cdf is this near to 1/2. Runs far
# in the tails say little, but a narrower rule would ask for more new runs.
_USEFUL_HALF_WIDTH = 0.499


@dataclass(frozen=True, eq=False, repr=False)
class UncertaintyStudy(Propagation):
    """A `Propagation`, with the runs and the emulator behind it.

    Attributes
    ----------
    X : ndarray or DataFrame of shape (n_runs, n_features)
        The finished runs, earlier ones included.
    y : ndarray or DataFrame of shape (n_runs,) or (n_runs, n_points)
        Their outputs.
    model : InSituEmulator or FunctionalKriging
        The emulator; the second for fields, if some curves have gaps, or if the first cannot
        follow a front or a peak that moves.
    loo_rmse : float
        Its leave-one-run-out error, in the units of y.
    relative_error : float
        That error over the output's std. Trust the band when it is well below 1, say 0.1.
    n_new_runs : int
        The runs that this call added.
    end_quantiles : ndarray of shape (n_quantiles,) or None
        Those of the end, if the curves end at an event. Each point of the band then counts only
        the samples that reach it, and is NaN if under a tenth do.
    """

    X: Any
    y: Any
    model: Any
    loo_rmse: float
    relative_error: float
    n_new_runs: int
    end_quantiles: Array | None = None

    def _output_names(self) -> list[str]:
        """Return the names of separate outputs, if y has any."""
        names = header_of(self.y) if is_frame(self.y) else []
        are_counted = np.array_equal(self.model.t_, np.arange(len(names)))  # so they are no grid
        return list(names) if are_counted and all(isinstance(name, str) for name in names) else []

    def _points(self) -> list[Column]:
        return point_columns(np.shape(self.mean), self.model.t_, self._output_names())

    def _error_text(self) -> str:
        """Spell the leave-one-out error; of separate outputs, each one's in its own units."""
        names = self._output_names()
        if len(names) < 2:
            share = as_percent(self.relative_error, 1)
            return f"{spelled(self.loo_rmse)} ({share} of the output's std)"
        errors = as_floats(self.model.loo_predict()) - as_floats(self.y)
        rmse = root_mean_squares(errors, is_curve=False)
        return ", ".join(f"{name}: {spelled(each)}" for name, each in zip(names, rmse, strict=True))

    def _facts(self) -> list[Fact]:
        facts = [
            ("runs", f"{len(self.y)}, of which {self.n_new_runs} are new"),
            ("leave-one-out RMSE", self._error_text()),
        ]
        if self.end_quantiles is not None:
            facts.append(("quantiles of the end", ", ".join(map(spelled, self.end_quantiles))))
        return facts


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
    target_bounds: Any = None,
    ends: str = "auto",
    previous: UncertaintyStudy | None = None,
    n_extra: int = 3,
    t: Any = None,
    timeout: float | None = None,
    retries: int = 0,
    cache_dir: Any = None,
    simulator_id: str | None = None,
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = 0,
) -> UncertaintyStudy:
    """Find the distribution of a simulator's output from a few runs (Gul, 2016, chapter 2).

    It builds a MaxPro design around the nominal run, runs it, fits an `InSituEmulator`, and
    propagates the inputs' distributions through that. If that fits poorly because a front or a
    peak moves along t, the curves are aligned on it instead. A warning says if that is poor too.

    Parameters
    ----------
    simulator : callable or Command
        As for `skfkrig.simulation.run_design`. It gets dicts if `distributions` is one. It
        returns a real number, one curve or field, or a dict of numbers.
    distributions : dict, list, Correlated or DataFrame
        The inputs' frozen scipy.stats distributions, or any factors of a design space. A table
        of samples means `skfkrig.design.Correlated.from_samples`.
    nominal : dict or array-like of shape (n_features,)
        The nominal input.
    n_runs : int, default=10
        The number of runs besides the nominal one.
    quantiles, n_samples, include_emulator
        As for `skfkrig.InSituEmulator.propagate`.
    target_transform : None, str, transformer or dict, default="auto"
        As for the estimators.
    target_bounds : (low, high) or dict, default=None
        As for the estimators. The band stays inside.
    ends : {"auto", "event", "cut"}, default="auto"
        As for `skfkrig.FunctionalKriging`, if some curves stop before the others.
    previous : UncertaintyStudy, default=None
        An earlier study of the same simulator, whose runs are reused. So are those in the cache.
    n_extra : int, default=3
        The runs to add when the distributions have changed. More are added if fewer than
        `n_runs` would otherwise lie within the new distributions.
    t, timeout, retries, cache_dir, simulator_id, n_jobs, verbose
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
    if previous is not None and not hasattr(previous, "model"):
        raise TypeError(
            f"previous must be the result of an earlier study; got {type(previous).__name__}."
        )
    distributions = _read_once(distributions, nominal)
    factors = Factors.parse(distributions)
    rng = generator(random_state)
    probabilities = read_probabilities(quantiles)
    n_runs = check_count(n_runs, "n_runs", 2)
    n_extra = check_count(n_extra, "n_extra", 0)
    check_samples(n_samples, "n_samples", 2, len(factors.items))
    _check_target_arguments(target_transform, target_bounds)
    check_option(ends, "ends", ["auto", "event", "cut"])
    nominal_table = factors.read_rows(nominal, "nominal")
    if len(nominal_table) != 1:
        raise ValueError(f"nominal must be one row of the inputs {listed(factors.names)}.")
    factors.require_totals(nominal_table, "nominal")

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
    sampler = MaxProSampler(distributions, n_runs + 1, fixed=nominal, random_state=rng)
    design = runs.rows(sampler.sample())  # the nominal row comes first

    with runs.runner:
        if previous is not None:
            runs.add_earlier(previous.X, previous.y, previous.model.t_)
        runs.add_cached()
        n_earlier = len(runs.done)
        runs.run(_rows_to_run(runs, design, n_extra))
        X, y = runs.training_data()
        arguments = runs.column_arguments() | {
            "target_transform": target_transform,
            "target_bounds": target_bounds,
        }
        input_table, _ = input_draws(distributions, factors, n_samples, rng)
        inputs = for_users(input_table)

        nominal_row = to_array(runs.table(design[:1]).columns)[0]
        values = as_floats(y, fields=True)
        with showing(verbose, "fit and propagate"):
            feature = what_moves(runs, values)
            model = _emulator(
                runs, X, y, nominal_row, arguments, ends, may_align=feature is not None
            )
            if isinstance(model, FunctionalKriging):
                if feature is not None:
                    draws_from = rng if include_emulator else None
                    samples = moving_curves(model, input_table, values, draws_from)
                else:
                    samples = _output_samples(model, inputs, include_emulator, rng)
                spans = _spans(model, inputs, rng if include_emulator else None)
                band = _in_shape_of_y(_band(samples, spans, probabilities), model)
            else:
                spans = None
                band = model.propagate(
                    inputs,
                    quantiles=probabilities,
                    include_emulator=include_emulator,
                    random_state=rng,
                )

    output_std = float(np.sqrt(np.nanmean(band.std**2)))
    relative_error = 0.0 if output_std == 0 else model.loo_rmse_ / output_std
    if feature is not None:
        band = restrained(band, values, model.loo_rmse_)
        warn_if_poor(feature, values, model.loo_rmse_)
    return UncertaintyStudy(
        **vars(band),
        X=X,
        y=y,
        model=model,
        loo_rmse=model.loo_rmse_,
        relative_error=relative_error,
        n_new_runs=len(y) - n_earlier,
        end_quantiles=None if spans is None else np.quantile(spans.ends, probabilities),
    )


def _read_once(distributions: Any, nominal: Any) -> Any:
    """Return the distributions with any samples among them turned into correlated factors."""
    if hasattr(distributions, "space"):  # a DesignSpace, which may have learnt its factors
        return distributions
    # An array of two columns holds samples of two inputs, or else the bounds of each input.
    n_inputs = len(nominal) if isinstance(nominal, Mapping) else int(np.size(nominal))
    specs = read_distributions(distributions, n_inputs)
    return specs if specs.by_key else distributions


def _emulator(
    runs: FinishedRuns,
    X: Any,
    y: Any,
    nominal: Array,
    arguments: dict[str, Any],
    ends: str,
    may_align: bool,
) -> FunctionalKriging | InSituEmulator:
    """Fit the in situ emulator, unless the outputs call for `FunctionalKriging`."""
    values = as_floats(y, fields=True)
    if values.ndim > 2 or np.isnan(values).any():  # InSituEmulator takes neither
        return FunctionalKriging(t=runs.grid, ends=ends, **arguments).fit(X, y)
    y = runs.with_grid(X, y)
    in_situ = InSituEmulator(nominal=nominal, **arguments)
    if may_align:
        # Forced, since any weight on curves that stay in place would overshoot beside a front.
        aligned = FunctionalKriging(t=runs.grid, align=True, **arguments)
        if aligns_better(in_situ, aligned, X, y):
            with silenced(UserWarning, "align=True"):  # one of the transforms may show no feature
                return aligned.fit(X, y)
    return in_situ.fit(X, y)


def _check_target_arguments(target_transform: Any, target_bounds: Any) -> None:
    """Refuse a bad transform or bad bounds before the runs, and not after them."""
    dicts = [each for each in (target_transform, target_bounds) if isinstance(each, Mapping)]
    names = sorted({str(key) for each in dicts for key in each})  # only the runs can check these
    target = Target(y_is_1d=False, name=None, labels=names or None)
    Y = np.empty((0, max(len(names), 1)))
    for transform in candidate_transforms(target_transform, target_bounds, Y, Y, target):
        transform.check(Y, target)


def _rows_to_run(runs: FinishedRuns, design: list[Any], n_extra: int) -> list[Any]:
    """Return the nominal row, and those rows of a fresh design that best complement other runs.

    The choice ignores which of the design's own rows are done, so a repeated or resumed call
    makes the same one.
    """
    nominal, *candidates = design
    U_earlier = _useful_earlier_runs(runs, design)
    n_lacking = len(candidates) - len(U_earlier)
    n_wanted = min(max(n_lacking, n_extra), len(candidates))

    U_design = runs.factors.independent(runs.factors.to_unit(runs.table(design)))
    U_candidates = U_design[1:]
    U_fixed = np.vstack([U_design[:1], U_earlier])
    geometry = Geometry.of(np.vstack([U_earlier, U_design]), runs.factors.is_label)
    chosen = select(U_candidates, geometry, n_wanted, U_fixed, 0, sweeps=0)
    return [nominal, *(candidates[index] for index in np.sort(chosen))]


def _useful_earlier_runs(runs: FinishedRuns, design: list[Any]) -> Array:
    """Return, as unit rows, the finished runs outside the design that the inputs could give."""
    design_keys = {key_of(row) for row in design}
    unit_rows = []
    done = runs.done
    for key in sorted(done.keys() - design_keys):
        row = done[key]
        try:
            unit_rows.append(runs.factors.to_unit(runs.table([row]))[0])
        except ValueError:  # it has a label or a held value that the inputs no longer take
            continue
    U = runs.factors.independent(np.reshape(unit_rows, (-1, len(runs.factors.items))))
    is_in_a_tail = (np.abs(U - 0.5) > _USEFUL_HALF_WIDTH).any(axis=1)
    return U[~is_in_a_tail]


def _spans(model: FunctionalKriging, X: Any, rng: np.random.Generator | None) -> Spans | None:
    """Return how long the samples last, if curves end at an event; with `rng`, with their error."""
    ends = ends_at(model, X)
    if ends is None:
        return None
    errors = 0.0 if rng is None else rng.standard_normal(len(X))
    return Spans.of(ends, Outputs.of(model).points, errors)


def _band(samples: Iterator[Array], spans: Spans | None, probabilities: Array) -> Propagation:
    """Summarise blocks of (points, samples), at each point over the samples that reach it."""
    if spans is not None:
        by_point = zip(chain.from_iterable(samples), spans.reached.T, strict=True)
        samples = (
            values[None, reached]
            if reached.mean() >= LEAST_REACHING_SHARE
            else np.array([[np.nan]])
            for values, reached in by_point
        )
    return summarise(samples, probabilities, y_is_1d=False)


def _in_shape_of_y(band: Propagation, model: FunctionalKriging) -> Propagation:
    """Return a band over the outputs in the shape of a curve or a field."""
    mean, std, quantiles = map(Outputs.of(model).shaped, (band.mean, band.std, band.quantiles))
    return Propagation(mean, std, quantiles, band.probabilities)


def _output_samples(
    model: FunctionalKriging, X: Any, include_emulator: bool, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield the predictions at X as blocks of (points, samples), with their error if asked."""
    normals = rng.standard_normal((len(X), 1))  # one for a whole curve: the band is pointwise
    outputs = Outputs.of(model)
    t = outputs.points
    for part in blocks(len(t), len(X), PREDICTION_BUDGET):
        if include_emulator:
            band = unclipped(model).predict_interval(X, LEVEL_OF_ONE_STD, t=t[part])
            yield outputs.transform.at_z_scores(band, normals).T
        else:
            yield model.predict(X, t=t[part]).T

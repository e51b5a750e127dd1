"""The whole search for a simulator's best setting, in one call."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._core.progress import progress_bar
from ..._inputs.checks import check_count, check_number, generator, listed, warn
from ..._inputs.printing import Column, Printout, Section, Tabular, input_columns, spelled
from ..._inputs.tables import for_users
from ...design import MaxProSampler
from ...design._space.factors import Factors
from ...simulation._attempts import Run
from ...simulation._workers.dispatch import count_workers
from .._emulator import unwrap_emulator
from .._optimisation.optimize import optimum_sections
from .._optimisation.pareto import ParetoFront, front_sections
from .._printing import aim_facts
from .aim import Aim, Standings
from .planner import LEAST_RUNS_TO_FIT, Planner
from .runs import FinishedRuns
from .spreading import Spreader

# The default first design has this many runs for each factor, and for one more. A larger one finds
# more basins, and leaves fewer runs to go down them.
_INITIAL_RUNS_PER_FACTOR = 2
_INITIAL_RUNS_PER_WORKER = 2  # so that none idles while the first model waits for its runs


@dataclass(frozen=True, eq=False, repr=False)
class OptimizationStudy(Tabular):
    """The outcome of `optimize_simulator`.

    Attributes
    ----------
    best : Optimum or ParetoFront
        The best real run that meets the limits. Its `value` and `prediction` are the simulator's
        own outputs, and its `probability` is 1, or 0 if no run meets the limits. For several
        objectives it is the front of the real runs. With `nuisance` it is the emulator's minimax
        setting, which no one run can show.
    X, y : ndarray or DataFrame
        The runs and their outputs, in the order in which they finished.
    model : estimator
        The emulator of all those runs.
    converged : bool
        Whether nothing was left to gain. If not, more runs may do better.
    names : list of str
        The objectives.
    maximize : ndarray of shape (n_objectives,)
        Whether more of each is better.
    values : ndarray of shape (n_runs, n_objectives)
        Each run's objectives.
    meets_limits : ndarray of shape (n_runs,)
        Whether each run meets the limits.
    failed : ndarray or DataFrame or None
        The settings that gave no result in this call, if any did.
    """

    best: Any
    X: Any
    y: Any
    model: Any
    converged: bool
    names: list[str]
    maximize: Array
    values: Array
    meets_limits: Array
    failed: Any

    def _columns(self) -> list[Column]:
        objectives = zip(self.names, self.values.T, strict=True)
        return [*input_columns(self.X), *objectives, ("meets_limits", self.meets_limits)]

    def _printout(self) -> Printout:
        facts = [("runs", str(len(self.values))), ("converged", spelled(self.converged))]
        if not self.meets_limits.all():
            facts.append(("within the limits", str(self.meets_limits.sum())))
        if self.failed is not None:
            facts.append(("failed", str(len(self.failed))))
        if isinstance(self.best, ParetoFront):
            of_best, *tables = front_sections(self.best, path="best.")
        else:
            facts += aim_facts(self.names, self.maximize)
            of_best, *tables = optimum_sections(self.best, path="best.")
        return Printout(
            "OptimizationStudy, and its best", [Section([*facts, *of_best.rows]), *tables]
        )


def optimize_simulator(
    simulator: Callable[[Any], Any],
    space: Any,
    objective: Any,
    max_runs: int,
    *,
    maximize: Any = False,
    limits: Any = None,
    constraint: Any = None,
    nuisance: Any = None,
    candidates: Any = None,
    tolerance: float = 1e-6,
    estimator: Any = None,
    n_initial: int | None = None,
    batch_size: int | None = None,
    t: Any = None,
    timeout: float | None = None,
    retries: int = 0,
    cache_dir: Any = None,
    simulator_id: str | None = None,
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = 0,
) -> OptimizationStudy:
    """Find a simulator's best setting: design, run, fit and suggest, until the budget ends.

    It stops sooner if nothing is left to gain. A worker that comes free gets a new run at once.
    Failed runs count against the budget, later ones keep away from them, and one warning at the
    end names them all.

    Parameters
    ----------
    simulator : callable or Command
        As for `skfkrig.simulation.run_design`. It gets dicts if `space` is one. It returns a
        real number, one curve or field, or a dict of numbers.
    space : dict, list, int or DesignSpace
        The factors.
    objective : str, int, callable, dict or list
        As for `optimize_setting`; "worst" serves for a simulator that returns one number. For a
        front, give them as `pareto_front` takes them, such as ``{"mass": "min", "life": "max"}``.
    max_runs : int
        The budget. It counts the cached runs that lie in the space, and among any `candidates`, so
        raise it to go on.
    maximize, limits, constraint, nuisance, candidates
        As for `suggest_runs`.
    tolerance : float, default=1e-6
        The gain that is not worth a run, as a share of the way from the median run to the best.
        Raise it to 0.001 or so to stop sooner.
    estimator : estimator or Pipeline, default=None
        As for `fit_until`.
    n_initial : int, default=None
        The number of spread runs that come first. By default it is two for each factor and two
        more, or two for each worker if that is more, but at most half the budget.
    batch_size : int, default=None
        The most runs that are under way at once; by default, one for each worker.
    t, timeout, retries, cache_dir, simulator_id, n_jobs
        As for `skfkrig.simulation.run_design`. With `cache_dir`, the same call goes on from where
        an earlier one was stopped, and repeats no finished run.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the design and the searches. With several workers, the runs also depend on the order
        in which others finish.
    verbose : int, default=0
        Whether to show a progress bar, with the best value so far.

    Returns
    -------
    result : OptimizationStudy
        The best run, with all the others and their emulator.

    Examples
    --------
    >>> from skfkrig.analysis import optimize_simulator
    >>> def cell(x):
    ...     return {"heat": 298 + 5 * x["amps"] ** 2}
    >>> study = optimize_simulator(
    ...     cell, {"amps": (0, 3)}, "amps", 8, maximize=True, limits={"heat": (None, 318)}
    ... )
    >>> round(study.best.setting["amps"], 1)
    2.0
    """
    periods = getattr(estimator, "periodic_features", None)  # a Pipeline's are in other units
    factors = Factors.parse(space).with_periods(periods).constrained(constraint).with_equalities()
    aim = Aim.of(factors, objective, maximize, limits, nuisance, candidates)
    max_runs = check_count(max_runs, "max_runs", LEAST_RUNS_TO_FIT)
    tolerance = check_number(tolerance, "tolerance", 0, 1)
    if batch_size is not None:
        batch_size = check_count(batch_size, "batch_size")
    if estimator is not None:
        unwrap_emulator(estimator, "estimator")  # so that a wrong one costs no runs
    if n_initial is None:
        n_initial = _default_first_runs(factors, batch_size or count_workers(n_jobs), max_runs)
    n_initial = min(check_count(n_initial, "n_initial", LEAST_RUNS_TO_FIT), max_runs)
    seed = int(generator(random_state).integers(2**31))

    runs = FinishedRuns(
        factors,
        simulator,
        t=t,
        timeout=timeout,
        retries=retries,
        n_jobs=n_jobs,
        cache_dir=cache_dir,
        simulator_id=simulator_id,
        verbose=0,
    )
    sampler = MaxProSampler(
        space, constraint=constraint, periodic_features=periods, random_state=seed
    )
    planner = Planner(
        runs,
        aim,
        fitted=partial(runs.fitted, estimator, ends="event" if aim.names_the_end else "auto"),
        spreader=Spreader(runs, sampler, n_initial, aim.candidates),
        max_runs=max_runs,
        n_at_once=lambda: batch_size or count_workers(n_jobs),
        tolerance=tolerance,
        seed=seed,
    )
    with runs.runner:
        runs.add_cached(planner.spreader.allows)
        if not planner.spreader.design:
            raise ValueError(
                "No random setting keeps the constraint. Check it, or narrow the space."
            )
        runs.runner.prepare(planner.spreader.design)
        _follow(planner, verbose)
        runs.runner.report([Run(key, row) for key, row in runs.tried.items()])
        X, y = runs.training_data(runs.keys_as_finished)
        _warn_of_unseen_labels(planner.spreader)
        model = planner.fitted(X, y)
        standings = Standings.of(aim.goals(model, X, runs.output_names), y)
        return OptimizationStudy(
            best=standings.best(np.random.default_rng(seed)),
            X=X,
            y=y,
            model=model,
            converged=planner.has_converged(),
            names=[goal.loss.name for goal in standings.goals],
            maximize=standings.signs < 0,
            values=standings.signs * standings.losses,
            meets_limits=standings.shortfalls == 0,
            failed=for_users(runs.table(runs.failed)) if runs.failed else None,
        )


def _default_first_runs(factors: Factors, n_workers: int, max_runs: int) -> int:
    n_varied = sum(factor.n_levels != 1 for factor in factors.items)
    wanted = max(_INITIAL_RUNS_PER_FACTOR * (n_varied + 1), _INITIAL_RUNS_PER_WORKER * n_workers)
    n_labels = max(factor.n_levels * factor.is_label for factor in factors.items)
    return max(min(wanted, max_runs // 2), n_labels, LEAST_RUNS_TO_FIT)


def _warn_of_unseen_labels(spreader: Spreader) -> None:
    names = spreader.runs.factors.names
    if unseen := [f"{names[index]} = {label}" for index, label in spreader.unseen_labels()]:
        message = (
            f"No run finished with {listed(unseen)}, so the search knows nothing of that. If such "
            "runs failed, mend the simulator; and else raise max_runs."
        )
        warn(UserWarning(message))


def _follow(planner: Planner, verbose: int) -> None:
    """Make the planner's runs, with a progress bar if one is asked for."""
    runs = planner.runs
    if not verbose:
        runs.runner.follow(planner.next_runs, planner.settle)
        return
    with progress_bar(desc="runs", total=planner.max_runs, initial=len(runs.done)) as bar:

        def settle(run: Run) -> None:
            planner.settle(run)
            bar.set_postfix_str(planner.status(), refresh=False)
            bar.update()

        runs.runner.follow(planner.next_runs, settle)

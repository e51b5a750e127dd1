"""The most useful next runs: for an optimum, a front, a better emulator, or a threshold."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._core.progress import counted, shows_progress
from ..._inputs.checks import check_count, check_number, check_option, generator, warn
from ..._inputs.printing import Column, Printout, Section, Tabular, input_columns, spelled_settings
from .._cautions import warn_if_far_from_runs
from .._emulator import EmulatorOnSpace
from .._limits import Limits
from .._objective import DecisionLoss
from .._optimisation.goal import Goal
from .._optimisation.pareto import read_objectives
from .batch import REPEAT_LOSS, Batch, read_runs
from .candidates import read_candidates
from .choosers import ByImprovement, ByThreshold, ByVariance, Choice, Chooser
from .costs import Ladder, LevelThenSetting, SettingThenLevel, read_costs
from .criteria import Improvement
from .hypervolume import MOST_OBJECTIVES

_MET_AS_PREDICTED = 0.5  # the confidence with which a run or a prediction counts as within limits

_NOTHING_TO_GAIN = (
    "The search has converged: no run that is not a near copy of one already made is expected to "
    "improve on the best. These runs go where the emulator is least sure instead. Stop, or make "
    "them as a check."
)
_NOTHING_TO_SHARPEN = (
    "No new run was found that could lie on either side of the threshold or of a limit. These come "
    "nearest. Check the threshold, the objective and the space; or stop."
)


@dataclass(frozen=True, eq=False, repr=False)
class Suggestion(Tabular):
    """Runs to make next.

    Attributes
    ----------
    X : ndarray or DataFrame of shape (n_runs, n_features)
        The runs, most useful first. With `cost`, a run follows those at the same setting on the
        levels below it, so there may be more rows than were asked for.
    scores : ndarray of shape (n_runs,)
        Each one's value of the criterion, given those before it. An expected improvement includes
        the probability of meeting any limits, and is that alone until a run has met them. The runs
        at one setting share a score.
    converged : bool
        Whether no run is expected to improve on the best, so that these only explore; or whether
        none could lie on either side of a threshold.
    indices : ndarray of shape (n_runs,) or None
        Each run's position among the `candidates`, if those were given.
    """

    X: Any
    scores: Array
    converged: bool = False
    indices: Array | None = None

    def _ranking(self) -> list[Column]:
        positions = [] if self.indices is None else [("candidate", self.indices)]
        return [("score", self.scores), *positions]

    def _columns(self) -> list[Column]:
        return input_columns(self.X) + self._ranking()

    def _printout(self) -> Printout:
        verdict = (
            "converged, so these runs only explore" if self.converged else "the runs to make next"
        )
        inputs = [(name, spelled_settings(values)) for name, values in input_columns(self.X)]
        return Printout(f"Suggestion: {verdict}", [Section.of(self._ranking() + inputs)])


@shows_progress
def suggest_runs(
    model: Any,
    n_runs: int = 1,
    *,
    criterion: str = "improvement",
    objective: Any = "worst",
    objectives: Any = None,
    maximize: Any = False,
    limits: Any = None,
    threshold: float | None = None,
    nuisance: Any = None,
    candidates: Any = None,
    pending: Any = None,
    failed: Any = None,
    cost: Any = None,
    space: Any = None,
    constraint: Any = None,
    X: Any = None,
    random_state: Any = 0,
    verbose: int = 0,
) -> Suggestion:
    """Choose the next batch of runs. None is a near copy of a run, or of another in the batch.

    Each is chosen as if those before it had returned their predictions. Improvement is on the
    best run within the space, or if it has none on its best prediction. When none is to be
    expected, a warning says so.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator. It is not changed.
    n_runs : int, default=1
        The size of the batch. With `cost`, the runs at lower levels that go with one count with it.
    criterion : {"improvement", "variance", "threshold"}, default="improvement"
        Expected improvement, to optimise; the largest variance, to improve the emulator; or the
        doubt as to which side of `threshold` and of the `limits` a run lies on, to sharpen a
        failure probability. That favours the likely values of any distributions in `space`.
    objectives : dict or sequence, default=None
        Two to six objectives, as for `pareto_front`, in place of `objective`. Improvement is then
        in the hypervolume that the runs' front dominates, so the runs fill its gaps and push it on.
    threshold : float, default=None
        The objective's value at the boundary, for ``criterion="threshold"``.
    candidates : array-like of shape (n_candidates, n_features), default=None
        The only runs that can be made, such as the alloys in stock: a table, or dicts. Rows that
        have been run are passed over, and so are those that `space` or `constraint` rules out, or
        that are not at the best level of fidelity. It does not go with `nuisance`.
    pending : array-like of shape (n_pending, n_features), default=None
        Runs that are queued or under way: a table, or dicts. They count as part of the batch.
    failed : array-like of shape (n_failed, n_features), default=None
        Runs that gave no result. From these and the model's runs it learns where the simulator
        crashes, and keeps out.
    cost : dict, default=None
        For a model with `fidelity_feature`, the cost of one run at each level, in any unit, such as
        ``{"coarse": 1, "fine": 10}``. Each run's level is then chosen too, by what it tells of the
        best level for its cost, and a run comes with any that its setting lacks on the levels
        below. Without it, all the runs are at the best level.
    objective, maximize, limits, nuisance, space, constraint, X, random_state
        As for `optimize_setting`.
    verbose : int, default=0
        Whether to show progress.

    Returns
    -------
    result : Suggestion
        The runs, as ``X``.

    Examples
    --------
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import suggest_runs
    >>> model = Kriging().fit([[0], [0.1], [0.9], [1]], [0, 0.3, 0.4, 0.1])
    >>> suggest_runs(model, criterion="variance").X.round(1)
    array([[0.5]])
    """
    check_option(criterion, "criterion", ["improvement", "variance", "threshold"])
    n_runs = check_count(n_runs, "n_runs")
    rng = generator(random_state)
    emulator = EmulatorOnSpace.of(model, space, X, constraint)
    emulator, nuisance_inputs = emulator.varying(nuisance, "nuisance")
    costs = None
    if cost is not None:
        emulator, costs = read_costs(emulator, cost)
    pool = None
    if candidates is not None:
        check_no_nuisance(nuisance_inputs, "candidates")
        emulator, pool = read_candidates(emulator, candidates, space)
    emulator = replace(emulator, final=deepcopy(emulator.final))  # the batch will update it
    if objectives is not None:
        _check_front(criterion, objective)
    goals = read_goals(emulator, objective, objectives, maximize, limits, nuisance_inputs)
    edges = _edges(goals[0], criterion, threshold)
    batch = Batch(emulator, read_runs(emulator, failed, "failed"), pool)
    chooser: Chooser
    if criterion == "improvement":
        chooser = ByImprovement(batch, rng, Improvement.of(goals, rng))
    elif criterion == "variance":
        chooser = ByVariance(batch, rng, goals[0].limits)
    else:
        chooser = ByThreshold(batch, rng, edges)
    if costs is not None and criterion == "variance":
        chooser = LevelThenSetting(batch, rng, Ladder.of(batch, costs), goals)
    elif costs is not None:
        chooser = SettingThenLevel(batch, rng, Ladder.of(batch, costs), goals, chooser)

    choices: list[Choice] = []
    awaited = read_runs(emulator, pending, "pending")
    has_pending = len(awaited[0]) > 0  # then the gain may be theirs, and is still to come
    for n_chosen in counted(range(n_runs), "run"):
        if len(awaited[0]) > 0:
            chooser.believe(awaited)
        choices.append(chooser.choose())
        if choices[-1].search_loss >= REPEAT_LOSS:
            what = "settings of this space" if pool is None else "of the candidates"
            raise ValueError(f"Only {n_chosen} {what} have not been run yet.")
        awaited = chooser.runs(choices[-1:])

    columns = chooser.runs(choices)
    converged = choices[0].gains_nothing and not has_pending
    if converged:
        warn(UserWarning(_NOTHING_TO_SHARPEN if criterion == "threshold" else _NOTHING_TO_GAIN))
    warn_if_far_from_runs(emulator, columns, "a suggested run", is_exploring=True)
    n_rows = [len(choice.levels) or 1 for choice in choices]
    scores = np.repeat(np.exp([choice.log_score for choice in choices]), n_rows)
    indices = None
    if pool is not None:
        places = pool.places_of(np.array([choice.row for choice in choices]))
        indices = np.repeat(pool.positions[places], n_rows)
    return Suggestion(emulator.users_table(columns), scores, converged, indices)


def check_no_nuisance(nuisance: Any, argument: str) -> None:
    """Refuse nuisance inputs beside an argument that has no worst case."""
    if nuisance:
        raise ValueError(f"nuisance does not go with {argument}. Hold those inputs in space.")


def _check_front(criterion: str, objective: Any) -> None:
    if criterion != "improvement":
        raise ValueError("objectives is for criterion='improvement'. Leave one of them out.")
    if not (isinstance(objective, str) and objective == "worst"):
        raise ValueError("Pass objective for one optimum, or objectives for a front, not both.")


def read_goals(
    emulator: EmulatorOnSpace,
    objective: Any,
    objectives: Any,
    maximize: Any,
    limits: Any,
    nuisance: list[int],
) -> tuple[Goal, ...]:
    """Return a goal for each of the `objectives` of a front, or else one for the `objective`."""
    if objectives is None:
        losses = [DecisionLoss.of(emulator, objective, maximize)]
    else:
        check_no_nuisance(nuisance, "several objectives")
        losses = read_objectives(emulator, objectives, maximize)
    if len(losses) > MOST_OBJECTIVES:
        raise ValueError(
            f"Runs can be chosen for at most {MOST_OBJECTIVES} objectives; got {len(losses)}. Turn "
            "some into limits."
        )
    checked = Limits.of(emulator, limits)
    return tuple(Goal(emulator, loss, checked, _MET_AS_PREDICTED, nuisance) for loss in losses)


def _edges(goal: Goal, criterion: str, threshold: Any) -> list[tuple[DecisionLoss, float]]:
    """Return the boundaries that the threshold criterion is to sharpen."""
    edges = goal.limits.edges()
    if threshold is not None:
        if criterion != "threshold":
            raise ValueError("threshold is for criterion='threshold'. Pass that, or use limits.")
        edges.append((goal.loss, goal.loss.sign * check_number(threshold, "threshold", -np.inf)))
    if criterion == "threshold" and not edges:
        raise ValueError("criterion='threshold' needs a threshold, or limits.")
    return edges

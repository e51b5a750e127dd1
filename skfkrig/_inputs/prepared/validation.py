"""How a fit's runs are held out, given their design and the user's groups and folds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..._core.linalg import Array
from ..._core.validation import kinship, structure
from ..._core.validation.folds import Fold, Folds, dealt
from ..splitting import group_codes
from .repeats import connected, evened
from .training import Training

DesignKind: TypeAlias = Literal["scattered", "clustered", "grid", "sweeps"]

_MOST_CURVE_FOLDS = 10  # for curves, each fold of several runs costs a factorisation [saved format]
_LEAST_RUNS_KEPT = 2  # [saved format]
_LEAST_KEPT_SHARE = 1 / 3  # of the rows that the user's fold trains on [saved format]
# [saved format]
_N_NEW_POINTS = 256  # so many give their median distance from the runs to within about 5%


@dataclass(frozen=True, eq=False)
class Validation:
    """The design's kind, and the folds that are fair to it."""

    kind: DesignKind
    settings: Array  # a label for each run, which its repeats and rounded copies share
    units: Array  # the same, but shared with its cluster and the user's group too
    fold_of_run: Array  # the same, but curves may have several units in a fold
    other_folds: Folds | None = None  # the user's, or those that the design's levels call for
    leaves_out_levels: bool = False  # whether those are whole levels of some inputs
    has_three_levels: bool = False  # and whether one of its inputs has just three

    @cached_property
    def by_unit(self) -> Folds:
        """The folds that test each run once, without its unit: this is "leave one out"."""
        return Folds.of_labels(self.fold_of_run)

    @property
    def folds(self) -> Folds:
        """The folds for whatever is chosen or sized by held-out error.

        Off a grid, a few levels must not outvote all the runs, which may be asked about just there.
        """
        return self.by_unit if self.leaves_out_levels and self.kind != "grid" else self.strictest

    @property
    def strictest(self) -> Folds:
        """The same, but whole levels wherever the design has such folds."""
        return self.by_unit if self.other_folds is None else self.other_folds

    @property
    def is_structured(self) -> bool:
        """Whether the runs are a grid or sweeps, and so cannot keep an additive part honest.

        Sweeps cannot refute one. On a grid it lives on the many runs that show small
        interactions, and joins up the few levels of each input in any way.
        """
        return self.kind in ("grid", "sweeps")

    @property
    def for_trends(self) -> Folds:
        """The folds in which to choose terms. Without its middle, three levels hide a quadratic."""
        return self.by_unit if self.has_three_levels else self.folds

    @classmethod
    def of(cls, training: Training) -> "Validation":
        """Return the validation of some runs, which is worked out once."""
        return training.once("validation", lambda: _validation(training))

    @staticmethod
    def adopt(training: Training, validation: "Validation") -> None:
        """Give some runs the validation that was worked out for them earlier."""
        training.once("validation", lambda: validation)

    @classmethod
    def share(cls, training: Training, recoded: Training) -> None:
        """Give the same runs with other outputs the same folds, so that their errors compare."""
        recoded.once("validation", lambda: cls.of(training))


class _Design(NamedTuple):
    kind: DesignKind
    clusters: Array | None = None  # a label for each run
    level_folds: Sequence[Fold] = ()


def _validation(training: Training) -> Validation:
    if not training.runs.heeds_design:
        each_alone = np.arange(training.n_runs)
        return Validation("scattered", each_alone, each_alone, each_alone)

    codes = _level_codes(training)
    settings = structure.combinations(codes)
    units = _repeats_and_groups(settings, training)
    if training.runs.level_codes is not None:
        return _at_the_best_level(training, settings, units)
    design = _design(training, codes, distinct=np.unique(settings, return_index=True)[1])
    if design.clusters is not None:
        units = _linked(units, design.clusters)

    validation = Validation(design.kind, settings, units, _fold_of_run(training, units))
    if training.runs.folds is not None:
        return replace(validation, other_folds=folds_of_runs(training, training.runs.folds))
    if design.level_folds and training.runs.groups is None:
        is_number = training.encoder.layout.is_continuous
        return replace(
            validation,
            other_folds=Folds.of(design.level_folds),
            leaves_out_levels=True,
            has_three_levels=bool(np.any(codes.max(axis=0)[is_number] == 2)),
        )
    return validation


def _at_the_best_level(training: Training, settings: Array, units: Array) -> Validation:
    """Return the folds that test the best runs alone. Each level knows its own design."""
    validation = Validation("scattered", settings, units, _fold_of_run(training, units))
    best = training.run_of_row[training.runs.best_rows]
    folds = [fold for fold in validation.by_unit.each() if np.isin(fold.tested, best).any()]
    of_best = Folds.of(Fold(fold.left_out, np.intersect1d(fold.tested, best)) for fold in folds)
    return replace(validation, other_folds=of_best)


def _design(training: Training, codes: Array, distinct: Array) -> _Design:
    """Recognise the design, from its runs' level codes and one run of each setting."""
    if structure.are_sweeps(codes[distinct]):
        return _Design("sweeps")

    is_number = training.encoder.layout.is_continuous
    is_continuous = is_number & (codes.max(axis=0) > 1)  # with two values it may be a switch
    has_ties = structure.repeats_its_levels(codes[distinct])
    is_gridded = has_ties if training.is_part_of_grid else structure.gridded_inputs(codes[distinct])
    is_crossed = is_gridded & has_ties
    across_lines = is_continuous & ~is_gridded
    has_lines = (is_gridded & is_continuous).any()
    if has_lines and (across_lines | (is_crossed & is_continuous)).any():
        by_level = is_crossed & is_continuous
        folds = structure.level_folds(codes, by_level, across_lines, ranking(training))
        return _Design("grid", level_folds=folds)
    if is_number.any() and is_crossed[is_number].all():  # at two levels, so none can be left out
        return _Design("grid")
    if is_crossed.any() and across_lines.any():  # one design, run under each label or switch
        return _Design("clustered", structure.combinations(codes[:, ~is_gridded]))

    Z = evened(training.inputs)
    radius = structure.close_distance(len(distinct), int(is_continuous.sum()))
    design = _Design("scattered")
    if structure.is_clustered(Z[distinct], radius):
        design = _Design("clustered", structure.clusters(Z, radius))
    if training.runs.heeds_kinship and is_continuous.any():
        return _with_kinship(design, training, codes, distinct)
    return design


def _with_kinship(design: _Design, training: Training, codes: Array, distinct: Array) -> _Design:
    """Return a scattered or clustered design with any further help to a held-out run taken away."""
    Z, settings = evened(training.inputs), structure.combinations(codes)
    is_number = training.encoder.layout.is_continuous
    has_few_levels = is_number & structure.has_few_levels(codes[distinct]) & ~_are_counts(training)

    steps = kinship.steps(codes[distinct])
    are_trajectories = kinship.are_trajectories(codes[distinct], *steps)
    families = connected(*steps, count=len(distinct))
    if are_trajectories and np.bincount(families).max() <= len(distinct) / 2:  # else they cross
        design = _Design("clustered", families[settings])
    elif design.kind == "clustered" and kinship.converges(Z[distinct]):
        # Such runs have neighbours at every distance, so take away all that a new point lacks.
        reach = kinship.reach(Z, _new_points(training))
        return _Design("clustered", structure.clusters(Z, reach))

    # Runs that are picked from a grid, with no input scattered, are most often asked about it too.
    is_scattered = is_number & ~structure.repeats_its_levels(codes[distinct])
    is_planned = are_trajectories | (is_scattered.any() & structure.is_balanced(codes[distinct]))
    by_level = has_few_levels & is_planned
    folds = structure.level_folds(codes, by_level, np.zeros_like(by_level), ranking(training))
    return design._replace(level_folds=folds)


def _are_counts(training: Training) -> Array:
    """Mask the inputs whose values are 1 apart, as those of a count, with nothing between."""
    columns = training.runs.X[:, training.encoder.active].T
    return np.array([np.all(np.diff(np.unique(x[~np.isnan(x)])) == 1) for x in columns])


def _new_points(training: Training) -> Array:
    """Return points spread over the runs' ranges, on the scale of `evened`."""
    return evened(training.inputs, training.inputs.test_points(_N_NEW_POINTS))


def follows_a_path(training: Training) -> bool:
    """Tell whether the runs, in the order given, creep through a small part of their ranges.

    Inputs that are merely correlated can fill as little, but in no order. Since the rows' order
    must not change an answer, this may decide only what the user is told.
    """
    Z, layout = evened(training.inputs), training.encoder.layout
    is_number = layout.is_continuous[layout.owner]
    return kinship.is_path(Z, _new_points(training)) and not kinship.is_flat(Z[:, is_number])


def _level_codes(training: Training) -> Array:
    return structure.level_codes(evened(training.inputs), training.encoder.layout)


def ranking(training: Training) -> Array:
    """Return a number for each run, by which runs are dealt into folds."""
    return np.nansum(training.standardised, axis=1)


def _repeats_and_groups(settings: Array, training: Training) -> Array:
    """Label each run so that those of one setting, or of one of the user's groups, agree."""
    has_labels_alone = not training.encoder.layout.is_continuous.any()
    if has_labels_alone:  # then a new run is a repeat too
        settings = np.arange(training.n_runs)
    groups = training.runs.groups
    if groups is None:
        return settings
    of_rows = _linked(settings[training.run_of_row], group_codes(groups))
    units = np.empty(training.n_runs, dtype=int)
    units[training.run_of_row] = of_rows
    return units if units.any() else settings  # a lone group, as in a search's fold, says nothing


def _linked(first: Array, second: Array) -> Array:
    """Return labels that agree wherever either of two labellings does."""
    offset = first.max() + 1
    component = connected(first, offset + second, count=offset + second.max() + 1)
    return np.unique(component[first], return_inverse=True)[1]


def _fold_of_run(training: Training, units: Array) -> Array:
    """Label the runs by the fold that leaves out their unit."""
    sizes = np.bincount(units)
    if len(sizes) == 1:  # nothing would be left to predict from
        return np.arange(training.n_runs)
    is_shared = sizes[units] > 1
    if training.runs.t is None or np.sum(sizes > 1) <= _MOST_CURVE_FOLDS:
        return units
    labels = _MOST_CURVE_FOLDS + units
    labels[is_shared] = dealt(units[is_shared], ranking(training)[is_shared], _MOST_CURVE_FOLDS)
    return labels


class FoldsError(ValueError):
    """The user's folds leave too few runs to train on."""


def folds_of_runs(training: Training, of_rows: Folds) -> Folds:
    """Turn folds of the user's rows into folds of runs, without a tested run's repeats or group.

    If the folds scatter those so widely that little would be left, they are dealt whole among as
    many folds.
    """
    units = _repeats_and_groups(structure.combinations(_level_codes(training)), training)
    given = of_rows.each()
    folds = []
    for fold in given:
        tested = np.unique(training.run_of_row[fold.tested])
        same_unit = np.flatnonzero(np.isin(units, units[tested]))
        left_out = np.union1d(training.run_of_row[fold.left_out], same_unit)
        n_rows_kept = np.sum(~np.isin(training.run_of_row, left_out))
        if n_rows_kept < _LEAST_KEPT_SHARE * (len(training.run_of_row) - len(fold.left_out)):
            folds = Folds.of_labels(dealt(units, ranking(training), max(len(given), 2))).each()
            break
        folds.append(Fold(left_out, tested))
    if not folds or max(len(fold.left_out) for fold in folds) > training.n_runs - _LEAST_RUNS_KEPT:
        raise FoldsError(
            f"cv must leave at least {_LEAST_RUNS_KEPT} distinct runs to train on in every fold, "
            "where equal repeats count as one. Use more folds, or add runs."
        )
    return Folds.of(folds)

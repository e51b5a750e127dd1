"""Saved models: a `Fit` as plain data and back.

Only this module and the migrations beside it know the keys, and docs/saving.md lists them.
A file holds builtins, arrays and the user's own objects, so it names no class of the package but
the estimator.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from typing import Any

from ..._core.grids.field_gaps import GapFiller
from ..._core.jumps.regions import Face, Jump
from ..._core.kernels.log_scale import LogScale
from ..._core.kernels.output_warp import OutputWarp
from ..._core.kernels.parameters import Parameters
from ..._core.local.solver import Correction
from ..._core.validation.folds import Fold, Folds
from ..._families.curves.bayesian import Chains
from ..._families.curves.curve_member import CurveMember, CurveModel
from ..._families.curves.mean_function import MeanFunction
from ..._families.curves.own_mean import OwnMeanMember
from ..._families.curves.separable import CurveSearch
from ..._families.default import CurveChoice, EndsInDoubt
from ..._families.ends.ended_member import EndedMember
from ..._families.ends.ending import Ending
from ..._families.ends.records import Start
from ..._families.ensemble import Ensemble
from ..._families.family import Finding
from ..._families.forms.aligned_member import AlignedMember
from ..._families.forms.alignment import Alignment
from ..._families.forms.axis import Axis
from ..._families.forms.completed import CompletedMember
from ..._families.forms.components import ComponentMember
from ..._families.forms.decades import DecadesMember
from ..._families.forms.landmarks import Detector
from ..._families.forms.placement import Placement
from ..._families.forms.registration import Registration
from ..._families.forms.warped_curves import Asinh, WarpedCurveMember
from ..._families.member import Member
from ..._families.numbers.blind import Selection
from ..._families.numbers.grouped import Group, Grouped
from ..._families.numbers.local import AskedForLocal
from ..._families.numbers.local_member import LocalMember
from ..._families.numbers.noise_surface import NoiseSurface
from ..._families.numbers.penalised import PenaltyChoice
from ..._families.numbers.replicated_member import ReplicatedMember
from ..._families.numbers.stationary_member import JumpMember, StationaryMember, WarpedMember
from ..._families.slopes.sloped_member import SlopedMember
from ..._families.transformed import InflatedMember
from ..._families.trends import ColumnTrend, FunctionTrend, OwnTerm, TermTrend
from ..._inputs.encoding import Encoder
from ..._inputs.fidelity import Fidelity
from ..._inputs.prepared.field_training import training_class
from ..._inputs.prepared.repeats import Repeats
from ..._inputs.prepared.replicates import Replicates
from ..._inputs.prepared.runs import PER_RUN_NAMES, Runs
from ..._inputs.prepared.standardisation import Standardisation
from ..._inputs.prepared.subsets import subset_of
from ..._inputs.prepared.target import CurveTarget, FieldTarget, PointTarget, Target
from ..._inputs.prepared.training import Decisions, Filling, Training
from ..._inputs.prepared.transforms import Transform
from ..._inputs.prepared.validation import Validation
from ..._inputs.tables.times import Clock
from ..curves.cells import on_all_cells
from ..fit import Fit, Outliers, Sample
from ..inflation import Inflation
from ..levels.level import Level
from ..levels.member import LevelsMember
from ..levels.part import Part
from .format_1 import Saved, from_format_1, record
from .format_2 import from_format_2

FORMAT = 3

_RECORD = "__record__"  # the key of a record's name

_STATIONARY_KEYS = "parameters trend power jitter=least_jitter method covariance_root log_scale"

# A record's name, its class and its keys. A key never changes: it is written "key=field" where
# the class's field has another name. A field that is added later needs a default. A member's
# `training` has no key, since all members share it. A group and a local member, which have a part
# of it, are given the key "training" for what was decided about that part.
_RECORDS: dict[str, tuple[type, str]] = {
    # The runs
    "runs": (
        Runs,
        "inputs=encoder X target anchor added_rows folds penalty_folds heeds_design counts_repeats "
        "joins_noisy_curves heeds_kinship fidelity predates_format_3 " + " ".join(PER_RUN_NAMES),
    ),
    "fidelity": (Fidelity, "column order"),
    "folds": (Folds, "alone blocks"),
    "fold": (Fold, "left_out tested"),
    "inputs": (Encoder, "names levels nested low span clocks library periods"),
    "clock": (Clock, "is_date zone tick own_tick"),
    "target": (Target, "is_1d=y_is_1d name labels"),
    "curve target": (CurveTarget, "is_1d=y_is_1d name labels t clock"),
    "point target": (PointTarget, "is_1d=y_is_1d name labels points clock"),
    "field target": (FieldTarget, "is_1d=y_is_1d name labels shape points dims"),
    # What was decided about them
    "decisions": (Decisions, "constant_values repeats filling standardisation"),
    "repeats": (Repeats, "run_of_row counts is_conflicting X"),
    "filling": (Filling, "filler values cell_variance"),
    "gap filler": (GapFiller, "precision factor"),
    "standardisation": (Standardisation, "centre scale"),
    "validation": (
        Validation,
        "kind settings units fold_of_run other_folds leaves_out_levels has_three_levels",
    ),
    # Members
    "stationary member": (StationaryMember, _STATIONARY_KEYS),
    "jump member": (JumpMember, f"{_STATIONARY_KEYS} jumps"),
    "warped member": (WarpedMember, f"{_STATIONARY_KEYS} warp is_restrained"),
    "curve member": (CurveMember, "parameters trend model by_em log_scale"),
    "component member": (ComponentMember, "leading rest"),
    "own mean member": (OwnMeanMember, "kriging terms"),
    "completed member": (CompletedMember, "inner=searched filler"),
    "warped curve member": (WarpedCurveMember, "inner=searched warp"),
    "decades member": (DecadesMember, "small large weight errors"),
    "aligned member": (AlignedMember, "inner=searched alignment widening=inflation"),
    "ended member": (EndedMember, "inner=searched ending=alignment widening=inflation stages"),
    "stretched member": (InflatedMember, "member factor"),
    "replicated member": (ReplicatedMember, "kriging surface"),
    "local member": (
        LocalMember,
        "searched kriging inducing mean_leftover=mean_unexplained seen_share nugget "
        "prior_precision correction tested",
    ),
    "sloped member": (SlopedMember, "inner=searched step_nugget"),
    "grouped member": (Grouped, "groups"),
    "levels member": (LevelsMember, "levels n_searched"),
    # Their parts
    "level": (Level, "code parts weights doubt"),
    "level part": (Part, "use fit multiple"),
    "column trend": (ColumnTrend, "centre scale"),
    "output group": (Group, "columns ensemble n_parameters"),
    "ensemble": (Ensemble, "members weights sources reported is_mixed has_reported_noise"),
    "asinh": (Asinh, "knee largest"),
    "alignment": (
        Alignment,
        "detector places log_widths typical_widths registration axis is_averaged",
    ),
    "axis": (Axis, "log_scale start span"),
    "detector": (Detector, "fronts smoothing signs heeds_steps"),
    "placement": (Placement, "values kriging stretch=inflation variances"),
    "ending": (Ending, "start end_value durations keeps_jumps shares"),
    "start": (Start, "t direction"),
    "registration": (Registration, "template reaches"),
    "parameters": (
        Parameters,
        "kernel theta warp nugget precision time additive warps_additive additive_period "
        "output_warp follows_warp sharp index",
    ),
    "correction": (Correction, "theta variance inflation is_rare"),
    "noise surface": (NoiseSurface, "parameters log_scale working dof"),
    "output warp": (OutputWarp, "strength centre span gain"),
    "log scale": (LogScale, "strengths"),
    "term trend": (TermTrend, "terms own"),
    "own term": (OwnTerm, "name function centre scale"),
    "function trend": (FunctionTrend, "function columns"),
    "jump": (Jump, "faces varies_with"),
    "face": (Face, "normal offset"),
    "mean function": (MeanFunction, "function columns centre scale"),
    "curve model": (
        CurveModel,
        "t_kernel power jitter=least_jitter free_mean degrees restricted exact=must_be_exact",
    ),
    "calibration": (
        Inflation,
        "widening=near at_remote_inputs at_remote_outputs floor noise_factor white_noise",
    ),
    "screening": (Outliers, "suspect_rows set_aside_rows all_runs suspect_outputs"),
    # Findings
    "selection": (
        Selection,
        "terms=path_terms cvpe=cvpe_path r2=r2_path effects=candidate_effects weight=trend_weight",
    ),
    "penalty choice": (PenaltyChoice, "lam grid scores=cv_scores theta_units"),
    "curve search": (CurveSearch, "likelihoods em_n_iter"),
    "curve choice": (CurveChoice, "likelihood_weights"),
    "ends in doubt": (EndsInDoubt, ""),
    "asked for local": (AskedForLocal, ""),
    "chains": (Chains, "posterior trend_draws"),
}


def to_file(attributes: Mapping[str, object], fit: Fit | None) -> Saved:
    """Return what is pickled of an estimator: its arguments and attributes, and its fit."""
    saved: Saved = {**attributes, "_format": FORMAT}
    if fit is not None:
        saved["_state"] = _write_fit(fit)
    return saved


def from_file(saved: Saved) -> tuple[dict[str, object], Fit | None]:
    """Undo `to_file`, for this format or any older one."""
    attributes = dict(saved)
    version = attributes.pop("_format")
    if version > FORMAT:
        raise ValueError(
            f"This model was saved in format {version}, and this version of skfkrig "
            f"reads formats up to {FORMAT}. Upgrade skfkrig."
        )
    state = attributes.pop("_state", None)
    if state is None:
        return attributes, None
    if version == 1:
        state = from_format_1(state, attributes.get("t"))
    if version <= 2:
        state = from_format_2(state, attributes)
    return attributes, _read_fit(state)


def _write_ensemble(ensemble: Ensemble) -> Saved:
    reported: object = ensemble.reported_index
    if reported is None:
        reported = _write(ensemble.reported)
    return {
        "members": _write(ensemble.members),
        "weights": ensemble.weights,
        "sources": ensemble.sources,
        "reported": reported,
        "is_mixed": ensemble.is_mixed,
        "has_reported_noise": ensemble.has_reported_noise,
    }


def _read_ensemble(saved: Saved, training: Training | None) -> Ensemble:
    members = _read(saved["members"], training)
    if isinstance(saved["reported"], int):
        reported = members[saved["reported"]]
    else:
        reported = _read(saved["reported"], training)
    is_mixed = saved.get("is_mixed", False)
    has_reported_noise = saved.get("has_reported_noise", not is_mixed)
    weights, sources = saved["weights"], saved["sources"]
    return Ensemble(members, weights, sources, reported, is_mixed, has_reported_noise)


def _write_training(training: Training) -> Saved:
    """Return what was decided about some runs, so that loading need not decide it again."""
    validation = None
    with suppress(ValueError):  # the user's folds may leave too few of a part, and go unused
        validation = Validation.of(training)
    return {
        "decisions": _write(training.decisions),
        "settings": Replicates.of(training).setting,
        "validation": _write(validation),
    }


def _read_decisions(saved: Saved) -> Decisions:
    return _read(saved["training"]["decisions"])


def _adopt_design(training: Training, saved: Saved) -> None:
    """Give runs their saved settings and validation, unless the file is too old to have them."""
    settings, validation = saved["training"]["settings"], saved["training"]["validation"]
    if settings is not None:
        Replicates.adopt(training, settings)
    if validation is not None:
        Validation.adopt(training, _read(validation))


def _write_fit(fit: Fit) -> Saved:
    if fit.sample is not None:
        return {
            "runs": _write(fit.all_runs),
            "training": _write_training(fit.training),
            "cells": fit.sample.cells,
            "cell_weights": fit.sample.weights,
            "sample": _write_fit(fit.sample.fit),
        }
    training = fit.training
    return {
        "runs": _write(training.runs),
        "transform": training.transform.kind,
        "bounds": training.transform.bounds,
        "keeps_repeats": training.keeps_repeats,
        "training": _write_training(training),
        **_write_ensemble(fit.ensemble),
        "calibration": _write(fit.inflation),
        "n_parameters": fit.n_parameters,
        "inference": fit.inference,
        "findings": _write(fit.findings),
        "screening": _write(fit.outliers),
        "arguments": fit.arguments,
        "n_added_rows": fit.n_added_rows,
    }


def _read_fit(state: Saved) -> Fit:
    runs, decided = _read(state["runs"]), _read_decisions(state)
    if "sample" in state:
        sample = Sample(state["cells"], state["cell_weights"], _read_fit(state["sample"]))
        fit = on_all_cells(sample, runs, decided)
        _adopt_design(fit.training, state)
        return fit
    transform = Transform(state["transform"], state["bounds"])
    training = training_class(runs).of(runs, transform, state["keeps_repeats"], decided=decided)
    _adopt_design(training, state)
    return Fit(
        training=training,
        ensemble=_read_ensemble(state, training),
        inflation=_read(state["calibration"]),
        n_parameters=state["n_parameters"],
        inference=state["inference"],
        findings=_read(state["findings"]),
        outliers=_read(state["screening"]),
        arguments=state["arguments"],
        n_added_rows=state.get("n_added_rows", 0),
    )


def _key_field_pairs(keys: str) -> list[tuple[str, str]]:
    """Split the keys of a record, as `_RECORDS` spells them."""
    words = (word.split("=") for word in keys.split())
    return [(parts[0], parts[-1]) for parts in words]


def _write(value: object) -> object:
    """Turn the package's objects into records, and leave everything else as it is."""
    if type(value) is tuple:
        return tuple(map(_write, value))
    if isinstance(value, Fit):
        return record("fit", **_write_fit(value))
    if isinstance(value, Ensemble):
        return record("ensemble", **_write_ensemble(value))
    for name, (cls, keys) in _RECORDS.items():
        if type(value) is cls:
            pairs = _key_field_pairs(keys)
            saved = record(name, **{key: _write(getattr(value, field)) for key, field in pairs})
            if isinstance(value, Group):
                saved["training"] = _write_training(value.training)
            if isinstance(value, LocalMember):
                saved["training"] = _write_training(subset_of(value.training, value.searched))
            return saved
    if isinstance(value, Finding) or Member in type(value).__mro__:
        raise TypeError(f"{type(value).__name__} has no record in the file format.")
    return value


def _read(value: Any, training: Training | None = None) -> Any:
    """Undo `_write`, and give members their training runs."""
    if type(value) is tuple:
        return tuple(_read(item, training) for item in value)
    if type(value) is not dict or _RECORD not in value:
        return value
    if value[_RECORD] == "fit":
        return _read_fit(value)
    cls, keys = _RECORDS[value[_RECORD]]
    if cls is Ensemble:
        return _read_ensemble(value, training)
    if cls is Group and training is not None:
        training = training.of_outputs(value["columns"], _read_decisions(value))
        _adopt_design(training, value)
    of_parts = training
    if cls is LocalMember and training is not None:
        of_parts = subset_of(training, value["searched"], _read_decisions(value))
        _adopt_design(of_parts, value)
    pairs = _key_field_pairs(keys)
    arguments = {field: _read(value[key], of_parts) for key, field in pairs if key in value}
    if any(field.name == "training" for field in fields(cls)):
        arguments["training"] = training
    return cls(**arguments)

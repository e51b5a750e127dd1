"""The migration of saved models from format 1 to format 2. It is frozen, as those files are.

Format 1 was one flat dictionary, in which all members shared a trend and a kind.
"""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ..._inputs.tables.times import Clock, tick_of
from ..inflation import Inflation

Saved: TypeAlias = dict[str, Any]

_FORMAT_1_POSTERIOR_JITTER = 3e-12  # [saved format]


def record(name: str, /, **values: object) -> Saved:
    """Return a record of the kind `name`."""
    return {"__record__": name, **values}


def from_format_1(old: Saved, t: object) -> Saved:
    """Return the same fit in format 2, given the estimator's argument `t`."""
    entries = old["members"]
    default_source = "mcmc" if old["inference"] == "mcmc" else "stationary"
    return {
        "runs": _format_1_runs(old, t),
        "transform": old["transform"],
        "keeps_repeats": old["keep_repeats"],
        "standardisation": record("standardisation", centre=old["centre"], scale=old["scale"]),
        "members": tuple(_format_1_member(old, entry) for entry in entries),
        "weights": np.array([entry["weight"] for entry in entries]),
        "sources": tuple(entry.get("source", default_source) for entry in entries),
        "reported": 0 if old["head"] is None else _format_1_member(old, old["head"]),
        "calibration": Inflation.uniform(old["widen"]),
        "n_parameters": old["n_parameters"],
        "inference": old["inference"],
        "findings": _format_1_findings(old),
        "screening": record("screening"),
    }


def _format_1_clock(t: Any) -> Clock | None:
    """Return the clock of a grid of times, which was counted in the unit of its dtype."""
    tick = tick_of(t)
    return None if tick is None else replace(Clock.of(next(iter(t))), tick=tick)


def _format_1_runs(old: Saved, t: object) -> Saved:
    layout = {"is_1d": old["flat"], "name": old["target_name"], "labels": old["y_labels"]}
    if "t" in old:
        target = record("curve target", **layout, t=old["t"], clock=_format_1_clock(t))
    elif "labels" in old:
        target = record("point target", **layout, points=old["labels"])
    else:
        target = record("target", **layout)
    return record(
        "runs",
        inputs=record("inputs", **old["inputs"]),
        X=old["X"],
        Y=old["Y"],
        noise=old["noise"],
        target=target,
        anchor=old.get("anchor"),
        added_rows=tuple(old.get("added_rows", ())),
    )


def _format_1_member(old: Saved, entry: Saved) -> Saved:
    parameters = record("parameters", **entry["hyper"])
    parameters["precision"] = parameters.pop("gain")
    parameters["warps_additive"] = False
    parameters["additive_period"] = 3.0
    parameters["follows_warp"] = False
    if parameters["additive"] is not None:  # the nugget was relative to the product part alone
        parameters["nugget"] /= 1 + np.exp(parameters["additive"][0])
    inference = old["inference"]
    jitter = _FORMAT_1_POSTERIOR_JITTER if inference == "posterior" else 0.0
    if "trend_function" in old:
        columns = tuple(old["trend_columns"])
        trend = record("function trend", function=old["trend_function"], columns=columns)
    else:
        trend = record("term trend", terms=tuple(old["terms"][: entry.get("n_terms")]))

    if "t" not in old:
        is_in_situ = "labels" in old
        is_restricted = inference == "posterior" or (is_in_situ and inference == "ml")
        return record(
            "stationary member",
            parameters=parameters,
            trend=trend,
            power=old["power"],
            jitter=jitter,
            method="reml" if is_restricted else inference,
        )
    model = record(
        "curve model",
        t_kernel=old["t_kernel"],
        power=old["power"],
        jitter=jitter,
        free_mean=old["free_mean"],
        degrees=tuple(old["degrees"]),
        restricted=inference != "ml",
        exact=old["exact"],
    )
    by_em = old.get("by_em", False)
    member = record("curve member", parameters=parameters, trend=trend, model=model, by_em=by_em)
    return record("stretched member", member=member, factor=entry.get("stretch", 1.0))


def _format_1_findings(old: Saved) -> tuple[Saved, ...]:
    found = old["attributes"]
    if "path_terms_" in found:
        finding = record(
            "selection",
            terms=found["path_terms_"],
            cvpe=found["cvpe_path_"],
            r2=found["r2_path_"],
            effects=found["candidate_effects_"],
            weight=found["trend_weight_"],
        )
    elif "lam_" in found:
        finding = record(
            "penalty choice",
            lam=found["lam_"],
            grid=found["lam_grid_"],
            scores=found["cv_scores_"],
            theta_units=old["theta_units"],
        )
    elif "em_n_iter_" in found:
        likelihoods = tuple(found["likelihood_weights_"])
        finding = record("curve search", likelihoods=likelihoods, em_n_iter=found["em_n_iter_"])
    elif "posterior_" in found:
        finding = record("chains", posterior=found["posterior_"], trend_draws=found["trend_draws_"])
    else:
        return ()
    return (finding,)

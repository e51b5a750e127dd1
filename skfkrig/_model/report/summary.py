"""The text of `summary()`."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..._core.linalg import Array
from ..._families.member import Description
from ..._families.weighing import rms_by_output
from ..._inputs.checks import as_percent, listed
from ..._inputs.encoding import Encoder
from ..._inputs.printing import Fact, PrintedText, Printout, Section, spelled_range
from ..._inputs.splitting import group_codes
from ..fit import Fit
from ..left_out import deviations_of_y, loo_errors, std_of_y
from .attributes import Report
from .flattery import flattery
from .slopes import slope_facts

_MOST_ROWS = 30  # of a table: about a screen
_MOST_OUTPUTS = 8  # with a line of their own: the worst ones
_LEAST_STRETCH = 1.01  # of an output warp: a smaller one would be printed as 1
_SMOOTHNESS = {
    "gaussian": "very smooth",
    "matern52": "smooth",
    "matern32": "rough",
    "exponential": "very rough",
}


def _section(rows: Sequence[Sequence[str]], header: Sequence[str] = ()) -> Section:
    """Return a table of at most `_MOST_ROWS` lines."""
    room = _MOST_ROWS - 1 if header else _MOST_ROWS
    note = f"and {len(rows) - room} more" if len(rows) > room else ""
    return Section(rows[:room], header, note)


def _headed(heading: str, lines: list[str]) -> list[Fact]:
    return [("" if index else heading, line) for index, line in enumerate(lines)]


def _runs_text(fit: Fit) -> str:
    n_rows, n_outputs = fit.all_runs.Y.shape
    text = f"{n_rows}, of {n_outputs} outputs" if n_outputs > 1 else f"{n_rows}"
    if fit.all_runs.groups is not None:
        text += f", in {len(set(group_codes(fit.all_runs.groups)))} groups"
    return text


def _kernel_text(fit: Fit, report: Report) -> str:
    parts = []
    if report.warp.any():
        parts.append("warped inputs")
    parameters, encoder = fit.description.parameters, fit.leading.training.encoder

    def names(is_named: Array) -> str:
        return listed(encoder.names[column] for column in encoder.active[is_named])

    if parameters.additive is not None:
        parts.append("an additive part")
    if parameters.sharp is not None:
        parts.append(f"a sharp effect of {names(parameters.sharp_shares > 0)}")
    if parameters.index is not None:
        parts.append(
            f"a ridge or front across {names(np.count_nonzero(parameters.index, axis=1) > 0)}"
        )
    return f"{report.kernel}, with {' and '.join(parts)}" if parts else report.kernel


def _inference_text(fit: Fit) -> str:
    n_members = len(fit.ensemble.members)
    return f"{fit.inference}, averaging {n_members} models" if n_members > 1 else fit.inference


def _error_text(error: float, std: float, whose_std: str) -> str:
    if std == 0:
        return spelled_range(error)
    return f"{error:.4g} ({as_percent(error / std, 1)} of {whose_std})"


def _errors(fit: Fit, report: Report) -> list[Fact]:
    """Return the leave-one-out error. Separate outputs have units of their own, so a line each."""
    names = fit.runs.target.separate_names(fit.training.n_outputs)
    if not names:
        std = std_of_y(fit) if fit.training.varies else 0.0
        return [("leave-one-out RMSE", _error_text(report.loo_rmse, std, "the std of y"))]
    errors = rms_by_output(loo_errors(fit))
    stds = np.where(fit.training.is_constant, 0.0, rms_by_output(deviations_of_y(fit)))
    shares = np.divide(errors, stds, out=np.zeros(len(names)), where=stds > 0)
    worst = np.sort(np.argsort(-shares, kind="stable")[:_MOST_OUTPUTS])
    lines = [f"{names[each]}: {_error_text(errors[each], stds[each], 'its std')}" for each in worst]
    if len(names) > len(worst):
        lines.append(f"and {len(names) - len(worst)} outputs that are predicted better")
    return _headed("leave-one-out RMSE", lines)


def _output_warp_text(strength: float) -> str:
    ratio = np.exp(2 * abs(strength))
    if ratio < _LEAST_STRETCH:
        return "next to none"
    end = "low" if strength > 0 else "high"
    return f"stretches the {end} end of y {ratio:.3g} times as much as the other"


def _forms(fit: Fit) -> list[Fact]:
    """Return a line for each form in which curves are modelled, the heaviest first."""
    if not fit.ensemble.is_mixed or fit.runs.t is None:
        return []
    forms = sorted(fit.ensemble.forms().items(), key=lambda form: -form[1])
    lines = [f"{weight:4.0%} {', '.join(steps) or 'separable'}" for steps, weight in forms]
    lines.append("the parameters shown are the separable model's")
    return _headed("models", lines)


def _member_text(description: Description) -> str:
    parameters = description.parameters
    has_noise = parameters.nugget > 0 or parameters.precision > 0
    traits = {
        _SMOOTHNESS.get(parameters.kernel, parameters.kernel): True,
        "a trend": len(description.trend_terms) > 1,
        "warped inputs": parameters.warp is not None,
        "a warped output": parameters.output_warp is not None,
        "an additive part": parameters.additive is not None,
        "sharp effects": parameters.sharp is not None,
        "a ridge or front": parameters.index is not None,
        "jumps": bool(description.jumps),
        "noise that varies" if description.noise_varies else "noise": has_noise,
        "no noise": not has_noise,
    }
    return ", ".join(trait for trait, applies in traits.items() if applies)


def _candidates(fit: Fit) -> list[Fact]:
    """Return a line for each model of numbers that has weight, the heaviest first."""
    if fit.runs.t is not None or fit.inference != "posterior":
        return []
    ensemble = fit.leading.ensemble
    weights: Counter[str] = Counter()
    for weight, member in zip(ensemble.weights, ensemble.members, strict=True):
        weights[_member_text(member.describe())] += weight
    lines = [f"{weight:4.0%} {text}" for text, weight in weights.most_common()]
    return _headed("models", lines)


def _fit_warnings(fit: Fit) -> list[Fact]:
    facts = []
    found = flattery(fit)
    if found is not None:
        facts.append(("", f"which flatters: {found.reason}"))
    fitted = fit.fitted_suspect_runs
    set_aside = np.setdiff1d(fit.suspect_runs, fitted)
    for rows, fate in [(set_aside, "given no weight"), (fitted, "fitted like the others")]:
        if len(rows) > 0:
            facts.append(("suspect runs", f"rows {listed(rows)}, {fate}"))
    return facts


def _shared_facts(fit: Fit, report: Report) -> list[Fact]:
    facts = [
        ("runs", _runs_text(fit)),
        ("kernel", _kernel_text(fit, report)),
        ("inference", _inference_text(fit)),
        *_forms(fit),
        *_candidates(fit),
        *slope_facts(fit),
        *_errors(fit, report),
        *_fit_warnings(fit),
        ("sigma2", spelled_range(report.sigma2)),
        ("nugget", spelled_range(report.nugget)),
    ]
    if not fit.runs.is_field:  # there, these two would be those of the components' scores
        facts.append(("log likelihood", spelled_range(report.log_likelihood)))
        strength = fit.description.parameters.output_warp
        if strength is not None:
            facts.append(("output warp", _output_warp_text(strength)))
    facts += [("jump", words) for words in fit.ensemble.jumps()]
    if fit.description.log_scale is not None:
        encoder = fit.leading.training.encoder
        is_logged = encoder.layout.per_input(fit.description.log_scale.strengths) != 0
        names = [encoder.names[index] for index in encoder.active[is_logged]]
        facts.append(("on a log scale", ", ".join(names)))
    for index, period in fit.runs.encoder.periodic_features.items():
        every = spelled_range(period) if isinstance(period, float) else period
        facts.append(("periodic", f"{fit.runs.encoder.names[index]}, every {every}"))
    return facts + fit.training.transform.facts(fit.runs.target)


def _input_rows(encoder: Encoder, report: Report) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for index, (name, levels) in enumerate(zip(encoder.names, encoder.levels, strict=True)):
        if report.theta[index] == 0:
            length = "ignored"
        elif levels is None:
            length = spelled_range(report.length_scale[index])
        else:
            length = f"{len(levels)} labels"
        rows.append((name, spelled_range(report.theta[index]), length))
    return rows


def summary_text(title: str, fit: Fit, report: Report, own_facts: list[Fact]) -> str:
    """Lay out the facts of a fit, an estimator's own facts, the inputs and the trend."""
    sections = [
        _section(_shared_facts(fit, report) + own_facts),
        _section(_input_rows(fit.training.encoder, report), ("input", "theta", "length scale")),
    ]
    if report.trend_terms:
        terms = zip(report.trend_terms, map(spelled_range, report.trend_coef), strict=True)
        sections.append(_section(list(terms), ("trend term", "coefficient")))
    return PrintedText.of(Printout(title, sections))

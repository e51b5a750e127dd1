"""Step 3, weigh: the one measure of held-out error, and the weights that it gives.

Where runs are too few for that, or have just been added, likelihoods give the weights.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls
from scipy.special import softmax

from .._core.linalg import TINY, Array
from .._core.validation.folds import Folds
from .._core.validation.inflation import flattery_factor, scores_of, winsorised
from .._inputs.prepared.training import Training
from .._inputs.prepared.validation import Validation
from .ensemble import Ensemble
from .family import Candidate
from .member import Member
from .transformed import InflatedMember

# Each model's own squared error is inflated by this share over the number of folds. So near ties
# share the weight, and more evenly where few folds tell them apart. More favours worse models.
_SHRINKAGE = 6.0
_RIDGE = 1e-9  # keeps the problem regular if a model has no error, and is too small to bias it
_NEGLIGIBLE_WEIGHT = 0.03  # a lighter model costs a whole prediction, and hardly moves the average

# Weights by merit fall as a power of the squared error, which rises with the number of folds, since
# more of them tell smaller differences apart. A lower power averages more, at more cost.
_LEAST_POWER = 2.5
_FOLDS_PER_POWER = 15
_NEGLIGIBLE_MERIT = 0.1  # as a weight
_NEGLIGIBLE_MOVE = 0.1  # of the held-out predictions, as a share of their error
# A run that every model misses counts as if by at most this many upper quartiles of such misses.
# Otherwise the one run in a steep corner would decide.
_WIDEST_MISS = 5.0

# A further model has more parameters or choices, which flatter its held-out errors. To earn its
# weight, it is judged as if they were this many times larger.
USUAL_PENALTY = 1.25
_TEMPERATURE = 1.5  # divides log likelihoods, which the fitted parameters spread too far
_NO_BETTER = 1.03  # with at most this many times an average's error, one model serves alone
_LEAST_WEIGHT = 1e-12  # lets later runs bring back a member that these all but ruled out


def held_out_errors(model: Member, folds: Folds | None = None) -> Array:
    """Return (tested, outputs) errors in the units of W; by default, in the fit's own folds."""
    training = model.training
    errors = model.held_out(folds or Validation.of(training).folds).errors
    errors = errors * training.standardisation.scale
    if model.ending() is None:
        return errors
    # A time that few curves reach before they end matters to as few predictions.
    return errors * np.sqrt(np.mean(~np.isnan(training.W), axis=0))


def rms_by_output(errors: Array) -> Array:
    """Return each output's root mean square over the runs that have it; 0 if none has."""
    n_seen = np.maximum(np.sum(~np.isnan(errors), axis=0), 1)
    return np.sqrt(np.nansum(errors**2, axis=0) / n_seen)


def rms(errors: Array) -> float:
    """Return the root mean square in which each output counts alike, however few runs have it."""
    return float(np.sqrt(np.mean(rms_by_output(errors) ** 2))) + TINY


def cv_error(model: Member) -> float:
    """Return the cross-validation error by which models are compared."""
    return rms(held_out_errors(model))


def penalised_error(candidate: Candidate) -> float:
    """Return that error times a candidate's penalty."""
    return candidate.penalty * cv_error(candidate.model)


def charged(candidate: Candidate) -> Candidate:
    """Return a model of numbers with the penalty that undoes what its parameters flatter."""
    n_runs = candidate.model.training.n_runs
    return replace(candidate, penalty=flattery_factor(candidate.n_parameters, n_runs))


def weigh(
    candidates: Sequence[Candidate],
    inference: str = "posterior",
    folds: Folds | None = None,
    *,
    stacks: bool = True,
) -> Candidate:
    """Return the average of some candidates, weighed by their penalised held-out errors.

    The heaviest is reported. A plug-in fit averages nothing, and takes the best one. Stacking finds
    the average with the least error. Of a single output, a few runs decide that, so there each
    model is weighed by its own merit.
    """
    first = candidates[0]
    if len(candidates) == 1 and not first.needs_inflation:
        return first

    folds = folds or Validation.of(first.model.training).folds
    n_folds = len(folds.alone) + len(folds.blocks)
    errors = np.array([held_out_errors(each.model, folds) * each.penalty for each in candidates])
    if not stacks and first.model.training.noise is not None:  # loud runs would drown the others
        errors = errors / np.sqrt(first.model.held_out(folds).variances + TINY)
    seen = np.isfinite(errors).all(axis=0)
    if not seen.any() or not first.model.training.varies:
        return Candidate(first.model, first.n_parameters)
    errors = (errors / np.sqrt(np.maximum(seen.sum(axis=0), 1)))[:, seen]  # as in `rms`
    if inference != "posterior":
        best = candidates[np.sum(errors**2, axis=1).argmin()]
        return Candidate(best.model, best.n_parameters)

    if stacks:
        weights = _without_lighter(stacking_weights(errors, n_folds), _NEGLIGIBLE_WEIGHT)
    else:
        weights = _without_lighter(merit_weights(errors, n_folds), _NEGLIGIBLE_MERIT)
        # On a grid, models that are alike at the runs may yet differ between the lines.
        if not Validation.of(first.model.training).is_structured:
            penalties = np.array([[each.penalty] for each in candidates])
            weights = without_lookalikes(weights, errors / penalties)
    parts = []
    for index in np.argsort(-weights, kind="stable"):
        if weights[index] > 0:
            model = candidates[index].model
            if candidates[index].needs_inflation:
                model = _inflated_to_its_errors(model, seen)
            parts.append((weights[index], model))
    n_parameters = weights @ [candidate.n_parameters for candidate in candidates]
    return Candidate(Ensemble.pooled(parts), float(n_parameters))


def _without_lighter(weights: Array, least: float) -> Array:
    kept = np.where(weights < least, 0.0, weights)
    return kept / kept.sum()


def without_lookalikes(weights: Array, errors: Array) -> Array:
    """Drop each model that hardly moves the average of (models, cells) errors.

    Of models that these errors cannot tell apart, the earliest stays, as it is the likeliest.
    """
    average = weights @ errors
    for index in np.flatnonzero(weights)[:0:-1]:
        fewer = np.where(np.arange(len(weights)) == index, 0.0, weights)
        fewer /= fewer.sum()
        if np.linalg.norm(fewer @ errors - average) < _NEGLIGIBLE_MOVE * np.linalg.norm(average):
            weights = fewer
    return weights


def best_of(candidates: Sequence[Candidate]) -> Candidate:
    """Return the one candidate whose penalised held-out error is least."""
    return min(candidates, key=penalised_error)


def challenge(base: Candidate, other: Candidate) -> Candidate:
    """Weigh a further model against a base. Either serves alone if their average is no better.

    A small weight gains little, doubles the cost of a prediction, and widens the band.
    """
    average = weigh([base, other])
    good_enough = _NO_BETTER * cv_error(average.model)
    if cv_error(base.model) <= good_enough:
        return base
    # It has paid the usual penalty by earning a weight. Any more counts here too.
    if cv_error(other.model) * max(other.penalty / USUAL_PENALTY, 1) <= good_enough:
        return other
    return average


def _inflated_to_its_errors(model: Ensemble, seen: Array) -> Ensemble:
    """Scale the members' variances so that the held-out errors have unit mean square."""
    training = model.training
    errors, variances = model.held_out(Validation.of(training).folds)
    variances = winsorised(errors, variances, training.standardisation.scale)
    factor = float(np.mean(scores_of(errors, variances)[seen] ** 2))
    return model.mapped(lambda member: InflatedMember(member, factor))


def reweigh(ensemble: Ensemble, training: Training) -> Ensemble:
    """Condition each member on more runs, and weigh it by how well it foresaw them."""
    extended = ensemble.conditioned(training)
    if ensemble.is_mixed:
        return extended
    before = np.array([member.log_likelihood() for member in ensemble.members])
    after = np.array([member.log_likelihood() for member in extended.members])
    # Outputs repeat each other's evidence, so together they count as one.
    evidence = (after - before) / max(training.is_modelled.sum(), 1)
    weights = softmax(np.log(ensemble.weights) + evidence) + _LEAST_WEIGHT
    return replace(extended, weights=weights)


def likelihood_weights(members: Sequence[Member], charges: Array, inference: str) -> Array:
    """Return weights, summing to 1, for models of the same handful of runs.

    Their held-out errors are too few to tell them apart, and their warps flatter those. A model's
    complexity is charged to its log likelihood.
    """
    evidence = np.array([member.log_likelihood() for member in members]) - charges
    if inference != "posterior":
        return np.eye(len(members))[evidence.argmax()]
    return _without_lighter(softmax(evidence / _TEMPERATURE), _NEGLIGIBLE_WEIGHT)


def merit_weights(errors: Array, n_folds: int) -> Array:
    """Return weights, summing to 1, that fall with each model's own (models, cells) errors."""
    least = np.abs(errors).min(axis=0)
    errors = errors / np.maximum(least, _WIDEST_MISS * np.quantile(least, 0.75) + TINY)
    power = max(_LEAST_POWER, n_folds / _FOLDS_PER_POWER)
    return softmax(-power * np.log(np.sum(errors**2, axis=1) + TINY))


def stacking_weights(errors: Array, n_folds: int) -> Array:
    """Return the weights, summing to 1, whose average of (models, cells) errors is least."""
    n_models = len(errors)

    # The average with weights w has the squared error w' gram w.
    gram = errors @ errors.T
    own_errors = gram.diagonal()
    gram = gram + _SHRINKAGE / n_folds * np.diag(own_errors)
    gram = gram / (own_errors.min() + TINY)
    gram = gram + _RIDGE * np.eye(n_models)

    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    root = (eigenvectors * np.sqrt(np.abs(eigenvalues))).T  # root' root = gram

    # The least of |root w|² + (sum(w) - 1)² over w >= 0 is a multiple of the weights sought.
    design = np.vstack([root, np.ones(n_models)])
    target = np.r_[np.zeros(n_models), 1.0]
    weights, _ = nnls(design, target)
    return weights / weights.sum()

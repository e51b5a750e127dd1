"""Step 3, weigh: from candidates to one ensemble, and new weights when runs are added."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from .._core.linalg import Array
from .._core.validation.inflation import scores_of, tamed
from .._core.validation.stacking import stacking_weights
from .._inputs.prepared.training import Training
from .._inputs.prepared.validation import Validation
from .ensemble import Ensemble
from .family import Proposal
from .member import LeftOut
from .stretched import Stretched

_LEAST_WEIGHT = 1e-12  # lets later runs bring back a member that these all but ruled out


def weigh(proposal: Proposal, training: Training) -> Ensemble:
    """Weigh candidates by their held-out errors, the heaviest first.

    The posterior averages them; a plug-in fit takes the one with the least error.
    """
    candidates = proposal.candidates
    ensembles = [Ensemble.of(candidate) for candidate in candidates]
    if len(candidates) == 1 and not candidates[0].needs_stretch:
        return ensembles[0]

    folds = Validation.of(training).folds
    held_out = [ensemble.held_out(training, folds) for ensemble in ensembles]
    pairs = zip(held_out, candidates, strict=True)
    errors = np.array([each.errors * candidate.handicap for each, candidate in pairs])
    seen = np.isfinite(errors).all(0)
    if not seen.any() or not training.varies:
        return ensembles[0]
    # Errors count in the outputs' own units, and each point alike, however few runs reach it.
    n_seen = np.maximum(seen.sum(0), 1)
    errors = (errors * training.standardisation.scale / np.sqrt(n_seen))[:, seen]
    if proposal.inference != "posterior":
        return ensembles[np.sum(errors**2, axis=1).argmin()]

    # Half the weight is dealt among all the candidates, and half among those that are no hedge.
    is_main = np.array([not candidate.is_hedge for candidate in candidates])
    weights = stacking_weights(errors) / 2
    weights[is_main] += stacking_weights(errors[is_main]) / 2
    parts = []
    for index in np.argsort(np.where(is_main, -weights, 0.0), kind="stable"):
        if weights[index] > 0:
            ensemble = ensembles[index]
            if candidates[index].needs_stretch:
                ensemble = _stretched_to_its_errors(ensemble, held_out[index], seen, training)
            parts.append((weights[index], ensemble))
    return _pooled(parts)


def _stretched_to_its_errors(
    ensemble: Ensemble, held_out: LeftOut, seen: Array, training: Training
) -> Ensemble:
    """Scale the members' variances so that the left-out errors have unit mean square."""
    errors, variances = held_out
    variances = tamed(errors, variances, training.standardisation.scale)
    factor = float(np.mean(scores_of(errors, variances)[seen] ** 2))
    return ensemble.mapped(lambda member: Stretched(member, factor))


def _pooled(parts: list[tuple[float, Ensemble]]) -> Ensemble:
    """Join weighted ensembles, and report the first."""
    return Ensemble(
        members=tuple(member for _, part in parts for member in part.members),
        weights=np.concatenate([weight * part.weights for weight, part in parts]),
        sources=tuple(source for _, part in parts for source in part.sources),
        reported=parts[0][1].reported,
    )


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

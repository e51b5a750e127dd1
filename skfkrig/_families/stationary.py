"""What the models with independent outputs share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.kernels.parameters import Sites
from .._core.search.modes import find_modes
from .._core.search.optimisers import Mode, descend
from .._core.search.posterior import weighted_parameters
from .._core.search.settings import Settings
from .._core.solvers.gls import OutputLoss
from .state import State, entry

_MOST_OUTPUTS = 1000


@dataclass(frozen=True)
class Problem:
    """Standardised outputs to be searched, and the entries of the state that describe them."""

    runs: Sites
    outputs: OutputLoss
    settings: Settings
    state: State

    def modes(self) -> list[Mode]:
        """Search. Of very many outputs a sample serves; a plug-in fit then finishes on all."""
        outputs, m = self.outputs, self.outputs.Y.shape[1]
        if m <= _MOST_OUTPUTS:
            return find_modes(self.runs, outputs, self.settings)
        some = np.random.default_rng(0).choice(m, _MOST_OUTPUTS, replace=False)
        weight = outputs.weight * (m / _MOST_OUTPUTS if self.settings.posterior else 1)
        modes = find_modes(
            self.runs, replace(outputs, Y=outputs.Y[:, some], weight=weight), self.settings
        )
        if self.settings.posterior:
            return modes
        return [descend(replace(modes[0].objective, likelihood=outputs), modes[0].vector, 1e-7 * m)]

    def result(self, modes: list[Mode], spread: bool = True, **attributes: Any) -> State:
        """Return the state for the posterior, or the plug-in estimate, around some modes.

        Without `spread`, the modes alone stand for the posterior.
        """
        n_terms = self.outputs.F.shape[1]
        hypers = weighted_parameters(modes, self.settings, most_pairs=4 * spread)
        members = [entry(weight, parameters, n_terms=n_terms) for weight, parameters in hypers]
        is_first = np.array_equal(hypers[0][1].theta, modes[0].parameters.theta)
        return self.state | {
            "members": members,
            "head": None if is_first else entry(0.0, modes[0].parameters, n_terms=n_terms),
            "n_parameters": int(modes[0].objective.bounds.free.sum()),
            "attributes": attributes,
        }


def blend(parts: list[tuple[float, State]]) -> State:
    """Average the members of several results, and report the heaviest."""
    parts = sorted(parts, key=lambda part: -part[0])
    members = [
        m | {"weight": m["weight"] * share} for share, part in parts for m in part["members"]
    ]
    return parts[0][1] | {"members": members}

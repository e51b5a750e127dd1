"""The few of many runs on which a kernel's parameters are searched."""

from dataclasses import replace

import numpy as np

from ..._core.hashing import hashes, lowest
from ..._core.linalg import Array
from .replicates import Replicates
from .training import UNDECIDED, Decisions, Training

SEARCHED_SETTINGS = 2000  # a search on more costs their cube, and hardly moves the parameters
_OF_EACH_KIND = 5  # settings that are taken for sure, however rare their kind
_MOST_OUTPUTS_LOOKED_AT = 64


def drawn_settings(training: Training, count: int) -> Array:
    """Return settings at random, but with a few of each rare kind."""
    replicates = Replicates.of(training)
    keys = hashes(replicates.inputs.Z)
    for is_of_kind in _kinds(replicates):
        members = np.flatnonzero(is_of_kind)
        keys[members[lowest(keys[members], _OF_EACH_KIND)]] -= 1
    return lowest(keys, count)


def _kinds(replicates: Replicates) -> list[Array]:
    """Mask the settings of each label, those that show noise, and those where an output moves."""
    training, layout = replicates.training, replicates.training.encoder.layout
    is_label = ~layout.is_continuous[layout.owner]
    kinds = [replicates.inputs.Z[:, column] > 0 for column in np.flatnonzero(is_label)]
    shows_noise = np.zeros(replicates.n_settings, dtype=bool)
    shows_noise[replicates.setting[training.run_of_row[training.is_conflicting]]] = True
    outputs = replicates.means.T[:_MOST_OUTPUTS_LOOKED_AT]
    moves = [values != np.quantile(values, 0.5, method="lower") for values in outputs]
    return [*kinds, shows_noise, replicates.known_noise > 0, *moves]


def searched_runs(training: Training) -> Array:
    """Return the runs to search on: all those of some settings."""
    settings = drawn_settings(training, SEARCHED_SETTINGS)
    return np.flatnonzero(np.isin(Replicates.of(training).setting, settings))


def subset_of(training: Training, runs: Array, decided: Decisions = UNDECIDED) -> Training:
    """Return some runs in the same units, which know their rows among all the user's."""
    rows = np.flatnonzero(np.isin(training.run_of_row, runs))
    return replace(training.on_runs(runs, decided), source=training.source_rows[rows])

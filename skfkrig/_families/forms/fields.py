"""The forms in which fields can be modelled: as components, which need no order of the cells."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.grids.columns import sample_columns
from ..._inputs.prepared.training import Training
from ..changed_outputs import with_numbers
from ..family import Candidate
from ..numbers.candidates import StationaryFamily
from ..options import SearchOptions
from ..weighing import cv_error
from .components import ComponentMember, search_components
from .offers import LEAST_RUNS, WORTH_A_SEARCH, unwarped
from .warp_trials import log_like, spans_decades
from .warped_curves import Asinh, warped

_SEARCHED_CELLS = 64  # for the theta that all share: more are slower, and repeat each other
_LEAST_FACTOR = 3  # between the runs' deciles: over less, a log is nearly straight


@dataclass(frozen=True, eq=False)
class FieldForms:
    """The searches behind the offers for a field, whose gaps have been filled."""

    options: SearchOptions

    def searched(self, training: Training) -> Candidate:
        """Return the model in which all the components share one theta, searched on some cells."""
        cells = sample_columns(training.W, _SEARCHED_CELLS).columns
        W = training.W[:, cells] if len(cells) > 0 else np.full((training.n_runs, 1), np.nan)
        family = StationaryFamily(self.options, is_in_situ=True)  # whose mean is linear in y
        kriging, n_parameters = family.best(with_numbers(training, W))
        return Candidate.of("shared theta", ComponentMember(training, (), kriging), n_parameters)

    def components(self, shared: Candidate) -> Candidate | None:
        """Offer the model whose leading components each have a theta."""
        training, kriging = shared.model.training, shared.model.reported.stationary()
        if not training.varies or self.options.theta is not None:
            return None
        found = search_components(training, self.options)
        assert found is not None  # it has no base
        member, _ = found
        if kriging.parameters.nugget > 0:  # the small components are mostly that noise
            member = replace(member, rest=kriging)
        return Candidate.of("components", member, shared.n_parameters)

    def logged(self, shared: Candidate) -> tuple[Asinh, Candidate] | None:
        """Offer the log, with the model of the logs that shares one theta."""
        training = shared.model.training
        if not self._may_take_logs(training):
            return None
        log = log_like(training)
        of_logs = self.searched(warped(training, log))
        trial = unwarped(training, log, of_logs)
        if cv_error(trial.model) > WORTH_A_SEARCH * cv_error(shared.model):
            return None
        return log, of_logs

    def _may_take_logs(self, training: Training) -> bool:
        """Tell whether this is a default fit to a field that varies by factors, and is never 0."""
        if not self.options.is_posterior or self.options.theta is not None:
            return False
        # Known noise and filled gaps are in the field's own units, and swamp its small values.
        if training.noise is not None or training.is_filled is not None:
            return False
        if training.n_runs < LEAST_RUNS or not training.varies:
            return False
        return spans_decades(training, _LEAST_FACTOR) and not np.any(training.W == 0)

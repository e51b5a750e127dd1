"""What a calibrated emulator says of the real system."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.linalg import Array, blocks
from ..._estimators.base.readout import Readout
from .._emulator import PREDICTION_BUDGET
from .likelihood import MeasurementLikelihood
from .measurements import Measurements, read_conditions

_NUMBERS_PER_VALUE = 64  # about as many as its features


@dataclass(frozen=True, eq=False)
class Reality:
    """The emulator plus any discrepancy, averaged over draws from the posterior."""

    likelihood: MeasurementLikelihood
    measurements: Measurements  # in the user's layout, idle points and all
    rows: Array  # of parameters

    def moments(self, conditions: Any, t: Any) -> tuple[Array, Array]:
        """Return the mean and std under the user's conditions, by default the measured ones."""
        likelihood = self.likelihood
        columns = self.measurements.conditions
        if conditions is not None:
            columns = read_conditions(likelihood.emulator, conditions, likelihood.unknown)
        whole = self.measurements.readout if t is None else Readout.of(likelihood.emulator.final, t)
        readout = whole.only(whole.is_known)

        # Sums are taken about the first draw's mean, so that a large level costs no digits.
        size = len(columns[0]) * len(readout.coordinates)
        sums, squares = np.zeros((2, size))
        centre = self._given_parameters(self.rows[:1], columns, readout)[0][0]
        width = max(size, likelihood.measurements.observed.size) * _NUMBERS_PER_VALUE
        for part in blocks(len(self.rows), width, PREDICTION_BUDGET):
            means, variances = self._given_parameters(self.rows[part], columns, readout)
            sums += np.sum(means - centre, axis=0)
            squares += np.sum((means - centre) ** 2 + variances, axis=0)
        shift = sums / len(self.rows)
        std = np.sqrt(np.maximum(squares / len(self.rows) - shift**2, 0))

        answers = np.full((2, len(columns[0]), len(whole.is_known)), np.nan)
        answers[..., whole.is_known] = np.reshape([centre + shift, std], (2, len(columns[0]), -1))
        mean, std = answers.reshape(2, len(columns[0]), *whole.shape)
        return mean, std

    def _given_parameters(
        self, rows: Array, conditions: list[Array], readout: Readout
    ) -> tuple[Array, Array]:
        """Return the (rows, conditions * points) means and variances."""
        likelihood = self.likelihood
        moments = readout.moments(likelihood.inputs(rows, conditions))
        mean, std = (each.reshape(len(rows), -1) for each in moments)
        if not likelihood.has_discrepancy:
            return mean, std**2

        places = likelihood.places(conditions, readout)
        spread = np.tile(likelihood.spreads[likelihood.units_of(readout)], len(conditions[0]))
        variances, parts = std**2, []
        unit_parts = [process.features(places) for process in likelihood.processes]
        for part, missed in likelihood.discrepancy_parts(rows, unit_parts, spread):
            parts.append(part)
            variances += missed
        factors = np.concatenate(parts, axis=2)

        residuals, law = likelihood.misfit(rows)
        own = slice(-factors.shape[2], None)  # the weights after the emulator's
        mean = mean + (factors @ law.weights(residuals[..., None])[:, own])[..., 0]
        covariances = np.linalg.inv(law.precision_of_weights)[:, own, own]
        return mean, variances + np.sum((factors @ covariances) * factors, axis=2)

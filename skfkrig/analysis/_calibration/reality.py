"""What a calibrated emulator says of the real system."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.linalg import Array, blocks
from ..._estimators.base.ended_readout import EndedReadout, Ends
from ..._estimators.base.readout import Readout
from .._emulator import PREDICTION_BUDGET
from .ended_likelihood import EndedLikelihood
from .likelihood import MeasurementLikelihood
from .measurements import Measurements, read_conditions

_NUMBERS_PER_VALUE = 64  # about as many as its features


@dataclass(frozen=True, eq=False)
class Reality:
    """The emulator plus any discrepancy, averaged over draws from the posterior."""

    likelihood: MeasurementLikelihood
    measurements: Measurements  # in the user's layout, idle points and all
    rows: Array  # of parameters

    def _columns(self, conditions: Any) -> list[Array]:
        if conditions is None:
            return self.measurements.conditions
        return read_conditions(self.likelihood.emulator, conditions, self.likelihood.unknown)

    def ends(self, conditions: Any) -> Ends | None:
        """Return where the curves end under the user's conditions; None if not at an event."""
        return None

    def moments(self, conditions: Any, t: Any) -> tuple[Array, Array]:
        """Return the mean and std under the user's conditions, by default the measured ones."""
        likelihood, columns = self.likelihood, self._columns(conditions)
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

    def _emulated(
        self, rows: Array, conditions: list[Array], readout: Readout
    ) -> tuple[Array, Array]:
        """Return the emulator's mean and std, for each row under each condition in turn."""
        return readout.moments(self.likelihood.inputs(rows, conditions))

    def _places(self, conditions: list[Array], readout: Readout) -> Array:
        """Return where the discrepancy is read."""
        return self.likelihood.places(conditions, readout)

    def _given_parameters(
        self, rows: Array, conditions: list[Array], readout: Readout
    ) -> tuple[Array, Array]:
        """Return the (rows, conditions * points) means and variances."""
        likelihood = self.likelihood
        moments = self._emulated(rows, conditions, readout)
        mean, std = (each.reshape(len(rows), -1) for each in moments)
        if not likelihood.has_discrepancy:
            return mean, std**2

        places = self._places(conditions, readout)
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


@dataclass(frozen=True, eq=False)
class EndedReality(Reality):
    """The same for curves that end at an event, which a discrepancy moves too."""

    likelihood: EndedLikelihood

    def ends(self, conditions: Any) -> Ends:
        return self._pooled_ends(self._columns(conditions))

    def _pooled_ends(self, conditions: list[Array]) -> Ends:
        """Return the ends with the mean and variance of their log durations over the draws."""
        rows, likelihood = self.rows, self.likelihood
        parts = [
            likelihood.real_ends(rows[part], conditions) for part in likelihood.parts(len(rows))
        ]
        means = np.concatenate([each.log_duration for each in parts]).reshape(len(rows), -1)
        stds = np.concatenate([each.log_std for each in parts]).reshape(len(rows), -1)
        variance = means.var(axis=0) + np.mean(stds**2, axis=0)
        return Ends(parts[0].start, means.mean(axis=0), np.sqrt(variance))

    def _emulated(
        self, rows: Array, conditions: list[Array], readout: Readout
    ) -> tuple[Array, Array]:
        X, ends = (
            self.likelihood.inputs(rows, conditions),
            self.likelihood.real_ends(rows, conditions),
        )
        return EndedReadout(readout).moments(X, ends)

    def _places(self, conditions: list[Array], readout: Readout) -> Array:
        """Return places that stop at each condition's end, so that the discrepancy holds too."""
        ends = self._pooled_ends(conditions)
        t = readout.coordinates[:, 0]
        stopped = np.where(ends.reach(t), t, ends.at()[:, None])
        return np.vstack(
            [
                self.likelihood.places(
                    [column[[index]] for column in conditions],
                    replace(readout, coordinates=own[:, None]),
                )
                for index, own in enumerate(stopped)
            ]
        )


def reality_of(
    likelihood: MeasurementLikelihood, measurements: Measurements, rows: Array
) -> Reality:
    """Return the predictions that suit a likelihood."""
    if isinstance(likelihood, EndedLikelihood):
        return EndedReality(likelihood, measurements, rows)
    return Reality(likelihood, measurements, rows)

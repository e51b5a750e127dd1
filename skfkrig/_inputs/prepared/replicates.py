"""The runs of each setting, summed up by their mean and their scatter about it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..._core.linalg import Array
from .query import Query
from .repeats import labelled, settings_of
from .training import Training


@dataclass(frozen=True, eq=False)
class Replicates:
    """Standardised outputs by setting. Runs whose known noise differs count as two settings."""

    training: Training
    setting: Array  # of each run, numbered by first appearance

    @classmethod
    def of(cls, training: Training) -> "Replicates":
        """Return the replicates among some runs, which are worked out once."""

        def find() -> Array:
            settings = settings_of(training.inputs)
            return settings if training.noise is None else labelled(settings, training.noise)

        return cls(training, training.once("settings", find))

    @staticmethod
    def adopt(training: Training, setting: Array) -> None:
        """Give some runs the settings that were found for them earlier."""
        training.once("settings", lambda: setting)

    @property
    def n_settings(self) -> int:
        """How many settings there are."""
        return len(self.first_runs)

    @cached_property
    def first_runs(self) -> Array:
        """A run of each setting."""
        return np.unique(self.setting, return_index=True)[1]

    @cached_property
    def inputs(self) -> Query:
        """The settings themselves."""
        return self.training.inputs.take(self.first_runs)

    @cached_property
    def counts(self) -> Array:
        """Each setting's number of readings."""
        return np.bincount(self.setting, weights=self.training.counts)

    @cached_property
    def dof(self) -> Array:
        """The degrees of freedom of each setting's scatter."""
        return np.bincount(self.setting) - 1.0

    @property
    def known_noise(self) -> Array:
        """The known variance of one reading at each setting."""
        noise = self.training.relative_noise
        return np.zeros(self.n_settings) if noise is None else noise[self.first_runs]

    @property
    def mean_known_noise(self) -> float:
        """Its mean over the readings, which stands for that of a new run."""
        return float(np.average(self.known_noise, weights=self.counts))

    def _summed(self, by_run: Array) -> Array:
        """Sum (runs, outputs) values over each setting's readings."""
        runs = np.arange(len(self.setting))
        return csr_array((self.training.counts, (self.setting, runs))) @ by_run

    def mean_of(self, by_run: Array) -> Array:
        """Average (runs, outputs) values over each setting's readings."""
        return self._summed(by_run) / self.counts[:, None]

    @cached_property
    def means(self) -> Array:
        """The (settings, outputs) means."""
        S = self.training.standardised
        first = S[self.first_runs]  # from this origin, equal readings have exactly no scatter
        return first + self.mean_of(S - first[self.setting])

    @cached_property
    def deviations(self) -> Array:
        """The (runs, outputs) distances from those means."""
        return self.training.standardised - self.means[self.setting]

    @cached_property
    def scatter(self) -> Array:
        """The (settings, outputs) sums of their squares."""
        return self._summed(self.deviations**2)

    def averaged(self, noise_ratio: Array) -> Training:
        """Return the means as runs. One reading's nugget is multiplied by its `noise_ratio`."""
        training, units = self.training, self.training.standardisation
        return replace(
            training,
            inputs=self.inputs,
            W=np.where(training.is_modelled, units.centre + units.scale * self.means, np.nan),
            noise=None if training.noise is None else training.noise[self.first_runs],
            run_of_row=self.setting[training.run_of_row],
            counts=self.counts,
            is_conflicting=np.zeros_like(training.is_conflicting),
            noise_ratio=noise_ratio,
        )

"""What a search for a setting aims at: a low loss within the limits, at the worst nuisance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import log, prod
from typing import NamedTuple

import numpy as np

from ..._core.linalg import Array
from ...design._space.kinds import share_centres
from .._emulator import EmulatorOnSpace
from .._forecast import Forecast
from .._limits import Limits
from .._objective import DecisionLoss
from .._search import QUICK, THOROUGH, Effort, RowLoss, crossed, minimise, unit_bounds

# A scenario is one value of each nuisance input. More of them at the start need fewer rounds, and
# each costs a prediction at every step of the search.
_GRID_SIZE_BY_N_CONTINUOUS = {1: 21, 2: 7}
_COARSEST_GRID_SIZE = 3
_MAX_GRID_SCENARIOS = 256
_N_DRAWN_SCENARIOS = 128  # each also gives its nearest corner
_N_DISCRETE_QUANTILES = 1000  # they list a discrete law's values; more would find rarer ones

# Each round adds the worst case that the scenarios missed, until that is within this share of the
# loss's spread. Less takes more rounds.
_MISSED_SHARE = 1e-3
_MOST_ROUNDS = 8
_LATER_ROUNDS = Effort(n_screened=128, n_generations=40)  # they start from the last setting

_BEYOND_LIMITS = 1e6  # in spreads of the loss: worse than any setting within the limits
_HOPELESS_SHARE = 1e-3  # of the confidence: a smaller probability is no guide to the limits
_OTHER_LABEL = 10 * _BEYOND_LIMITS
# In spreads of the loss, for each spread by which limits are missed. A lower price favours hopeless
# rows, and a higher one the regions that are found anyway.
_PRICES = (1.0, 4.0)


class Solution(NamedTuple):
    """A setting, as unit rows that differ in their nuisance inputs alone."""

    cases: Array  # the worst loss first
    scenarios: Array  # (scenarios, nuisance inputs): all that were tried, allowed or not
    penalised: float  # the worst of `Goal.penalised`

    @property
    def meets_limits(self) -> bool:
        """Whether every case meets the limits with the confidence that was asked for."""
        return self.penalised < _BEYOND_LIMITS


@dataclass(frozen=True, eq=False)
class Goal:
    """A loss to minimise, with limits that must be met with some confidence."""

    emulator: EmulatorOnSpace
    loss: DecisionLoss
    limits: Limits
    confidence: float
    nuisance: list[int]

    @property
    def controls(self) -> list[int]:
        """The positions of the inputs that can be set."""
        return self.emulator.positions_except(self.nuisance)

    @property
    def labelled_controls(self) -> list[int]:
        """The positions of those that are a choice among labels."""
        factors = self.emulator.factors.items
        unordered = [index for index in self.controls if not factors[index].ordered]
        return [index for index in unordered if len(factors[index].levels or ()) > 1]

    def penalised(self, limits: Limits, U: Array) -> Array:
        """Return each row's loss in spreads, or a far larger number that leads to the limits."""
        forecast = Forecast.at(self.emulator, U)
        losses = self.loss.predicted(forecast) / self.loss.spread
        return within_limits(losses, limits, forecast, self.confidence)

    def cases_of(self, setting: Array, scenarios: Array) -> Array:
        """Return a setting's unit rows under the scenarios that the constraint allows it."""
        cases = crossed(setting[None], scenarios, self.nuisance)
        return cases[self.emulator.factors.allows(cases)]

    def worst_of(self, row_loss: RowLoss, U: Array, scenarios: Array) -> Array:
        """Return each setting's largest loss over the scenarios that the constraint allows it.

        The loss may have further axes.
        """
        rows = crossed(U, scenarios, self.nuisance)
        losses = self.emulator.by_blocks(row_loss, rows)
        losses[~self.emulator.factors.allows(rows)] = -np.inf
        return losses.reshape(len(U), len(scenarios), *losses.shape[1:]).max(axis=1)

    def best_controls(
        self,
        setting_loss: RowLoss,
        scenarios: Array,
        rng: np.random.Generator,
        effort: Effort,
        start: Array | None = None,
        guides: Sequence[RowLoss] = (),
    ) -> Array:
        """Return the unit row with the least loss, among those that some scenario is allowed."""

        def allows(U: Array) -> Array:
            is_allowed = self.emulator.factors.allows(crossed(U, scenarios, self.nuisance))
            return np.asarray(is_allowed.reshape(len(U), -1).any(axis=1))

        return minimise(
            setting_loss,
            self.emulator,
            self.controls,
            rng,
            effort,
            start=start,
            guides=guides,
            allows=None if self.emulator.factors.constraint is None else allows,
            predictions_per_row=len(scenarios),
        )

    def solve(self, rng: np.random.Generator, effort: Effort = THOROUGH) -> Solution:
        """Return the minimax setting, by adding worst cases to the scenarios in turn."""
        first_rows = self.emulator.centred_rows(self._first_scenarios(rng), self.nuisance)
        scenarios = self.emulator.factors.likely(first_rows, self.nuisance)[:, self.nuisance]
        setting = None
        penalised, solutions = partial(self.penalised, self.limits.tightened()), []
        for _ in range(_MOST_ROUNDS):
            worst = partial(self.worst_of, penalised, scenarios=scenarios)
            guides = self._guides(worst, scenarios) if self.limits and effort.is_guided else []
            setting = self.best_controls(worst, scenarios, rng, effort, setting, guides)
            solutions.append(self._at_its_worst(setting, scenarios, rng))
            if solutions[-1].penalised <= worst(setting[None])[0] + _MISSED_SHARE:
                break
            scenarios, effort = solutions[-1].scenarios, _LATER_ROUNDS
        return min(solutions, key=lambda solution: solution.penalised)

    def _guides(self, worst: RowLoss, scenarios: Array) -> list[RowLoss]:
        """Return losses that lead to small regions within the limits, where no screened row lies.

        Some put a price on missing the limits, so that a near miss with a low loss ranks well.
        The others each keep to one label.
        """
        guides: list[RowLoss] = [
            partial(self.worst_of, partial(self._priced, price), scenarios=scenarios)
            for price in _PRICES
        ]
        for index in self.labelled_controls:
            n_labels = self.emulator.factors.items[index].n_levels
            for label in range(n_labels):
                guides.append(partial(_with_one_label, worst, index, n_labels, label))
        return guides

    def _priced(self, price: float, U: Array) -> Array:
        forecast = Forecast.at(self.emulator, U)
        losses = self.loss.predicted(forecast) / self.loss.spread
        return losses + price * self.limits.shortfall(forecast)

    def _at_its_worst(self, setting: Array, scenarios: Array, rng: np.random.Generator) -> Solution:
        """Search for the nuisance inputs that are worst for the loss, and for the limits."""

        def gain(U: Array) -> Array:
            return -self.loss.predicted(Forecast.at(self.emulator, U)) / self.loss.spread

        def safety(U: Array) -> Array:
            forecast = Forecast.at(self.emulator, U)
            z_scores = [loss.z_score(forecast, most) for loss, most in self.limits.edges()]
            return np.arcsinh(np.min(z_scores, axis=0))  # which keeps a slope, however sure

        cases = self.cases_of(setting, scenarios)
        if self.nuisance:
            for least in (gain, safety) if self.limits.edges() else (gain,):
                start = cases[least(cases).argmin()]
                found = self._least_case(least, start, rng)
                cases = np.vstack([cases, found])
                scenarios = np.vstack([scenarios, found[self.nuisance]])
        worst_first = cases[np.argsort(gain(cases), kind="stable")]
        return Solution(worst_first, scenarios, float(self.penalised(self.limits, cases).max()))

    def _least_case(self, loss: RowLoss, start: Array, rng: np.random.Generator) -> Array:
        """Return the unit row with the least loss, moving the nuisance inputs alone."""

        def likely(U: Array) -> Array:
            return self.emulator.factors.likely(U, self.nuisance)

        found = minimise(
            lambda U: loss(likely(U)),
            self.emulator,
            self.nuisance,
            rng,
            QUICK,
            start=start,
            allows=lambda U: self.emulator.factors.allows(likely(U)),
        )
        return likely(found[None])[0]

    def _first_scenarios(self, rng: np.random.Generator) -> Array:
        """Return rows of unit values of the nuisance inputs: a small grid, else draws and corners.

        With no nuisance inputs there is one scenario, of no values.
        """
        factors = [self.emulator.factors.items[index] for index in self.nuisance]
        low, high = unit_bounds(factors)
        n_continuous = sum(factor.is_continuous for factor in factors)
        grid_size = _GRID_SIZE_BY_N_CONTINUOUS.get(n_continuous, _COARSEST_GRID_SIZE)

        grids = []
        for factor, start, stop in zip(factors, low, high, strict=True):
            if factor.levels:
                grids.append(share_centres(len(factor.levels)))
            elif factor.has_discrete_law:
                probabilities = np.linspace(start, stop, _N_DISCRETE_QUANTILES)
                grids.append(np.unique(factor.snapped(probabilities)))
            else:
                grids.append(np.linspace(start, stop, grid_size))
        if prod(len(grid) for grid in grids) <= _MAX_GRID_SCENARIOS:
            return np.array(list(product(*grids)), dtype=float)

        draws = self.emulator.draw_rows(_N_DRAWN_SCENARIOS, rng)[:, self.nuisance]
        corners = draws.round()
        return np.clip(np.vstack([draws, corners]), low, high)


def _with_one_label(loss: RowLoss, index: int, n_labels: int, label: int, U: Array) -> Array:
    """Return the loss of the rows whose input at `index` has this label, and else a huge one."""
    has_label = np.minimum(np.floor(U[:, index] * n_labels), n_labels - 1) == label
    return loss(U) + np.where(has_label, 0.0, _OTHER_LABEL)


def within_limits(losses: Array, limits: Limits, forecast: Forecast, confidence: float) -> Array:
    """Return the losses of the rows that are likely enough to meet the limits.

    Any other row gets a far larger one, which falls as its probability rises. Where that is
    hopeless it would only favour a large std, so the nearest miss is best. Rows are the last axis.
    """
    log_probabilities = limits.log_probability(forecast)
    log_hopeless = log(_HOPELESS_SHARE * confidence)
    penalties = _BEYOND_LIMITS + np.log1p(-np.clip(log_probabilities, log_hopeless, 0))
    penalties += np.where(log_probabilities < log_hopeless, limits.shortfall(forecast), 0.0)
    return np.where(log_probabilities >= log(confidence), losses, penalties)

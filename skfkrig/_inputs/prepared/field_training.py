"""The runs of a field, whose members take no gaps and can be carried to other cells."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._core.grids.field_gaps import GapFiller
from ..._core.linalg import Array
from .runs import Runs
from .standardisation import Standardisation
from .target import FieldTarget
from .training import Decisions, Filling, Training


@dataclass(frozen=True, eq=False)
class FieldTraining(Training):
    """Runs in which the cells that only some of them lack are filled from the others."""

    # These are set if W is not all observed.
    gap_filler: GapFiller | None = None
    is_filled: Array | None = None
    cell_variance: Array | None = None  # from filling or interpolating, averaged over the runs

    @property
    def filling_variance(self) -> Array:
        return super().filling_variance if self.cell_variance is None else self.cell_variance

    @property
    def decisions(self) -> Decisions:
        if self.gap_filler is None:
            return super().decisions
        filling = Filling(self.gap_filler, self.W[self.is_filled], self.filling_variance)
        return replace(super().decisions, filling=filling)

    def _filled(self, filling: Filling | None) -> Self:
        is_filled = np.isnan(self.W)
        is_filled &= ~is_filled.all(0)
        if not is_filled.any():
            return self
        if filling is None:
            filler = self._filler()
            W, variance = _with_gaps_filled(self.W, filler)
        else:
            filler, W, variance = filling.filler, self.W.copy(), filling.cell_variance
            W[is_filled] = filling.values
        return replace(self, W=W, gap_filler=filler, is_filled=is_filled, cell_variance=variance)

    def _filler(self) -> GapFiller:
        """Return what filled the origin's cells, or else learn from these."""
        if isinstance(self.origin, FieldTraining) and self.origin.gap_filler is not None:
            return self.origin.gap_filler
        return GapFiller.learn(self.W)

    def on_all_cells(self, runs: Runs, decided: Decisions) -> "FieldTraining":
        """Return the same runs in all the cells, of which these are a sample."""
        decided = replace(decided, repeats=self.decisions.repeats)
        transform = self.transform.without_reach()
        return self.of(runs, transform, self.keeps_repeats, decided=decided, origin=self)

    def on_other_cells(
        self, target: FieldTarget, W: Array, constant_values: Array, cell_variance: Array
    ) -> "FieldTraining":
        """Return the same runs, with their transformed values in other cells."""
        Y = np.where(np.isnan(constant_values), self.transform.inverse(W), constant_values)
        return replace(
            self,
            runs=replace(self.runs, Y=Y[self.run_of_row], target=target),
            inputs=replace(self.inputs, t=target.t),
            W=W,
            standardisation=Standardisation.of_outputs(W),
            constant_values=constant_values,
            origin=self.origin or self,
            gap_filler=None,
            is_filled=None,
            cell_variance=cell_variance,
        )


def training_class(runs: Runs) -> type[Training]:
    """Return the kind of `Training` that some runs call for."""
    return FieldTraining if runs.is_field else Training


def _with_gaps_filled(W: Array, filler: GapFiller) -> tuple[Array, Array]:
    """Return a filled copy of W, and each cell's variance from that, averaged over the runs."""
    low, high = np.nanmin(W), np.nanmax(W)
    filled, mean_variance = W.copy(), np.zeros(W.shape[1])
    for runs, cells, means, variances in filler.gaps_of(W):
        if low >= 0 or high <= 0:  # a field of one sign keeps it
            means = np.where(means * (low + high) > 0, means, low if low >= 0 else high)
        filled[runs, cells] = means
        mean_variance[cells[:, 0]] = variances.sum(axis=1) / len(W)
    return filled, mean_variance

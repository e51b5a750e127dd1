"""The runs of `optimize_simulator` that no model chooses: the first design, and what it missed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._core.sampling import unit_draws
from ...design import MaxProSampler
from ...design._maxpro.pairs import Geometry
from ...design._maxpro.subset import select
from ...simulation._cache.keys import key_of
from .._next_runs.candidates import Candidates
from .runs import FinishedRuns

_N_DRAWN_ROWS = 4096  # to choose among, if the user gives no candidates
_TRIES_FOR_A_LABEL = 3  # a label whose runs have failed so often, and never finished, is given up


@dataclass(frozen=True, eq=False)
class Spreader:
    """It keeps new runs apart from those that were tried."""

    runs: FinishedRuns
    sampler: MaxProSampler
    n_initial: int  # the size of the first design
    candidates: Candidates | None

    @cached_property
    def design(self) -> list[Any]:
        """The rows that come first."""
        if self.candidates is None and self.runs.factors.equalities is None:
            return self.runs.rows(self.sampler.sample(self.n_initial))
        return self._chosen(self._pool, self.n_initial, others=[])

    @cached_property
    def _pool(self) -> list[Array]:
        """The physical columns of the rows to choose among."""
        if self.candidates is not None:
            return self.candidates.columns
        factors, rng = self.runs.factors, np.random.default_rng(self.sampler.random_state)
        U = factors.spread(unit_draws(_N_DRAWN_ROWS, len(factors.items), rng))
        return factors.from_unit(U[factors.allows(U)])

    @cached_property
    def _keys_of_candidates(self) -> set[str]:
        return set(map(key_of, self.runs.rows(self.runs.factors.table(self._pool))))

    def allows(self, row: Any) -> bool:
        """Tell whether a row is one that the study could have chosen."""
        if self.candidates is not None:
            return key_of(row) in self._keys_of_candidates
        return bool(self.runs.factors.contains(self.runs.columns([row])).all())

    def _chosen(self, columns: list[Array], count: int, others: list[Any]) -> list[Any]:
        """Return up to so many rows of some columns, spread among the others."""
        if len(columns[0]) == 0:
            return []
        factors = self.runs.factors
        U = factors.to_unit(factors.table(columns))
        fixed = factors.to_unit(self.runs.table(others)) if others else U[:0]
        geometry = Geometry.of(np.vstack([U, fixed]), factors.is_label, factors.turns)
        chosen = select(U, geometry, min(count, len(U)), fixed, first=0, sweeps=1)
        return self.runs.rows(factors.table([column[chosen] for column in columns]))

    def one_more(self, label: tuple[int, Any] | None = None) -> list[Any]:
        """Return one new row, with any (position, label); or none, if all have been tried."""
        columns, tried = self._pool, self.runs.tried
        if label is not None:
            columns = [column[columns[label[0]] == label[1]] for column in columns]
        rows = self._chosen(columns, 1, list(tried.values()))
        return [row for row in rows if key_of(row) not in tried]

    def unseen_labels(self) -> list[tuple[int, Any]]:
        """List the allowed labels that no finished run has, each after its factor's position."""
        factors, finished = self.runs.factors, self.runs.columns(list(self.runs.done.values()))
        return [
            (index, label)
            for index in np.flatnonzero(factors.is_label).tolist()
            for label in factors.items[index].levels or ()
            if not np.any(finished[index] == label) and np.any(self._pool[index] == label)
        ]

    def for_an_unseen_label(self, under_way: list[Any]) -> list[Any]:
        """Return one new row with such a label, unless each is under way or has been given up."""

        def count(rows: list[Any], index: int, label: Any) -> int:
            return int(np.sum(self.runs.columns(rows)[index] == label)) if rows else 0

        for label in self.unseen_labels():
            is_open = count(self.runs.failed, *label) < _TRIES_FOR_A_LABEL
            if is_open and count(under_way, *label) == 0 and (rows := self.one_more(label)):
                return rows
        return []

"""Trend terms: products of at most two main effects in orthogonal coding."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TypeAlias

import numpy as np

from ..linalg import Array
from .correlation import Layout

Term: TypeAlias = tuple[int, ...]  # indices of main effects; () is the constant

LINEAR, QUADRATIC = -1, -2


@dataclass(frozen=True)
class Effects:
    """The main effects: linear and quadratic for a number, a contrast for each level."""

    layout: Layout

    @cached_property
    def _table(self) -> Array:
        rows, column = [], 0
        for owner, levels in enumerate(self.layout.n_levels):
            if levels:
                # With two levels the second contrast is the first, negated.
                rows += [(owner, column + k, k) for k in range(int(levels == 2), levels)]
            else:
                rows += [(owner, column, LINEAR), (owner, column, QUADRATIC)]
            column += max(levels, 1)
        return np.array(rows, dtype=int).reshape(-1, 3)

    @property
    def owner(self) -> Array:
        """The input of each effect."""
        return self._table[:, 0]

    @property
    def kind(self) -> Array:
        """`LINEAR`, `QUADRATIC`, or the level that a contrast sets against the rest."""
        return self._table[:, 2]

    def columns(self, Z: Array, which: Sequence[int] | slice = slice(None)) -> Array:
        """Evaluate effects. Each has mean 0 and mean square 1 over even levels."""
        owner, column, kind = self._table[which].T
        levels = np.maximum(self.layout.n_levels[owner], 2)
        z = Z[:, column]
        x = 2 * z - 1  # Joseph, Hung and Sudjianto (2008), equation 6
        numeric = np.where(kind == LINEAR, np.sqrt(1.5) * x, (3 * x**2 - 2) / np.sqrt(2))
        return np.where(kind < 0, numeric, (levels * z - 1) / np.sqrt(levels - 1))

    def basis(self, Z: Array, terms: Sequence[Term]) -> Array:
        """Evaluate terms, as a (rows, terms) matrix."""
        F = np.ones((len(Z), len(terms)), order="F")
        for index, term in enumerate(terms):
            if term:
                F[:, index] = self.columns(Z, list(term)).prod(1)
        return F

    def polynomial(self, degree: int) -> list[Term]:
        """List the terms of a polynomial of degree 0, 1 or 2."""
        first = [int(index) for index in np.flatnonzero(self.kind != QUADRATIC)]
        terms: list[Term] = [()]
        if degree >= 1:
            terms += [(index,) for index in first]
        if degree >= 2:
            terms += [(int(index),) for index in np.flatnonzero(self.kind == QUADRATIC)]
            terms += [(a, b) for a, b in combinations(first, 2) if self.owner[a] != self.owner[b]]
        return terms

    def profile_terms(self, trend: str, noise: Sequence[int]) -> tuple[list[Term], list[int]]:
        """List the terms in x of a mean for curves, and the degree in t that multiplies each.

        These are the means of Alshraideh and del Castillo, section 3.1; "curve" goes with a free
        mean. Noise inputs bring all main effects, and their products with the other inputs'.
        """
        main = self.polynomial(1)[1:]
        is_noise = {term: self.owner[term[0]] in noise for term in main}
        terms: list[Term] = [()] * (trend != "curve")
        terms += main * (trend in ("additive", "interaction") or len(noise) > 0)
        terms += [a + b for a in main for b in main if is_noise[b] and not is_noise[a]]
        with_t: list[Term] = [()] * (trend in ("additive", "interaction")) + main * (
            trend == "interaction"
        )
        return terms + with_t, [0] * len(terms) + [1] * len(with_t)

    def name(self, term: Term, inputs: Sequence[str], levels: Sequence[Sequence[object]]) -> str:
        """Spell a term as "x0_l*x5_q" or "alloy[Ti64]"."""
        suffix = {LINEAR: "_l", QUADRATIC: "_q"}
        parts = (
            inputs[owner] + (suffix[kind] if kind < 0 else f"[{levels[owner][kind]}]")
            for owner, _, kind in self._table[list(term)]
        )
        return "*".join(parts) or "1"

"""Trend terms: products of main effects in orthogonal coding."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import TypeAlias

import numpy as np

from ..linalg import Array
from .correlation import Layout

Term: TypeAlias = tuple[int, ...]  # indices of main effects; () is the constant

# The kinds of a number's effects. They are negative, since a contrast's kind is its level.
LINEAR = -1
QUADRATIC = -2


def own_term(position: int) -> Term:
    """Return the term that stands for one of the user's own functions. Its index is negative."""
    return (-1 - position,)


def own_position(term: Term) -> int | None:
    """Undo `own_term`; None for a product of main effects."""
    return -1 - term[0] if term and term[0] < 0 else None


@dataclass(frozen=True)
class Effects:
    """The main effects: linear and quadratic for a number, a contrast for each level."""

    layout: Layout

    @cached_property
    def _table(self) -> Array:
        """A row for each effect: its input, its column of Z, and its kind."""
        rows = []
        column = 0
        for owner, n_levels in enumerate(self.layout.n_levels):
            if n_levels == 0:
                rows.append((owner, column, LINEAR))
                rows.append((owner, column, QUADRATIC))
            elif n_levels == 2:  # one contrast is the other, negated
                rows.append((owner, column + 1, 1))
            else:
                rows += [(owner, column + level, level) for level in range(n_levels)]
            column += max(n_levels, 1)
        return np.array(rows, dtype=int).reshape(-1, 3)

    @property
    def owner(self) -> Array:
        """The input of each effect."""
        return self._table[:, 0]

    @property
    def kind(self) -> Array:
        """`LINEAR`, `QUADRATIC`, or the level that a contrast sets against the rest."""
        return self._table[:, 2]

    def of_input(self, owner: int) -> list[int]:
        """List an input's effects: the linear and the quadratic, or its contrasts by level."""
        return np.flatnonzero(self.owner == owner).tolist()

    def repeats_an_input(self, term: Term) -> bool:
        """Tell whether a term has two factors of one input, which can take its degree above two."""
        return len(set(self.owner[list(term)])) < len(term)

    def columns(self, Z: Array, which: Sequence[int] | slice = slice(None)) -> Array:
        """Return (rows, effects) values. Each has mean 0 and mean square 1 over even levels."""
        owner, column, kind = self._table[which].T
        z = Z[:, column]

        x = 2 * z - 1  # Joseph, Hung and Sudjianto (2008), equation 6
        linear = np.sqrt(1.5) * x
        quadratic = (3 * x**2 - 2) / np.sqrt(2)
        numeric = np.where(kind == LINEAR, linear, quadratic)

        n_levels = np.maximum(self.layout.n_levels[owner], 2)
        contrast = (n_levels * z - 1) / np.sqrt(n_levels - 1)
        return np.where(kind < 0, numeric, contrast)

    def basis(self, Z: Array, terms: Sequence[Term]) -> Array:
        """Evaluate terms, as a (rows, terms) matrix."""
        F = np.ones((len(Z), len(terms)), order="F")
        for index, term in enumerate(terms):
            if term:
                F[:, index] = self.columns(Z, list(term)).prod(axis=1)
        return F

    def polynomial(self, degree: int) -> list[Term]:
        """List the terms of a polynomial of degree 0, 1 or 2."""
        first_order = np.flatnonzero(self.kind != QUADRATIC).tolist()
        quadratic = np.flatnonzero(self.kind == QUADRATIC).tolist()
        terms: list[Term] = [()]
        if degree >= 1:
            terms += [(effect,) for effect in first_order]
        if degree >= 2:
            terms += [(effect,) for effect in quadratic]
            for first, second in combinations(first_order, 2):
                if self.owner[first] != self.owner[second]:
                    terms.append((first, second))
        return terms

    def profile_terms(self, trend: str, noise: Sequence[int]) -> tuple[list[Term], list[int]]:
        """List the terms in x of a mean for curves, and the degree in t that multiplies each.

        These are the means of Alshraideh and del Castillo, section 3.1; "curve" goes with a free
        mean. Noise inputs bring all main effects, and their products with the other inputs'.
        """
        constant, *main_effects = self.polynomial(1)
        noise_effects = [term for term in main_effects if self.owner[term[0]] in noise]
        control_effects = [term for term in main_effects if term not in noise_effects]
        is_linear = trend in ("additive", "interaction")

        without_t: list[Term] = []
        if trend != "curve":
            without_t.append(constant)
        if is_linear or len(noise) > 0:
            without_t += main_effects
        for control_effect, noise_effect in product(control_effects, noise_effects):
            without_t.append((*control_effect, *noise_effect))

        with_t: list[Term] = []
        if is_linear:
            with_t.append(constant)
        if trend == "interaction":
            with_t += main_effects

        degrees = [0] * len(without_t) + [1] * len(with_t)
        return without_t + with_t, degrees

    def name(self, term: Term, inputs: Sequence[str], levels: Sequence[Sequence[object]]) -> str:
        """Spell a term as "x0_l*x5_q" or "alloy[Ti64]", and the constant as "1"."""
        if not term:
            return "1"
        parts = []
        for owner, _, kind in self._table[list(term)]:
            if kind == LINEAR:
                suffix = "_l"
            elif kind == QUADRATIC:
                suffix = "_q"
            else:
                suffix = f"[{levels[owner][kind]}]"
            parts.append(inputs[owner] + suffix)
        return "*".join(parts)

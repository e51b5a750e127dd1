"""Trend terms: products of main effects in orthogonal coding."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import TypeAlias

import numpy as np

from ..linalg import Array
from .kinds import LINEAR, QUADRATIC, Layout

Term: TypeAlias = tuple[int, ...]  # indices of main effects; () is the constant


def own_term(position: int) -> Term:
    """Return the term that stands for one of the user's own functions. Its index is negative."""
    return (-1 - position,)


def own_position(term: Term) -> int | None:
    """Undo `own_term`; None for a product of main effects."""
    return -1 - term[0] if term and term[0] < 0 else None


@dataclass(frozen=True)
class MainEffects:
    """The inputs' main effects: linear and quadratic for a number, a contrast for each level."""

    layout: Layout

    @cached_property
    def _table(self) -> Array:
        """A row for each distinct effect: its input, its column of Z, and its shape."""
        rows = [row for owner in range(self.layout.n_inputs) for row in self._rows_of(owner)]
        return np.array(list(dict.fromkeys(rows)), dtype=int).reshape(-1, 3)

    def _rows_of(self, owner: int) -> list[tuple[int, int, int]]:
        first = int(self.layout.first_column[owner])
        return [
            (owner, first + each.column, each.shape) for each in self.layout.kinds[owner].effects
        ]

    @property
    def owner(self) -> Array:
        """The input of each effect."""
        return self._table[:, 0]

    @property
    def kind(self) -> Array:
        """`LINEAR`, `QUADRATIC`, or the level that a contrast sets against the rest."""
        return self._table[:, 2]

    def of_input(self, owner: int) -> list[int]:
        """List the index of each effect that an input's kind names. Two names may share one."""
        own = np.flatnonzero(self.owner == owner).tolist()
        index_of = {tuple(self._table[index].tolist()): index for index in own}
        return [index_of[row] for row in self._rows_of(owner)]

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
        F = np.ones((len(Z), len(terms)), order="F", like=Z)
        for index, term in enumerate(terms):
            if term:
                F[:, index] = self.columns(Z, list(term)).prod(axis=1)
        return F

    def slopes(self, Z: Array, term: Term) -> Array:
        """Return a term's (rows, columns of Z) derivatives. A contrast has none."""
        factors = self.columns(Z, list(term))
        slopes = np.zeros(Z.shape)
        for position, (_, column, kind) in enumerate(self._table[list(term)]):
            others = np.delete(factors, position, axis=1).prod(axis=1)
            if kind == LINEAR:
                slopes[:, column] += others * 2 * np.sqrt(1.5)
            elif kind == QUADRATIC:
                slopes[:, column] += others * 12 * (2 * Z[:, column] - 1) / np.sqrt(2)
        return slopes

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

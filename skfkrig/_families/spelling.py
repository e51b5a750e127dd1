"""The names of trend terms, such as "speed_l*alloy[Ti64]": writing them, and reading them back."""

from collections import defaultdict
from difflib import get_close_matches
from functools import cached_property

from .._core.kernels.trends import Effects, Term
from .._inputs.checks import listed
from .._inputs.encoding import Encoder

# Stands for an effect of a column that is constant over the runs, which the model ignores.
_IGNORED = -1


class Spelling:
    """The terms of some inputs, in the user's column names and labels."""

    def __init__(self, encoder: Encoder) -> None:
        self._encoder = encoder
        self._effects = Effects(encoder.layout)
        self._inputs = [encoder.names[index] for index in encoder.active]
        self._levels = [encoder.levels[index] or [] for index in encoder.active]

    def name(self, term: Term) -> str:
        """Spell a term."""
        return self._effects.name(term, self._inputs, self._levels)

    @cached_property
    def _factors(self) -> dict[str, list[int]]:
        """Each name that a factor may have, and the main effects that go by it."""
        encoder = self._encoder
        factors = defaultdict(list)
        for column, (name, levels) in enumerate(zip(encoder.names, encoder.levels, strict=True)):
            suffixes = ["_l", "_q"] if levels is None else [f"[{level}]" for level in levels]
            effects = [_IGNORED] * len(suffixes)
            if column in encoder.active:
                effects = self._effects.of_input(int(encoder.active.searchsorted(column)))
            if len(effects) == 1:  # two labels have one contrast, which either may name
                effects = effects * len(suffixes)
            for suffix, effect in zip(suffixes, effects, strict=True):
                factors[name + suffix].append(effect)
        return dict(factors)

    def readings(self, name: str) -> list[Term]:
        """Return the terms that a name can stand for: none, one, or two if it is ambiguous.

        A column's name or a label may itself hold "*", so every way to cut the name is tried.
        """
        if name == "1":
            return [()]
        pieces = name.split("*")
        readings_up_to: list[list[Term]] = [[()]]  # of the first 0, 1, 2, ... pieces
        for end in range(1, len(pieces) + 1):
            found: list[Term] = []
            for start in range(end):
                for effect in self._factors.get("*".join(pieces[start:end]), []):
                    found += [(*before, effect) for before in readings_up_to[start]]
            readings_up_to.append(found[:2])
        return readings_up_to[-1]

    def read(self, name: str) -> Term:
        """Return the term of a name in `trend`; the constant, if it has an ignored column."""
        readings = self.readings(name)
        if not readings:
            raise ValueError(self._unknown(name))
        if len(readings) > 1:
            raise ValueError(
                f"The term {name!r} in trend can be read in more than one way, given the names and "
                "labels of the columns of X. Rename those that look like terms, or like each other."
            )
        return () if _IGNORED in readings[0] else readings[0]

    def _unknown(self, name: str) -> str:
        """Return the message for a name that spells no term."""
        message = f"trend has the unknown term {name!r}. "
        strangers = [piece for piece in name.split("*") if piece not in self._factors]
        closest = get_close_matches(strangers[0], self._factors, n=1)
        if closest:
            message += f"For {strangers[0]!r}, did you mean {closest[0]!r}? "
        return message + (
            f"A term is '1', or joins with '*' any of {listed(self._factors)}. For a term of your "
            f"own, such as one of BlindKriging's candidates, give the pair ({name!r}, function)."
        )

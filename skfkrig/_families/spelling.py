"""The names of trend terms, such as "speed_l*alloy[Ti64]": writing them, and reading them back."""

from difflib import get_close_matches

from .._core.kernels.trends import MainEffects, Term
from .._inputs.checks import listed
from .._inputs.encoding import Encoder

# Stands for an effect of a column that is constant over the runs, which the model ignores.
_IGNORED = -1  # [saved format]


class Spelling:
    """The terms of some inputs, in the user's column names and labels."""

    def __init__(self, encoder: Encoder) -> None:
        effects = MainEffects(encoder.layout)
        self._names: dict[int, str] = {}  # of each main effect
        self._factors: dict[str, list[int]] = {}  # the main effects that go by each name
        for column, (name, kind) in enumerate(zip(encoder.names, encoder.kinds, strict=True)):
            indices = [_IGNORED] * len(kind.effects)
            if column in encoder.active:
                indices = effects.of_input(int(encoder.active.searchsorted(column)))
            for effect, index in zip(kind.effects, indices, strict=True):
                self._names[index] = name + effect.suffix
                self._factors.setdefault(name + effect.suffix, []).append(index)

    def name(self, term: Term) -> str:
        """Spell a term, and the constant as "1"."""
        return "*".join(self._names[effect] for effect in term) or "1"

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

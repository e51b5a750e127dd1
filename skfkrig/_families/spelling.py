"""A trend in words: terms such as "speed_l*alloy[Ti64]", written and read back, and jumps."""

from difflib import get_close_matches

import numpy as np

from .._core.jumps.regions import Face, Jump
from .._core.kernels.trends import MainEffects, Term
from .._core.linalg import Array
from .._inputs.checks import listed
from .._inputs.encoding import Encoder
from .._inputs.prepared.training import Training

# Stands for an effect of a column that is constant over the runs, which the model ignores.
_IGNORED = -1  # [saved format]
_DIGITS = 4  # of the place of a jump's face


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


def jump_in_words(jump: Jump, sizes: Array, training: Training) -> str:
    """Describe a jump, as in "higher by 2.1 where speed > 340 and load < 0.5".

    A step that varies is given by its range over the runs. That of a kink starts from about 0.
    """
    where = " and ".join(_inequality(face, training.encoder) for face in jump.faces)
    way, sizes = ("higher", sizes) if sizes.mean() > 0 else ("lower", -sizes)
    amount = f"{sizes.min():.3g} to {sizes.max():.3g}" if jump.varies_with else f"{sizes.max():.3g}"
    kind = training.transform.kind
    kind = kind[0] if isinstance(kind, list) else kind  # a model with jumps has one output
    if kind is not None:
        amount += f" on the {kind if isinstance(kind, str) else 'transformed'} scale"
    return f"{way} by {amount} where {where}"


def _inequality(face: Face, encoder: Encoder) -> str:
    """Spell the inside of a face in the user's names and units. A curved one is only named."""
    owner = encoder.layout.owner
    inputs = encoder.active[np.tile(owner, 2)[face.columns]]
    if face.columns.max() >= len(owner) or not encoder.circles.keys().isdisjoint(inputs):
        names = [encoder.names[index] for index in np.unique(inputs)]
        return f"a curved limit on {', '.join(names)} is passed"
    slopes = face.normal[face.columns] / encoder.units[inputs]
    middles = encoder.low[inputs] + encoder.units[inputs] / 2
    limit = (face.offset + slopes @ middles) / slopes[0]
    # Far from zero, more digits are needed to place the face within its inputs' ranges.
    spans_from_zero = np.abs(slopes) @ np.abs(middles) / np.linalg.norm(face.normal)
    digits = _DIGITS + int(np.log10(max(spans_from_zero, 1)))
    left = encoder.names[inputs[0]]
    for index, ratio in zip(inputs[1:], slopes[1:] / slopes[0], strict=True):
        left += f" {'+' if ratio > 0 else '-'} {abs(ratio):.{digits - 1}g} {encoder.names[index]}"
    return f"{left} {'>' if slopes[0] > 0 else '<'} {limit:.{digits}g}"

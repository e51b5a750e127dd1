"""A jump: a step in the output, inside a region with a few faces.

All of this package takes rows as `features`, called U. A face is flat in those, so in the inputs it
may be a threshold, a slanted plane, or a curve such as a parabola or an ellipse.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg import Array


def features(Z: Array) -> Array:
    """Return the centred columns of Z, and then their squares."""
    centred = Z - 0.5
    return np.column_stack([centred, centred**2])


@dataclass(frozen=True, eq=False)
class Face:
    """A boundary. A row u is inside it if u @ normal > offset."""

    normal: Array  # (features,) of length 1
    offset: float

    @property
    def columns(self) -> Array:
        """The features that it depends on."""
        return self.normal.nonzero()[0]

    def depths(self, U: Array) -> Array:
        """Return how far inside each row is; below 0 if it is outside."""
        return U @ self.normal - self.offset

    def flipped(self) -> "Face":
        """Return the face with its sides exchanged."""
        return Face(-self.normal, -self.offset)


@dataclass(frozen=True, eq=False)
class Jump:
    """A step in the output, for the rows that are inside all of some faces."""

    faces: tuple[Face, ...] = ()
    varies_with: tuple[int, ...] = ()  # the features in which the step's size is linear

    @property
    def n_places(self) -> int:
        """How many numbers place the faces."""
        return sum(len(face.columns) for face in self.faces)

    @property
    def n_terms(self) -> int:
        """How many numbers size the step."""
        return 1 + len(self.varies_with)

    def contains(self, U: Array) -> Array:
        """Mask the rows that are inside."""
        is_inside = np.full(len(U), True)
        for face in self.faces:
            is_inside &= face.depths(U) > 0
        return is_inside

    def step_basis(self, U: Array) -> Array:
        """Return the (rows, terms) of which the step's size is a combination."""
        return np.column_stack([np.ones(len(U)), U[:, list(self.varies_with)]])

    def basis(self, U: Array) -> Array:
        """Return the jump's (rows, terms) in the trend."""
        return self.contains(U)[:, None] * self.step_basis(U)

    def with_face(self, index: int, face: Face | None) -> "Jump":
        """Return the jump with one face replaced or dropped. An index past the end adds one."""
        new = () if face is None else (face,)
        return Jump((*self.faces[:index], *new, *self.faces[index + 1 :]), self.varies_with)

    def toggled(self, column: int) -> "Jump":
        """Return the jump whose step varies with one feature more, or no longer with that."""
        return replace(self, varies_with=tuple(sorted({*self.varies_with} ^ {int(column)})))

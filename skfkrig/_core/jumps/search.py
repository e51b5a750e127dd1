"""Finding jumps, one face at a time, with the correlations held.

A jump's worth is the log likelihood that it gains, less a charge for what was chosen to gain it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import log

import numpy as np

from ..linalg import Array, independent_columns
from .regions import Face, Jump
from .residuals import Residuals

# On each side of a jump, for each term of its step. Fewer may as well be bad runs.
LEAST_RUNS = 4  # [saved format]
# A tilt starts from a soft face, which can turn far, and from a sharp one, which can turn finely.
_SHARPNESSES = (10.0, 40.0)  # per unit of depth [saved format]
_MOST_FACES = 8
_N_RESHAPED = 2  # of the best new faces, so many are tried slanted and curved
_SAME_WORTH = 0.01  # a smaller gain is rounding, as when a face is added and dropped again
_PATIENCE = 2  # additions that may fail in a row, since one face of a box gains little alone


def charge(jump: Jump, n_runs: int, n_inputs: int) -> float:
    """Return log(runs * inputs) for each number that places a face, and half that for a term."""
    return (jump.n_places + jump.n_terms / 2) * log(n_runs * n_inputs)


@dataclass(frozen=True, eq=False)
class _Finder:
    """A greedy search for one jump in some residuals."""

    residuals: Residuals
    columns: Array  # of Z: those in which a face may lie
    _worths: dict[Jump, float] = field(default_factory=dict)

    def worth(self, jump: Jump) -> float:
        """Return the gain less the charge."""
        if jump not in self._worths:
            gain, _ = self.residuals.fitted(jump)
            self._worths[jump] = gain - charge(jump, len(self.residuals.U), len(self.columns))
        return self._worths[jump]

    def _best(self, jumps: Iterable[Jump]) -> Jump:
        return max(jumps, key=self.worth)

    @property
    def _axes(self) -> Array:
        """The normals of thresholds on one input."""
        return np.eye(self.residuals.U.shape[1])[self.columns]

    def _with_squares(self, columns: Array) -> Array:
        """Return both features of each input that has one among these."""
        width = self.residuals.U.shape[1] // 2
        return np.unique(np.r_[columns % width, columns % width + width])

    # Changes to the face at an index

    def _steps(self, jump: Jump, index: int) -> Array:
        """Return the step at each run that is inside the other faces, and 0 at the rest."""
        U = self.residuals.U
        sizes = jump.step_basis(U) @ self.residuals.fitted(jump)[1] if jump.varies_with else 1.0
        return jump.with_face(index, None).contains(U) * sizes

    def _placed(self, jump: Jump, index: int, normals: Array) -> list[Jump]:
        """List the jumps in which it has each normal in turn, at the best place for that."""
        least_runs = LEAST_RUNS * jump.n_terms
        found = self.residuals.best_faces(normals, self._steps(jump, index), least_runs)
        return [jump.with_face(index, face) for _, face in found]

    def _tilted(self, jump: Jump, index: int, columns: Array) -> list[Jump]:
        """List the jumps in which it depends on some features, or on the strongest few of those."""
        if len(columns) == 1:
            return []
        face, steps = jump.faces[index], self._steps(jump, index)
        normals = []
        for sharpness in _SHARPNESSES:
            normal = self.residuals.tilted(face, steps, columns, sharpness)
            strengths = np.abs(normal) * self.residuals.U.std(axis=0)
            normals += [normal * (strengths >= least) for least in strengths[strengths > 0]]
        return self._placed(
            jump, index, np.array([each / np.linalg.norm(each) for each in normals])
        )

    def moved(self, jump: Jump, index: int) -> Jump:
        """Return the jump with one face at its best in the features that it has."""
        face = jump.faces[index]
        shifted = self._placed(jump, index, face.normal[None])
        return self._best([jump, *shifted, *self._tilted(jump, index, face.columns)])

    def _reshaped(self, jump: Jump, index: int) -> Jump:
        """Return the jump with one face slanted, and then curved, if that is worth it."""
        columns = np.union1d(self.columns, jump.faces[index].columns)
        jump = self._best([jump, *self._tilted(jump, index, columns)])
        columns = jump.faces[index].columns
        if len(columns) == 1:
            return jump
        return self._best([jump, *self._tilted(jump, index, self._with_squares(columns))])

    # Changes to a whole jump

    def _settled(self, jump: Jump) -> Jump:
        """Move each face in turn, and drop the faces and the terms that are not worth it."""
        for index in reversed(range(len(jump.faces))):
            jump = self.moved(jump, index)
            if len(jump.faces) > 1:
                jump = self._best([jump.with_face(index, None), jump])
        for column in jump.varies_with:
            jump = self._best([jump.toggled(column), jump])
        return jump

    def _boxed(self, jump: Jump) -> Jump:
        """Return the box round a jump's runs, since slanted faces may have cut its corners."""
        U, normals = self.residuals.U, np.vstack([self._axes, -self._axes])
        depths, is_inside = U @ normals.T, jump.contains(U)
        faces = []
        for normal, depth in zip(normals, depths.T, strict=True):
            least = depth[is_inside].min()
            if np.sum(depth < least) >= LEAST_RUNS:
                faces.append(Face(normal, float(least + depth[depth < least].max()) / 2))
        return self._settled(self._settled(Jump(tuple(faces), jump.varies_with))) if faces else jump

    def _extended(self, jump: Jump, others: Sequence[Jump]) -> list[Jump]:
        """List the jumps with one more face, or with one more term in the step."""
        index = len(jump.faces)
        # Faces are often parallel, as are those of a band.
        known = [f.normal for each in [jump, *others] for f in each.faces if len(f.columns) > 1]
        normals = np.vstack([self._axes, *known])
        starts = [jump]
        if index == 1:  # one face alone does not say which of its sides is the inside
            starts.append(jump.with_face(0, jump.faces[0].flipped()))
        if index > 0:
            normals = np.vstack([normals, -normals])
        options = [each for start in starts for each in self._placed(start, index, normals)]
        options = sorted(options, key=self.worth)[-_N_RESHAPED:]
        options = [self._reshaped(each, index) for each in options]
        n_on_each_side = np.bincount(jump.contains(self.residuals.U), minlength=2)
        if n_on_each_side.min() >= LEAST_RUNS * (jump.n_terms + 1):
            unused = np.setdiff1d(self._with_squares(self.columns), jump.varies_with)
            options += [jump.toggled(column) for column in unused]
        return options

    def grown(self, jump: Jump, others: Sequence[Jump]) -> Jump:
        """Return the best jump met while adding to one. From no faces, none may be possible."""
        best, n_misses = jump, 0
        while n_misses < _PATIENCE and len(jump.faces) < _MOST_FACES:
            options = self._extended(jump, others)
            if not options:
                break
            jump = self._best(options)
            settled = self._settled(jump)
            n_misses += 1
            if not best.faces or self.worth(settled) > self.worth(best) + _SAME_WORTH:
                best, jump, n_misses = settled, settled, 0
        return best

    def revised(self, jump: Jump, others: Sequence[Jump]) -> Jump:
        """Return the best of a jump's variants, after the correlations or the others changed."""
        for index in range(len(jump.faces)):
            jump = self._reshaped(jump, index)
        jump = self._settled(jump)
        if len(jump.faces) > 1:
            jump = self._best([self._boxed(jump), jump])
        return self.grown(jump, others)


def revised(residuals: Residuals, columns: Array, jumps: Sequence[Jump]) -> list[Jump]:
    """Return some jumps, revised in turn and dropped if not worth their charge, and one more."""
    kept: list[Jump] = []
    for index, jump in enumerate(jumps):
        others = [*kept, *jumps[index + 1 :]]
        finder = _Finder(residuals.under(others), columns)
        jump = finder.revised(jump, others)
        if finder.worth(jump) > 0:
            kept.append(jump)
    return with_one_more(residuals, columns, kept)


def with_one_more(residuals: Residuals, columns: Array, jumps: Sequence[Jump]) -> list[Jump]:
    """Return some jumps and the best further one, if that is worth its charge or is the first."""
    finder = _Finder(residuals.under(jumps), columns)
    further = finder.grown(Jump(), jumps)
    return [*jumps, further] if not jumps or finder.worth(further) > 0 else list(jumps)


def moved(residuals: Residuals, jumps: Sequence[Jump]) -> list[Jump]:
    """Return the same jumps, with each face where these residuals put it."""
    jumps = list(jumps)
    for position, jump in enumerate(jumps):
        others = jumps[:position] + jumps[position + 1 :]
        finder = _Finder(residuals.under(others), np.arange(residuals.U.shape[1] // 2))
        for index in range(len(jump.faces)):
            jumps[position] = finder.moved(jumps[position], index)
    return jumps


def estimable(jumps: Iterable[Jump], U: Array, F: Array) -> list[Jump]:
    """Return the jumps whose steps the runs can tell from a trend F, and from each other."""
    kept = []
    for jump in jumps:
        wider = np.column_stack([F, jump.basis(U)])
        if len(independent_columns(wider)) == wider.shape[1] < len(U):
            kept.append(jump)
            F = wider
    return kept

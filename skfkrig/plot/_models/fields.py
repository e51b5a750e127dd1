"""The display of a field beside its std."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from ..._estimators.base.access import runs_of
from ..._inputs.pipelines import through, unwrap
from ..._inputs.targets import as_floats
from .._base import Display, fitted_final
from .._maps import colour_scale, draw_field, is_field, signed_scale

_MOST_FIELDS = 8  # each takes a row of panels


@dataclass(eq=False)
class FieldDisplay(Display):
    """Fields beside their std, and their error if the truth is given: a row of panels for each.

    A volume shows its middle slice along the first axis. A mesh in three dimensions is seen
    along its narrowest coordinate.

    Parameters
    ----------
    t : ndarray of shape ``(*field_shape, 2 or 3)``
        The cells' coordinates, as in a model's ``t_``.
    mean, std : ndarray of shape ``(n_fields, *field_shape)``
        The fields and their std. NaN is left blank.
    observed : ndarray of the same shape, default=None
        The true fields.
    name : str, default="output"
        The output's name.
    log : bool, default=None
        Whether the field and its std have log colour scales. By default each has one if it is
        never negative, and its largest value is over 100 times its median.

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import FunctionalKriging, plot
    >>> X, (row, column) = np.linspace(1, 3, 7)[:, None], np.indices((6, 8))
    >>> model = FunctionalKriging().fit(X, np.sin(X[..., None] * row / 5) + column)
    >>> plot.FieldDisplay.from_estimator(model, [[1.5]]).ax_.shape
    (1, 2)
    """

    t: Array
    mean: Array
    std: Array
    observed: Array | None = None
    name: str = "output"
    log: bool | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        include_noise: bool = False,
        name: str = "output",
        log: bool | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot a field model's predictions at the rows of X, and their errors if y is given."""
        final = fitted_final(estimator, attribute="t_", kind="field model")
        if not is_field(final.t_):
            raise TypeError("This plot needs a model of fields. For curves, use CurveDisplay.")
        transformers, _ = unwrap(estimator)
        X = through(transformers, X)
        mean, std = final.predict(X, return_std=True, include_noise=include_noise)

        observed = None
        if y is not None:
            observed = as_floats(runs_of(final).target.aligned(y), fields=True)
            if observed.shape != mean.shape:
                raise ValueError(
                    f"y has shape {observed.shape}, but the prediction has {mean.shape}."
                )
        return cls(final.t_.copy(), mean, std, observed, name, log).plot(ax)

    def _shape(self) -> tuple[int, int]:
        if np.shape(self.mean)[1:] != np.shape(self.t)[:-1]:
            raise ValueError(
                f"mean has shape {np.shape(self.mean)}, but must hold one or more fields of shape "
                f"{np.shape(self.t)[:-1]}. For a single field, pass mean[None] and std[None]."
            )
        if len(self.mean) > _MOST_FIELDS:
            raise ValueError(
                f"{len(self.mean)} fields are too many to see. Plot {_MOST_FIELDS} rows at most."
            )
        return len(self.mean), 2 if self.observed is None else 3

    def _draw(self, axes: Array) -> None:
        panels = [
            (self.name, self.mean, colour_scale(self.mean, self.log), "viridis"),
            ("std", self.std, colour_scale(self.std, self.log), "magma"),
        ]
        if self.observed is not None:
            errors = self.mean - self.observed
            panels.append(("prediction - run", errors, signed_scale(errors), "RdBu_r"))

        for column, (title, fields, scale, colours) in zip(axes.T, panels, strict=True):
            for row, (ax, field) in enumerate(zip(column, fields, strict=True)):
                own_title = title if len(fields) == 1 else f"row {row}: {title}"
                draw_field(ax, self.t, field, own_title, norm=scale, cmap=colours)

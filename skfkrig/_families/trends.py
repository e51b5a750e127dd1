"""The mean of a kriging model: polynomial terms, or the user's own function."""

from typing import Any

import numpy as np

from .._core.kernels.trends import Effects
from .._core.linalg import Array
from .._inputs.encoding import Encoder
from .._inputs.tables import to_array
from .._inputs.training import Training


def trend_basis(state: dict[str, Any], encoder: Encoder, columns: list[Array], Z: Array) -> Array:
    """Evaluate the trend: polynomial terms, or the columns of the user's function."""
    if state.get("trend_function") is None:
        return Effects(encoder.layout).basis(Z, state["terms"])
    F = np.asarray(state["trend_function"](to_array(encoder.decode(columns))), dtype=float)
    if F.ndim not in (1, 2) or len(F) != len(Z) or not np.isfinite(F).all():
        raise ValueError(
            f"trend must return finite numbers, one row for each of the {len(Z)} rows of X; "
            f"got shape {F.shape}."
        )
    return np.column_stack([np.ones(len(Z)), F])[:, state.get("trend_columns", slice(None))]


def term_names(training: Training, terms: list[Any]) -> list[str]:
    """Spell terms with the user's column names and labels."""
    encoder, effects = training.encoder, Effects(training.encoder.layout)
    names = [encoder.names[index] for index in encoder.active]
    levels = [encoder.levels[index] or [] for index in encoder.active]
    return [effects.name(term, names, levels) for term in terms]

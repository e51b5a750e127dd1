"""The three published tables."""

import csv
from importlib.resources import files
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._core.linalg import Array
from .._inputs.tables import as_objects, to_array, to_frame

_BLIND = (
    "V. R. Joseph, Y. Hung and A. Sudjianto (2008), Blind kriging: a new method for developing "
    "metamodels, ASME Journal of Mechanical Design 130, 031102"
)
_DESCRIPTIONS = {
    "engine_sealing": "Gap lift of an engine's head and block joint, from a finite element model "
    f"run on a 27-run orthogonal array with levels coded 1 to 3. Table 1 of {_BLIND}.",
    "piston_slap": "Piston slap noise in dB, from a multibody dynamics model run on a 12-run "
    "uniform design. Table 1 of R. Li and A. Sudjianto (2005), Analysis of computer experiments "
    "using penalized likelihood in Gaussian kriging models, Technometrics 47, 111-120.",
    "hard_turning_design": "A 30-run branching Latin hypercube for hard turning, in coded levels. "
    "The chamfer's angle and length apply only to a chamfered edge. Its outputs were not "
    "published. Table 2 of Y. Hung, V. R. Joseph and S. N. Melkote, Analysis of computer "
    "experiments with functional response.",
}
# The same paper's Table 1: degrees, micrometres, mm, m/min and mm/rev.
TURNING_RANGES = {
    "chamfer_angle": (17.0, 20.0),
    "chamfer_length": (115.0, 140.0),
    "edge_radius": (5.0, 25.0),
    "rake_angle": (-15.0, -5.0),
    "nose_radius": (0.4, 1.6),
    "cutting_speed": (120.0, 240.0),
    "feed_rate": (0.05, 0.15),
    "depth_of_cut": (0.1, 0.25),
}


def _column(cells: tuple[str, ...]) -> Array:
    if cells[0].isalpha():
        return as_objects(cells)
    return np.array([float(cell or "nan") for cell in cells])


def _read(name: str) -> dict[str, Array]:
    text = (files("skfkrig.datasets") / "data" / f"{name}.csv").read_text(encoding="utf-8")
    header, *rows = csv.reader(text.splitlines())
    return dict(zip(header, map(_column, zip(*rows, strict=True)), strict=True))


def _bundle(
    name: str, table: dict[str, Array], target: str | None, return_X_y: bool, as_frame: bool
) -> Any:
    names = [key for key in table if key != target]
    if as_frame:
        frame = to_frame(list(table.values()), list(table))
        X, y = frame[names], None if target is None else frame[target]
    else:
        frame, X, y = None, to_array([table[key] for key in names]), table.get(target or "")
    if return_X_y:
        return X, y
    return Bunch(
        data=X,
        target=y,
        frame=frame,
        feature_names=names,
        target_name=target,
        DESCR=_DESCRIPTIONS[name],
    )


def load_engine_sealing(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load the engine sealing simulations of Joseph, Hung and Sudjianto (2008).

    Parameters
    ----------
    return_X_y : bool, default=False
        Whether to return ``(data, target)`` alone.
    as_frame : bool, default=False
        Whether to return pandas objects.

    Returns
    -------
    dataset : Bunch
        ``data`` of shape (27, 8), ``target`` of shape (27,), ``feature_names``,
        ``target_name``, ``frame``, and ``DESCR`` with the source.

    Examples
    --------
    >>> from skfkrig.datasets import load_engine_sealing
    >>> load_engine_sealing().data.shape
    (27, 8)
    """
    return _bundle("engine_sealing", _read("engine_sealing"), "gap_lift", return_X_y, as_frame)


def load_piston_slap(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load the piston slap simulations of Li and Sudjianto (2005).

    Parameters
    ----------
    return_X_y : bool, default=False
        Whether to return ``(data, target)`` alone.
    as_frame : bool, default=False
        Whether to return pandas objects.

    Returns
    -------
    dataset : Bunch
        ``data`` of shape (12, 6), ``target`` of shape (12,), ``feature_names``,
        ``target_name``, ``frame``, and ``DESCR`` with the source.

    Examples
    --------
    >>> from skfkrig.datasets import load_piston_slap
    >>> load_piston_slap().target_name
    'noise_db'
    """
    return _bundle("piston_slap", _read("piston_slap"), "noise_db", return_X_y, as_frame)


def load_hard_turning_design(
    *, return_X_y: bool = False, as_frame: bool = False, physical_units: bool = False
) -> Any:
    """Load the hard turning design of Hung, Joseph and Melkote. It has no outputs.

    Parameters
    ----------
    return_X_y : bool, default=False
        Whether to return ``(data, None)`` alone.
    as_frame : bool, default=False
        Whether to return a DataFrame.
    physical_units : bool, default=False
        Whether to spread the coded levels over the paper's ranges.

    Returns
    -------
    dataset : Bunch
        ``data`` of shape (30, 9), ``feature_names``, ``frame``, and ``DESCR`` with the source.
        The first column holds labels, and the next two are NaN for a honed edge.

    Examples
    --------
    >>> from skfkrig.datasets import load_hard_turning_design
    >>> load_hard_turning_design().data[-1, :4]
    array(['hone', nan, nan, 5.0], dtype=object)
    """
    table = _read("hard_turning_design")
    for name, ends in TURNING_RANGES.items() if physical_units else ():
        table[name] = np.interp(table[name], [1, np.nanmax(table[name])], ends)
    return _bundle("hard_turning_design", table, None, return_X_y, as_frame)

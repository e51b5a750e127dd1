"""The three published tables."""

import csv
from importlib.resources import files
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._core.linalg import Array
from .._inputs.tables import as_objects, in_library, library_asked_for, to_frame

_BLIND_PAPER = (
    "V. R. Joseph, Y. Hung and A. Sudjianto (2008), Blind kriging: a new method for developing "
    "metamodels, ASME Journal of Mechanical Design 130, 031102"
)
_DESCRIPTIONS = {
    "engine_sealing": "Gap lift of an engine's head and block joint, from a finite element model "
    f"run on a 27-run orthogonal array with levels coded 1 to 3. "
    f"Table 1 of {_BLIND_PAPER}.",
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


def _parse_column(cells: tuple[str, ...]) -> Array:
    """Return labels as they are, or else numbers with NaN for the empty cells."""
    if cells[0].isalpha():
        return as_objects(cells)
    return np.array([float(cell) if cell else np.nan for cell in cells])


def _read(name: str) -> dict[str, Array]:
    """Return the columns of one of the package's CSV files, by their headings."""
    path = files("skfkrig.datasets") / "data" / f"{name}.csv"
    lines = path.read_text(encoding="utf-8").splitlines()
    header, *rows = csv.reader(lines)
    columns = [_parse_column(cells) for cells in zip(*rows, strict=True)]
    return dict(zip(header, columns, strict=True))


def _dataset(
    name: str,
    table: dict[str, Array],
    *,
    target: str | None,
    return_X_y: bool,
    as_frame: bool | str,
) -> Any:
    """Return a table as scikit-learn's loaders would: a Bunch, or the pair (X, y)."""
    feature_names = [heading for heading in table if heading != target]
    library = library_asked_for(as_frame)
    X = in_library([table[heading] for heading in feature_names], feature_names, library)
    if library:
        frame = to_frame(list(table.values()), list(table), library)
        y = None if target is None else frame[target]
    else:
        frame = None
        y = None if target is None else table[target]
    if return_X_y:
        return X, y
    return Bunch(
        data=X,
        target=y,
        frame=frame,
        feature_names=feature_names,
        target_name=target,
        DESCR=_DESCRIPTIONS[name],
    )


def load_engine_sealing(*, return_X_y: bool = False, as_frame: bool | str = False) -> Any:
    """Load the engine sealing simulations of Joseph, Hung and Sudjianto (2008).

    Parameters
    ----------
    return_X_y : bool, default=False
        Whether to return ``(data, target)`` alone.
    as_frame : bool or {"pandas", "polars", "pyarrow"}, default=False
        Whether to return tables, and of which library. True is pandas.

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
    name = "engine_sealing"
    return _dataset(name, _read(name), target="gap_lift", return_X_y=return_X_y, as_frame=as_frame)


def load_piston_slap(*, return_X_y: bool = False, as_frame: bool | str = False) -> Any:
    """Load the piston slap simulations of Li and Sudjianto (2005).

    Parameters
    ----------
    return_X_y : bool, default=False
        Whether to return ``(data, target)`` alone.
    as_frame : bool or {"pandas", "polars", "pyarrow"}, default=False
        Whether to return tables, and of which library. True is pandas.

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
    name = "piston_slap"
    return _dataset(name, _read(name), target="noise_db", return_X_y=return_X_y, as_frame=as_frame)


def load_hard_turning_design(
    *, return_X_y: bool = False, as_frame: bool | str = False, physical_units: bool = False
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
    name = "hard_turning_design"
    table = _read(name)
    if physical_units:
        for factor, physical_range in TURNING_RANGES.items():
            coded_range = [1, np.nanmax(table[factor])]
            table[factor] = np.interp(table[factor], coded_range, physical_range)
    return _dataset(name, table, target=None, return_X_y=return_X_y, as_frame=as_frame)

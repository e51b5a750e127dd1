"""One HTML file that tells a colleague what a model is, and how far to trust it."""

from importlib.util import find_spec
from os import PathLike, sep
from pathlib import Path
from typing import Any

from sklearn.utils.validation import check_is_fitted

from ..._core.silence import collected
from ..._estimators.base.access import fit_warnings
from ...analysis import Diagnosis
from ...analysis._emulator import unwrap_emulator
from . import page
from .checks import checked, checks_chapter, figures_table
from .effects import effects_chapter, ranking, shares_of
from .runs import range_chapter, runs_chapter
from .subject import Subject, counted, in_words
from .words import details_chapter, model_chapter

_MOST_NAMES_IN_TITLE = 3


def write_report(model: Any, path: str | PathLike[str], test: Any = None) -> Path:
    """Write a model's report, as one HTML file that needs no network and runs no script.

    It has the runs, the model in plain words, the checks, the warnings, the effects of the inputs
    and the range in which the model holds. Of many runs, inputs or outputs it shows some, and says
    so. It holds the runs' values, so share it only with those who may see them.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        The emulator. It is not changed.
    path : str or path-like
        The file to write, in a folder that exists. A file of that name is replaced.
    test : tuple (X, y), default=None
        Fresh runs, as for `skfkrig.analysis.diagnose`. Without them the check takes about ten
        refits; for a large model it is that of ``loo_predict``, and the report says so.

    Returns
    -------
    path : pathlib.Path
        The file.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> from skfkrig import Kriging, plot
    >>> X = np.random.default_rng(0).random((25, 1))
    >>> y = np.sin(3 * X[:, 0])
    >>> model = Kriging().fit(X[:15], y[:15])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "report.html")
    ...     plot.write_report(model, path, test=(X[15:], y[15:])).name
    'report.html'
    """
    check_is_fitted(unwrap_emulator(model, "model")[1])
    file = _checked_path(path)
    if find_spec("matplotlib") is None:
        raise ImportError("A report needs matplotlib: install skfkrig's 'plot' extra.")
    file.write_text(_report(model, test), encoding="utf-8")
    return file


def _checked_path(path: Any) -> Path:
    """Refuse a path that cannot be written, before any time is spent."""
    if not isinstance(path, str | PathLike):
        raise TypeError(f"path must name a file, such as 'report.html'; got {type(path).__name__}.")
    file = Path(path).expanduser()
    if file.is_dir() or str(path).endswith(("/", sep)):
        raise IsADirectoryError(f"path {str(file)!r} is a folder. Name a file in it.")
    if not file.parent.is_dir():
        raise FileNotFoundError(f"The folder of path, {str(file.parent)!r}, is missing. Create it.")
    return file


def _report(model: Any, test: Any) -> str:
    subject = Subject.of(model)
    found, method = checked(model, subject, test)
    warnings = fit_warnings(subject.final)

    with collected() as cautions:  # that the runs do not fill the box of their ranges
        shares = shares_of(subject)
    with collected():  # the same again
        effects = effects_chapter(subject, shares)
    if cautions:
        caveat = (
            "The runs do not fill all combinations of their ranges, so the effects below rest "
            "partly on extrapolation. See the warnings."
        )
        effects.insert(0, page.paragraph(caveat, "caution"))

    concerns = {"the fit": warnings, "the checks": found.advice, "the effects": cautions}
    on_inputs = [page.paragraph(each, "caution") for each in subject.caveat_on_inputs]
    chapters = {
        "The runs": on_inputs + runs_chapter(subject, found.design, ranking(subject, shares)),
        "The model": model_chapter(subject),
        "Checks": checks_chapter(subject, found, method),
        "Warnings": _warnings_chapter(concerns),
        "Effects of the inputs": on_inputs + effects,
        "Where it holds": on_inputs + range_chapter(subject, are_filled=not cautions),
        "Details": details_chapter(subject),
    }
    n_concerns = sum(map(len, concerns.values()))
    return page.document(_title(subject), _opening(subject, found, n_concerns), chapters)


def _title(subject: Subject) -> str:
    if subject.is_curve:
        return f"Emulator of {subject.outputs.target.name or f'a {subject.noun}'}"
    if len(subject.names) > _MOST_NAMES_IN_TITLE:
        return f"Emulator of {len(subject.names)} outputs"
    return f"Emulator of {in_words(subject.names)}"


def _opening(subject: Subject, found: Diagnosis, n_concerns: int) -> list[str]:
    """Return what a reader needs who reads no further."""
    tests = counted(len(found.rows), "fresh run") if found.on_fresh_runs else "held-out runs"
    lead = (
        f"This {type(subject.final).__name__} model predicts {subject.prediction} from "
        f"{counted(subject.emulator.n_inputs, 'input')}. It was fitted to "
        f"{counted(subject.n_runs, 'run')}, and checked on {tests}."
    )
    verdict = page.paragraph(
        "Neither the fit nor the checks gave a warning. Whether these errors are small enough "
        "depends on the decision at hand.",
        "good",
    )
    if n_concerns > 0:
        warnings = "warning" if n_concerns == 1 else f"{n_concerns} warnings"
        words = f"Read the {warnings} below before you rely on this model."
        verdict = page.paragraph(words, "caution")
    return [page.paragraph(lead), figures_table(subject, found), verdict]


def _warnings_chapter(concerns: dict[str, list[str]]) -> list[str]:
    parts = []
    for source, sentences in concerns.items():
        if sentences:
            parts.append(page.subheading(f"From {source}"))
            parts += [page.paragraph(each, "caution") for each in sentences]
    return parts or [page.paragraph("Neither the fit nor the checks gave a warning.")]

"""A fitted emulator as one file of C."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._core.recorded import NotRecordable
from .._inputs.checks import listed
from ._c_steps import Translator, array, number
from ._inputs import Input
from ._prediction import N_CARRIED_POINTS, Subject, recorded
from ._recording.stand_ins import StandIn

_MOST_ON_STACK = 2**14  # doubles, which a thread's stack has room for
_STRAIGHT_TOLERANCE = 1e-9  # of a column's size, by which a linear step's answers may be rounded

_MEANINGS = {
    "mean": "the prediction",
    "std": "its standard deviation",
    "end": "where the curve ends, in the units of t",
}


def to_c(
    model: Any, name: str = "emulator", *, outputs: Any = ("mean", "std"), X: Any = None
) -> str:
    """Return a fitted emulator as the text of one C99 file, which needs only ``math.h``.

    Each output is a function such as ``void emulator_mean(const double *x, double *out)``, for one
    row. The file also has the inputs' names, labels and ranges, and ``emulator_check()``, which
    returns 0 if the compiled code gives the model's answers. Its first comment describes them all.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator. A Pipeline's earlier steps must be linear, like scalers and PCA.
    name : str, default="emulator"
        The start of every name in the file: a C identifier.
    outputs : sequence of {"mean", "std", "end"}, default=("mean", "std")
        What to give. The mean alone makes a smaller file. "end" is that of `predict_end`.
    X : array-like of shape (n_runs, n_features), default=None
        The training inputs, if a Pipeline's steps cannot give them back.

    Returns
    -------
    text : str
        The source, to be written in UTF-8. Its steps have been checked against the model.

    Examples
    --------
    >>> from skfkrig import Kriging
    >>> from skfkrig.export import to_c
    >>> model = Kriging().fit([[0], [1], [2], [3], [4]], [0, 1, 4, 9, 16])
    >>> "void drag_mean(const double *x, double *out)" in to_c(model, "drag")
    True
    """
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise ValueError(
            f"name must be a C identifier: a letter, and then letters, digits or _; got {name!r}."
        )
    subject = Subject.of(model, X, outputs)
    row = StandIn.for_input(subject.check_points)
    if subject.transformers:
        row = _after_linear_steps(subject, row)
    results = recorded(subject.fit, row, subject.outputs)
    n_points = len(subject.check_points)
    subject.require_agreement(
        {key: np.broadcast_to(step.values, (n_points, step.size)) for key, step in results.items()}
    )

    translator = Translator(f"{name}__")
    functions = [_function(name, key, *translator.body(step)) for key, step in results.items()]
    parts = [
        _comment(subject, name),
        "#include <math.h>",
        *_declarations(subject, name),
        *translator.definitions(),
        *functions,
        *_check(subject, name),
    ]
    return "\n\n".join(parts) + "\n"


def _after_linear_steps(subject: Subject, row: StandIn) -> StandIn:
    """Return a row as the last step of a Pipeline takes it, and refuse steps that bend it."""

    def transformed(rows: Array) -> Array:
        return np.asarray(subject.final_inputs(list(rows.T)), dtype=float)

    if not any(each.labels or each.may_be_absent for each in subject.inputs):
        low, units, points = subject.encoder.low, subject.encoder.units, subject.check_points
        corner, *ends = transformed(np.vstack([low, low + np.diag(units)]))
        slopes, expected = (np.array(ends) - corner) / units[:, None], transformed(points)
        misfits = np.abs(corner + (points - low) @ slopes - expected)
        if np.all(misfits <= _STRAIGHT_TOLERANCE * np.abs(expected).max(axis=0)):
            straight: StandIn = corner + (row - low) @ slopes
            return straight
    steps = listed(type(step).__name__ for step in subject.transformers)
    raise NotRecordable(
        f"to_c takes a Pipeline only if its steps are linear in numbers, and {steps} are not. Use "
        "to_onnx; or fit the estimator alone, which scales its inputs and takes labels itself."
    )


def _string(text: object) -> str:
    """Return a C string of the text in UTF-8. Only harmless characters are left as they are."""
    characters = (
        chr(byte) if re.fullmatch(rb"[\w ()\[\].,:+-]", bytes([byte])) else f"\\{byte:03o}"
        for byte in str(text).encode(errors="backslashreplace")
    )
    return f'"{"".join(characters)}"'


def _in_comment(text: object) -> str:
    """Return text that can neither end a comment, nor begin one, nor make a trigraph."""
    printable = "".join(each if each.isprintable() else " " for each in str(text))
    return '"' + re.sub(r"(\*(?=/)|/(?=\*)|\?(?=\?))", r"\1 ", printable) + '"'


def _in_words(each: Input) -> str:
    if each.has_text:
        words = ", ".join(
            f"{code} for {_in_comment(text)}" for code, text in enumerate(each.labels)
        )
    elif each.labels:
        words = "one of " + ", ".join(map(number, each.numbers))
    else:
        words = f"from {each.low:.6g} to {each.high:.6g}"
    if each.period is not None:
        words += f", with a period of {each.period:.6g}"
    return words + (", or NAN if it does not apply" if each.may_be_absent else "")


def _comment(subject: Subject, name: str) -> str:
    runs = subject.fit.runs
    lines = [f"A {type(subject.final).__name__} emulator of {len(runs.Y)} runs, from skfkrig.", ""]
    for key, expected in subject.expected.items():
        shape = " x ".join(map(str, expected.shape[1:])) or "1"
        lines.append(f"{name}_{key}(x, out) gives {_MEANINGS[key]}, in out[{shape}].")
    lines.append(f"{name}_check() returns 0 if these give the model's own answers, once compiled.")
    lines += ["", "The inputs, with the ranges of the runs, beyond which the emulator guesses:"]
    for index, each in enumerate(subject.inputs):
        lines.append(f"  x[{index}] is {_in_comment(each.name)}: {_in_words(each)}")
    for index, text in enumerate(subject.facts().get("output_names", ())):
        lines.append(f"  out[{index}] is {_in_comment(text)}")
    lines += [
        "",
        "The answer is NAN for an input that is not finite, or for a label that no run had.",
        "Do not compile with -ffast-math, which would lose digits that are needed.",
    ]
    return "/* " + "\n   ".join(lines).replace("\n   \n", "\n\n") + " */"


def _strings(declaration: str, texts: Any) -> str:
    return f"{declaration} = {{\n" + "".join(f"  {_string(text)},\n" for text in texts) + "};"


def _declarations(subject: Subject, name: str) -> Iterator[str]:
    inputs, facts = subject.inputs, subject.facts()
    n_outputs = int(np.prod(subject.fit.runs.target.shaped(subject.fit.runs.Y[:1]).shape))
    yield f"const int {name}_n_inputs = {len(inputs)};\nconst int {name}_n_outputs = {n_outputs};"
    yield _strings(f"const char *const {name}_input_names[]", [each.name for each in inputs])
    yield array(f"const double {name}_low[]", [number(each.low) for each in inputs])
    yield array(f"const double {name}_high[]", [number(each.high) for each in inputs])
    for index, each in enumerate(inputs):
        if each.has_text:
            yield _strings(f"const char *const {name}_labels_{index}[]", each.labels)
    if "output_names" in facts:
        yield _strings(f"const char *const {name}_output_names[]", facts["output_names"])
    if "t" in facts:
        yield array(f"const double {name}_t[]", map(number, facts["t"]))


def _function(name: str, output: str, calls: list[str], n_doubles: int) -> str:
    work = f"double work[{n_doubles}];"
    if n_doubles > _MOST_ON_STACK:
        work = (
            f"static {work} /* too large for the stack, so call this from one thread at a time */"
        )
    lines = [work if n_doubles else "(void) x;", *calls]
    body = "".join(f"  {line}\n" for line in lines)
    return f"void {name}_{output}(const double *x, double *out) {{\n{body}}}"


def _check(subject: Subject, name: str) -> Iterator[str]:
    """Yield the check points with the model's answers, and the function that tries them."""

    def table(key: str, values: Array) -> str:
        return array(
            f"const double {name}_check_{key}[]", map(number, values[:N_CARRIED_POINTS].ravel())
        )

    yield table("x", subject.check_points)
    loops = []
    for key, expected in subject.expected.items():
        size = expected[0].size
        yield table(key, expected)
        yield table(f"{key}_tolerance", subject.tolerances[key])
        loops.append(f"""\
    static double {key}[{size}];
    {name}_{key}({name}_check_x + point * {len(subject.inputs)}, {key});
    for (int i = 0, k = point * {size}; i < {size}; i++, k++)
      if (!isnan({name}_check_{key}[k]))
        n_wrong += !(fabs({key}[i] - {name}_check_{key}[k]) <= {name}_check_{key}_tolerance[k]);
""")
    yield f"""\
int {name}_check(void) {{
  int n_wrong = 0;
  for (int point = 0; point < {N_CARRIED_POINTS}; point++) {{
{"".join(loops)}\
  }}
  return n_wrong;
}}"""

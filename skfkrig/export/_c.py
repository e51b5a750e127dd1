"""A fitted emulator as one file of C."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core.linalg import Array
from ._c_steps import Translator, array, number
from ._inputs import Input
from ._linear_steps import after_linear_steps
from ._prediction import N_CARRIED_POINTS, Subject, recorded
from ._recording.stand_ins import StandIn

_MOST_ON_STACK = 2**14  # doubles, which a thread's stack has room for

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
        row = after_linear_steps(subject, row)
    results = recorded(subject.fit, row, subject.outputs)
    n_points = len(subject.check_points)
    subject.require_agreement(
        {key: np.broadcast_to(step.values, (n_points, step.size)) for key, step in results.items()}
    )

    translator = Translator(f"{name}__")
    bodies = {key: translator.body(step) for key, step in results.items()}
    functions = [_functions(name, key, *body) for key, body in bodies.items()]
    is_large = max(n_doubles for _, n_doubles in bodies.values()) > _MOST_ON_STACK
    parts = [
        _comment(subject, name, is_large),
        "#include <math.h>",
        *_declarations(subject, name),
        *translator.definitions(),
        *functions,
        *_check(subject, name),
    ]
    return "\n\n".join(parts) + "\n"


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
        words = "one of " + ", ".join(f"{value:.15g}" for value in each.numbers)
    else:
        words = f"from {each.low:.12g} to {each.high:.12g} {each.unit}".rstrip()
    if each.period is not None:
        words += f", with a period of {each.period:.6g}"
    return words + (", or NAN if it does not apply" if each.may_be_absent else "")


def _comment(subject: Subject, name: str, is_large: bool) -> str:
    runs = subject.fit.runs
    lines = [f"A {type(subject.final).__name__} emulator of {len(runs.Y)} runs, from skfkrig.", ""]
    for key, expected in subject.expected.items():
        shape = " x ".join(map(str, expected.shape[1:])) or "1"
        lines.append(f"{name}_{key}(x, out) gives {_MEANINGS[key]}, in out[{shape}].")
    lines.append(f"{name}_check() returns 0 if these give the model's own answers, once compiled.")
    if is_large:
        first = f"{name}_{subject.outputs[0]}"
        lines += [
            "Their workspace is static, so call them from one thread at a time. Threads can each",
            f"call {first}_with(x, out, work) and its like, with {first}_work_size doubles.",
        ]
    lines += ["", "The inputs, with the ranges of the runs, beyond which the emulator guesses:"]
    for index, each in enumerate(subject.inputs):
        lines.append(f"  x[{index}] is {_in_comment(each.name)}: {_in_words(each)}")
    if "t" in (facts := subject.facts()):
        lines.append(f"  out[i] is at the point {name}_t[i] {facts.get('t_unit', '')}".rstrip())
    for index, text in enumerate(facts.get("output_names", ())):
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


def _functions(name: str, output: str, calls: list[str], n_doubles: int) -> str:
    """Return the function that takes a workspace, and the one that has its own."""
    function, size = f"{name}_{output}", max(n_doubles, 1)
    body = "".join(f"  {line}\n" for line in ["(void) x, (void) work;", *calls])
    return f"""\
const int {function}_work_size = {size};

void {function}_with(const double *x, double *out, double *work) {{
{body}}}

void {function}(const double *x, double *out) {{
  {"static " if size > _MOST_ON_STACK else ""}double work[{size}];
  {function}_with(x, out, work);
}}"""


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

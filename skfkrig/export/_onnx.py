"""A fitted emulator as an ONNX model. The `onnx` package is imported only when one is asked for."""

import json
from dataclasses import asdict
from importlib.metadata import version
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.linalg import Array
from ._inputs import Input
from ._prediction import N_CARRIED_POINTS, Subject, recorded
from ._recording.stand_ins import StandIn

if TYPE_CHECKING:
    from ._onnx_steps import Graph

_IR_VERSION = 8  # that of the opset, so that older runtimes take the file


def to_onnx(model: Any, *, outputs: Any = ("mean", "std"), X: Any = None) -> Any:
    """Return a fitted emulator as an ONNX model in double precision.

    If all the columns are numbers, its input is ``X``, of shape (n_rows, n_features). Otherwise
    each column is an input of shape (n_rows, 1) under its own name, with strings for text labels.
    Its outputs have the shapes of those of `predict`. Its metadata hold the inputs' names, labels
    and ranges, and a few check points, as JSON. It needs the ``onnx`` extra.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator. A Pipeline's earlier steps are converted by skl2onnx.
    outputs : sequence of {"mean", "std", "end"}, default=("mean", "std")
        What to give. The mean alone makes a smaller file. "end" is that of `predict_end`.
    X : array-like of shape (n_runs, n_features), default=None
        The training inputs, if a Pipeline's steps cannot give them back.

    Returns
    -------
    onnx_model : onnx.ModelProto
        It has been checked against the model. Write it with ``onnx.save``.

    Examples
    --------
    >>> from skfkrig import Kriging
    >>> from skfkrig.export import to_onnx
    >>> model = Kriging().fit([[0], [1], [2], [3], [4]], [0, 1, 4, 9, 16])
    >>> [output.name for output in to_onnx(model).graph.output]
    ['mean', 'std']
    """
    subject = Subject.of(model, X, outputs)
    for package in ("onnx", "skl2onnx", "onnxruntime") if subject.transformers else ("onnx",):
        if find_spec(package) is None:
            raise ImportError(f"This export needs {package}: install skfkrig's 'onnx' extra.")
    import onnx

    exported = _model_of(subject)
    onnx.helper.set_model_props(exported, _metadata(subject))
    onnx.checker.check_model(exported)
    with np.errstate(all="ignore"):  # both sides of a choice are worked out
        answers = _runner(exported, subject).run(None, _feed(subject, subject.check_points))
    subject.require_agreement(dict(zip(subject.outputs, answers, strict=True)))
    return exported


def _runner(exported: Any, subject: Subject) -> Any:
    """Return what runs the check. ONNX's own evaluator would pass steps that no runtime has."""
    if not subject.transformers:
        from onnx.reference import ReferenceEvaluator

        return ReferenceEvaluator(exported)
    from onnxruntime import InferenceSession

    from ._skl2onnx import refusal

    try:
        return InferenceSession(exported.SerializeToString(), providers=["CPUExecutionProvider"])
    except Exception as error:
        raise refusal(subject, error) from error


def _input_names(subject: Subject) -> list[str]:
    """Return "X"; or else the columns' names, with "_" after one that an output or another has."""
    if not subject.has_text:
        return ["X"]
    names = list(subject.outputs)
    for each in subject.inputs:
        name = each.name
        while not name or name in names:
            name += "_"
        names.append(name)
    return names[len(subject.outputs) :]


def _feed(subject: Subject, rows: Array) -> dict[str, Array]:
    """Return some rows of numbers as the ONNX model takes them."""
    if not subject.has_text:
        return {"X": rows}
    feed = {}
    for name, each, column in zip(_input_names(subject), subject.inputs, rows.T, strict=True):
        if each.has_text:
            texts = np.array([*map(str, each.labels), ""], dtype=object)
            column = texts[np.nan_to_num(column, nan=-1).astype(int)]
        feed[name] = column[:, None]
    return feed


def _model_of(subject: Subject) -> Any:
    from onnx import TensorProto, helper

    from ._onnx_steps import ML_OPSET, OPSET, Graph

    feed = _feed(subject, subject.check_points)
    prefix = "skfkrig_"
    while any(name.startswith(prefix) for name in feed):
        prefix += "_"
    graph = Graph(prefix)
    add = _add_pipeline if subject.transformers else _add_estimator
    shapes = {name: expected.shape[1:] for name, expected in subject.expected.items()}
    for name, result in add(graph, subject).items():
        graph.reshaped(result, *shapes[name], output=name)

    def tensor(name: str, shape: tuple[int, ...], is_text: bool = False) -> Any:
        kind = TensorProto.STRING if is_text else TensorProto.DOUBLE
        return helper.make_tensor_value_info(name, kind, ["rows", *shape])

    inputs = [tensor(name, rows.shape[1:], rows.dtype == object) for name, rows in feed.items()]
    outputs = [tensor(name, shape) for name, shape in shapes.items()]
    opsets = {"": OPSET} | {node.domain: ML_OPSET for node in graph.nodes if node.domain}
    return helper.make_model(
        helper.make_graph(
            graph.nodes,
            type(subject.final).__name__,
            inputs,
            outputs,
            list(graph.constants.values()),
        ),
        opset_imports=[helper.make_opsetid(*each) for each in opsets.items()],
        ir_version=_IR_VERSION,
        producer_name="skfkrig",
        producer_version=version("skfkrig"),
    )


def _add_estimator(graph: "Graph", subject: Subject) -> dict[str, str]:
    """Add the nodes of a model alone, and return the names of its results."""
    results = recorded(subject.fit, StandIn.for_input(subject.check_points), subject.outputs)
    return graph.add_steps(_as_numbers(graph, subject), results)


def _as_numbers(graph: "Graph", subject: Subject) -> str:
    """Add the nodes that make one matrix of the inputs, and return its name."""
    if not subject.has_text:
        return "X"
    pairs = zip(_input_names(subject), subject.inputs, strict=True)
    columns = [_positions(graph, name, each) if each.has_text else name for name, each in pairs]
    return graph.node("Concat", *columns, axis=1)


def _positions(graph: "Graph", name: str, column: Input) -> str:
    """Add the nodes that turn labels into their positions, and "" into NaN unless it is one."""
    from ._onnx_steps import ML_DOMAIN

    positions = {"": len(column.labels)} | {str(label): k for k, label in enumerate(column.labels)}
    found = graph.node(
        "LabelEncoder",
        name,
        domain=ML_DOMAIN,
        keys_strings=list(positions),
        values_int64s=list(positions.values()),
        default_int64=len(column.labels) + 1,
    )
    return graph.node("Gather", graph.constant([*column.numbers, np.nan, -1]), found)


def _add_pipeline(graph: "Graph", subject: Subject) -> dict[str, str]:
    """Add the nodes that skl2onnx makes, fed from this model's own inputs."""
    from onnx.compose import add_prefix_graph

    from ._skl2onnx import converted

    inner = add_prefix_graph(converted(subject).graph, f"{graph.prefix}pipeline_")
    names = _input_names(subject)
    for index, tensor in enumerate(inner.input):
        if len(names) == len(inner.input):
            graph.node("Identity", names[index], output=tensor.name)
        else:
            graph.node("Gather", "X", graph.constant([index]), axis=1, output=tensor.name)
    graph.nodes += inner.node
    graph.constants |= {tensor.name: tensor for tensor in inner.initializer}

    # Some encoders would take a new label for a known one, so the answers are made NaN for it.
    row: Any = StandIn.for_input(subject.check_points)
    factor = np.ones(1, like=row)
    for index, each in enumerate(subject.inputs):
        if each.labels:
            factor = np.where(each.encoded(row[[index]])[1], factor, np.nan)
    (factor_name,) = graph.add_steps(
        _as_numbers(graph, subject), {"": row.lifted(factor).step()}
    ).values()
    return {
        name: graph.node("Mul", graph.reshaped(tensor.name, expected[0].size), factor_name)
        for (name, expected), tensor in zip(subject.expected.items(), inner.output, strict=True)
    }


def _metadata(subject: Subject) -> dict[str, str]:
    """Return JSON by key. It has null for NaN."""

    def listed(values: Array) -> Any:
        return np.where(values != values, None, values)[:N_CARRIED_POINTS].tolist()  # type: ignore[call-overload]

    def described(each: Input) -> dict[str, Any]:
        labels = list(map(str, each.labels)) if each.has_text else each.numbers.tolist()
        low, high = listed(np.array([each.low, each.high]))
        return asdict(each) | {"labels": labels, "low": low, "high": high}

    checked = _feed(subject, subject.check_points) | subject.expected
    entries = subject.facts() | {
        "inputs": list(map(described, subject.inputs)),
        "check_points": {name: listed(values) for name, values in checked.items()},
    }
    return {key: json.dumps(value, ensure_ascii=False) for key, value in entries.items()}

"""The estimators as last steps that skl2onnx can convert. Importing this registers them."""

from typing import Any

from onnx import TensorProto, numpy_helper
from skl2onnx import convert_sklearn, update_registered_converter
from skl2onnx.common.data_types import DoubleTensorType, StringTensorType
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

from .._core.recorded import NotRecordable
from .._core.silence import silenced
from .._estimators.bayesian import BayesianProfileKriging
from .._estimators.blind import BlindKriging
from .._estimators.functional import FunctionalKriging
from .._estimators.insitu import InSituEmulator
from .._estimators.kriging import Kriging
from .._estimators.scad import SCADKriging
from .._inputs.checks import listed
from ._linear_steps import fill_values
from ._onnx_steps import ML_DOMAIN, ML_OPSET, OPSET, Graph
from ._prediction import Subject, recorded
from ._recording.stand_ins import StandIn

_DEFAULT_OPTIONS = {"outputs": ("mean", "std")}


def _subject(scope: Any, estimator: Any) -> Subject:
    return Subject.of(estimator, None, scope.get_options(estimator, _DEFAULT_OPTIONS)["outputs"])


def _declare(scope: Any, estimator: Any, inputs: Any, custom_parsers: Any = None) -> Any:
    """Tell skl2onnx what an estimator takes and gives."""
    operator = scope.declare_local_operator(f"skfkrig.{type(estimator).__name__}", estimator)
    operator.inputs = inputs
    for name, expected in _subject(scope, estimator).expected.items():
        tensor = DoubleTensorType([None, *expected.shape[1:]])
        operator.outputs.append(scope.declare_local_variable(name, tensor))
    return operator.outputs


def _in_order_of_fit(inputs: list[Any], subject: Subject) -> list[Any]:
    """Match the variables to the columns by name, if they are those of a DataFrame."""
    by_name, names = {each.raw_name: each for each in inputs}, subject.encoder.names
    return [by_name[name] for name in names] if set(by_name) == set(names) else inputs


def _convert_imputer(scope: Any, operator: Any, container: Any) -> None:
    """ONNX's own Imputer takes no doubles."""
    fills = fill_values(operator.raw_operator)
    if fills is None:
        raise NotRecordable("Of imputers, only a SimpleImputer of NaN in numbers can be exported.")
    graph = Graph(scope.get_unique_variable_name("imputer") + "_")
    X = graph.node("Concat", *(each.full_name for each in operator.inputs), axis=1)
    graph.node(
        "Where",
        graph.node("IsNaN", X),
        graph.constant(fills.astype(float)),
        X,
        output=operator.outputs[0].full_name,
    )
    _add(graph, container)


def _convert(scope: Any, operator: Any, container: Any) -> None:
    subject = _subject(scope, operator.raw_operator)
    if subject.has_text:
        raise NotRecordable(
            "skl2onnx cannot pass text labels to the last step. Put a OneHotEncoder before it, or "
            "fit the estimator alone and use skfkrig.export.to_onnx."
        )
    if container.target_opset < OPSET:
        raise NotRecordable(f"skfkrig's estimators need a target_opset of {OPSET} or more.")
    results = recorded(subject.fit, StandIn.for_input(subject.check_points), subject.outputs)
    graph = Graph(scope.get_unique_variable_name("skfkrig") + "_")
    inputs = _in_order_of_fit(list(operator.inputs), subject)
    columns = [graph.node("Cast", each.full_name, to=TensorProto.DOUBLE) for each in inputs]
    names = graph.add_steps(graph.node("Concat", *columns, axis=1), results)
    for name, variable in zip(names.values(), operator.outputs, strict=True):
        graph.reshaped(name, *variable.type.shape[1:], output=variable.full_name)
    _add(graph, container)


def _add(graph: Graph, container: Any) -> None:
    for tensor in graph.constants.values():
        container.add_initializer(tensor.name, tensor.data_type, None, tensor)
    for node in graph.nodes:
        attributes = {each.name: each.i for each in node.attribute}  # all are whole numbers
        container.add_node(
            node.op_type,
            node.input[:],
            node.output[:],
            op_version=OPSET,
            name=node.name,
            **attributes,
        )


def converted(subject: Subject) -> Any:
    """Return skl2onnx's model of a Pipeline. Its inputs are the columns, or all of them as one."""
    types = [
        (each.name, (StringTensorType if each.has_text else DoubleTensorType)([None, 1]))
        for each in subject.inputs
    ]
    selects_columns = isinstance(subject.transformers[0], ColumnTransformer)
    if not selects_columns and not subject.has_text:
        types = [("X", DoubleTensorType([None, len(types)]))]
    try:
        # Before version 1.7, scikit-learn warns of the way that skl2onnx reads a remainder.
        with silenced(FutureWarning, r"\s*The format of the columns of the 'remainder'"):
            model = convert_sklearn(
                make_pipeline(*subject.transformers, subject.final),
                initial_types=types,
                target_opset={"": OPSET, ML_DOMAIN: ML_OPSET},
                options={id(subject.final): {"outputs": subject.outputs}},
                custom_conversion_functions={SimpleImputer: _convert_imputer},
            )
    except NotRecordable:
        raise
    except Exception as error:
        raise refusal(subject, error) from error
    for node in model.graph.node:
        if node.op_type == "ConstantOfShape":  # as for a polynomial's constant, which is a float
            for value in (
                each.t for each in node.attribute if each.t.data_type == TensorProto.FLOAT
            ):
                value.CopyFrom(numpy_helper.from_array(numpy_helper.to_array(value).astype(float)))
    return model


def refusal(subject: Subject, error: Exception) -> NotRecordable:
    """Return the error for a Pipeline that cannot be converted, or then not be run."""
    steps = listed(type(step).__name__ for step in subject.transformers)
    return NotRecordable(
        f"skl2onnx cannot convert one of the steps {steps} in double precision. Apply it yourself, "
        f"and export the rest. The cause: {error}"
    )


for _class in (
    BayesianProfileKriging,
    BlindKriging,
    FunctionalKriging,
    InSituEmulator,
    Kriging,
    SCADKriging,
):
    update_registered_converter(
        _class,
        f"skfkrig.{_class.__name__}",
        shape_fct=lambda operator: None,  # `_declare` has given the shapes
        convert_fct=_convert,
        parser=_declare,
        options={"outputs": None},
    )

"""Recorded steps as ONNX nodes. Each vector is a (rows, size) tensor of doubles."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from .._core.linalg import Array
from ._recording.steps import Step, needed_for

OPSET = 18
ML_DOMAIN, ML_OPSET = "ai.onnx.ml", 2  # for labels

_OPERATORS = {
    "add": "Add",
    "subtract": "Sub",
    "multiply": "Mul",
    "divide": "Div",
    "power": "Pow",
    "maximum": "Max",
    "minimum": "Min",
    "absolute": "Abs",
    "floor": "Floor",
    "sqrt": "Sqrt",
    "exp": "Exp",
    "log": "Log",
    "sin": "Sin",
}
_COMPARISONS = {"less": "Less", "less_equal": "LessOrEqual", "equal": "Equal"}
_REDUCTIONS = {"sum": "ReduceSum", "max": "ReduceMax"}


@dataclass(eq=False)
class Graph:
    """Nodes and their constants, whose names start with a prefix that no other name has."""

    prefix: str
    nodes: list[Any] = field(default_factory=list)
    constants: dict[object, Any] = field(default_factory=dict)

    def node(self, operator: str, *inputs: str, output: str = "", **attributes: Any) -> str:
        """Add a node, and return the name of what it makes."""
        name = f"{self.prefix}{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, inputs, [output or name], name, **attributes))
        return output or name

    def constant(self, values: Any) -> str:
        """Return the name of some doubles, or of some whole numbers."""
        values = np.asarray(values)
        values = values.astype(np.int64 if values.dtype.kind == "i" else float)
        key = values.dtype, values.shape, values.tobytes()
        if key not in self.constants:
            name = f"{self.prefix}constant_{len(self.constants)}"
            self.constants[key] = numpy_helper.from_array(values, name)
        return str(self.constants[key].name)

    def reshaped(self, name: str, *shape: int, output: str = "") -> str:
        """Add a node that gives a tensor this shape after its first axis."""
        return self.node("Reshape", name, self.constant([-1, *shape]), output=output)

    def add_steps(self, X: str, results: dict[str, Step]) -> dict[str, str]:
        """Add all that leads from a (rows, inputs) tensor to some results, and name those."""
        n_rows = self.node("Shape", X, end=1)
        one_column = self.node("Concat", n_rows, self.constant([1]), axis=0)
        names: dict[Step, str] = {}

        def for_all_rows(step: Step) -> str:
            if step.kind != "constant":
                return names[step]
            return self.node("Expand", names[step], one_column)

        for step in needed_for(results.values()):
            if step.kind == "input":
                names[step] = X
            elif step.kind == "constant":
                names[step] = self.constant(step.table[None])
            elif step.kind == "pick":
                names[step] = self._picked(list(map(for_all_rows, step.operands)), step.table)
            elif step.kind == "lookup":
                source, positions = step.operands
                names[step] = self._looked_up(source, names[source], for_all_rows(positions))
            else:
                names[step] = self._arithmetic(step, [names[each] for each in step.operands])
        return {key: for_all_rows(step) for key, step in results.items()}

    def _picked(self, operands: list[str], positions: Array) -> str:
        joined = operands[0] if len(operands) == 1 else self.node("Concat", *operands, axis=1)
        return self.node("Gather", joined, self.constant(positions), axis=1)

    def _looked_up(self, source: Step, name: str, positions: str) -> str:
        positions = self.node("Cast", positions, to=TensorProto.INT64)
        if source.kind == "constant":
            return self.node("Gather", self.reshaped(name), positions)
        return self.node("GatherElements", name, positions, axis=1)

    def _arithmetic(self, step: Step, operands: list[str]) -> str:
        kind, (first, *others) = step.kind, operands
        if kind == "linear":
            product = self.node(
                "MatMul", self.reshaped(first, len(step.table)), self.constant(step.table)
            )
            return self.reshaped(product, step.size)
        if kind in _REDUCTIONS:
            stretches = self.reshaped(first, step.size, step.operands[0].size // step.size)
            return self.node(_REDUCTIONS[kind], stretches, self.constant([2]), keepdims=0)
        if kind in _COMPARISONS:
            return self.node(
                "Cast", self.node(_COMPARISONS[kind], *operands), to=TensorProto.DOUBLE
            )
        if kind == "where":
            return self.node("Where", self.node("Cast", first, to=TensorProto.BOOL), *others)
        return self.node(_OPERATORS[kind], *operands)

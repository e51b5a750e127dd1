"""The plain description of a fit."""

from typing import Any, TypeAlias

from .._core.kernels.parameters import Parameters

State: TypeAlias = dict[str, Any]


def entry(weight: float, parameters: Parameters, **details: Any) -> State:
    """Describe a member of the ensemble for the saved state."""
    return {"weight": weight, "hyper": parameters.to_dict(), **details}

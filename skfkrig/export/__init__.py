"""A fitted emulator for use without Python: as an ONNX model, or as one file of C."""

# - `_recording`: turns a model's own prediction into a list of simple steps.
# - `_prediction`, `_inputs`: those steps for one model, with its inputs and its check points.
# - `_c`, `_c_steps`, `_linear_steps`: the file of C, the steps in it, and those of a Pipeline.
# - `_onnx`, `_onnx_steps`: the ONNX model, and the steps in it.
# - `_skl2onnx`: the estimators as steps of a Pipeline that skl2onnx converts.

from contextlib import suppress

from .._public import _publish
from ._c import to_c
from ._onnx import to_onnx

with suppress(ImportError):  # if it is installed, skl2onnx now knows the estimators
    from . import _skl2onnx as _skl2onnx

__all__ = ["to_c", "to_onnx"]

_publish(__name__, __all__)

"""Networks as native code: one lowering to real arithmetic, and C and ONNX from that."""

from unfold import released
from unfold.native.making import compile, export_c, export_onnx
from unfold.native.running import ENDINGS, Compiled, Native, Onnx, load_export

__all__ = [
    "ENDINGS",
    "Compiled",
    "Native",
    "Onnx",
    "compile",
    "export_c",
    "export_onnx",
    "load_export",
]

released.install(__name__)

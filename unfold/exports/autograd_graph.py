"""A model that takes gradients, as a graph of plain operators, which every export can hold."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, fx, nn
from torch.overrides import TorchFunctionMode

from unfold.exports.recording import refusing_branches, torch_private
from unfold.linalg.recording import as_if_exporting

_ATEN = torch.ops.aten
_FEATURE = "the export of a model that takes gradients"
_SHAPES = "torch.fx.experimental.symbolic_shapes"


class _Spy(TorchFunctionMode):
    """Notes a gradient, and avoids that of a determinant, for which torch records an SVD."""

    seen = False

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.seen |= func in (torch.autograd.grad, torch.autograd.backward, Tensor.backward)
        if func in (torch.linalg.det, torch.det, Tensor.det) and args:
            sign, logarithm = args[0].slogdet()
            return sign * logarithm.exp()
        return func(*args, **(kwargs or {}))


def without_autograd(module: nn.Module, inputs: Sequence[Tensor]) -> nn.Module:
    """The module itself, or its graph if it takes gradients. Only the batch size stays free."""
    with as_if_exporting(), _Spy() as spy:
        module(*inputs)
    if not spy.seen:
        return module
    make_fx = torch_private("torch.fx.experimental.proxy_tensor.make_fx", _FEATURE)
    fake_mode = torch_private("torch._subclasses.FakeTensorMode", _FEATURE)
    names = ("ShapeEnv", "StatelessSymbolicContext", "DimDynamic.DUCK", "DimDynamic.STATIC")
    shape_env, sizes, free, fixed = (torch_private(f"{_SHAPES}.{x}", _FEATURE) for x in names)
    mode, fakes = fake_mode(shape_env=shape_env(), allow_non_fake_inputs=True), []
    for x in inputs:
        context = sizes(dynamic_sizes=[free, *[fixed] * (x.ndim - 1)])
        fakes.append(mode.from_tensor(x.clone(), symbolic_context=context))
    with as_if_exporting(), refusing_branches(), spy:
        graph = make_fx(lambda *x: module(*x), tracing_mode="symbolic")(*fakes)
    for node in list(graph.graph.nodes):
        if str(node.target) in ("aten.view.default", "aten._unsafe_view.default"):
            node.target = _ATEN.reshape.default  # a view holds for the example's strides only
        elif str(node.target) == "aten._linalg_check_errors.default":
            graph.graph.erase_node(node)
    graph.graph.eliminate_dead_code()
    graph.graph.set_codegen(fx.graph.CodeGen())
    graph.graph.output_node().args = (graph.graph.output_node().all_input_nodes[0],)
    return fx.GraphModule(graph, graph.graph)


def for_scripting(module: fx.GraphModule) -> fx.GraphModule:
    """Such a graph as TorchScript takes it. A trace would fix the batch size where it is read."""
    for node in list(module.graph.nodes):
        if node.op == "placeholder":  # an input of another precision is converted
            with module.graph.inserting_after(module.graph.find_nodes(op="placeholder")[-1]):
                converted = module.graph.call_method("to", (node, node.meta["val"].dtype))
            node.replace_all_uses_with(converted, lambda user: user.target != "to")
        if str(node.target) == "aten._conj.default" and isinstance(node.args[0], complex):
            node.target, node.args = _ATEN.scalar_tensor, (node.args[0].conjugate(),)
            node.kwargs = {"dtype": torch.complex128}
        for place, value in enumerate(node.args):
            if isinstance(value, float) and math.isnan(value):  # TorchScript has no name for it
                with module.graph.inserting_before(node):
                    node.update_arg(place, module.graph.call_function(float, ("nan",)))
        target = _ATEN.size if node.target is _ATEN.sym_size.int else node.target
        node.target = getattr(target, "overloadpacket", target)
        node.kwargs = {k: v.type if k == "device" else v for k, v in node.kwargs.items()}
    module.recompile()
    return module

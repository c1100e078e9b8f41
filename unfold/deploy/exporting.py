"""Export to files that run without unfold."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import torch
from torch import Tensor, fx, nn

from unfold.core import Algorithm, InputError, Problem, Unrolled, checks
from unfold.core.models import (
    check_model,
    for_inference,
    own_precision,
    solution_of,
    stop_watching,
)
from unfold.core.observed import views
from unfold.core.solver import as_solver
from unfold.data.atomic import atomic
from unfold.data.progress import notice
from unfold.exports.autograd_graph import for_scripting, without_autograd
from unfold.exports.recording import (
    OnTensors,
    refuse_frozen_values,
    refusing_branches,
    torch_private,
)
from unfold.exports.trials import check_export


def export(
    network: nn.Module, problem: Problem, path: str | Path, iterations: int | None = None
) -> Path:
    """Write a model as C (`.c` and `.h`), ONNX, TorchScript (`.pt`) or `torch.export` (`.pt2`).

    The file takes `problem.tensors()` at any batch size, with the other sizes of this problem, and
    does not check them. C and ONNX compute in single precision. The torch formats keep that of the
    problem, or of your own parameters. Before the file gets its name it is run and compared with
    the network, at other batch sizes and with each argument changed by orders of magnitude.

    C also takes a classic solver, with its `iterations`, by default 100.

    Examples:
        >>> from unfold.beamforming import Rayleigh
        >>> problem = Rayleigh().problem([0])
        >>> network = unfold.Unrolled(unfold.GramAscent(), layers=1)
        >>> unfold.export(network, problem, "precoder.c").with_suffix(".h").exists()
        True
    """
    path = Path(path).expanduser()
    suffix = checks.one_of(f"the ending of {path}", path.suffix, (".pt", ".pt2", ".c", ".onnx"))
    if suffix != ".c" and (iterations is not None or isinstance(network, Algorithm)):
        raise InputError(
            f"only C takes a classic solver and its iterations. For {suffix}, unroll it first, as "
            "in unfold.Unrolled(unfold.WMMSE(), layers=4)"
        )
    if suffix in (".c", ".onnx"):
        from unfold import native  # noqa: PLC0415 (it loads Jinja)

        if suffix == ".c":
            native.export_c(network, problem, path, iterations)
        else:
            native.export_onnx(network, problem, path)
        return path
    check_model(network, "network")
    problem = views(problem)[0]
    as_solver(network).check(problem)
    if not isinstance(network, Unrolled):
        problem = problem.to(own_precision(network) or problem.dtype)
    network = for_inference(network, problem.dtype, problem.device)
    problem = problem.with_tensors([tensor.detach() for tensor in problem.tensors()])
    # torch.export takes a batch of 1 for a constant.
    example, trial = (problem[torch.arange(size) % len(problem)] for size in (2, 5))
    write = _write_script if suffix == ".pt" else _write_program
    with atomic(path) as temporary, warnings.catch_warnings(), torch.no_grad():
        excess = float(trial.violation(solution_of(network, trial)).max())
        stop_watching(network)
        # Sizes other than the batch are meant to be constants, and TorchScript is asked for.
        warnings.filterwarnings("ignore", category=torch.jit.TracerWarning)  # type: ignore[attr-defined]
        warnings.filterwarnings("ignore", r".*torch\.jit.*")
        warnings.filterwarnings("ignore", r".*(LeafSpec|not writable).*")
        inputs = example.tensors()
        loaded = write(without_autograd(OnTensors(network, example), inputs), inputs, temporary)
        check_export(lambda other: loaded(*other.tensors()), network, trial, native=False)
    if excess > 1e-3 and not problem.has_constraints:
        notice(
            f"warning: the exported model exceeds a constraint by {excess:.0%}. Training and "
            "reports project its output; end its forward with problem.project."
        )
    return path


def _write_script(
    module: nn.Module, inputs: tuple[Tensor, ...], path: Path
) -> Callable[..., Tensor]:
    jit, buffer = cast(Any, torch.jit), io.BytesIO()
    if isinstance(module, fx.GraphModule):
        traced = jit.script(for_scripting(module))
    else:
        refuse_frozen_values(module, inputs)
        traced = jit.trace(module, inputs, check_trace=False)
    _follow_the_input(traced.graph)
    jit.save(traced, buffer)
    path.write_bytes(buffer.getbuffer())
    with path.open("rb") as file:
        return cast(nn.Module, jit.load(file))


def _follow_the_input(graph: Any) -> None:
    """Replace each device that a trace has frozen by the device of the first input."""
    names = ("_jit_pass_inline", "DeviceObjType", "_jit_pass_dce")
    inline, device_type, prune = (torch_private(f"torch._C.{x}", "an export as .pt") for x in names)
    inline(graph)
    device = graph.create("prim::device", [list(graph.inputs())[1]])
    device.output().setType(device_type.get())
    graph.prependNode(device)
    for node in graph.findAllNodes("prim::Constant"):
        if node.output().type().kind() == "DeviceObjType":
            node.output().replaceAllUsesWith(device.output())
    prune(graph)


def _write_program(
    module: nn.Module, inputs: tuple[Tensor, ...], path: Path
) -> Callable[..., Tensor]:
    shapes: Any = torch.export.ShapesCollection()
    for tensor in inputs:
        shapes[tensor] = {0: torch.export.Dim.DYNAMIC}
    with refusing_branches():
        program = torch.export.export(module, inputs, dynamic_shapes=shapes)
    program.example_inputs = None  # the user's channels do not belong in the file
    for node in program.graph.nodes:
        node.meta.pop("stack_trace", None)  # nor do the paths of the user's machine
    buffer = io.BytesIO()  # torch's own writer ends the process on a full disk
    torch.export.save(program, buffer)
    path.write_bytes(buffer.getbuffer())
    with path.open("rb") as file:
        return torch.export.load(file).module()

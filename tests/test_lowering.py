"""Recorded models in both forms of C and in ONNX against torch, and the graph's own tools."""

import pytest
import torch
from support import assert_close, gaussian, shaken
from torch import nn
from torch.nn import functional

import unfold
from unfold.native import Compiled, Onnx
from unfold.native.arithmetic.graph import Access, Graph, Walk
from unfold.native.arithmetic.inspection import InvalidGraph, show, verify
from unfold.native.arithmetic.ops import Op
from unfold.native.arithmetic.values import Value
from unfold.native.from_torch.lowering import add_input, lower, set_output
from unfold.native.signature import Signature
from unfold.native.to_c.c_source import c_source
from unfold.native.to_onnx.onnx_file import onnx_model


class Matrices(unfold.Problem):
    """A holder of inputs whose solution is any list of numbers."""

    arguments, settings = ("z",), ("size",)
    compute_objective = compute_violation = project = None

    def __init__(self, z, size):
        self.store_arguments(z, size)

    @property
    def solution_shape(self):
        return (self.size,)


def definite(z):
    return z @ z.mH + torch.eye(z.shape[-2])


def projector(z):
    values, vectors = torch.linalg.eigh(z + z.mH)
    return torch.cat([(vectors * values.exp()[..., None, :]) @ vectors.mH, values[:, None]], 1)


def spanned(z):
    q, r = torch.linalg.qr(z[..., :3])
    return torch.cat([q @ q.mH, q @ r], 2)


def in_place(z):
    result = z.clone()
    result.diagonal(0, 1, 2).mul_(2)
    result[:, 0, 1:3] = 5
    return result


def layers(*modules):
    model = shaken(nn.Sequential(*modules), 0.3)
    model(gaussian(4, *((5, 40) if isinstance(modules[0], nn.Conv1d) else (2, 5, 40))).real.float())
    return model.eval().requires_grad_(False)  # with statistics from that batch


LAYERS = layers(
    nn.Conv1d(5, 4, 3, padding=1, padding_mode="circular"),
    *(nn.BatchNorm1d(4), nn.Hardswish(), nn.MaxPool1d(2), nn.PReLU(), nn.LogSoftmax(1)),
)
PICTURES = layers(
    nn.Conv2d(2, 2, (2, 3), stride=(1, 4)),
    *(nn.BatchNorm2d(2), nn.ReLU6(), nn.ZeroPad2d(1), nn.AvgPool2d(2), nn.Hardsigmoid()),
)
ENTRIES = {
    "exp": lambda z: (8 * z.real).exp().log() + z.exp(),
    "log": lambda z: (20 * z.real).exp().log1p() + z.abs().log2() + z.abs().log10(),
    "small": lambda z: (
        1e6 * ((1e-6 * z.real).expm1() + (1e-6 * z.imag).log1p() + (1e-6 * z.real).tanh())
    ),
    "roots": lambda z: (
        z.abs().rsqrt() + z.abs() ** 1.5 + z.abs() ** 0.3 + z.real**3 + z**2 + 2**z.real
    ),
    "angle": lambda z: z.angle(),
    "division": lambda z: z / z.flip(1) + 1 / z + z / 3j - (2 - z),
    "activations": lambda z: sum(
        f(4 * z.real)
        for f in (
            torch.relu,
            torch.tanh,
            torch.sigmoid,
            torch.sign,
            functional.silu,
            functional.gelu,
            functional.softplus,
            functional.leaky_relu,
            functional.elu,
        )
    ),
    "norms": lambda z: (
        functional.layer_norm(z.real, [40]) + z.imag.softmax(1) + z.norm(dim=2, keepdim=True)
    ),
    "tests": lambda z: torch.where((z.real > 0) & ~(z.imag >= 0.3) | (z.real != z.real), z, 2.0),
    "clamps": lambda z: (
        z.real.clamp(-0.2, 0.4)
        + torch.minimum(z.real, z.imag)
        + (1 / z.real.relu()).nan_to_num(0, 7)
    ),
    "reductions": lambda z: (
        z.sum(1) + z.real.amax(1) + z.mean() * 0 + (z.real > 1).any(1) + z.imag.amin(1)
    ),
    "long sums": lambda z: z[:, :4, :32].sum((1, 2)) + z.real[:, 0, :16].amax(1),
    "choice": lambda z: (
        z.gather(1, z.real.argmax(1, keepdim=True)) + z.cumsum(1) + z.imag.argmin(1, keepdim=True)
    ),
    "views": lambda z: z.mT[:, ::3].reshape(len(z), 7, -1).roll(2, 2)[:, [4, 0, 1]].repeat(1, 2, 1),
    "joins": lambda z: torch.cat([z.tril(1), torch.diag_embed(z[:, :, 0]), z.real.triu()], 2),
    "pairs": lambda z: torch.view_as_complex(torch.view_as_real(z).flip(-1).contiguous()),
    "in place": in_place,
    "nothing": lambda z: z[:, :0].sum(1) + torch.cat([z[:, 3:3], z], 1)[:, 1],
    "layers": lambda z: LAYERS(z.real),
    "pictures": lambda z: PICTURES(torch.stack([z.real, z.imag], 1)),
    "channels last": lambda z: functional.group_norm(
        functional.adaptive_avg_pool2d(torch.view_as_real(z).permute(0, 3, 1, 2), (1, 4)), 2
    ),
    "statistics": lambda z: (
        z.std(1) + z.real.max(1).values + z.imag.min(1).indices + torch.var_mean(z.real, 1)[0]
    ),
}
MATRICES = {
    "gram": lambda z: z @ z.mH,
    "wide gram": lambda z: z.mH @ z,
    "products": lambda z: (
        z[:, :3, :5] @ z.real.to(z.dtype) @ z.conj().mT
        + (z @ torch.ones(40, dtype=z.dtype))[:, None]
    ),
    "einsum": lambda z: torch.einsum("bij,bkj->bik", z.real, z.imag),
    "cholesky": lambda z: (
        torch.linalg.cholesky(definite(z)) + torch.linalg.cholesky(definite(z.real), upper=True)
    ),
    "double": lambda z: torch.cholesky_solve(
        z.cdouble(), torch.linalg.cholesky(definite(z.cdouble()))
    ).cfloat(),
    "triangular": lambda z: torch.linalg.solve_triangular(
        definite(z).triu() * 1j, z.mT, upper=True, left=False
    ),
    "solve": lambda z: (
        torch.linalg.solve(definite(z)[:, :, [1, 0, 2, 4, 3]], z)
        + torch.linalg.inv(definite(z))[..., :1]
    ),
    "inverse": lambda z: torch.cholesky_inverse(torch.linalg.cholesky(definite(z[:, :, :11].mT))),
    "panels": lambda z: (
        torch.cholesky_solve(z[..., :32].contiguous() * 2, torch.linalg.cholesky(definite(z)))
        + definite(z) @ (z[..., :32] + 1).conj()
        + z[..., :5] @ (z[..., :32].abs() + 0j)
    ),
    "qr": spanned,
    "eigh": lambda z: projector(z[..., :5]),
    "eigh even": lambda z: projector(z[:, :4, :4].real),
}


def large(z):
    return z[:, :, None, :32] * z.flatten(1)[:, None, :32, None]  # [B, 5, 32, 32]


LARGE = {
    "fft": lambda z: torch.fft.fftshift(torch.fft.fft(z, 48), -1),
    "ifft2": lambda z: torch.fft.ifft2(z, norm="ortho"),
    "fftn, of an outer axis": lambda z: torch.fft.fftn(large(z), dim=(1, 2))[..., 0],
    "rfft and irfft": lambda z: torch.fft.irfft2(torch.fft.rfft2(z.real) * z[..., :21]),
    "hfft": lambda z: torch.fft.hfft(z, norm="forward"),
    "rolls": lambda z: (large(z).roll(1, -1) * large(z).roll(-7, 1).roll(32, 2))[:, :, 3],
    "sums of outer axes": lambda z: large(z).sum(1) + large(z).sum((1, 2))[:, None],
    "largest of a middle axis": lambda z: large(z).real.amax(2),
}


@pytest.mark.parametrize("rules", [ENTRIES, MATRICES, LARGE], ids=["entries", "matrices", "large"])
@pytest.mark.slow
def test_rules_agree_with_torch(rules, tmp_path):
    z = gaussian(19, 5, 40).cfloat()
    expected = {
        name: torch.cat([rule(x[None]).reshape(1, -1) for x in z]) for name, rule in rules.items()
    }
    sizes = [x.shape[1] for x in expected.values()]
    problem = Matrices(z, sum(sizes))

    def model(problem):
        return torch.cat([rule(problem.z).reshape(1, -1).cfloat() for rule in rules.values()], 1)

    graph, signature = lower(model, problem), Signature.of(problem)
    (tmp_path / "m.onnx").write_bytes(onnx_model(lower(model, problem, True), signature))
    for native in (
        *(Compiled(c_source(graph, signature, x)) for x in (True, False)),
        Onnx(tmp_path / "m.onnx"),
    ):
        for name, got in zip(rules, native(problem).split(sizes, 1), strict=True):
            error = (got - expected[name]).abs() / (
                expected[name].abs() + expected[name].abs().mean()
            )
            assert error.max() < 2e-5, (native, name)


def small_graph():
    graph = Graph()
    x = add_input(graph, torch.zeros(2, 3)).real
    set_output(graph, Value((x.view(lambda p: p.mT) < 1).where(x.like(2), -x.view(torch.t))), False)
    return graph


def test_the_printer_shows_kinds_sizes_and_reads():
    lines = show(small_graph()).splitlines()
    assert lines[0] == "%0: f32[6] = input(0)"
    assert lines[1:3] == ["%1: f32[1] = constant(1)", "%2: mask[6] = less(%0, %1[0 + 6:0])"]
    assert lines[4] == "%4: f32[6] = where(%2, %3[0 + 6:0], -%0)"
    assert lines[-1].endswith("[0 + 3:1 + 2:3])")


@pytest.mark.parametrize(
    ("op", "kind", "size", "reads", "message"),
    [
        (Op.ADD, "mask", 6, ["mask", "mask"], "add takes real, real"),
        (Op.ADD, "f64", 6, ["input", "input"], "add takes real, real"),
        (Op.AND, "mask", 6, ["mask", "input"], "and takes mask, mask"),
        (Op.SQRT, "f32", 6, ["input", "input"], "sqrt takes real"),
        (Op.CAST, "f32", 6, ["input"], "cast takes other"),
        (Op.COPY, "f32", 5, ["input"], "sizes that do not agree"),
        (Op.SUM, "f32", 4, ["input"], "sizes that do not agree"),
        (Op.COPY, "f32", 6, ["shifted"], "a read outside its node"),
        (Op.NOT, "mask", 6, ["negated"], "a mask with a sign"),
    ],
)
def test_the_verifier_names_a_wrong_node(op, kind, size, reads, message):
    graph, whole = small_graph(), Walk.plain(6)
    given, _, mask, *_ = graph
    known = {"input": Access(given, whole), "mask": Access(mask, whole)}
    known |= {"shifted": Access(given, Walk(6, 1, ((6, 1),))), "negated": Access(mask, whole, True)}
    graph.output = graph.node(op, kind, size, [known[name] for name in reads])
    with pytest.raises(InvalidGraph, match=rf"{message}: %\d: {kind}\[{size}\] = {op}"):
        verify(graph)


def test_a_walk_gives_back_its_places():
    base = torch.arange(120).reshape(2, 3, 4, 5)
    for view in (
        base.permute(2, 0, 3, 1),
        base[:, :, :1].expand(-1, -1, 3, -1),
        base.flip(2)[..., ::2],
        base.roll(1),
    ):
        assert_close(Walk.of(view.numpy()).places(), view.flatten())
    assert Walk.of(base.mT.numpy()).loops == ((4, 5), (5, 1), (6, 20))


class Uses(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, problem):
        return self.function(problem.channel[:, :, :, 0].mT)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x * x.real.sort(2)[0], "lacks the operator aten.sort"),
        (lambda x: x.sqrt(), "aten.sqrt.default of complex numbers"),
        (lambda x: x * x.real.long(), "to whole numbers"),
        (lambda x: x * x.real.half(), "in torch.float16"),
        (lambda x: x * x.real.view(torch.int32), "whole numbers|bits"),
        (lambda x: x * (x.real.argmax(2, keepdim=True) & 1), "on whole numbers"),
        (lambda x: x * torch.linalg.cholesky_ex(x.mH @ x).info[..., None, None], "status"),
        (lambda x: x * x.real.mean((1, 3, 4)).squeeze().softmax(1).sum(), "a batch of one"),
        (lambda x: x + torch.randn(1), "random numbers"),
        (lambda x: x if x.real.sum() > 0 else -x, "must not branch"),
    ],
)
def test_what_cannot_be_lowered_is_named(function, message):
    with pytest.raises(unfold.InputError, match=message):
        unfold.compile(Uses(function), unfold.Beamforming(gaussian(2, 1, 3, 1, 1, 4)))

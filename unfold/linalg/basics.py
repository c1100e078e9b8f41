"""Norms, diagonals and phases whose values and gradients stay finite at zero."""

import torch
from torch import Tensor

from unfold.linalg.recording import exporting, lowering

_LONG_ROW = 32  # entries, from which the paths on real views are the faster ones


def eps(like: Tensor) -> float:
    """The rounding unit of a tensor's precision."""
    return torch.finfo(like.dtype).eps


def tiny(like: Tensor) -> float:
    """A floor for dimensionless powers, whose inverse can still be squared."""
    return float(torch.finfo(like.dtype).tiny ** 0.5)


def in_precision(x: Tensor, dtype: torch.dtype) -> Tensor:
    """X in the precision of a real or complex type. It stays real, complex or whole as it is."""
    if x.is_complex():
        return x.to(dtype.to_complex())
    return x.to(dtype.to_real()) if x.is_floating_point() else x


def positive(x: Tensor) -> Tensor:
    """A dimensionless, non-negative tensor, kept away from zero."""
    return x.clamp_min(tiny(x))


def inverse_sqrt(x: Tensor) -> Tensor:
    """1/√x of a dimensionless power, finite at zero."""
    return positive(x).rsqrt()


def safe_sqrt(x: Tensor) -> Tensor:
    """√x in any unit, with value and gradient 0 where x ≤ 0."""
    return torch.where(x > 0, x, 1.0).sqrt() * (x > 0)


def safe_divide(x: Tensor, scale: Tensor) -> Tensor:
    """X / scale in any unit, and 0 where the real scale is 0."""
    return x * (torch.where(scale > 0, scale, 1.0).reciprocal() * (scale > 0))


def lead(x: Tensor, like: Tensor) -> Tensor:
    """X with trailing axes added, so that it broadcasts over the leading axes of `like`."""
    return x[(..., *[None] * (like.ndim - x.ndim))]


def abs2(x: Tensor) -> Tensor:
    """|x|², twice as fast as `x.abs() ** 2`."""
    return x.real.square() + x.imag.square() if x.is_complex() else x.square()


def inner(x: Tensor, y: Tensor, axes: int = 1) -> Tensor:
    """Re⟨x, y⟩ over the last `axes` axes."""
    return (x.conj() * y).sum(tuple(range(-axes, 0))).real


def squared_norm(x: Tensor, axes: int = 1) -> Tensor:
    """‖x‖² over the last `axes` axes."""
    if lowering():
        return abs2(x).sum(tuple(range(-axes, 0)))
    parts = torch.view_as_real(x.resolve_conj()) if x.is_complex() else x[..., None]
    if _has_long_rows(x) and not x.requires_grad:  # one pass, and no array of squares
        rows: Tensor = torch.linalg.vector_norm(parts.flatten(-2), dim=-1).square()
        return rows.sum(tuple(range(1 - axes, 0))) if axes > 1 else rows
    return (parts * parts).sum(tuple(range(-axes - 1, 0)))


def squared_gram_norm(rows: Tensor) -> Tensor:
    """‖X X^H‖² of `[..., n, k]`. A large one is formed in strips, on and above its diagonal."""
    count = int(rows.shape[-2])
    height = 16 if count >= 24 else count
    parts = []
    for top in range(0, count, height):  # what lies right of a diagonal block lies below it too
        strip = rows[..., top : top + height, :].conj() @ rows[..., top:, :].mT
        parts.append(
            2 * squared_norm(strip.flatten(-2)) - squared_norm(strip[..., :height].flatten(-2))
        )
    return sum(parts[1:], parts[0])


def product(left: Tensor, right: Tensor) -> Tensor:
    """The matrix product, as a faster elementwise one where the shared size is 1."""
    return left * right if left.shape[-1] == 1 else left @ right


def rescaled(x: Tensor, factor: Tensor) -> Tensor:
    """X times a real factor, whose axes are the leading ones of x.

    Torch would make the factor complex, which takes twice as long on long rows.
    """
    if factor.ndim == x.ndim or not _has_long_rows(x):
        return x * lead(factor, x)
    parts = torch.view_as_real(x).flatten(-2) * lead(factor, x)
    return torch.view_as_complex(torch.unflatten(parts, -1, (-1, 2)))


def _has_long_rows(x: Tensor) -> bool:
    plain = x.is_complex() and not x.is_conj() and not exporting()
    return plain and x.shape[-1] >= _LONG_ROW and x.stride(-1) == 1


def normalize(x: Tensor, axes: int = 1) -> Tensor:
    """X at unit norm over its last `axes` axes. Zero stays zero."""
    return rescaled(x, inverse_sqrt(squared_norm(x, axes)))


def outer(x: Tensor) -> Tensor:
    """X x^H of vectors `[..., n]`."""
    return x[..., :, None] * x.conj()[..., None, :]


def hermitian(matrix: Tensor) -> Tensor:
    """The Hermitian part of square matrices."""
    return (matrix + matrix.mH) / 2


def diagonal(matrix: Tensor) -> Tensor:
    """The real diagonal of Hermitian matrices."""
    return matrix.diagonal(dim1=-2, dim2=-1).real


def add_diagonal(matrix: Tensor, shift: Tensor | float) -> Tensor:
    """Matrix + diag(shift), for a shift that broadcasts to the diagonal `[..., n]`."""
    if lowering():
        return matrix + torch.diag_embed(torch.zeros_like(diagonal(matrix)) + shift).to(
            matrix.dtype
        )
    result = matrix.clone()
    result.diagonal(dim1=-2, dim2=-1).add_(shift)
    return result


def align_phase(x: Tensor, reference: Tensor) -> Tensor:
    """Unit vectors `[..., n]`, turned so that reference^H x is real and positive."""
    overlap = (x.conj() * reference).sum(-1, keepdim=True)
    overlap = torch.where(abs2(overlap) > eps(x) ** 2, overlap, torch.ones_like(overlap))
    return x * normalize(overlap)


def fix_phase(x: Tensor) -> Tensor:
    """Unit vectors `[..., n]` with a phase that does not depend on the LAPACK in use."""
    index = torch.arange(1, int(x.shape[-1]) + 1, device=x.device, dtype=x.real.dtype)
    return align_phase(x, index.square().cos())  # no structured channel is orthogonal to this

"""Starts for sensing and communication, as points `[B, cell, user, stream, tx]`.

The local optima differ in who is served. So each start is regularized zero forcing for some of the
users, and the others get weak beams that can grow again.
"""

import numpy as np
import torch
from torch import Tensor

from unfold.beamforming.stations import singular_vectors
from unfold.core.starts import leaders, marks
from unfold.linalg import (
    abs2,
    cholesky,
    diagonal,
    each_member,
    normalize,
    positive,
    safe_divide,
    safe_sqrt,
    squared_norm,
    widened,
)

_LEFT_OUT = 1e-3  # the power of a user who is left out, against that of the others
_PROBE = 1e-2  # the amplitude that a served user sends toward the targets, so that J is regular


def probes(derivatives: Tensor, links: int) -> Tensor:
    """A seeded direction for each link in which the targets echo, `[B, cell, link, tx]`."""
    size = safe_sqrt(squared_norm(derivatives, 2))[..., None, None]
    rows = safe_divide(derivatives, size).flatten(2, 3)
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (links, int(rows.shape[2])))
    return normalize(torch.tensor(np.exp(1j * angles)).to(rows.device, rows.dtype) @ rows)


def first_point(direct: Tensor, streams: int, worth: Tensor, toward: Tensor) -> Tensor:
    """The start that serves every user who has a channel and a weight.

    Args:
        direct: The gains from each user's own station, `[B, cell, user, rx, tx]`.
        streams: Streams a user.
        worth: The users' weights, `[B, cell, user]`.
        toward: The `probes`.
    """
    rows, served = _links(direct, streams, worth)
    return torch.unflatten(_beams(rows, served, toward), 2, (-1, streams))


def with_fewer_users(
    direct: Tensor, streams: int, worth: Tensor, toward: Tensor, count: int
) -> list[Tensor]:
    """Up to `count` starts, the most promising first. The arguments are those of `first_point`."""
    rows, served = _links(direct, streams, worth)
    links, tx = int(rows.shape[2]), int(rows.shape[3])
    levels = links - (min(links, tx) + 1) // 2  # down to half of what the antennas can serve
    count = min(count, levels * (links - levels))
    if count == 0:
        return []
    cells = rows.detach().flatten(0, 1), served.flatten(0, 1)
    values, choices = _leave_out(*cells, each_member(worth.detach(), links).flatten(0, 1), levels)
    picked = marks(leaders(values, count), values) @ choices  # [B · cell, start, link]
    picked = torch.unflatten(picked, 0, (-1, int(rows.shape[1]))).to(served.dtype)
    beams = _beams(rows[:, :, None], picked, toward[:, :, None])
    return list(torch.unflatten(beams, 3, (-1, streams)).unbind(2))


def _links(direct: Tensor, streams: int, worth: Tensor) -> tuple[Tensor, Tensor]:
    """Each link's channel H `[B, cell, link, tx]`, and 1 for those that are worth serving."""
    rows = (singular_vectors(direct, streams)[0] @ direct).flatten(2, 3)
    served = (squared_norm(rows) > 0) & (each_member(worth, int(rows.shape[2])) > 0)
    return rows, served.to(worth.dtype)


def _loading(served: Tensor) -> Tensor:
    """The noise over each link's power, `[..., link]`."""
    return served.sum(-1, keepdim=True).clamp_min(1) / (served + _LEFT_OUT * (1 - served))


def _beams(rows: Tensor, served: Tensor, toward: Tensor) -> Tensor:
    """(H H^H + loading)⁻¹ H at equal powers for the `served`, and `toward` for the others."""
    wide = widened(rows * served[..., None])
    forced = torch.cholesky_solve(wide, cholesky(wide @ wide.mH, _loading(served))).to(rows.dtype)
    weak = _LEFT_OUT**0.5 * (1 - served[..., None])
    return normalize(normalize(forced) + weak * normalize(rows) + (_PROBE + weak) * toward, 2)


def _leave_out(rows: Tensor, served: Tensor, weights: Tensor, levels: int) -> tuple[Tensor, Tensor]:
    """Leave out one link after another, each time the one that leaves the best sum rate.

    With N = (I + H H^H / n)⁻¹ for n links, link k has 1 + SINR = 1 / N_kk in the dual uplink.
    Without link j, N_kk falls by |N_kj|² / N_jj, and the others share its power.

    Returns:
        The sum rate of each choice on the way `[B, choice]`, and its links `[B, choice, link]`.
    """
    wide, first = widened(rows * served[..., None]), served.sum(1).clamp_min(1)[:, None, None]
    eye = torch.eye(int(rows.shape[1]), dtype=wide.dtype, device=wide.device)
    inverse = torch.cholesky_solve(
        eye.expand(wide.shape[0], -1, -1), cholesky(wide @ wide.mH / first, 1.0)
    )
    values, choices = [], []
    for _ in range(levels):
        errors = positive(diagonal(inverse))
        without = positive(errors[:, None] - abs2(inverse) / errors[..., None])  # [B, j, k]
        kept = served[:, None] * (1 - eye.real)
        sinr = (1 / without - 1).clamp_min(0) * first / kept.sum(2, keepdim=True).clamp_min(1)
        values.append((kept * weights[:, None] * sinr.log1p()).sum(2) * served - (1 - served))
        choices.append(kept)
        mark = marks(leaders(values[-1], 1), values[-1])  # [B, 1, link]
        row = (mark.to(wide.dtype) @ inverse) * (mark @ errors[..., None]).rsqrt()
        inverse, served = inverse - row.mH * row, served * (1 - mark[:, 0])
    return torch.cat(values, 1), torch.cat(choices, 1)

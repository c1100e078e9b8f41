"""Phases that look random, and are the same for all samples and in every run."""

import numpy as np
import torch
from torch import Tensor


def seeded_phases(like: Tensor, count: int, *shape: int) -> Tensor:
    """`[B, count, *shape]`, with the batch and type of `like`. More starts keep the first ones."""
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (1, count, *shape))
    phases = torch.tensor(np.exp(1j * angles)).to(like.device, like.dtype)
    return phases.expand(like.shape[0], count, *shape)

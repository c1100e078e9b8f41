"""The learning rates and the loss that `train` chooses. A resumed run keeps those it had."""

import math

from torch import nn

from unfold.core import Unrolled
from unfold.core.models import is_trained
from unfold.run_folder import RunFolder
from unfold.training.losses import Loss

KNOB_RATE, CORRECTOR_RATE, WEIGHT_RATE = 0.05, 0.01, 0.003
"""The peak rates of knobs, of a small network's correctors and of the user's own parameters."""

_SMALL_NETWORK = 32 * math.sqrt(4)  # the sensitivity of 4 correctors of width 32, without messages


def corrector_rate(model: nn.Module, folder: RunFolder | None = None) -> float:
    """The default rate of a model's correctors.

    Adam moves every weight by about the rate. So a step moves a corrector's output in proportion
    to the inputs of its widest layer, and the solution with the root of the number of corrections.
    Where that product is too large, the iteration turns chaotic: its gradients grow a
    hundred-thousandfold, point nowhere, and drive the correctors into saturation.
    """
    if folder and (rate := folder.resumed("training", "adaptive_learning_rate")) is not None:
        return float(rate)
    networks = [x for x in model.modules() if isinstance(x, Unrolled) and x.adaptive]
    return CORRECTOR_RATE * (_SMALL_NETWORK / max([_SMALL_NETWORK, *map(_sensitivity, networks)]))


def imitated_share(model: nn.Module, folder: RunFolder | None = None) -> float:
    """The default share of the steps that imitate the teacher.

    Imitation gives a module with random weights its bearings. An unrolled or trained model is good
    already, but often near another optimum than the teacher's, and the way there leads downhill.
    """
    if folder and (share := folder.resumed("loss", "imitate_first")) is not None:
        return float(share)
    unrolled = any(isinstance(module, Unrolled) for module in model.modules())
    return 0.0 if unrolled or is_trained(model) else Loss().imitate_first


def _sensitivity(network: Unrolled) -> float:
    inputs = max(x.in_features for x in network.correctors.modules() if isinstance(x, nn.Linear))
    corrections = len(network.correctors) * (network.layers if network.tied else 1)
    return inputs * math.sqrt(corrections)

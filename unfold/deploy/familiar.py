"""What each pretrained network was trained on, and the warning for a problem far from that."""

import warnings
from dataclasses import dataclass
from typing import Any

from unfold.beamforming.utilities import is_sum_rate, utility_of
from unfold.core import Family, Problem

_SIZE_FACTOR, _SNR_DB = 2.0, 15.0
_SEVEN_CELLS = ((7, 6, 7, 4, 128), 2.0)
TRAINED_ON: dict[str, tuple[tuple[int, ...], float | None]] = {
    **dict.fromkeys(
        ("massive_mimo", "massive_mimo_eqt", "massive_mimo_inverse_free"), _SEVEN_CELLS
    ),
    **dict.fromkeys(("interference", "interference_messages"), ((10, 10, 4, 3), 10.0)),
    **dict.fromkeys(("ratios", "ratios_messages"), ((5, 4, 9), None)),
    "miso": ((1, 4, 1, 1, 4), 10.0),
    "capacity": ((2, 4), None),
    "relay": ((2, 3), None),
    "quotient": ((5, 5), None),
}
"""The shape of one sample's first tensor, and the median SNR in dB where a family has links."""


class UnfamiliarProblem(UserWarning):
    """A pretrained network was given a problem far outside what it was trained on."""


@dataclass
class Watch:
    """Warns once for a loaded network and all its copies."""

    name: str
    warned: bool = False

    def __deepcopy__(self, memo: Any) -> "Watch":
        return self

    def __call__(self, problem: Problem) -> None:
        if self.warned or (difference := self._difference(problem)) is None:
            return
        self.warned = True
        general = Family.of_any(problem).name == "beamforming" and is_sum_rate(problem)
        other = 'Use unfold.load("universal"), or fine-tune' if general else "Fine-tune"
        message = (
            f"The network {self.name} was trained on {difference}, so it may do badly. "
            f"{other} it with unfold.train."
        )
        warnings.warn(UnfamiliarProblem(message), stacklevel=2)

    def _difference(self, problem: Problem) -> str | None:
        if not is_sum_rate(problem):
            return f"the sum rate, and this problem has {utility_of(problem)}"
        if self.name not in TRAINED_ON:
            return None
        usual, usual_snr = TRAINED_ON[self.name]
        shape = problem.tensors()[0].shape[1:]
        # One cell, user or antenna is another kind of problem than several.
        if len(shape) != len(usual) or any(
            max(a, b) > _SIZE_FACTOR * min(a, b) or (a == 1) != (b == 1)
            for a, b in zip(shape, usual, strict=True)
        ):
            return f"samples of shape {list(usual)}, and these have {list(shape)}"
        snr = None if usual_snr is None else problem.snr()
        if usual_snr is None or snr is None or not (snr > 0).any():
            return None
        median = float(10 * snr.detach()[snr > 0].median().log10())
        far = abs(median - usual_snr) > _SNR_DB
        return f"an SNR of about {usual_snr:.0f} dB, and this has {median:.0f} dB" if far else None

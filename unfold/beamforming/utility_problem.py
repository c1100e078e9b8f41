"""A problem whose objective is a utility of its users' rates."""

import warnings
from abc import abstractmethod
from typing import Self

from torch import Tensor

from unfold.beamforming.utilities import MaxMin, ProportionalFair, SumRate, Utility
from unfold.linalg import exporting
from unfold.smooth.variables import VariableProblem


class UtilityProblem(VariableProblem):
    """What `Beamforming`, `Downlink`, `RIS` and `Hybrid` share: they take `utility=`."""

    weights: Tensor
    utility: Utility = SumRate()

    @abstractmethod
    def snr(self) -> Tensor:
        """Each user's SNR at full power and without array gain, shaped as the weights."""

    def store_utility(self, utility: object) -> None:
        """Keep a utility, after `store_arguments`. Only another than the default is a setting."""
        chosen = Utility.of(utility)
        if type(chosen) is SumRate:
            return
        vars(self).update(utility=chosen, settings=(*type(self).settings, "utility"))
        if isinstance(chosen, MaxMin | ProportionalFair) and not exporting():
            dead = ((self.weights > 0) & (self.snr() == 0)).flatten(1).any(1)
            if dead.any():
                warnings.warn(
                    f"in {int(dead.sum())} of {len(self)} samples, a user with a weight has no "
                    f"channel or no power, so {chosen} is 0. Give that user the weight 0.",
                    stacklevel=3,
                )

    def with_utility(self, utility: object) -> Self:
        """The same problem with another utility."""
        other = self.with_tensors(self.tensors())
        if "settings" in vars(other):
            del vars(other)["settings"], vars(other)["utility"]
        other.store_utility(utility)
        return other

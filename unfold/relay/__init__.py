"""Two-way amplify-and-forward MIMO relaying (Khabbazibasmenj et al.)."""

from unfold.relay.balancing import snr_balancing
from unfold.relay.baselines import anomax, dft
from unfold.relay.bound import upper_bound
from unfold.relay.potdc import POTDC
from unfold.relay.power_iteration import RelayPowerIteration
from unfold.relay.problem import TwoWayRelay
from unfold.relay.rages import RAGES
from unfold.relay.scenario import RelayOnLine

__all__ = [
    "POTDC",
    "RAGES",
    "RelayOnLine",
    "RelayPowerIteration",
    "TwoWayRelay",
    "anomax",
    "dft",
    "snr_balancing",
    "upper_bound",
]

"""An unrolled solver as a layer: learn an analog front end through the digital precoder behind it.

A station with 16 antennas has 3 radio chains. Its phase shifters are set once, for the statistics
of the channel, and four WMMSE iterations then precode each realization.
"""

import torch
from torch import Tensor, nn

import unfold

ANTENNAS, CHAINS, USERS = 16, 3, 3


def channels(count: int) -> Tensor:
    """Single-path channels `[count, user, tx]` from three clusters of directions."""
    sines = torch.tensor([-0.6, 0.1, 0.7]) + 0.03 * torch.randn(count, USERS)
    steering = torch.polar(torch.ones(()), torch.pi * sines[..., None] * torch.arange(ANTENNAS))
    return torch.randn(count, USERS, 1, dtype=torch.complex64) * steering


class HybridPrecoder(nn.Module):
    """Phase shifters, followed by an unrolled solver whose knobs are trained with them."""

    def __init__(self) -> None:
        super().__init__()
        self.phases = nn.Parameter(2 * torch.pi * torch.rand(ANTENNAS, CHAINS))
        self.digital = unfold.Unrolled(unfold.WMMSE(), layers=4)

    def forward(self, channel: Tensor) -> Tensor:
        """The sum rate of each sample."""
        # An orthonormal basis of the beams makes the digital power the radiated power.
        beams = torch.linalg.qr(torch.polar(torch.ones(()), self.phases)).Q
        problem = unfold.Beamforming((channel @ beams)[:, None, :, None, None], power=1.0)
        return problem.objective(self.digital(problem))


def main() -> None:
    """Train, and report the rate on unseen channels."""
    torch.manual_seed(0)
    model, unseen = HybridPrecoder(), channels(256)
    optimizer = torch.optim.Adam(model.parameters(), lr=0.1)
    print(f"before: {model(unseen).mean():.2f} bit/s/Hz")
    for _ in range(80):
        optimizer.zero_grad()
        (-model(channels(32)).mean()).backward()
        optimizer.step()
    print(f"after: {model(unseen).mean():.2f} bit/s/Hz")


if __name__ == "__main__":
    main()

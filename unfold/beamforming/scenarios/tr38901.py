"""3GPP TR 38.901 channels from Sionna, which the `sionna` extra installs."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from unfold.beamforming.problem import Beamforming
from unfold.beamforming.scenarios.scenario import StationScenario, watts
from unfold.core import Draw, InputError, checks

MODELS = {"umi": "UMi", "uma": "UMa", "rma": "RMa"}


def import_sionna() -> Any:
    """`sionna.phy`, or advice on how to install it."""
    try:
        with _own_generators():  # importing Sionna seeds torch's
            return import_module("sionna.phy")
    except ImportError as error:
        message = 'this needs Sionna; in a checkout, run pip install ".[sionna]"'
        raise InputError(message) from error


def _own_generators() -> Any:
    return torch.random.fork_rng(range(torch.cuda.device_count()))


@contextmanager
def seeded_sionna(seed: int) -> Iterator[Any]:
    """`sionna.phy` under a seed. Its generators and torch's are put back afterwards."""
    phy = import_sionna()
    kept = {key: copy.copy(x) if isinstance(x, dict) else x for key, x in vars(phy.config).items()}
    states = [(each, each.get_state()) for each in kept["_torch_rngs"].values() if each is not None]
    try:
        with _own_generators():
            phy.config.seed, phy.config.precision = seed, "single"  # its draws depend on both
            yield phy
    finally:
        vars(phy.config).update(kept)
        for generator, state in states:
            generator.set_state(state)


def sector(phy: Any, setting: Any, polarizations: int = 1, speeds: Sequence[float] = ()) -> Any:
    """Sionna's model of one drop of a scenario. `speeds` are the least and the most, in m/s."""
    models, carrier, cpu = phy.channel.tr38901, 1e9 * setting.carrier_ghz, {"device": "cpu"}
    slant = ("single", "V") if polarizations == 1 else ("dual", "cross")
    channel = getattr(models, MODELS[setting.model])(
        carrier_frequency=carrier,
        ut_array=models.PanelArray(1, setting.rx, "single", "V", "omni", carrier, **cpu),
        bs_array=models.PanelArray(setting.rows, setting.columns, *slant, "38.901", carrier, **cpu),
        direction="downlink",
        **({} if setting.model == "rma" else {"o2i_model": "low"}),
        **cpu,
    )
    moving = dict(zip(("min_ut_velocity", "max_ut_velocity"), speeds, strict=False))
    drop = phy.channel.gen_single_sector_topology(1, setting.users, setting.model, **moving, **cpu)
    channel.set_topology(*drop)
    return channel


@dataclass(frozen=True)
class TR38901(StationScenario[Beamforming]):
    """One sector of the `umi`, `uma` or `rma` model at its carrier frequency, in watts.

    The station has a vertically polarized panel of `rows` × `columns`, and each user a row of `rx`
    omnidirectional antennas. The default noise is that of 20 MHz with a noise figure of 7 dB.

    Attributes:
        sionna_order: Count the panel as Sionna does, and not as `beam_pattern` reads it.
    """

    model: str = "umi"
    users: int = 4
    rx: int = 1
    rows: int = 2
    columns: int = 8
    streams: int = 1
    carrier_ghz: float = 3.5
    power_dbm: float = 44.0
    noise_dbm: float = -94.0
    sionna_order: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("scenario.model", self.model, MODELS)
        checks.number("scenario.carrier_ghz", self.carrier_ghz, least=0.5)

    def draw(self, rng: np.random.Generator) -> Draw:
        paths, _ = self._paths(rng)  # at the carrier they simply add up
        return {"channel": paths.sum((-2, -1)).transpose(2, 3).numpy()}

    def response(self, rng: np.random.Generator, offsets: NDArray[Any]) -> NDArray[np.complex128]:
        """A drop's channel `[offset, cell, user, station, rx, tx]`, some hertz off the carrier."""
        paths, delays = (x.numpy() for x in self._paths(rng))
        turns = np.exp(-2j * np.pi * delays[..., None] * offsets)
        return np.asarray(np.einsum("curstp,cuspf->fcusrt", paths[..., 0], turns))

    def _paths(self, rng: np.random.Generator) -> tuple[torch.Tensor, torch.Tensor]:
        """Gains `[1, user, rx, station, tx, path, 1]` and delays `[1, user, station, path]`."""
        with seeded_sionna(int(rng.integers(2**63))) as phy:
            paths, delays = sector(phy, self)(num_time_samples=1, sampling_frequency=1.0)
        # Sionna counts column after column, and has a^T where we have a^H. Its rows run downwards,
        # so only the columns are mirrored. Conjugating would reverse the delays too.
        ours = torch.arange(self.columns * self.rows).view(self.columns, self.rows).flip(0).T
        return paths if self.sionna_order else paths[:, :, :, :, ours.flatten()], delays

    def build(self, drawn: Draw) -> Beamforming:
        power, noise = watts(self.power_dbm), watts(self.noise_dbm)
        return Beamforming(drawn["channel"], power, noise, streams=self.streams)

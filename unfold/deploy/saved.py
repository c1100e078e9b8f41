"""Saving and loading networks. A file holds tensors and plain values only."""

from pathlib import Path
from typing import Any

import torch

from unfold.core import InputError, Unrolled
from unfold.data.arrays import MAX_BYTES
from unfold.data.atomic import atomic
from unfold.data.formats.stored import MissingFileError
from unfold.data.formats.torch_files import load_plain

NETWORK_FORMAT = 1
KEY = "unfold"
"""Where the network stands in a saved file or a Lightning checkpoint."""

_PRETRAINED = Path(__file__).with_name("networks")


def pretrained() -> list[str]:
    """The names of the networks that come with the package."""
    return sorted(path.stem for path in _PRETRAINED.glob("*.pt"))


def pack(network: Unrolled) -> dict[str, Any]:
    """A network as tensors and plain values."""
    parameters = {name: value.detach().cpu() for name, value in network.state_dict().items()}
    return {"format": NETWORK_FORMAT, "network": network.spec(), "parameters": parameters}


def save(network: Unrolled, path: str | Path) -> None:
    """Write a network, atomically, for `load`."""
    with atomic(Path(path).expanduser()) as temporary, temporary.open("wb") as file:
        torch.save({KEY: pack(network)}, file)


def load(source: str | Path) -> Unrolled:
    """A network from a run folder, a checkpoint, a file from `save`, or a pretrained one's name.

    A run folder gives its best checkpoint. A path that exists comes before a name. The algorithm is
    looked up among the imported classes: nothing that the file names is imported or called.
    """
    path = _locate(source)
    content = load_plain(path, MAX_BYTES)
    packed = content.get(KEY) if isinstance(content, dict) else None
    if not isinstance(packed, dict) or not isinstance(packed.get("format"), int):
        raise InputError(f"{path} is not a network saved by unfold")
    if packed["format"] > NETWORK_FORMAT:
        raise InputError(
            f"{path} has network format {packed['format']}, and this version of unfold reads "
            f"formats up to {NETWORK_FORMAT}. Upgrade unfold."
        )
    try:
        with torch.random.fork_rng(devices=[]):
            network = Unrolled.from_spec(packed["network"])
        network.load_state_dict(packed["parameters"], assign=True)
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot load the network in {path}: {error}") from error
    return network.eval()


def _locate(source: str | Path) -> Path:
    path = Path(source).expanduser()
    for file in (path, path / "checkpoints" / "best.ckpt", path / "checkpoints" / "last.ckpt"):
        if file.is_file():
            if file.name == "model.pt" and (file.parent / "checkpoints").is_dir():
                raise InputError(f"{file} is an export, for torch.jit.load; load {file.parent}")
            return file
    if source in pretrained():
        return _PRETRAINED / f"{source}.pt"
    raise MissingFileError(
        f"{source} is neither a run folder with a checkpoint, a saved network, nor one of the "
        f"pretrained networks ({', '.join(pretrained())})"
    )

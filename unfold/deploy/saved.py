"""Saving and loading networks. A file holds tensors and plain values only."""

import io
from pathlib import Path
from typing import Any, TypeVar, overload

import torch
from torch import nn

from unfold.core import InputError, Unrolled
from unfold.core.algorithm import ALGORITHMS
from unfold.core.catalogue import CATALOGUE, FOLDER
from unfold.core.models import check_model, origin_of, set_origin
from unfold.core.registry import argument_names, is_plain
from unfold.data.arrays import MAX_BYTES
from unfold.data.atomic import atomic
from unfold.data.formats.stored import MissingFileError
from unfold.data.formats.torch_files import load_plain
from unfold.data.progress import notice
from unfold.deploy.familiar import Watch
from unfold.deploy.structure import NotPlainError, describe, rebuild

M = TypeVar("M", bound=nn.Module)

NETWORK_FORMAT = 2
KEY = "unfold"
"""Where the network stands in a saved file or a Lightning checkpoint."""


def pretrained() -> list[str]:
    """The names of the networks that come with the package."""
    return sorted(CATALOGUE)


def has_spec(model: nn.Module) -> bool:
    """Whether a model is an `Unrolled` that plain values describe in full."""
    if type(model) is not Unrolled:
        return False
    kept = list(model.algorithm.options()) == argument_names(type(model.algorithm))
    return kept and is_plain(model.spec())


def pack(network: nn.Module) -> dict[str, Any]:
    """A model as tensors and plain values."""
    parameters = {name: value.detach().cpu() for name, value in network.state_dict().items()}
    packed: dict[str, Any] = {"format": NETWORK_FORMAT, "parameters": parameters}
    if (origin := origin_of(network)) is not None:
        packed["origin"] = origin
    if isinstance(network, Unrolled):
        packed["initial"] = network.initial_state
        if has_spec(network):
            return {**packed, "network": network.spec()}
    try:
        return {**packed, "module": describe(network)}
    except NotPlainError as error:
        return {**packed, "obstacle": str(error)}


def save(network: nn.Module, path: str | Path) -> None:
    """Write an `Unrolled` or a module of your own, atomically, for `load`."""
    check_model(network, "network")
    with atomic(Path(path).expanduser()) as temporary:
        write_torch({KEY: pack(network)}, temporary)


def write_torch(content: object, path: Path) -> None:
    """`torch.save` through memory, because torch's own writer hides why a write has failed."""
    buffer = io.BytesIO()
    torch.save(content, buffer)
    path.write_bytes(buffer.getbuffer())


@overload
def load(source: str | Path) -> Any: ...
@overload
def load(source: str | Path, into: M) -> M: ...
def load(source: str | Path, into: nn.Module | None = None) -> Any:
    """A model from a run folder, a checkpoint, a file from `save`, or a pretrained one's name.

    A run folder gives its best checkpoint. A path that exists comes before a name. Classes are
    looked up among those that are imported: nothing that the file names is imported.

    Args:
        source: What to load.
        into: A model to fill with the saved parameters. Only a module that holds more than
            tensors, modules and plain values, such as a function of your own, needs it.

    Examples:
        >>> path = unfold.save(unfold.load("miso"), "mine.pt")
        >>> unfold.load("mine.pt").layers
        4
    """
    path, packed = read_packed(source)
    try:
        network = _unpack(packed) if into is None else into
        network.load_state_dict(packed["parameters"], assign="network" in packed and into is None)
        if isinstance(network, Unrolled):  # format 1 never trained an algorithm's own parameters
            own = {name: value.clone() for name, value in network.algorithm.state_dict().items()}
            network.initial_state = packed.get("initial", own)
        set_origin(network, packed.get("origin", {} if path.suffix == ".ckpt" else None))
    except (LookupError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot load the network in {path}: {error}") from error
    if path.parent == FOLDER and path.stem in CATALOGUE and isinstance(network, Unrolled):
        network.watch = Watch(path.stem)
    if packed.get("step") == 0 and not path.with_name("last.ckpt").exists():
        notice(f"warning: {path} is the model before its first step: its run did not get further")
    return network.eval()


def load_pretrained(name: str) -> Any:
    """A network of the package, even where the working folder has a file of its name."""
    return load(pretrained_file(name))


def pretrained_file(name: str) -> Path:
    """Where a network of the package is kept."""
    return FOLDER / f"{name}.pt"


def _unpack(packed: dict[str, Any]) -> nn.Module:
    if "obstacle" in packed:
        raise InputError(
            f"{packed['obstacle']}. Build the model, and call unfold.load(path, into=model)."
        )
    if "module" in packed:
        return rebuild(packed["module"])
    name = packed["network"]["algorithm"]["name"]
    if ALGORITHMS.classes.get(f"unfold.{name}", False) is ALGORITHMS.classes.get(name):
        raise InputError(
            f"its {name} is a class of your own, and not unfold's. Import it first; the commands "
            "take plugins=[your_module]."
        )
    with torch.random.fork_rng(devices=[]):
        return Unrolled.from_spec(packed["network"])


def read_packed(source: str | Path) -> tuple[Path, dict[str, Any]]:
    """The file that a source stands for, and what `pack` put into it."""
    path = _locate(source)
    content = load_plain(path, MAX_BYTES)
    packed = content.get(KEY) if isinstance(content, dict) else None
    if not isinstance(packed, dict) or not isinstance(packed.get("format"), int):
        raise InputError(
            f"{path} is not a network saved by unfold. For a state dict, use load_state_dict."
        )
    if packed["format"] > NETWORK_FORMAT:
        raise InputError(
            f"{path} has network format {packed['format']}, and this version of unfold reads "
            f"formats up to {NETWORK_FORMAT}. Upgrade unfold."
        )
    return path, packed


def _locate(source: str | Path) -> Path:
    path = Path(source).expanduser()
    for file in (path, path / "checkpoints" / "best.ckpt", path / "checkpoints" / "last.ckpt"):
        if file.is_file():
            if file.name == "model.pt" and (file.parent / "checkpoints").is_dir():
                raise InputError(f"{file} is an export, for torch.jit.load; load {file.parent}")
            return file
    if source in pretrained():
        return pretrained_file(str(source))
    if any(path.glob("[0-9]*/checkpoints")):
        raise MissingFileError(
            f"{source} holds the runs of a multirun. Name one, such as {path / '0'}, or evaluate "
            f"them all with methods.NAME={source}."
        )
    raise MissingFileError(
        f"{source} is neither a run folder with a checkpoint, a saved network, nor one of the "
        f"pretrained networks ({', '.join(pretrained())})"
    )

"""The user's own objects in a config: models, losses, optimizers, callbacks and further methods.

A config names them, and they are looked up in the modules of `plugins=` and in the running script.
"""

import sys
from collections.abc import Mapping
from inspect import isclass
from pathlib import Path
from typing import Any

import torch
from torch import nn

import unfold
from unfold.cli import settings
from unfold.cli.launch import overridden
from unfold.core import InputError, Unrolled, checks
from unfold.core.algorithm import ALGORITHMS
from unfold.core.registry import Registry, refuse_unknown
from unfold.deploy.choice import is_auto
from unfold.deploy.saved import read_packed
from unfold.run_folder import Config
from unfold.sounding import Chain

_LIBRARIES = {*sys.stdlib_module_names, "torch", "numpy", "unfold"}


def _own(config: Config) -> dict[str, Any]:
    """What the plug-ins and the running script define, by name."""
    names = ["__main__", *map(str, checks.several("plugins", config["plugins"]))]
    modules = [sys.modules[name] for name in names]
    return {
        key: value
        for module in modules
        for key, value in vars(module).items()
        if callable(value) and str(getattr(value, "__module__", "")).split(".")[0] not in _LIBRARIES
    }


def _classes(kind: str, base: type, config: Config, library: Any = None) -> Registry[Any]:
    found = [*(vars(library).values() if library else ()), *_own(config).values()]
    return Registry.of(kind, [each for each in found if isclass(each) and issubclass(each, base)])


def _spec(key: str, value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping | str):
        raise InputError(f"{key} must be a name, or like {{name:Name,argument:1}}; got {value!r}")
    return dict(value) if isinstance(value, Mapping) else {"name": value}


def model(config: Config, folder: Path) -> Any:
    """The model to train: that of `run=`, of `model.name`, or the unrolled algorithm."""
    if config["run"] is not None:
        return settings.trained_network(config)
    torch.manual_seed(config["seed"])
    if config["model"].get("name") is None:
        refuse_unknown("model", config["model"], ["name"], "a config without model.name")
        network = Unrolled.from_spec({**config["network"], "algorithm": config["algorithm"]})
        return network if config["precoder"] is None else Chain(network, _precoder(config))
    for key in overridden():
        if key.split(".")[0] in ("network", "algorithm", "precoder"):
            raise InputError(f"{key} describes an unrolled network, and model.name replaces that")
    last = folder / "checkpoints" / "last.ckpt"
    if config["resume"] and last.exists() and "module" in read_packed(last)[1]:
        return unfold.load(last)  # a run from Python may not know the constructor's arguments
    return _classes("model", nn.Module, config).build(config["model"])


def _precoder(config: Config) -> Unrolled:
    """The second network of a `Chain`."""
    spec = _spec("precoder", config["precoder"])
    refuse_unknown("precoder", spec, ["algorithm", *config["network"]], "a network")
    algorithm = _spec("precoder.algorithm", spec.get("algorithm"))
    return Unrolled.from_spec({"layers": 4, **spec, "algorithm": algorithm})


def loss(config: Config, taught: bool) -> Any:
    """The config's loss. Without a teacher, the default one maximizes the objective."""
    from unfold.training.losses import NAMES, Loss  # noqa: PLC0415 (it loads Lightning)

    name, share = config["loss"]["name"], config["loss"]["imitate_first"]
    chosen = [key for key in overridden() if key.split(".")[0] == "loss"]
    if name not in NAMES:
        functions = {key: f for key, f in _own(config).items() if not isclass(f)}
        name = functions[checks.one_of("loss.name (see plugins=)", name, [*NAMES, *functions])]
        if "loss.name" in chosen and len(chosen) == 1:  # the default's imitation is not asked for
            share = config["loss"]["imitate_first"] = 0.0
    found = Loss(name, share, config["loss"].get("earlier_layers", 0.0))
    return None if not (taught or chosen) and found == Loss() else found


def optimizer(config: Config) -> Any:
    """A function that makes `training.optimizer`, if one is named."""
    if config["training"]["optimizer"] is None:
        return None
    spec = _spec("training.optimizer", config["training"]["optimizer"])
    classes = _classes("training.optimizer", torch.optim.Optimizer, config, torch.optim)

    def make(parameters: list[nn.Parameter], **rate: float) -> Any:
        return classes.build({**rate, **spec, "params": parameters})

    make([nn.Parameter(torch.zeros(1, 1))])  # a wrong key fails before the teacher runs
    return make


def callbacks(config: Config) -> list[Any]:
    """The callbacks of `training.callbacks`: Lightning's, or the user's."""
    from lightning.pytorch import callbacks as library  # noqa: PLC0415

    key, given = "training.callbacks", config["training"]["callbacks"]
    classes = _classes(key, library.Callback, config, library)
    return [classes.build(_spec(key, each)) for each in checks.several(key, given)]


def trainer_options(config: Config) -> dict[str, Any]:
    """The Trainer's keys, less the defaults that `device=` replaces."""
    replaced = {"accelerator", "devices"} if config["device"] is not None else set()
    replaced -= {key.removeprefix("trainer.") for key in overridden()}
    if config["trainer"].get("devices") != 1:
        replaced.discard("devices")
    return {key: value for key, value in config["trainer"].items() if key not in replaced}


def methods(config: Config) -> dict[str, Any]:
    """The model of `run=`, and those of the group `methods`, by label."""
    from unfold.evaluation.methods import labelled  # noqa: PLC0415 (it loads matplotlib)

    found = {} if config["run"] is None else labelled(settings.trained_network(config))
    return found | {str(k): _method(config, str(k), v) for k, v in config["methods"].items()}


def _method(config: Config, label: str, value: Any) -> Any:
    from unfold.evaluation.runs import runs_in  # noqa: PLC0415 (it loads matplotlib)

    if isinstance(value, list):
        return [str(each) for each in value]
    if isinstance(value, Mapping) and "name" in value:
        return ALGORITHMS.build(value)
    if isinstance(value, Mapping):
        keys = ["path", "variable", "axes", "imaginary", "conjugate"]
        refuse_unknown(f"methods.{label}", value, keys, "a file of solutions")
        if "path" not in value:
            raise InputError(
                f"methods.{label} has further keys, so name its file as methods.{label}.path="
            )
        return unfold.Solutions(str(value["path"]), **{k: value[k] for k in value if k != "path"})
    path = Path(str(value)).expanduser()
    if not path.exists() and value in ALGORITHMS.classes:
        return ALGORITHMS.build({"name": value})
    if not path.exists() and value in _own(config):
        return _own(config)[value]
    if is_auto(value):
        return value
    if runs_in(path):
        return path
    is_network = path.is_dir() or path.suffix in ("", ".pt", ".ckpt")
    return unfold.load(str(value)) if is_network else path


def metrics(config: Config) -> dict[str, Any]:
    """The functions of `evaluation.metrics`, by the names of their columns."""
    key, given = "evaluation.metrics", config["evaluation"]["metrics"]
    names = given if isinstance(given, Mapping) else {n: n for n in checks.several(key, given)}
    functions = _own(config)
    if names and not functions:
        raise InputError(f"{key} names functions of your own; add plugins=[your_module]")
    return {
        str(column): functions[checks.one_of(f"{key} (see plugins=)", name, functions)]
        for column, name in names.items()
    }

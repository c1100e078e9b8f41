"""From a config to the objects that it describes, and from a run folder to its config."""

from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

import torch
from omegaconf import DictConfig, OmegaConf
from yaml import YAMLError

import unfold
from unfold.cli.launch import config_folder, import_plugins, overridden
from unfold.core import Family, InputError, Problem, Scenario, Split, Unrolled, checks
from unfold.core.algorithm import ALGORITHMS
from unfold.core.scenario import SCENARIOS
from unfold.data import Samples, Teacher
from unfold.data.progress import notice
from unfold.data.teacher import default_cache

Config = dict[str, Any]
"""A resolved config, as plain values."""

_OPEN_GROUPS = ("scenario", "algorithm", "trainer")
_COMMAND_KEYS = ("out", "run", "file", "resume", "overwrite", "plugins", "paper")
_GENERATED_SAMPLES = {"train": 4096, "validation": 256, "test": 256, "all": 256}


def resolve(composed: DictConfig, saved: Path | None = None) -> Config:
    """The command line's config. Given a run's config.yaml, that one under the command line's keys.

    Naming an experiment sets the saved config aside.
    """
    import_plugins(composed)
    config, keys = cast(Config, OmegaConf.to_container(composed, resolve=True)), overridden()
    if saved is not None and saved.is_file() and "experiment" not in keys:
        given, config = config, _merge(config, read_saved(saved), f"{saved}: ")
        for key in sorted(keys, key=len):
            *parents, leaf = key.split(".")
            source, target = given, config
            for parent in parents:
                source, target[parent] = source[parent], dict(target.get(parent) or {})
                target = target[parent]
            if leaf in source:
                target[leaf] = source[leaf]
            else:
                target.pop(leaf, None)
    _merge(_schema(), config, "")  # Hydra lets `+key=` and presets add keys that nothing reads
    for flag in ("resume", "overwrite"):
        checks.flag(flag, config[flag])
    checks.count("seed", config["seed"], least=0)
    for source in (config["scenario"], *config["scenario"].values()):
        if isinstance(source, dict) and source.get("path") is not None:
            source["path"] = str(Path(str(source["path"])).expanduser().absolute())
    return config


def _schema() -> Config:
    base = cast(Config, OmegaConf.to_container(OmegaConf.load(config_folder() / "base.yaml")))
    return {
        **base,
        **{group: {} for group in _OPEN_GROUPS},
        "loss": {"name": 0, "imitate_first": 0},
    }


def read_saved(path: Path) -> Config:
    """A run's config.yaml, less the keys that belonged to the command that made it."""
    try:
        with path.open("rb") as file:  # as bytes, YAML recognizes byte-order marks
            saved = OmegaConf.to_container(OmegaConf.load(file))
    except (YAMLError, OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    if not isinstance(saved, dict) or not isinstance(saved.get("scenario"), dict):
        raise InputError(f"{path} is not the config of a run: it has no scenario")
    return {str(k): v for k, v in saved.items() if k not in (*_COMMAND_KEYS, "versions")}


def _merge(defaults: Config, saved: Mapping[str, Any], where: str) -> Config:
    """Saved values over today's defaults, which fill in the keys that an older run lacks."""
    merged = dict(defaults)
    for key, value in saved.items():
        if key not in defaults:
            raise InputError(f"{where}{key} is an unknown key")
        if isinstance(defaults[key], dict) and not isinstance(value, dict):
            raise InputError(f"{where}{key} must hold keys; got {value!r}")
        closed = isinstance(defaults[key], dict) and key not in _OPEN_GROUPS
        merged[key] = _merge(defaults[key], value, f"{where}{key}.") if closed else value
    return merged


def as_yaml(config: Config) -> str:
    """A config with the versions of the libraries."""
    versions = {name: version(name) for name in ("torch", "lightning", "hydra-core", "numpy")}
    return OmegaConf.to_yaml({**config, "versions": {"unfold": unfold.__version__, **versions}})


def run_config(composed: DictConfig) -> Config:
    """The config for a command that takes `run=`: a folder, a checkpoint or a network's name."""
    if composed.run is None:
        return resolve(composed)
    import_plugins(composed)
    run = Path(str(composed.run)).expanduser()
    unfold.load(run if run.exists() else composed.run)  # a wrong path fails before its config does
    folder = run.parent.parent if run.parent.name == "checkpoints" else run
    if not (folder / "config.yaml").is_file() and not {"experiment", "scenario"} & {*overridden()}:
        raise InputError(f"{run} comes with no config.yaml; add experiment=NAME or scenario=NAME")
    return resolve(composed, folder / "config.yaml")


def trained_network(config: Config) -> Unrolled:
    """The network of `run=`, with the options that can change after training."""
    network = unfold.load(config["run"])
    for key in overridden():
        if key == "network.guard":
            network.guard = checks.flag(key, config["network"]["guard"])
        elif key == "network.extra_iterations":
            network.extra_iterations = checks.count(key, config["network"]["extra_iterations"], 0)
        elif key.split(".")[0] in ("network", "algorithm"):
            raise InputError(f"{key} cannot change in a trained network; train a new one")
    return network


def scenario(config: Config, changes: Mapping[str, Any] | None = None) -> Scenario:
    """The config's scenario, with some keys changed."""
    if not isinstance(changes, Mapping | None):
        raise InputError(f"expected scenario keys, like {{tx:64}}; got {changes!r}")
    return SCENARIOS.build({**config["scenario"], **(changes or {})})


def samples(config: Config, source: Scenario, split: Split, key: str) -> Samples:
    """A split's samples, as many as the key `group.name` asks for."""
    group, name = key.split(".")
    wanted = config[group][name]
    if wanted is None and source.size(split) is None:
        wanted = _GENERATED_SAMPLES[split]
    return Samples.of(
        source, split, wanted if wanted is None else checks.count(key, wanted), config["seed"]
    )


def announce(chosen: Samples) -> None:
    """Say what was read, so that wrong axes or units show at once."""
    notice(f"{chosen.count} samples ({chosen.split}), each {chosen.first!r}")
    if text := chosen.describe_snr():
        notice(text)


def teacher(config: Config, problem: Problem) -> Teacher:
    """The config's teacher, with the family's choices where it is silent."""
    family, given = (
        Family.of(problem),
        {k: v for k, v in config["teacher"].items() if v is not None},
    )
    chosen = given.get("algorithm", next(iter(family.solvers.values()))().spec())
    algorithm = ALGORITHMS.build(chosen if isinstance(chosen, dict) else {"name": chosen})
    algorithm.check(problem)
    return Teacher(
        algorithm,
        checks.count(
            "teacher.max_iterations", given.get("max_iterations", family.teacher_iterations)
        ),
        checks.number(
            "teacher.tolerance", given.get("tolerance", family.teacher_tolerance), least=0
        ),
        cache_folder(config),
    )


def cache_folder(config: Config) -> Path:
    """Where the teacher's answers are kept."""
    return Path(config["teacher"]["cache"] or default_cache()).expanduser()


def precision(key: str, value: object) -> torch.dtype:
    """`complex64` or `complex128`."""
    return cast(torch.dtype, getattr(torch, checks.one_of(key, value, ("complex64", "complex128"))))


def working_precision(config: Config) -> torch.dtype:
    """The precision that a network is trained and exported in."""
    double = str(config["trainer"].get("precision")).startswith("64")
    return torch.complex128 if double else torch.complex64


def output_file(config: Config, example: str) -> Path:
    """The path of `file=`, which must be free."""
    if config["file"] is None:
        raise InputError(f"no output is named; add file={example}")
    path = Path(config["file"]).expanduser()
    if path.exists() and not config["overwrite"]:
        raise InputError(f"{path} exists; name another file, or add overwrite=true")
    return path

"""From a config to the objects that it describes, and from a run folder to its config."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import torch
from omegaconf import DictConfig, OmegaConf

import unfold
from unfold import run_folder
from unfold.cli.launch import config_folder, import_plugins, is_pretrained, overridden
from unfold.core import Algorithm, InputError, Problem, Scenario, Split, Unrolled, checks
from unfold.core.algorithm import ALGORITHMS
from unfold.core.decibels import quantity, with_changes
from unfold.core.registry import argument_names
from unfold.core.scenario import SCENARIOS
from unfold.data import FileScenario, Samples, Teacher
from unfold.data.cache import default_cache
from unfold.data.progress import notice, waiting
from unfold.deploy.choice import is_auto, network_for
from unfold.deploy.saved import pretrained_file, read_packed
from unfold.run_folder import Config, read_config

_OPEN_GROUPS = ("scenario", "algorithm", "model", "methods", "trainer")
_CHANGEABLE = ("guard", "extra_iterations", "starts", "prune_after")
_NOT_INHERITED = str.split("""
    out run file resume overwrite plugins paper benchmark device compile versions fingerprint
""")


def resolve(composed: DictConfig, saved: Path | None = None) -> Config:
    """The command line's config. Given a run's config.yaml, that one under the command line's keys.

    Naming an experiment sets the saved config aside, except for the order of a 3GPP panel.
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
    for spec in run_folder.panels(config):
        if saved and "scenario.sionna_order" not in keys and run_folder.in_sionna_order(saved):
            spec["sionna_order"] = True
    for flag in ("resume", "overwrite", "compile"):
        checks.flag(flag, config[flag])
    checks.count("seed", config["seed"], least=0)
    config["scenario"] = _in_one_unit(config["scenario"], keys)
    for source in (config["scenario"], *config["scenario"].values()):
        if isinstance(source, dict) and source.get("path") is not None:
            source["path"] = str(Path(str(source["path"])).expanduser().absolute())
    return config


def _in_one_unit(scenario: Config, typed: list[str]) -> Config:
    """Of `power` and `power_db`, the one that was typed or added, in the scenario's own unit."""
    cls = SCENARIOS.classes.get(str(scenario.get("name")))
    if cls is None:
        return scenario
    given = [key for key in scenario if f"scenario.{key}" in typed and scenario[key] is not None]
    names, settled = argument_names(cls), {quantity(key) for key in given}
    unsettled = {*map(quantity, names)} - settled
    added = [key for key in scenario if key not in names and quantity(key) in unsettled]
    return with_changes(cls, scenario, {key: scenario[key] for key in (*added, *given)})


def _schema() -> Config:
    base = cast(Config, OmegaConf.to_container(OmegaConf.load(config_folder() / "base.yaml")))
    loss = {"name": 0, "imitate_first": 0, "earlier_layers": 0}
    return base | {group: {} for group in _OPEN_GROUPS} | {"loss": loss}


def read_saved(path: Path) -> Config:
    """A run's config.yaml, less the keys that belonged to the command that made it."""
    return {str(k): v for k, v in read_config(path).items() if k not in _NOT_INHERITED}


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


def run_config(composed: DictConfig, resumed: Path | None = None) -> Config:
    """The config for a command that takes `run=`: a folder, a checkpoint or a network's name.

    The config.yaml of a run that is resumed comes before that of `run=`.
    """
    if composed.run is None or (resumed is not None and resumed.is_file()):
        return resolve(composed, resumed)
    if not isinstance(composed.run, str | int):
        raise InputError(
            f"run names one network; got {composed.run}. To compare several, add "
            "methods.a=DIR methods.b=DIR, or methods.seeds=[DIR,DIR]."
        )
    if is_auto(composed.run):
        return _with_chosen_network(resolve(composed))
    run = Path(str(composed.run)).expanduser()
    read_packed(str(composed.run))  # a wrong path fails before its config does
    folder = run.parent.parent if run.parent.name == "checkpoints" else run
    named = {"experiment", "scenario", "benchmark"} & {*overridden()}
    if not ((folder / "config.yaml").is_file() or named or is_pretrained(str(composed.run))):
        raise InputError(f"{run} comes with no config.yaml; add experiment=NAME or scenario=NAME")
    return resolve(composed, folder / "config.yaml")


def _with_chosen_network(config: Config) -> Config:
    """`run=auto` as the network of `load_for`. A benchmark chooses one for each setting."""
    if config["benchmark"] is not None:
        return config | {"run": None, "methods": {"auto": "auto", **config["methods"]}}
    name = network_for(Samples.of(scenario(config), "all", 1, config["seed"]).first)
    notice(f"run=auto chose the pretrained network {name}")
    return config | {"run": str(pretrained_file(name)) if Path(name).exists() else name}


def trained_network(config: Config) -> Any:
    """The model of `run=`, with the options that can change after training."""
    network = unfold.load(str(config["run"]))
    for key in overridden():
        option = key.removeprefix("network.")
        if option in _CHANGEABLE and isinstance(network, Unrolled):
            setattr(network, option, config["network"][option])
        elif key.split(".")[0] in ("network", "algorithm", "precoder", "model"):
            raise InputError(f"{key} cannot change in a trained network; train a new one")
    return network


def classic_solver(config: Config, problem: Problem) -> Algorithm[Any, Any]:
    """The solver of `algorithm=`, or else the teacher's."""
    if any(key.split(".")[0] in ("algorithm", "experiment") for key in overridden()):
        return ALGORITHMS.build(config["algorithm"])
    if (found := teacher(config, problem)) is None:
        raise InputError("this problem has no default solver; add algorithm= or run=")
    return found.algorithm


def compiled(config: Config, problem: Problem) -> Any:
    """The model of `run=`, or else the classic solver, as native code for problems like this."""
    with waiting("Compiling"):
        if config["run"] is not None:
            return unfold.compile(trained_network(config), problem)
        iterations = config["solve"]["max_iterations"]
        return unfold.compile(classic_solver(config, problem), problem, iterations)


def scenario(config: Config, changes: Mapping[str, Any] | None = None) -> Scenario:
    """The config's scenario, with some keys changed."""
    if not isinstance(changes, Mapping | None):
        raise InputError(f"expected scenario keys, like {{tx:64}}; got {changes!r}")
    spec, changes = config["scenario"], changes or {}
    if spec.get("name") == "InMemory":
        raise InputError(
            "this run was trained on a problem in memory, which its folder does not hold; name the "
            "data with scenario=, such as scenario=file scenario.path=FILE"
        )
    cls = SCENARIOS.classes.get(str(changes.get("name", spec.get("name"))))
    return SCENARIOS.build(spec if cls is None else with_changes(cls, spec, changes))


def samples(config: Config, source: Scenario, split: Split, key: str) -> Samples:
    """A split's samples, as many as the key `group.name` asks for."""
    group, name = key.split(".")
    return Samples.of_data(source, split, config[group][name], config["seed"], key)


as_yaml = run_folder.as_yaml


def announce(chosen: Samples) -> None:
    """Say what was read."""
    chosen.announce()


def teacher(config: Config, problem: Problem) -> Teacher | None:
    """The config's teacher, with the family's choices where it is silent, if there is any."""
    given, chosen = config["teacher"], config["teacher"]["algorithm"]
    spec = {"name": chosen} if isinstance(chosen, str) else chosen
    algorithm = None if spec is None else ALGORITHMS.build(spec)
    limits = given["max_iterations"], given["tolerance"]
    return Teacher.of(problem, algorithm, *limits, cache_folder(config))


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


def output_file(config: Config, example: str, source: Scenario | None = None) -> Path:
    """The path of `file=`, which must be free, and none of the command's inputs by any name."""
    if config["file"] is None:
        raise InputError(f"no output is named; add file={example}")
    path = Path(config["file"]).expanduser()
    inputs = source.files() if isinstance(source, FileScenario) else []
    inputs += [] if config["run"] is None else [read_packed(str(config["run"]))[0]]
    if path.exists() and any(path.samefile(each) for each in inputs):
        raise InputError(f"file={path} is an input of this command; name another")
    if isinstance(source, FileScenario):
        place, whole = Path(source.path).expanduser().resolve(), path.resolve()
        forms = str(place), str(place).replace("[", "[[]")  # a bracket may stand for itself
        if whole.parent == place or (not place.exists() and any(map(whole.match, forms))):
            raise InputError(f"file={path} would be read as a sample of the input; name another")
    if path.is_dir():
        raise InputError(f"file={path} is a folder")
    if path.exists() and not config["overwrite"]:
        raise InputError(f"{path} exists; name another file, or add overwrite=true")
    return path

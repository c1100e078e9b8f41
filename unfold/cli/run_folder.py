"""Claiming a run folder. Nothing in one is replaced unless the user says so."""

import itertools
import shutil
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from unfold.cli.settings import Config, as_yaml, read_saved
from unfold.core import InputError
from unfold.data.atomic import atomic
from unfold.data.progress import notice

_RUN_FILES = ("config.yaml", "checkpoints", "tensorboard", "model.pt", "evaluation")
_FIXED_IN_A_RUN = ("seed", "scenario", "algorithm", "network", "loss", "training", "teacher")


def sweeping() -> bool:
    """Whether this is one job of a multirun."""
    return HydraConfig.get().mode == RunMode.MULTIRUN


def out_folder(composed: DictConfig) -> Path:
    """`out`, or the job's numbered folder inside it in a multirun."""
    if sweeping():
        return Path(HydraConfig.get().runtime.output_dir)
    if not composed.out:
        raise InputError("out must name a folder")
    return Path(str(composed.out)).expanduser()


def claim(folder: Path, config: Config) -> None:
    """Make the folder this run's, and write its config."""
    present = [folder / name for name in _RUN_FILES if (folder / name).exists()]
    if config["resume"] and config["overwrite"]:
        raise InputError("resume=true and overwrite=true exclude each other")
    if present and config["resume"]:
        _refuse_changes(folder, config)
    elif present and not config["overwrite"]:
        raise InputError(
            f"{folder} already holds a run. Choose another out=, continue it with resume=true, or "
            "replace it with overwrite=true."
        )
    else:
        for path in reversed(present):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    with atomic(folder / "config.yaml") as temporary:
        temporary.write_text(as_yaml({**config, "out": str(folder)}), encoding="utf-8")
    for leftover in (*folder.glob(".partial-*"), *folder.glob("checkpoints/.partial-*")):
        leftover.unlink()


def _refuse_changes(folder: Path, config: Config) -> None:
    saved = read_saved(folder / "config.yaml")
    for group in _FIXED_IN_A_RUN:
        old, new = saved.get(group, config[group]), config[group]
        pairs = {group: (old, new)}
        if isinstance(old, dict):
            keys = (old | new if group in ("scenario", "algorithm") else old).keys() - {"cache"}
            pairs = {f"{group}.{key}": (old.get(key), new.get(key)) for key in sorted(keys)}
        for key, (before, now) in pairs.items():
            if before != now:
                raise InputError(f"cannot resume {folder}: {key} was {before!r} and is now {now!r}")


def publish(staged: Path, target: Path) -> None:
    """Give a finished folder its name. An earlier one of that name is kept under a number."""
    if target.exists():
        names = (target.with_name(f"{target.name}-{n}") for n in itertools.count(1))
        kept = target.rename(next(name for name in names if not name.exists()))
        notice(f"The earlier evaluation is now {kept}")
    staged.rename(target)

"""Run folders as methods. Only runs that differ in nothing but their seed are averaged."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torch import nn

from unfold.deploy import load
from unfold.evaluation.style import in_words
from unfold.run_folder import read_config

_SETTINGS = ("scenario", "algorithm", "network", "model", "loss", "training", "trainer", "teacher")
_WITHOUT_EFFECT = ("teacher.cache", "trainer.enable_progress_bar", "trainer.logger")


def runs_in(method: object) -> list[Path]:
    """The runs that a method names: a run folder, a multirun's folder, or a list of such."""
    entries: Any = method if isinstance(method, list | tuple) else [method]
    if not all(isinstance(entry, str | Path) for entry in entries):
        return []
    runs = []
    for path in (Path(entry).expanduser() for entry in entries):
        jobs = [x for x in path.glob("[0-9]*") if x.name.isdigit() and _is_run(x)]
        if jobs and not _is_run(path):
            runs += sorted(jobs, key=lambda job: int(job.name))
        elif _is_run(path) or entries is method:  # a list holds checkpoints and names too
            runs.append(path)
    return runs


def _is_run(folder: Path) -> bool:
    return (folder / "checkpoints").is_dir()


def seeds_by_setting(label: str, runs: list[Path]) -> dict[str, Any]:
    """For each setting among the runs, a label that names it and its seeds' models."""
    settings = [_settings(run) for run in runs]
    keys = _telling_keys(settings)
    groups: dict[str, list[nn.Module]] = {}
    for run, setting in zip(runs, settings, strict=True):
        words = ", ".join(_phrase(key, setting.get(key)) for key in keys)
        groups.setdefault(f"{label} ({words})" if keys else label, []).append(load(str(run)))
    return {name: models if len(models) > 1 else models[0] for name, models in groups.items()}


def _settings(run: Path) -> dict[str, Any]:
    """What decides a run's result, apart from its seed, under keys like `loss.name`."""
    file = (run.parent.parent if run.parent.name == "checkpoints" else run) / "config.yaml"
    config = read_config(file) if file.is_file() else {}
    found: dict[str, Any] = {}
    for group in _SETTINGS:
        values = config.get(group)
        if isinstance(values, Mapping):
            names = sorted(values, key=lambda name: name != "name")
            found |= {f"{group}.{name}": values[name] for name in names}
    found["run"] = config.get("run")
    return {key: value for key, value in found.items() if key not in _WITHOUT_EFFECT}


def _telling_keys(settings: list[dict[str, Any]]) -> list[str]:
    """The keys that tell the settings apart, less those that merely follow an earlier one."""
    known = [setting for setting in settings if setting.keys() != {"run"}]

    def kinds(keys: list[str]) -> int:
        return len({json.dumps([each.get(key) for key in keys], sort_keys=True) for each in known})

    telling: list[str] = []
    for key in dict.fromkeys(key for setting in known for key in setting):
        if kinds([*telling, key]) > kinds(telling):
            telling.append(key)
    return telling


def _phrase(key: str, value: object) -> str:
    """`network.layers=4` as "layers 4"."""
    trained = "trained with " if key.startswith("scenario.") else ""  # the test samples are others
    return f"{trained}{in_words(key)} {_text(value)}"


def _text(value: object) -> str:
    if isinstance(value, Mapping):
        parts = (("" if k == "name" else f"{in_words(k)} ") + _text(v) for k, v in value.items())
        return " ".join(parts)
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    if value is None or isinstance(value, bool):
        return {None: "unset", True: "on", False: "off"}[value]
    return str(value)

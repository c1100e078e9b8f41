"""Programs written against a release keep working: its names and arguments all still exist."""

import re
from importlib import import_module
from inspect import Parameter, signature
from operator import attrgetter

import pytest
from support import ROOT

LISTED = re.findall(
    r"(?m)^(unfold\S*)\n((?:  .*\n)+)", (ROOT / "tests/released_names.txt").read_text()
)


def test_the_list_is_read_whole():
    assert len(LISTED) > 180


@pytest.mark.parametrize(("module", "entries"), LISTED, ids=[module for module, _ in LISTED])
def test_released_names_and_arguments_exist(module, entries):
    if module.endswith("sionna"):
        pytest.importorskip("sionna")
    for entry in entries.split():
        name, *arguments = re.findall(r"[\w.]+", entry)
        found = attrgetter(name)(import_module(module))
        if arguments:
            now = signature(found).parameters
            takes_any = any(each.kind is Parameter.VAR_KEYWORD for each in now.values())
            assert takes_any or [x for x in now if x in arguments] == arguments, entry

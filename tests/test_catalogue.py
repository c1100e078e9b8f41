"""The catalogue of the pretrained networks, and all that reads it."""

import json
from dataclasses import replace
from unittest import mock

import choices
import pytest
import torch
import yaml
from support import ROOT

import unfold
from benchmarks.quality import scenario_of
from manual import networks
from unfold.beamforming import Rayleigh
from unfold.benchmarking import SUITES
from unfold.capacity import RayleighLink
from unfold.core.catalogue import CATALOGUE, FOLDER
from unfold.core.family import FAMILIES
from unfold.core.observed import views
from unfold.core.utilities import utility_of
from unfold.deploy.choice import network_for
from unfold.deploy.familiar import unfamiliar

RELEASED = json.loads((ROOT / "tests/reference/choices.json").read_text())


def test_every_network_has_a_file_a_preset_and_an_entry():
    assert sorted(path.stem for path in FOLDER.glob("*.pt")) == unfold.pretrained()
    assert {path.stem for path in (ROOT / "conf/experiment").glob("*.yaml")} >= set(CATALOGUE)
    assert set(RELEASED["networks"]) <= set(unfold.pretrained())


@pytest.mark.parametrize("name", CATALOGUE)
def test_an_entry_describes_its_preset(name):
    entry, scenario = CATALOGUE[name], scenario_of(name)
    problem = views(scenario.problem(range(8)))[0]
    family = unfold.Family.of(problem)
    assert (family.name, type(utility_of(problem))) == (entry.family, entry.utility)
    assert unfamiliar(name, problem) is None
    is_mixture = len(scenario.parts("test")) > 1
    assert list(entry.shape) == ([] if is_mixture else list(problem.tensors()[0].shape[1:]))
    if entry.snr_db is not None:
        assert abs(10 * problem.snr().median().log10() - entry.snr_db) < 3
    known = {*next(iter(family.axes.values())).split(), *problem.settings}
    assert {key for each in entry.ranks for key in each.get("when", {})} <= known


def test_choices_refusals_and_warnings_are_those_of_the_release():
    with mock.patch.dict(FAMILIES):
        choices.own_families()
        now = {k: choices.said_of(x, RELEASED["networks"]) for k, x in choices.problems().items()}
    assert now == RELEASED["problems"]


def test_a_family_names_its_networks_before_it_sees_a_problem():
    assert FAMILIES["beamforming"].general_networks == ("sum_rate", "universal")
    assert FAMILIES["downlink"].general_networks == ("downlink_sum_rate", "downlink")


def test_an_entry_is_all_that_a_new_network_needs(monkeypatch):
    ranks = [{"rank": 0, "when": {"tx": 3}}]
    for name, family in (("few_antennas", "beamforming"), ("any_link", "capacity")):
        monkeypatch.setitem(CATALOGUE, name, replace(CATALOGUE["ris"], family=family, ranks=ranks))
    with mock.patch.dict(FAMILIES):
        for name in ("beamforming", "capacity"):  # as an import would
            replace(FAMILIES[name], general_networks=(), listed_as="")
        scenarios = Rayleigh(tx=3), Rayleigh(tx=4), RayleighLink(2, 3), RayleighLink(2, 4)
        chosen = [network_for(x.problem([0], dtype=torch.complex64)) for x in scenarios]
    assert chosen == ["few_antennas", "universal", "any_link", "capacity"]


@pytest.mark.parametrize("suite", SUITES)
def test_a_benchmark_runs_a_general_network_of_its_family(suite):
    default = yaml.safe_load((ROOT / f"conf/benchmark/{suite}.yaml").read_text())["network"]
    for scenario in SUITES[suite].values():
        assert default in ("auto", *unfold.Family.of(scenario.problem([0])).general_networks)


def test_the_manuals_tables_are_the_catalogue():
    written = networks.PAGE.read_text(encoding="utf-8")
    assert written == networks.page(), "run: python -m manual.networks"
    assert all(f"\n| `{name}` |" in written for name in unfold.pretrained())

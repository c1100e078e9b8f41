"""Reference files, the grid of algorithms by problems, and ways to run the commands."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import torch
from own_problems import Reflections

import unfold
from unfold.beamforming import Rayleigh
from unfold.capacity import RayleighLink
from unfold.core import Scenario
from unfold.downlink import RayleighDownlink
from unfold.interference import RandomNetwork
from unfold.phases import FewPaths, RayleighSurface
from unfold.quotient import RandomQuotient
from unfold.ratios import RandomRatios
from unfold.relay import RelayOnLine
from unfold.sensing import PointTargets
from unfold.sounding import MovingUsers

ROOT = Path(__file__).parents[1]


def reference(name):
    with np.load(ROOT / "tests" / "reference" / f"{name}.npz") as file:
        return dict(file)


def gaussian(*shape, seed=0):
    generator = torch.Generator().manual_seed(seed)
    return torch.randn(*shape, dtype=torch.complex128, generator=generator)


def assert_close(actual, expected, rtol=1e-9, atol=0.0):
    actual, expected = (
        x.detach().resolve_conj().numpy() if torch.is_tensor(x) else x for x in (actual, expected)
    )
    assert np.size(actual) and np.size(expected), "there is nothing to compare"
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol, equal_nan=False)


def assert_monotone(history, slack=1e-9):
    assert history.diff().numel()
    assert (history.diff() >= -slack * history[:, 1:].abs().clamp_min(1)).all()


def rebuilt(problem, **changes):
    """The problem through its checking constructor, with some arguments replaced."""
    arguments = {name: getattr(problem, name) for name in problem.arguments + problem.settings}
    return type(problem)(**arguments | changes)


def accepts(method, problem):
    try:
        method.check(problem)
    except unfold.InputError:
        return False
    return True


def shaken(network, size, seed=0):
    """The network with random parameters."""
    generator = torch.Generator().manual_seed(seed)
    with torch.no_grad():
        for parameter in network.parameters():
            parameter.copy_(size * torch.randn(parameter.shape, generator=generator))
    return network


@dataclass(frozen=True)
class Case:
    algorithm: unfold.Algorithm
    scenario: Scenario

    def problem(self, count=4, seed=0, dtype=torch.complex128):
        return self.scenario.problem(range(count), seed=seed, dtype=dtype)

    def network(self, layers, **options):
        adaptive = self.algorithm.feature_count > 0
        return unfold.Unrolled(self.algorithm, layers, adaptive=adaptive, width=4, **options)


class Heard(MovingUsers):
    """The soundings without their truth."""

    def build(self, drawn):
        return super().build(drawn).observation


WIDE = Rayleigh(cells=2, users=2, rx=2, tx=5)
TALL = Rayleigh(cells=2, users=2, rx=2, tx=3, streams=2, power=3.0)
GROUPS = RayleighDownlink(2, 2, 2, 4, 2, 3.0, subcarriers=3, error=0.05, groups=2)
WIDEBAND = RayleighDownlink(1, 3, 1, 4, 1, 10.0, subcarriers=2, error=0.05)
RATIOS = RandomRatios(ratios=3, rows=2, dimension=4)
RADAR = PointTargets(1, 3, 1, 4, echo=3, tx_rows=1, echo_rows=1, targets=1, tradeoff=3.0)
RADARS = RADAR.changed(cells=2, users=2, rx=2, streams=2, echo=10, coupling_gain=0.1)
CASES = {
    "wmmse": Case(unfold.WMMSE(), WIDE),
    "wmmse-extrapolated": Case(unfold.WMMSE(extrapolate=True), TALL),
    "nonhomogeneous": Case(unfold.NonhomogeneousQT("eigenvalue"), TALL),
    "extrapolated": Case(unfold.ExtrapolatedQT(), WIDE),
    "fast": Case(unfold.FastWMMSE(), WIDE),
    "fast-streams": Case(unfold.FastWMMSE(), TALL),
    "inverse-free": Case(unfold.FastWMMSE(inner_steps=2), WIDE),
    "links": Case(unfold.LinkAscent(), WIDE),
    "links-streams": Case(unfold.LinkAscent(), TALL),
    "gram": Case(unfold.GramAscent(), Rayleigh(users=3, tx=4)),
    "gram-estimated": Case(unfold.GramAscent(warm_up=1), WIDEBAND.changed(subcarriers=1, users=5)),
    "groups": Case(unfold.WMMSE(), GROUPS),
    "naive": Case(unfold.NaiveWMMSE(), WIDEBAND),
    "fast-groups": Case(unfold.FastDownlink(), GROUPS),
    "fast-wideband": Case(unfold.FastDownlink(), WIDEBAND),
    "silencing": Case(unfold.DownlinkAscent(), GROUPS),
    "ratios-conventional": Case(unfold.ConventionalQT(), RATIOS),
    "ratios-nonhomogeneous": Case(unfold.NonhomogeneousQT(), RATIOS),
    "ratios-extrapolated": Case(unfold.ExtrapolatedQT(), RATIOS),
    "minimax": Case(unfold.IterativeMinimax(), RandomNetwork(3, 2, 2, budget="per_link")),
    "fixed-point": Case(unfold.CapacityFixedPoint(), RayleighLink(2, 4)),
    "alternating": Case(unfold.CapacityAlternating(), RayleighLink(4, 3, power=0.1)),
    "mode-dropping": Case(unfold.ModeDropping(), RayleighLink(3, 3)),
    "eigen": Case(unfold.IterativeEigen(), RandomQuotient(4)),
    "eigen-columns": Case(unfold.IterativeEigen(), RandomQuotient(4, columns=2)),
    "potdc": Case(unfold.POTDC(), RelayOnLine()),
    "rages-2d": Case(unfold.RAGES(), RelayOnLine(reciprocal=False)),
    "rages-1d": Case(unfold.RAGES("1d"), RelayOnLine(diagonal=True)),
    "relay-power": Case(unfold.RelayPowerIteration(), RelayOnLine()),
    "fair-groups": Case(unfold.WMMSE(), GROUPS.changed(utility="proportional_fair")),
    "max-min": Case(unfold.WMMSE(), WIDE.changed(utility="max_min")),
    "links-efficient": Case(unfold.LinkAscent(), TALL.changed(utility=unfold.EnergyEfficiency(3))),
    "duality": Case(unfold.MaxMinDuality(), WIDE.changed(utility="max_min")),
    "duality-streams": Case(unfold.MaxMinDuality(2), TALL.changed(utility="max_min")),
    "fast-links": Case(unfold.FastLinkAscent(2), TALL),
    "fast-links-fair": Case(unfold.FastLinkAscent(2), WIDE.changed(utility="proportional_fair")),
    "surface": Case(unfold.PhaseAscent(2), RayleighSurface(2, 2, 3, 2, 5)),
    "surface-blocked": Case(unfold.PhaseAscent(1), RayleighSurface(3, 1, 3, 1, 6, 0.0)),
    "surface-cg": Case(unfold.AlternatingCG(2), RayleighSurface(2, 2, 3, 1, 5)),
    "hybrid": Case(unfold.PhaseAscent(2), FewPaths(2, 2, 6, 2, 3, 2)),
    "hybrid-fair": Case(
        unfold.PhaseAscent(1), FewPaths(2, 1, 6, 1, 2, 2, subarrays=True, utility="max_min")
    ),
    "sensing": Case(unfold.SensingWMMSE(), RADAR),
    "sensing-cells": Case(unfold.SensingWMMSE(), RADARS),
    "sensing-fisher": Case(
        unfold.ExtrapolatedQT(), RADARS.changed(criterion="fisher", tradeoff=0.01, echo=3)
    ),
    "sparse-bayes": Case(
        unfold.SparseBayes(), Heard(2, 2, 2, 3, 1, subbands=2, soundings=3, pilot_snr_db=15.0)
    ),
    "lbfgs-groups": Case(unfold.LBFGS(3), GROUPS),
    "lbfgs": Case(unfold.LBFGS(3), Reflections()),
    "ascent": Case(unfold.GradientAscent(), Reflections()),
}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
mostly_slow = pytest.mark.slow_except(
    "wmmse", "fast", "gram", "minimax", "fixed-point", "eigen", "relay-power", "sensing"
)


def _one_of_each_kind():
    """The first case of each algorithm, of each class of scenario, and of each utility."""
    first = {}
    for name, case in CASES.items():
        utility = unfold.Utility.of(getattr(case.scenario, "utility", None))
        for kind in (case.algorithm, case.scenario, utility):
            first.setdefault(type(kind), name)
    return set(first.values())


every_kind_quickly = pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=name, marks=() if name in _one_of_each_kind() else pytest.mark.slow)
        for name, case in CASES.items()
    ],
)


def run_export(path, problem):
    """The solution from an exported file of any format."""
    if path.suffix in (".c", ".onnx"):
        return unfold.load_export(path)(problem)
    module = torch.jit.load(path) if path.suffix == ".pt" else torch.export.load(path).module()
    return module(*problem.tensors())


def command(name, *arguments):
    """Run a command in this process. Bad input raises SystemExit with its message."""
    module = __import__(f"unfold.cli.{name}", fromlist=["main"])
    with mock.patch.object(sys, "argv", [name, *map(str, arguments)]):
        module.main()


def python(*arguments, cwd=ROOT, check=True):
    """Run Python in a process of its own."""
    line = [sys.executable, *map(str, arguments)]
    done = subprocess.run(line, cwd=cwd, capture_output=True, text=True, timeout=600, check=False)
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


QUICK = (
    "training.samples=32",
    "training.validation_samples=8",
    "training.batch_size=8",
    "training.validate_every=3",
    "trainer.max_steps=6",
    "network.layers=2",
    "teacher.max_iterations=20",
    "evaluation.samples=8",
    "evaluation.iterations=5",
    "evaluation.repeats=1",
)

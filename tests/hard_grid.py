"""Hard problems of every family, and every method that takes them.

Methods are found and not listed: a new algorithm, baseline or pretrained network joins on its own.
"""

import re
import warnings
from functools import cache
from inspect import Parameter, signature

import numpy as np
import torch
from own_problems import Reflecting
from support import ROOT, accepts, rebuilt

import unfold
from unfold.capacity import RayleighLink
from unfold.core import Family, complex_normal
from unfold.core.algorithm import ALGORITHMS
from unfold.core.catalogue import CATALOGUE
from unfold.core.utilities import utility_of
from unfold.interference import RandomNetwork
from unfold.quotient import RandomQuotient
from unfold.ratios import RandomRatios
from unfold.relay import RelayOnLine
from unfold.sensing import point_targets

LEVELS = (-40, -10, 20, 35, 50, 70, 90)
SAMPLES = (
    *(f"{level} dB" for level in LEVELS),
    *("users from -40 to 90 dB", "users from 0 to 60 dB"),
    *("equal users at 20 dB", "equal users at 60 dB", "endfire"),
)
"""What each sample of a hard problem is."""
EQUAL = [k for k, name in enumerate(SAMPLES) if name.startswith("equal")]


def amplitudes(users, rng):
    """The root of each user's SNR, `[sample, user]`. At each level they lie up to 16 dB apart."""
    levels = [np.clip(level + rng.uniform(-8, 8, users), -40, 90) for level in LEVELS]
    spreads = [np.linspace(-40, 90, users), np.linspace(0, 60, users)]
    return 10 ** (np.stack([*levels, *spreads, *np.outer([20, 60, 30], np.ones(users))]) / 20)


def links(users, rx, tx, stations=1, subcarriers=1, seed=0):
    """Channels of 6 paths each at unit noise, `[sample, subcarrier, user, station, rx, tx]`."""
    rng, paths = np.random.default_rng(seed), (len(SAMPLES), users, stations, 6)
    leaving = rng.uniform(-0.8, 0.8, (*paths[:3], 1)) + 0.1 * rng.normal(size=paths)
    leaving[-1, :2] = np.reshape([1, -1][:users], (-1, 1, 1))  # where the two ends are one beam
    sent, heard, delayed = (
        np.exp(1j * np.pi * sines[..., None] * np.arange(count))
        for sines, count in (
            (leaving, tx),
            (rng.uniform(-1, 1, paths), rx),
            (rng.uniform(0, 0.02, paths), subcarriers),
        )
    )
    gains = complex_normal(rng, *paths) * amplitudes(users, rng)[..., None, None] / 6**0.5
    channel = np.einsum("busp,buspn,buspr,buspt->bnusrt", gains, delayed, heard, sent)
    channel[EQUAL, :, 1:2] = channel[EQUAL, :, :1]
    return torch.tensor(channel)


def cells(count, users, rx, tx, subcarriers=1):
    return links(count * users, rx, tx, count, subcarriers).unflatten(2, (count, users))


def beamforming(count, users, rx, tx, streams=1, utility=None):
    return unfold.Beamforming(cells(count, users, rx, tx)[:, 0], streams=streams, utility=utility)


def downlink(count, users, rx, tx, streams, groups, subcarriers=1, error=0.0):
    channel = cells(count, users, rx, tx, subcarriers)
    error = error * channel.abs().square().mean((1, -2, -1))
    return unfold.Downlink(channel, 1 / groups, streams=streams, groups=groups, error=error)


def soundings():
    """Users who stand still, with pilots 30 dB above their noise."""
    channel = links(3, 1, 8, subcarriers=4)[:, None, :, :, 0]
    noise = 1e-3 * channel.abs().square().mean((1, 2, 4, 5))
    draws = complex_normal(np.random.default_rng(3), len(SAMPLES), 4, 4, 3, 1, 8)
    heard = channel + noise.sqrt()[:, None, None, :, None, None] * torch.tensor(draws)
    return unfold.Sounding(heard, noise)


def surface(users, rx, tx, elements, **settings):
    incident = complex_normal(np.random.default_rng(1), len(SAMPLES), elements, tx) / elements**0.5
    direct, reflected = (links(users, rx, size)[:, 0, :, 0] for size in (tx, elements))
    return unfold.RIS(0.3 * direct, incident, reflected, **settings)


def own_surface():
    ours = surface(3, 1, 4, 6)
    reflected = ours.reflected[:, :, 0] / ours.reflected.abs().amax((1, 2, 3))[:, None, None]
    return Reflecting(ours.direct[:, :, 0], ours.incident, reflected)


def sensing(count, criterion):
    azimuth = np.radians(np.linspace(-90, 90, len(SAMPLES)))[:, None, None] * np.ones((count, 1))
    jacobian = point_targets(azimuth, gain=0.1, tx=6, echo=6, snapshots=64)
    coupling = 0.1 * complex_normal(np.random.default_rng(2), len(SAMPLES), count, count, 6, 6)
    channel, tradeoff = cells(count, 3, 1, 6)[:, 0], 1.0 if criterion == "crb" else 0.01
    return unfold.ISAC(channel, jacobian, tradeoff, coupling=coupling, criterion=criterion)


def scaled(scenario, *names, axis=1):
    """A scenario's samples, with the users along an axis of some arguments at the hard SNRs."""
    problem, changes = scenario.problem(range(len(SAMPLES))), {}
    for name in names:
        x = getattr(problem, name).movedim(axis, -1)
        factors = torch.tensor(amplitudes(x.shape[-1], np.random.default_rng(0)))
        x = x * factors.reshape(len(x), *[1] * (x.ndim - 2), -1)
        x[EQUAL, ..., 1] = x[EQUAL, ..., 0]
        changes[name] = x.movedim(-1, axis)
    return rebuilt(problem, **changes)


def full_rank():
    problem = RayleighLink(3, 3).problem(range(len(SAMPLES)))
    factors = torch.tensor(amplitudes(1, np.random.default_rng(0)))
    return rebuilt(problem, channel=problem.channel * factors[..., None])


def quotient():
    problem = RandomQuotient(5).problem(range(len(SAMPLES)))
    factors = torch.tensor(amplitudes(2, np.random.default_rng(0)))[..., None, None] ** 2
    return rebuilt(problem, a=factors[:, 0] * problem.a, b=factors[:, 1] * problem.b)


_MAKERS = {
    "one cell": lambda: beamforming(1, 4, 1, 8),
    "overloaded": lambda: beamforming(1, 6, 1, 4),
    "streams": lambda: beamforming(1, 4, 2, 12, 2),
    "cells": lambda: beamforming(2, 2, 2, 6),
    "fair": lambda: beamforming(1, 4, 1, 6, utility="proportional_fair"),
    "max-min, one antenna": lambda: beamforming(1, 4, 1, 6, utility="max_min"),
    "max-min": lambda: beamforming(1, 3, 2, 6, utility="max_min"),
    "efficient": lambda: beamforming(1, 4, 1, 6, utility=unfold.EnergyEfficiency(0.1)),
    "limited antennas": lambda: downlink(1, 4, 4, 16, 2, 16),
    "one budget": lambda: downlink(1, 4, 2, 8, 1, 1, subcarriers=2),
    "groups in cells": lambda: downlink(2, 2, 1, 8, 1, 2),
    "estimated": lambda: downlink(1, 4, 1, 8, 1, 1, error=1e-4),
    "soundings": soundings,
    "surface": lambda: surface(3, 1, 4, 12),
    "surface with bits": lambda: surface(2, 2, 4, 8, bits=2),
    "hybrid": lambda: unfold.Hybrid(links(3, 1, 12, subcarriers=2)[:, :, :, 0], chains=4),
    "bound": lambda: sensing(1, "crb"),
    "information": lambda: sensing(2, "fisher"),
    "own": own_surface,
    "ratios": lambda: scaled(RandomRatios(), "a", "b"),
    "network": lambda: scaled(RandomNetwork(3, 2, 2, budget="per_link"), "channel"),
    "capacity": lambda: scaled(RayleighLink(3, 3), "channel", axis=2),
    "capacity, full rank": lambda: full_rank(),
    "relay": lambda: scaled(RelayOnLine(), "forward", "backward"),
    "quotient": quotient,
}
PROBLEMS = tuple(_MAKERS)


@cache
def hard_problem(name):
    """In double precision, with values that single precision holds exactly."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # such as that of a target at endfire
        return _MAKERS[name]().to(torch.complex64).to(torch.complex128)


def _is_made_for(network, problem):
    """Whether the catalogue lists it for this family and utility."""
    entry = CATALOGUE[network]
    by_name_only = not entry.ranks and not entry.shape  # such a one goes where its algorithm does
    in_family = by_name_only or Family.of(problem).name == entry.family
    return in_family and type(utility_of(problem)) is entry.utility


def _has_defaults(cls):
    return all(x.default is not Parameter.empty for x in signature(cls).parameters.values())


@cache
def _every_method():
    ours = (cls for cls in ALGORITHMS.classes.values() if cls.__module__.startswith("unfold."))
    whole = (cls for cls in ours if not cls.__abstractmethods__ and _has_defaults(cls))
    algorithms = {cls.__name__: cls() for cls in whole if "reproduce" not in cls.__module__}
    networks = {name: unfold.load(name) for name in unfold.pretrained()}
    return algorithms | networks


@cache
def methods_of(name):
    """The algorithms, networks and baselines that take a hard problem, by label."""
    problem = hard_problem(name)
    family = Family.of(problem)
    every = _every_method() | {label: make() for label, make in family.solvers.items()}
    able = {label: x for label, x in every.items() if accepts(x, problem)}
    foreign = {x for x in unfold.pretrained() if not _is_made_for(x, problem)}
    return {label: x for label, x in able.items() if label not in foreign} | dict(family.baselines)


@cache
def monotone_claims():
    """What the manual's table of guarantees says of each algorithm that it names."""
    table = (ROOT / "docs/choosing.md").read_text().split("| algorithm | monotone |")[1]
    rows = [line.split(" | ") for line in table.split("\n\n")[0].splitlines()[2:]]
    return {name: row[1] for row in rows for name in re.findall(r"`(\w+)`", row[0])}

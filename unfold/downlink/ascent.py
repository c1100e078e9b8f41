"""`FastDownlink` for several cells, where a station may do best below its budget."""

from typing import NamedTuple

import torch
from torch import Tensor

from unfold.core import Knob, Knobs, log_features, relax, scaled
from unfold.core.starts import leaders, marks, side_by_side
from unfold.downlink.fast import FastDownlink, levelled
from unfold.downlink.problem import Downlink
from unfold.downlink.surrogate import WidebandSurrogate
from unfold.linalg import each_member, lead, positive, squared_norm
from unfold.ratios.fractional import Fractional
from unfold.ratios.surrogate import Surrogate, group_powers
from unfold.ratios.transform import Memory, TransformState

_ONE_CELL_SHARE = 0.1  # keeps a station with power to spare from nulling every other user
_LEAST_LEVEL = 1e-8  # of its budget, so that a silent station can come back
_LARGEST_SLOPE = 6.0  # one plain step changes a power by at most 26 dB
_UNFAVOURED = 0.1  # the amplitude that a start leaves the other stations


class _Slopes(NamedTuple):
    """The KKT conditions of each station, `[B, cell, 1]`, and of its users, `[B, cell, user]`.

    Attributes:
        station: ln(gain / leakage) of all its users. It is positive if more power would pay.
        multiplier: μ, over its value in one cell: the price of its own users' noise.
        user: ln(gain / (leakage + μ · power)), which is 0 at a stationary point.
    """

    station: Tensor
    multiplier: Tensor
    user: Tensor

    @classmethod
    def at(cls, surrogate: WidebandSurrogate, shares: Tensor | None = None) -> "_Slopes":
        """Without the groups' `shares` of μ, all count alike."""
        _, gain, leakage, noise = surrogate.user_prices()
        by_antenna = squared_norm(surrogate.point.mT)  # [B, cell, user, tx]
        weighted = (
            by_antenna
            if shares is None
            else by_antenna * each_member(shares, by_antenna.shape[-1])[:, :, None]
        )
        power, level = weighted.sum(-1), _level(surrogate.point, surrogate.groups)
        gains, leaks, own = (positive(x.sum(-1, keepdim=True)) for x in (gain, leakage, noise))
        surplus = (gains - leaks).clamp_min(0)
        cost = leakage + surplus * power / positive(power.sum(-1, keepdim=True))
        kkt = (surplus / own).clamp_max(1e4)
        station, user = (
            (positive(x).log() - positive(y).log()).clamp(-_LARGEST_SLOPE, _LARGEST_SLOPE)
            for x, y in ((gains, leaks), (gain, cost))
        )
        return cls(station, kkt + _ONE_CELL_SHARE * (1 / level - kkt), user)


def _level(point: Tensor, groups: int) -> Tensor:
    """The part of its budget that each station's busiest group spends, `[B, cell, 1]`."""
    return group_powers(point, groups).amax(-1, keepdim=True).clamp(_LEAST_LEVEL, 1)


class DownlinkAscent(FastDownlink, qualified=True):
    """`FastDownlink` in which stations pay for the interference that they cause.

    A station's multiplier is what its users gain from their power, less what that costs everyone
    else. Where the cost is larger, the station turns itself down:

        level ← min(1, level · (gain / leakage)^level_step).

    WMMSE moves a user's power slowly at a high SINR, so that is also multiplied by
    (gain / cost)^power_step. Further starts each favour one station. It is not monotone.

    Args:
        rounds: As for `FastDownlink`.
    """

    knobs = (
        *(knob for knob in FastDownlink.knobs if knob.name != "damping"),
        Knob("damping", 0.3, "positive"),  # where μ is small, less lets the groups' shares swing
        Knob("level_step", 1.0, "positive", adaptive=True),
        Knob("power_step", 0.5, "positive", adaptive=True),
    )
    feature_count = FastDownlink.feature_count + 3

    def starts(self, problem: Fractional, count: int) -> TransformState:
        assert isinstance(problem, Downlink)
        if problem.solution_shape[0] == 1:
            return super().starts(problem, count)
        point = self.first_point(problem)
        merit = (problem.weights * problem.snr().log1p()).sum(-1)
        favoured = marks(leaders(merit, count - 1), merit).unbind(1) if count > 1 else ()
        points = [point * lead(_UNFAVOURED + (1 - _UNFAVOURED) * x, point) for x in favoured]
        return side_by_side([self.start(problem, problem.to_solution(x)) for x in (point, *points)])

    def first_guess(self, problem: Fractional, point: Tensor) -> Memory:
        return (*super().first_guess(problem, point), _level(point, problem.groups))

    def features(self, surrogate: Surrogate) -> Tensor:
        """`FastDownlink`'s, and the KKT conditions of the user and its station."""
        assert isinstance(surrogate, WidebandSurrogate)
        station, multiplier, user = _Slopes.at(surrogate)
        own = (user / 3, station / 3, log_features(multiplier)[..., 0])
        own_features = torch.stack([x.expand_as(user) for x in own], -1)
        return torch.cat([super().features(surrogate), own_features], -1)

    def update(self, surrogate: Surrogate, memory: Memory, knobs: Knobs) -> tuple[Tensor, Memory]:
        assert isinstance(surrogate, WidebandSurrogate)
        shares, level = memory
        slopes, sinr = _Slopes.at(surrogate, shares), surrogate.user_prices().ratio
        step = scaled(slopes.user * sinr / (1 + sinr), knobs.power_step)
        priced = knobs.times(
            regularization=slopes.multiplier.expand_as(step),
            amplitude=(step.clamp(-_LARGEST_SLOPE, _LARGEST_SLOPE) / 2).exp(),
        )
        best, shares = self.maximized(surrogate, shares, priced)
        now = levelled(surrogate.point, shares)
        moved = levelled(relax(now, best, knobs.step_size), shares)
        ones = torch.ones_like(step)
        rise = scaled(slopes.station * ones, knobs.level_step).mean(-1, keepdim=True)
        fill = scaled(ones, knobs.fill).log().mean(-1, keepdim=True)
        level = ((level.log() + rise).clamp_max(0) + 2 * fill).exp().clamp_min(_LEAST_LEVEL)
        moved = surrogate.project(moved * lead(level[..., 0].sqrt(), moved))
        return moved, (shares, level.clamp_max(1))

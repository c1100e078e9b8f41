import numpy as np
import pytest
import scipy.io
from support import assert_close, gaussian

from unfold import InputError
from unfold.data import FileScenario, Samples


@pytest.fixture
def stored(tmp_path):
    def make(array, axes, **options):
        np.save(tmp_path / "h.npy", array)
        return FileScenario(tmp_path / "h.npy", None, axes, **options)

    return make


def everything(scenario, split="all"):
    return scenario.problem(range(scenario.size(split)), split)


def test_axes_in_any_order_with_a_flat_user_axis(stored):
    h = gaussian(10, 2, 3, 2, 2, 5).numpy()
    flat = h.reshape(10, 6, 2, 2, 5).transpose(4, 1, 3, 0, 2)
    scenario = stored(flat, "tx user rx sample station", cells=2)
    assert_close(scenario.problem([7, 0, 8, 7], "all").channel, h[[7, 0, 8, 7]])


def test_parts_and_the_conjugate_convention(stored):
    h = gaussian(4, 3, 5).numpy()
    scenario = stored(np.stack([h.real, h.imag], -1), "sample user tx part", conjugate=True)
    assert_close(everything(scenario).channel[:, 0, :, 0, 0], h.conj())


def test_folded_subcarriers_of_one_sample_stay_in_one_part(stored):
    h = gaussian(7, 2, 1, 1, 4, 2, 3).numpy()
    scenario = stored(h, "sionna", fold=["subcarrier"], select={"symbol": 1})
    expected = np.moveaxis(h[:, :, 0, 0, :, 1], -1, 1).reshape(21, 2, 4)
    parts = [everything(scenario, part).channel for part in ("train", "validation", "test")]
    assert [len(part) for part in parts] == [15, 3, 3]
    assert_close(np.concatenate(parts)[:, 0, :, 0, 0], expected)


def test_groups_from_a_pool_share_no_user(stored):
    pool = np.arange(1.0, 42)[:, None, None, None] * np.ones((1, 2, 4, 3))
    scenario = stored(pool, "deepmimo", group=4, fold="subcarrier")
    parts = [everything(scenario, part).channel.real for part in ("train", "validation", "test")]
    assert parts[0].shape == (21, 1, 4, 1, 2, 4)
    users = [set(part.flatten().tolist()) for part in parts]
    assert [len(each) for each in users] == [28, 4, 8]
    assert len(set.union(*users)) == 40


def test_the_other_presets(stored, tmp_path):
    h = gaussian(2, 4, 3, 5).numpy()
    scenario = stored(h, "quadriga", fold=["snapshot"], select={"subcarrier": 2})
    assert_close(everything(scenario).channel[:, 0, 0, 0], np.moveaxis(h[:, :, 2], -1, 0))
    scipy.io.savemat(tmp_path / "one.mat", {"H": h[..., 0, 0]})  # MATLAB drops trailing axes
    assert_close(
        everything(FileScenario(tmp_path / "one.mat", axes="quadriga")).channel[0, 0, 0, 0],
        h[..., 0, 0],
    )
    links = gaussian(3, 2, 3, 4, 1, 5).numpy()
    scenario = stored(links, "sionna_rt", fold=["subcarrier"], family="interference")
    assert_close(everything(scenario).channel, links[..., 0, :].transpose(4, 0, 2, 1, 3))


def test_one_array_a_station(tmp_path):
    h = gaussian(2, 4, 1, 3, 1).numpy()
    np.savez(tmp_path / "h.npz", bs1=h[0], bs2=h[1])
    scenario = FileScenario(
        tmp_path / "h.npz", ["bs1", "bs2"], "station user rx tx subcarrier", cells=2
    )
    assert_close(everything(scenario).channel[0].flatten(0, 1), h[..., 0].swapaxes(0, 1))


def test_every_family_reads_its_arguments(tmp_path):
    x = gaussian(6, 2, 2, 3, 3).numpy()
    gram = x[:, 0, 0] @ x[:, 0, 0].conj().swapaxes(1, 2)
    np.savez(tmp_path / "h.npz", x=x, a=x[:, 0], gram=gram, f=x[:, 0, 0, :2], p=np.arange(1.0, 7))

    def read(family, variable, axes, **options):
        scenario = FileScenario(
            tmp_path / "h.npz", variable, f"sample {axes}", family=family, **options
        )
        return scenario.problem([4], "all")

    def other(variable, axes=""):
        return {"variable": variable, "axes": f"sample {axes}"}

    capacity = read("capacity", "gram", "rx tx", power=other("p"), noise_dbm=-30)
    assert_close(capacity.power, [[5, 5, 5]])
    assert_close(capacity.noise, [1e-6])
    network = read(
        "interference", "x", "receiver transmitter rx tx", budget="per_link", power_db=10
    )
    assert_close(network.constraints[0, 1, :, 0, 0], [0, 0.1])
    ratios = read(
        "ratios", "a", "ratio row column", b=other("x", "ratio source row column"), noise=1
    )
    assert_close(ratios.b[0], x[4])
    quotient = read("quotient", "gram", "row column", b=other("gram", "column row"), alpha=2)
    assert_close(quotient.b[0], gram[4].T)
    relay = read("relay", "f", "terminal antenna", relay_noise=other("gram", "row column"))
    assert_close(relay.relay_noise[0], gram[4])


H = gaussian(10, 3, 4).numpy()


@pytest.mark.parametrize(
    ("array", "axes", "options", "message"),
    [
        (H, None, {}, r'not given.*\[10, 3, 4\].*scenario.axes="sample user tx"'),
        (H, "sample tx", {}, "names 2 axes, but there are 3"),
        (H, 3, {}, "axes must be a list"),
        (H, "sample tx tx", {}, "must not repeat"),
        (H, "sample user carrier", {}, r"scenario.fold=\[carrier\].*scenario.select.carrier=0"),
        (H, "sample user carrier", {"select": {"carrier": 4}}, "must be below 4"),
        (H, "sample user tx", {"cells": 2}, "cells=2 needs one flat user axis"),
        (H, "sample user tx", {"group": 4}, "group=4 needs"),
        (H, "sample user tx", {"split": [8, 2, 1]}, "at most 10 samples"),
        (H, "sample user tx", {"powr": 2}, "unknown key scenario.powr"),
        (H, "sample user tx", {"power": 2, "power_db": 3}, "already set"),
        (H, "sample rx tx", {"family": "capacity"}, "needs scenario.power"),
        (0 * H, "sample user tx", {}, "is all zero"),
        (H[:0], "sample user tx", {}, "is empty"),
    ],
)
def test_what_is_unclear_is_refused(stored, array, axes, options, message):
    with pytest.raises(InputError, match=message):
        stored(array, axes, **options)


def test_a_bad_sample_is_named_by_its_place_in_the_file(stored):
    broken = H.copy()
    broken[9, 0, 0] = np.nan
    with pytest.raises(InputError, match=r"h.npy: channel holds NaN or infinity \(sample 9\)"):
        everything(stored(broken, "sample user tx"), "test")


def test_the_snr_is_reported_and_a_units_mistake_is_flagged(stored):
    def described(**options):
        scenario = stored(np.full((4, 2, 3), 1e-6), "sample user tx", **options)
        return Samples.of(scenario, "all", None).describe_snr()

    assert described(power_dbm=20, noise_dbm=-90).endswith("-10.0 to -10.0 dB, median -10.0 dB")
    assert "units mistake" in described()

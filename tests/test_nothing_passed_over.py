"""Whatever a file holds is read, or reported as left out, or refused."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from files import save_v73
from fuzz_text import trial, unaccounted
from support import assert_close, command, gaussian

from unfold import InputError, read_array
from unfold.data import FileScenario


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read_text(text, *arguments, name="h.csv", **keys):
    Path(name).write_text(text)
    return read_array(name, *arguments, **keys)


def channels(*arguments, **keys):
    scenario = FileScenario(*arguments, **keys)
    return scenario.problem(range(scenario.size("all")), "all").channel.squeeze()


def test_spoilt_tables_are_refused_or_accounted_for(tmp_path):
    accepted = sum(trial(seed, tmp_path / "h.csv")[0] for seed in range(1500))
    assert 300 < accepted < 1200


def test_the_fuzzer_notices_a_lost_number():
    text, said = (
        "Run 7\n0,1.5,2.5\n",
        "left out of h.csv: line 1 (title, ''); column 1 (labels, '')",
    )
    assert not unaccounted(text, np.array([[1.5, 2.5]]), said)
    assert unaccounted(text, np.array([[1.5, 2.5]]), said.replace("line 1", ""))
    assert unaccounted(text, np.array([[1.5]]), said)


GRID = "\n".join(f"{s},{u},{s}.5,{u}.25" for s, u in np.ndindex(2, 2))
VALUES = [[s + 0.5, u + 0.25] for s, u in np.ndindex(2, 2)]


@pytest.mark.parametrize(
    ("text", "expected", "said"),
    [
        (f"sample,user,h1,h2\n{GRID}", VALUES, "columns 1-2 (labels, 'sample')"),
        (
            "# a\n# b\nRun 3\n1.5 2\n% c\n3 4",
            [[1.5, 2], [3, 4]],
            "lines 1-2 (comment, '# a'); line 3",
        ),
        ("1.5,2\n,\n3,4", [[1.5, 2], [3, 4]], "line 2 (empty row"),
        ("h1,site,h2\n1.5,north 2,2\n3,south,4", [[1.5, 2], [3, 4]], "column 2 (labels, 'site')"),
        ("when,h1,h2\n2024-01-05,1.5,2\n2024-01-06,3,4", [[1.5, 2], [3, 4]], "column 1 (labels"),
        ("sample,0,1\n0,1.5,2\n1,3,4", [[1.5, 2], [3, 4]], "line 1 (column numbers"),
        ("# time,h1,h2\n0.1,1.5,2\n0.2,3,4", [[1.5, 2], [3, 4]], "column 1 (labels, 'time')"),
        ("# time h1 h2\n0.1 1.5 2\n0.2 3 4", [[1.5, 2], [3, 4]], "column 1 (labels, 'time')"),
        (f",,0,1\n{GRID}", VALUES, "columns 1-2 (labels"),
        ("   0  1\n0  1.5  2\n1  3  4", [[1.5, 2], [3, 4]], "line 1 (column numbers"),
        ("H =\n1.0 +2.0i 3.0 -4.0i", [[1 + 2j, 3 - 4j]], "line 1 (title, 'H =')"),
        ("a  b\n-- --\n1.5D+01 2".replace("-- --", "--- ---"), [[15, 2]], "line 1 (title"),
    ],
    ids=range(12),
)
def test_what_is_left_out_is_said_once(text, expected, said, capsys):
    np.testing.assert_array_equal(read_text(text), expected)
    told = capsys.readouterr().err
    assert said in told
    assert told.count("left out") == 1


def test_a_folder_of_files_with_one_layout_is_told_of_once(capsys):
    Path("all").mkdir()
    for number in range(9):
        Path(f"all/{number}.csv").write_text(f"Drop {number}\n1.5,2.5,3\n")
    assert channels("all", axes="sample user tx").shape == (9, 3)
    assert capsys.readouterr().err.count("left out") == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("H =\n\n   1.0e-05 *\n\n 0.12 0.56\n", r"line 3: '1.0e-05 \*' may scale"),
        ("scale: 1e-5\n0.12 0.56 3\n", "line 1.*common factor"),
        (" Columns 1 through 2\n1.5 2\n Columns 3 through 4\n3 4", "line 1.*one piece"),
        ("H(:,:,1) =\n1.5 2\n", "line 1.*one piece"),
        ("1.5 2 oops\n3 4 5\n", "line 1, column 3"),
        ("1.5;2;3\n4.5,5,6\n", "line 1: '1.5;2;3' is neither"),
        ("H = [1.5 2\n3 4\n", "line 1"),
        ("1.5,2\n3,4\nend\n", "line 3.*'end' is no number"),
        ("1.5 2i 3\n", "line 1, column 2: '2i' may be the imaginary part"),
        ("1.5,2i\n3,-4i\n", "may be the imaginary part"),
        ("h1,h2,h3\n1.5,2,NA\n3,4,NA\n", 'line 2, column 3.*missing="skip"'),
        ("h1,h2,rate\n1.5,2,7.1\n3,4,7.2\n", r"column 3 \('rate'\) is not one of the numbered"),
        ("sample,user,h1,h2\n0,1,1.5,2\n0,0,3,4\n", r"column 2 \('user'\) may be labels"),
        ("time,a,b\n0.7,1.5,2\n-0.2,3,4\n", "values that look like none"),
        (GRID, "the first column may be row numbers"),
        ("0.5,1\n0.25,2\n1.5,3\n2.5,4\n", "column 2 may be row numbers"),
        ('"V1" "V2"\n"7" 1.5 2\n"3" 3 4\n', "the first column may be row numbers"),
        ("freq,re,im\n2.4e9,0.5,1.5\n2.5e9,1,2", r"first column \('freq'\) is not one of"),
        (",h1,h2\n1,0.5,1.5\n2,2.5,3.5\nMean,1.5,2.5", "line 4.*If this row is no sample"),
        (",2.4,2.5\n0,0.5,1.5\n1,2.5,3.5", "first row and the first column may be labels"),
        ("u1,0.5,1.5\nu2,2.5,3.5", "may be labels, as 'u1' is no number"),
        ("%%MatrixMarket matrix coordinate\n2 2 1\n1 1 0.5", "Matrix Market"),
        ("1.5;7e- 1\n", "'7e- 1' is no number"),
        ("1.5,2)\n", r"'2\)' is no number"),
    ],
    ids=range(24),
)
def test_what_is_not_understood_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        read_text(text)


def test_the_variable_settles_what_is_in_doubt():
    text = "h1,h2,rate\n1.5,2,7.1\n3,4,7.2\n"
    assert read_text(text, "values").tolist() == [[1.5, 2], [3, 4]]
    assert read_text(text, "all").shape == (2, 3)
    for text in (",2.4,2.5\n0,1.5,2\n1,3,4", "u1,1.5,2\nu2,3,4"):
        assert read_text(text, "values").tolist() == [[1.5, 2], [3, 4]]
    assert read_text(GRID, "values").tolist() == VALUES
    assert read_text("0,1,2\n120,-53,31\n-42,96,65", "values").tolist()[0] == [120, -53, 31]


def test_samples_do_not_run_over_the_ends_of_rows():
    np.savetxt("h.csv", np.full((8, 9), 0.5))
    with pytest.raises(InputError, match=r"takes 8 values at a time.*9 columns"):
        FileScenario("h.csv", axes="sample user tx", shape=[-1, 2, 4])
    assert channels("h.csv", axes="sample user tx", shape=[-1, 2, 9]).shape == (4, 2, 9)


OCTAVE = """# Created by Octave 9.2.0
# name: re\n# type: matrix\n# rows: 2\n# columns: 2\n 1 2\n 3 4\n
# name: note\n# type: string\n# elements: 1\n# length: 4\nfine\n
# name: H\n# type: complex matrix\n# ndims: 3\n 2 1 2\n (1,2)\n (3,4)\n (5,6)\n (7,-8)\n
# name: mask\n# type: sparse matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n1 1 1\n
"""


@pytest.mark.parametrize("name", ["h.txt", "h.mat"])
def test_octaves_variables_stay_apart(name):
    assert read_text(OCTAVE, "re", name=name).tolist() == [[1, 2], [3, 4]]
    assert read_array(name, "H")[:, 0].tolist() == [[1 + 2j, 5 + 6j], [3 + 4j, 7 - 8j]]
    for variable, message in ((None, r"re \[2, 2\], H .* mask \(not"), ("mask", "sparse.*-v7")):
        with pytest.raises(InputError, match=message):
            read_array(name, variable)
    with pytest.raises(InputError, match="re has 3 values for 2 × 2"):
        read_text(OCTAVE.replace(" 3 4\n", " 3\n"), "re", name=name)


def cells(array, axes):
    result = np.empty(array.shape[:axes], object)
    for place in np.ndindex(*result.shape):
        result[place] = array[place]
    return result


@pytest.mark.parametrize(
    "save", [lambda p, **x: scipy.io.savemat(p, x), save_v73], ids=["5", "7.3"]
)
def test_a_cell_array_keeps_its_axes(save):
    h = gaussian(5, 3, 2, 4).numpy()
    save(Path("h.mat"), H=cells(h, 2), G=cells(h[None], 3))
    by_columns = h.swapaxes(0, 1).reshape(15, 2, 4)
    picks = {"H{*}": h, "H{*,*}": h, "G{*}": h, "H{:,2}": h[:, 1], "G{1,4,3}": h[3, 2]}
    for name, expected in (picks | {"H{:}": by_columns}).items():
        np.testing.assert_array_equal(read_array("h.mat", name), expected)
    assert_close(channels("h.mat", "H{*}", "sample user rx tx"), h)
    assert_close(channels("h.mat", "H{*}", "sample user tx"), by_columns)
    with pytest.raises(InputError, match="does not fit a cell array of 5 × 3"):
        read_array("h.mat", "H{*,4}")


def test_an_empty_last_cell_is_a_gap():
    row = cells(gaussian(1, 3, 2, 2).numpy(), 2)
    row[0, 2] = np.empty((0, 0))
    scipy.io.savemat("h.mat", {"H": row})
    with pytest.raises(InputError, match=r"H\{3\} is empty"):
        read_array("h.mat", "H{*}")


def test_sparse_matrices_are_read_wherever_they_are():
    h = gaussian(3, 5).numpy() * np.eye(3, 5, 1)
    packed = scipy.sparse.csc_array(h)
    scipy.io.savemat("v5.mat", {"data": {"H": packed, "positions": np.ones((3, 2))}})
    scipy.sparse.save_npz("h.npz", packed)
    save_v73(Path("v73.mat"), H={"data": packed.data, "ir": packed.indices, "jc": packed.indptr})
    with h5py.File("v73.mat", "r+") as file:
        file["H"].attrs["MATLAB_sparse"] = 3
    for source in (["v5.mat", "data.H"], ["v73.mat"], ["h.npz"]):
        np.testing.assert_array_equal(read_array(*source), h)
    with pytest.raises(InputError, match="several arrays"):
        read_array("v5.mat")


def test_a_variable_that_cannot_be_read_does_not_leave_another_as_the_only_one():
    np.savez("h.npz", H=np.array([np.ones(2), np.ones(3)], object), positions=np.ones(3))
    with h5py.File("h.h5", "w") as file:
        file["H"], file["positions"] = h5py.ExternalLink("other.h5", "H"), np.ones(3)
    for name, cause in (("h.npz", "pickled"), ("h.h5", "another file")):
        with pytest.raises(InputError, match=r"several arrays: H \(not readable\)"):
            read_array(name)
        with pytest.raises(InputError, match=cause):
            read_array(name, "H")


def test_a_star_takes_numbers_in_the_order_of_their_values_and_passes_over_none():
    values = [-10, -2.5, 0, 0.25, 0.5, 10]
    np.savez("h.npz", **{f"H_{x}": [x] for x in values[::-1]})
    assert read_array("h.npz", "H_*")[:, 0].tolist() == values
    for x in values:
        np.save(f"snr_{x}dB.npy", [x])
    assert read_array("snr_*.npy")[:, 0].tolist() == values
    np.savez("h.npz", **{"H_a": [1], "H_b": [2], "H_(c)": [3]})
    with pytest.raises(InputError, match=r"may or may not mean H_\(c\)"):
        read_array("h.npz", "H_*")


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (np.array([10, -32767], "i2"), {"scale_factor": 0.5}, [5, np.nan]),
        (np.array([7, -32767], "i2"), {"_FillValue": np.int16(7)}, [np.nan, -32767]),
        (np.array([0, -2147483647], "i4"), {"missing_value": np.nan}, [0, np.nan]),
        (np.array([1, -9999], "f4"), {"missing_value": "-9999"}, [1, np.nan]),
        (np.array([1, -11], "f4"), {"valid_range": np.array([-10, 10], "f4")}, [1, np.nan]),
        (np.array([9, 11], "i2"), {"valid_max": np.int16(10), "scale_factor": 2.0}, [18, np.nan]),
        (np.array([4, 6], "i2"), {"valid_min": 10.0, "scale_factor": 2.0}, [np.nan, 12]),
        (np.array([-2, -1], "i1"), {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [254, np.nan]),
    ],
    ids=range(8),
)
def test_netcdfs_gaps(stored, attributes, expected):
    with h5py.File("four.nc", "w") as four, scipy.io.netcdf_file("three.nc", "w") as three:
        four["H"] = stored
        four["H"].attrs.update(attributes)
        three.createDimension("sample", 2)
        variable = three.createVariable("H", stored.dtype, ["sample"])
        variable[:] = stored
        for name, value in attributes.items():
            setattr(variable, name, value)
    for name in ("three.nc", "four.nc"):
        np.testing.assert_array_equal(read_array(name), expected)


@pytest.mark.parametrize(
    ("low", "high", "warned"), [(-130, -70, True), (70, 130, True), (-2, 2, False)]
)
def test_decibels_are_warned_of(low, high, warned, capsys):
    np.save("h.npy", np.random.default_rng(0).uniform(low, high, (5, 2, 2)))
    FileScenario("h.npy", axes="sample cell station")
    assert ("like decibels" in capsys.readouterr().err) == warned


@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_an_output_says_where_in_the_file_each_row_comes_from(ending):
    h = gaussian(3, 5, 4, 2).numpy()
    h[1, :, 0, 1] = np.nan
    np.save("h.npy", h)
    keys = ("scenario=file", "scenario.path=h.npy", "scenario.axes=sample user tx subcarrier")
    keys += ("scenario.fold=[subcarrier]", "scenario.group=2", "scenario.missing=skip")
    command("solve", *keys, "solve.max_iterations=1", "solve.batch_size=3", f"file=v.{ending}")
    out = np.load("v.npz") if ending == "npz" else scipy.io.loadmat("v.mat")
    samples, subcarriers = (out[f"file_{x}"].reshape(-1, 1) for x in ("sample", "subcarrier"))
    rows = h[samples, out["file_user"], :, subcarriers]
    assert rows.shape == (10, 2, 4)
    heard = abs(rows @ out["solution"].reshape(10, 2, 4).mT) ** 2
    own = np.einsum("bkk->bk", heard)
    assert_close(out["rates"].reshape(10, 2), np.log2(1 + own / (1 + heard.sum(2) - own)))

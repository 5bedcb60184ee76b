import csv

import numpy as np
import pytest

from dolfinx_repod.cli.tables import read_parameters, write_csv
from dolfinx_repod.errors import InputError

NAMES = ["surge", "mean_depth"]
VALUES = [[5.25, -2.0], [0.001, 1.5]]


@pytest.fixture
def read(tmp_path):
    def read(text, names=NAMES, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return read_parameters(tmp_path / "table.csv", names).tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "5.25,-2\n0.001,1.5",
        "5.25, -2,\r\n\r\n,,\r\n1e-3, 1.5,\r\n",
        "  5.25 \t \u22122\r1D-3   1.5\r",
        "5,25;-2\n0,001;1,5\n",
        "5,25 -2\n0,001 1,5\n",
        '"5,25",-2\n"0,001","1,5"\n',
        ",5.25,-2\n,0.001,1.5\n",
        "Runs for the weir\n\n5.25,-2\n# the second\n0.001,1.5\n",
        "surge,mean_depth\n5.25,-2\nsurge,mean_depth\n0.001,1.5\n",
        "Mean Depth (m)\tSURGE\n-2\t5.25\n1.5\t0.001\n",
        "surge mean_depth\n# mean_depth, surge\n# mean_depth surge\n5.25 -2\n0.001 1.5\n",
        "# mean_depth surge\n-2 5.25\n1.5 0.001\n",
        "sep=;\nSurge, run 3;;\nnote;surge;mean_depth\na, b;5,25;-2\n;0,001;1,5\n",
        ",mean_depth,surge\n0,-2,5.25\n1,1.5,0.001\n",
    ],
)
def test_a_table_is_read_as_people_save_it(read, text):
    assert read(text) == VALUES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert read("débit;h\n1;2\n", ["h", "débit"], encoding) == [[2, 1]]


def test_one_parameter_and_names_that_differ_in_case(read):
    assert read("1,5\n2\n", ["a"]) == [[1.5], [2]]
    assert read("run,a\n1,5\n", ["a"]) == [[5]]
    assert read("H,h\n1,2\n", ["h", "H"]) == [[2, 1]]


@pytest.mark.parametrize(
    "text, message",
    [
        ("\n\n", "empty"),
        ("surge,mean_depth\n", "no rows"),
        ("1,2\n\n3,x\n", "row 3, column 2: 'x'"),
        ("1.O,2\n3,4\n", "row 1, column 1: '1.O'"),
        ("1,2\n#N/A,4\n", "row 2, column 1: '#N/A'"),
        ("1,2\n3,nan\n", "row 2, column 2: 'nan'"),
        ("1,2\n3,1e999\n", "row 2, column 2: .* too large"),
        ("1,2\n3\n", "row 2, column 2: .* empty"),
        ("1,2\n,3\n", "row 2, column 1: .* empty"),
        ("1,2,3\n", "row 1, column 3: .* too many"),
        ("a,b\n1,2\n", "row 1, column 1: 'a' .* surge, mean_depth"),
        ("depth,surge\n1,2\n", "row 1: no column for mean_depth"),
        ("# depth surge\n1 2\n", "row 1: no column for mean_depth"),
        ("surge,mean_depth,Surge\n1,2,3\n", "row 1, column 3: .* repeats column 1"),
        ("surge,mean_depth\n1,5,2\n", "row 2, column 3: .* decimal comma"),
        ("surge,mean_depth,note\n1,5,2,\n", "row 2, column 4: .* decimal comma"),
        ("run,surge,mean_depth\n1,2,3\nTotal,2,3\n", "row 3, column 1: .* summary"),
        ("1,250;2\n", "row 1, column 1: .* thousands"),
        ("1,5;2\n1.250;2\n", "row 1, column 1: .* one decimal mark"),
        ("\0\0\0\1", "neither a text table"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_long_table_is_read_to_its_end(read):
    values = np.random.default_rng(0).random((5000, 2)).tolist()
    assert read("".join(f"{a},{b}\n" for a, b in values)) == values


def test_an_archive_holds_a_batch_or_one_query(tmp_path):
    for mu, expected in [(VALUES, VALUES), ([1, 2], [[1, 2]])]:
        np.savez(tmp_path / "p.npz", mu=mu)
        assert read_parameters(tmp_path / "p.npz", NAMES).tolist() == expected


@pytest.mark.parametrize(
    "arrays, message",
    [
        ({"u": [1]}, "no array 'mu'"),
        ({"mu": np.ones((2, 3))}, r"shape \(2, 3\)"),
        ({"mu": np.ones((0, 2))}, r"shape \(0, 2\)"),
        ({"mu": [[1, 2], [np.nan, 1]]}, "row 2, column 1"),
        ({"mu": [1j, 2]}, "not real"),
        ({"mu": [None, 2]}, "not an array of numbers"),
    ],
)
def test_a_wrong_archive_is_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "p.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_parameters(tmp_path / "p.npz", NAMES)


def test_written_names_stay_text_and_numbers_keep_their_digits(tmp_path):
    path = tmp_path / "out.csv"
    names = ["μ", "=1+1", "-h", "1e5", 'a;"b",c']
    values = np.array([[1 / 3, -2.5, 1e-300, 4, 5]])
    write_csv(path, names, values)
    with open(path, encoding="utf-8-sig") as stream:
        assert next(csv.reader(stream)) == ["μ", "'=1+1", "'-h", "'1e5", 'a;"b",c']
    np.testing.assert_array_equal(read_parameters(path, names), values)

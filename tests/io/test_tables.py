import csv
import itertools
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pytest

from dolfinx_repod.errors import InputError
from dolfinx_repod.io.tables import read_parameters
from dolfinx_repod.io.tables.reading import read_table
from dolfinx_repod.io.tables.sheets import write_csv
from tests.launch import run

# A table that is clear is read without a word.
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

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
        "sep=,\n\n5.25,-2\n# the second\n0.001,1.5\n",
        "surge,mean_depth\n5.25,-2\nsurge,mean_depth\n0.001,1.5\n",
        "Mean Depth (m)\tSURGE\n-2\t5.25\n1.5\t0.001\n",
        "surge mean_depth\n# mean_depth, surge\n# mean_depth surge\n5.25 -2\n0.001 1.5\n",
        "# mean_depth surge\n-2 5.25\n1.5 0.001\n",
        "sep=;\nSurge, run 3;;\nnote;surge;mean_depth\na, b;5,25;-2\n;0,001;1,5\n",
        ",mean_depth,surge\n0,-2,5.25\n1,1.5,0.001\n",
        "# 2\n5.25, -2\n0.001, 1.5\n",
        "```csv\nsurge,mean_depth\n5.25,-2\n0.001,1.5\n```\n",
        # Labels.
        "run,surge,mean_depth\n#1,5.25,-2\n# checked, twice, by hand\nbase,0.001,1.5\n",
        "run surge mean_depth\n#a 5.25 -2\n# try 2\n#b 0.001 1.5\n",
        "#;surge;mean_depth\n#1 (low);5,25;-2\n#2;0,001;1,5\n",
        "run,surge,mean_depth\n#1,5.25,-2\nrun,surge,mean_depth\n#2,0.001,1.5\n",
        "run,surge,mean_depth\nmean,5.25,-2\nsurge,0.001,1.5\n",
        "run,surge,mean_depth\ntotal,5.25,-2\nunits,0.001,1.5\n",
        "surge,mean_depth\n5.25,-2\n#3,4\n0.001,1.5\n",
        'run,surge,mean_depth,note\n"a\nb",5.25,-2,6" pipe\nc,0.001,1.5,"two\nlines"\n',
        # Units.
        "run,surge,mean_depth\n,m/s,m\nlow,5.25,-2\nhigh,0.001,1.5\n",
        "run,surge,mean_depth\nUnit,furlong,fathom\nlow,5.25,-2\nhigh,0.001,1.5\n",
        "surge;mean_depth\nm³/s;1\n5.25;-2\n0.001;1.5\n",
        "surge mean_depth\n[-] (ft)\n5.25 -2\n0.001 1.5\n",
        "# mean_depth [m] surge (m/s)\n-2 5.25\n1.5 0.001\n",
        '"surge\n(m/s)",mean_depth / (m)\n5.25,-2\n0.001,1.5\n',
        # R's write.csv and write.table.
        '"","surge","mean.depth"\n"1",5.25,-2\n"2",0.001,1.5\n',
        '"surge" "mean_depth"\n"7" 5.25 -2\n"3" 0.001 1.5\n',
        '"site","surge","mean_depth"\n"1","a",5.25,-2\n"2","b",0.001,1.5\n',
        "surge\tmean_depth\n1\t5.25\t-2\n2\t0.001\t1.5\n",
        "surge mean_depth\n#low 5.25 -2\nhigh 0.001 1.5\n",
    ],
)
def test_a_table_is_read_as_people_save_it(read, text):
    assert read(text) == VALUES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert read("débit;h\n1;2\n", ["h", "débit"], encoding) == [[2, 1]]


def test_utf_8_is_never_taken_for_a_code_page(read):
    for names in itertools.permutations(["μ", "Δx", "höhe", "Гуза", "半榴", "€", "T°"], 2):
        assert read(",".join(names) + "\n1,2\n", names) == [[1, 2]]


def test_utf_16_needs_its_mark(read):
    assert read("\ufeffdébit;h\n1;2\n", ["h", "débit"], "utf-16-be") == [[2, 1]]
    for encoding in ("utf-16-le", "utf-16-be"):
        with pytest.raises(InputError, match="save it as CSV UTF-8"):
            read("débit;h\n1;2\n", ["h", "débit"], encoding)


@pytest.mark.parametrize(
    "text, words",
    [
        ("Runs for the weir\n\n5.25,-2\n0.001,1.5\n", "row 1 is skipped.* surge, mean_depth"),
        ("# h q\n5.25 -2\n0.001 1.5\n", "row 1 is skipped"),
        ("mean_depth,surge in m/s\n-2,5.25\n1.5,0.001\n", "'surge in m/s' is read as surge"),
        ("surge_m_s,surge_max,mean_depth\n5.25,9,-2\n0.001,9,1.5\n", "'surge_m_s' is read"),
        ("surge,mean.depth..cm.\n5.25,-2\n0.001,1.5\n", "no change of units"),
        ("run,surge,mean_depth\n# old,5.25,-2\nnew,0.001,1.5\n", "row 2 .* despite its #"),
        ("run,surge,mean_depth\nlow,5.25,-2\nTotal,0.001,1.5\n", "row 3, 'Total', is read"),
    ],
)
def test_a_doubtful_reading_is_told(read, text, words):
    with pytest.warns(UserWarning, match=words):
        assert read(text) == VALUES


def test_random_labels_and_notes_lose_no_row(tmp_path):
    rng = np.random.default_rng(0)
    words = ["#1", "#a b", "mean", "m", "", "für", "Гуза", "半榴", '6"', "a, b; c", "x\ny", "7"]
    encodings = ["utf-8", "utf-8-sig", "utf-16", "cp1252", "cp850", "cp1251", "gbk"]
    path = tmp_path / "table.csv"
    for encoding, delimiter, _ in itertools.product(encodings, ",;\t", range(4)):
        values, order = rng.normal(size=(3, 2)).tolist(), rng.permutation(4)
        rows = [[rng.choice(words), *row, rng.choice(words)] for row in values]
        rows = [["run", *NAMES, "note"], *rows, ["end", 1, 2, ""]]
        with open(path, "w", encoding=encoding, errors="replace", newline="") as stream:
            csv.writer(stream, delimiter=delimiter).writerows([r[j] for j in order] for r in rows)
        assert read_parameters(path, NAMES).tolist() == [*values, [1, 2]], path.read_bytes()


@pytest.mark.parametrize("row", ["1,250.5;12,000", "1.250,5;12.000", "1\u202f250,5;12 000"])
def test_thousands_are_read_where_a_cell_shows_the_separator(read, row):
    assert read("surge;mean_depth\n" + row) == [[1250.5, 12000]]


def test_a_lone_column_may_have_row_names_or_decimal_commas(read):
    assert read('"a"\n"1" 5\n"2" 7\n', ["a"]) == [[5], [7]]
    assert read("a\n1,5\n2,7\n", ["a"]) == [[1.5], [2.7]]
    for text in ("run,level\n1,5\n2,7\n", "# run,level\n1,5\n2,7\n"):
        with pytest.raises(InputError, match="row 1[:,].* (for|columns) a$"):
            read(text, ["a"])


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
        ("run,surge,mean_depth\n1,2,3\n2,4,1\nSum,6,4\n", "row 4, column 1: .* summary"),
        ('surge,mean_depth,note\n1,2,"12 inch\n3,4,b\n', "row 2: a quote is left open"),
        ('surge,mean_depth,note\n1,2,"\n3,4,"\n5,6,\n', "row 2: a quote is left open"),
        ('run,surge,mean_depth\n"a,1,2\nb",3,4\n', "row 2: a quote is left open"),
        ('1,2\n# see,"notes\n3,4\n', "row 2: a quote is left open"),
        ("run,surge,mean_depth\n#1,n/a,\n#2,3,4\n", "row 2, column 2: 'n/a'"),
        ("run,surge,mean_depth\nlow,-,-\nhigh,3,4\n", "row 2, column 2: '-'"),
        ("surge,mean_depth\nn/a,NaN\n3,4\n", "row 2, column 1: 'n/a'"),
        ("surge,mean_depth\n1,2\nm,m\n3,4\n", "row 3, column 1: 'm'"),
        ("surge,mean_depth\n1,5,2\n2,5,3\n", "row 2, column 3: .* decimal comma"),
        ("run,surge,mean_depth\na,1,5,2\nb,2,5,3\n", "row 2, column 4: .* decimal comma"),
        ("surge_max,mean_depth\n1,2\n", "row 1: no column for surge"),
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


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path / "p.xlsx")
    return path / "p.xlsx"


def test_a_workbook_is_read_from_the_sheet_with_the_parameters(tmp_path):
    runs = [[], ["run", *NAMES], [None, "m/s", "m"], ["#1", 5.25, "-2", "ok"], [2, 0.001, 1.5]]
    path = workbook(tmp_path, notes=[["gauges"], [1, 2]], runs=runs)
    assert read_parameters(path, NAMES).tolist() == VALUES
    assert read_parameters(workbook(tmp_path, runs=VALUES), NAMES).tolist() == VALUES


def test_a_workbook_that_records_too_small_a_size_is_read_whole(tmp_path):
    path, small = tmp_path / "small.xlsx", b'<dimension ref="A1"'
    with zipfile.ZipFile(workbook(tmp_path, a=VALUES)) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb'<dimension ref="[^"]*"', small, old.read(name)))
    assert read_parameters(path, NAMES).tolist() == VALUES


@pytest.mark.parametrize(
    "sheets, message",
    [
        ({}, "empty"),
        ({"a": [NAMES, [1, 2]], "b": [NAMES, [3, 4]]}, "the sheets a, b each"),
        ({"a": [NAMES, [1, 2], ["=A2+1", "=B2+1"]]}, "row 3, column 1: '=A2"),
        ({"a": [NAMES, [1, True]]}, "row 2, column 2: 'True'"),
    ],
)
def test_an_unclear_workbook_is_refused(tmp_path, sheets, message):
    with pytest.raises(InputError, match=message):
        read_parameters(workbook(tmp_path, **sheets), NAMES)


def test_the_readers_libraries_wait_for_a_table():
    code = "import sys, dolfinx_repod.io.tables; print(*sys.modules)"
    modules = set(run([sys.executable, "-c", code]).stdout.split())
    assert "dolfinx_repod.io.tables.sheets" in modules
    assert not modules & {"charset_normalizer", "openpyxl"}


def test_written_names_stay_text_and_numbers_keep_their_digits(tmp_path):
    path = tmp_path / "out.csv"
    names = ["μ", "=1+1", "-h", "1e5", 'a;"b",c']
    values = np.array([[1 / 3, -2.5, 1e-300, 4, 5]])
    write_csv(path, names, values)
    with open(path, encoding="utf-8-sig") as stream:
        assert next(csv.reader(stream)) == ["μ", "'=1+1", "'-h", "'1e5", 'a;"b",c']
    np.testing.assert_array_equal(read_parameters(path, names), values)


@pytest.mark.parametrize("text", ["run,k\n0,1\n1,2\n2,3\n", "k,id\n1,0\n2,1\n3,2\n"])
def test_a_counter_beside_whole_numbers_is_no_decimal_comma(text, tmp_path):
    (tmp_path / "table.csv").write_text(text)
    table = read_table(tmp_path / "table.csv", None)
    assert table.names == ["k"] and table.values.ravel().tolist() == [1, 2, 3]

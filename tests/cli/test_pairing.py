"""A table's rows go to the runs that they name, or the table is refused."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

from tests.sources.data.test_runs import SPEEDS, T, X, field, stack

NUMBERED = "run1 run2 run3 run4"


def write_files(names):
    """The files' paths, as the command takes them."""
    for name, speed in zip(names.split(), SPEEDS):
        Path(name).parent.mkdir(exist_ok=True)
        np.savez(f"{name}.npz", x=X, t=T, u=field(speed, X, T))
    return " ".join(f"{name}.npz" for name in names.split())


def write_table(header, labels, order=(2, 0, 3, 1)):
    rows = [f"{label},{speed}\n" for label, speed in zip(labels.split("|"), [*SPEEDS, 0.9])]
    Path("p.csv").write_text(f"{header},speed\n" + "".join(rows[k] for k in order), "utf-8")


@pytest.mark.parametrize(
    "files, header, labels",
    [
        ("a b c d", "run", "A|B|C|D"),
        ("Dam_Low Dam_High Weir Ufer", "Szenario", "dam low|DAM-HIGH.NPZ|weir|ufer"),
        ("e\u0301te\u0301 b c d", "name", "\u00c9T\u00c9|b|c|d"),
        ("a A b B", "file", "a|A|b|B"),
        ("run01 run02 run03 run10", "case", "Run 1|Run 2|Run 3|Run 10"),
        ("run01 run02 run03 run10", "Run No.", "#1|#2|#3|#10"),
        ("c1/out c2/out c3/out c4/out", "folder", "C1|C2|C3|C4"),
        ("c1/out c2/out c3/out c4/out", "run", "1|2|3|4"),
        ("v0.5 v0.25 v1.5 v1.25", "label", "V0.50|V0.25|V1.5|V1.25"),
        (NUMBERED, "id,file", "4,RUN1|3,RUN2|2,RUN3|1,RUN4"),
        (NUMBERED, "# run", "1.000e+00|2.000e+00|3.0|4E+00"),
        (NUMBERED, "id,run", "4,1|3,2|2,3|1,4"),
        (NUMBERED, "name,run", "low,1|high,2|mean,3|wet,4"),
    ],
)
def test_labels_pair_whatever_their_case_and_order(read, files, header, labels):
    write_table(header, labels)
    assert read(f"{write_files(files)} --params p.csv", X, T).box.names == ("speed",)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0)])
@pytest.mark.parametrize(
    "files, header, labels, words",
    [
        (NUMBERED, "run", "run11|run2|run3|run4", "'run11' matches no run"),
        (NUMBERED, "Lauf", "run1|rnu2|run3|run4", "'rnu2' matches no run"),
        (NUMBERED, "Lauf", "run1|2x|run3|4", "matches no run"),
        (NUMBERED, "run", "0|1|2|3", "'0' matches no run"),
        (NUMBERED, "run", "1|2||4", "'' matches no run"),
        (NUMBERED, "run", "run1|RUN1|run3|run4", "second time"),
        (NUMBERED, "id,file", "1,run1|2,run2|3,run3|4,run5", "'run5' matches no run"),
        (NUMBERED, "run,seed", "1,2|2,1|3,3|4,4", "differently"),
        ("a b c d", "case", "p|q|r|s", "matches no run"),
    ],
)
def test_a_label_that_matches_no_run_is_refused(command, files, header, labels, words, order):
    write_table(header, labels, order)
    command(f"fit {write_files(files)} --params p.csv -o m.h5").find_refused("p.csv", words)


def test_a_row_too_many_or_too_few_is_named(command):
    line = f"fit {write_files(NUMBERED)} --params p.csv -o m.h5"
    write_table("run", "1|2|3|4|5", range(5))
    command(line).find_refused("'5' matches no run")
    write_table("run", "1|2|3|4", (0, 1, 3))
    command(line).find_refused("no row for run3.npz")


@pytest.mark.parametrize(
    "files, header, labels",
    [
        (NUMBERED, "", "0|1|2|3"),
        (NUMBERED, "scheme", "weno3|weno3|weno5|weno5"),
        (NUMBERED, "note", "first try|low|high|again"),
        ("a b c d", "run", "1|2|3|4"),
    ],
)
def test_other_columns_leave_the_rows_in_order(read, files, header, labels):
    write_table(header, labels, range(4))
    assert read(f"{write_files(files)} --params p.csv", X, T).box.names == ("speed",)


def test_files_may_be_named_after_their_parameters(read):
    Path("p.csv").write_text("speed\n" + "\n".join(map(str, SPEEDS[::-1])))
    files = write_files(" ".join(f"Speed_{speed:.2f}" for speed in SPEEDS))
    assert read(f"{files} --params p.csv", X, T).box.names == ("speed",)


def test_labels_inside_a_file_pair_too(command, read):
    names = list("dcab")
    coords = {"member": names, "x": X, "t": T}
    xr.Dataset({"u": (("member", "x", "t"), stack(X, T))}, coords).to_netcdf("a.nc", engine="scipy")
    runs = [(name, field(speed, X, T)) for name, speed in zip(names, SPEEDS)]
    savemat("a.mat", {"runs": np.array(runs, [("name", "O"), ("u", "O")]), "x": X, "t": T})
    with h5py.File("a.h5", "w") as file:
        file.update({"x": X, "t": T, **{f"{name}/u": u for name, u in runs}})
    for path in ("a.nc", "a.mat", "a.h5"):
        write_table("run", "D|C|A|B")
        read(f"{path} --params p.csv", X, T)
        write_table("run", "D|C|A|E")
        command(f"fit {path} --params p.csv -o m.h5").find_refused("'E' matches no run")


def test_runs_with_no_labels_are_numbered_by_their_place(command, read):
    np.savez("a.npz", x=X, t=T, u=stack(X, T))
    write_table("run", "Run0|Run1|Run2|Run3")
    read("a.npz --params p.csv", X, T)
    write_table("name", "low|high|mean|wet", range(4))
    read("a.npz --params p.csv", X, T)
    write_table("run", "11|2|3|4")
    command("fit a.npz --params p.csv -o m.h5").find_refused("'11' matches no run")

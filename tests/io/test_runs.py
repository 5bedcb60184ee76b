"""Runs in files are checked against each other and against a mesh, and written again."""

import json

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dolfinx_repod import InputError, Mesh
from dolfinx_repod.io.meshes import is_on_mesh, read_runs
from dolfinx_repod.io.meshes.opening import open_run
from dolfinx_repod.io.meshes.writing import write
from tests.io import files
from tests.io.files import BOTTOM, POINTS, QUADS, TIMES, TRIANGLES, UTM, wave

pytest.importorskip("vtkmodules")


def write_run(path, shift=0.0, points=POINTS, cells=QUADS):
    arrays = {"wave": wave(points, shift), "v": files.lift(points) + (0, 0, 5)}
    return files.write_vtu(path, points, cells, 9, arrays, {"number": range(len(cells))})


def write_table(path, points):
    rows = "".join(f"{k}, {x:e}, {y:e}, {x + y:e}\n" for k, (x, y) in enumerate(points))
    path.write_text(f'"PointID","x","y","Density"\n{rows}')
    return path


def test_a_folder_of_runs_shares_one_mesh_and_is_read_on_demand(tmp_path):
    for k in (10, 2, 1):
        write_run(tmp_path / f"run{k}/flow.vtu", k)
        files.write_vtu(tmp_path / f"run{k}/surface_flow.vtu", POINTS, BOTTOM, 3)
        files.write_su2(tmp_path / f"run{k}/mesh.su2")
    runs = read_runs(tmp_path, ["wave", "v", "v_z"], "mesh.su2")
    assert runs.fields == ("wave", "v_x", "v_y", "v_z")
    assert list(runs.mesh.sides) == ["bottom"]
    assert [u[0].tolist() for u in runs.u] == [[1 + k, 0, 0, 5] for k in (1, 2, 10)]
    write_run(tmp_path / "run2/flow.vtu", 7)
    assert runs.u[1][0, 0] == 8


@pytest.mark.parametrize(
    "arrays, message",
    [
        (None, r"at points wave, v \(a vector\); in cells number; choose with fields="),
        ("wove", "no array 'wove'; it has at points wave"),
        (["wave", "number"], "wave at points and number in cells"),
    ],
)
def test_an_unclear_choice_lists_the_arrays(arrays, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_runs([write_run(tmp_path / "a.vtu")], arrays)


def test_sides_are_found_by_position_and_follow_a_moved_mesh(tmp_path):
    order = np.random.default_rng(0).permutation(12)
    points, cells = POINTS[order] + 1e-6, order.argsort()[QUADS]
    moved = points + np.outer(points[:, 0], [0, 0.2])
    paths = [write_run(tmp_path / f"{k}.vtu", 0, p, cells) for k, p in enumerate([points, moved])]
    runs = read_runs(paths, "wave", su2 := files.write_su2(tmp_path / "a.su2"))
    for mesh, u in zip(runs.mesh, runs.u, strict=True):
        assert_array_equal(order[mesh.sides["bottom"]], BOTTOM)
        assert_allclose(u[:, 0], wave(mesh.points))
    with pytest.raises(InputError, match="'bottom' of the mesh does not lie on .*2.vtu"):
        read_runs([write_run(tmp_path / "2.vtu", 0, points + 0.4, cells)], "wave", su2)


def test_a_table_of_points_takes_its_cells_from_the_mesh(tmp_path):
    bent = POINTS + np.outer(POINTS[:, 0] ** 2, [0, 0.01])
    mesh, order = Mesh(bent, QUADS, {"bottom": BOTTOM}), np.array([2, 0, 3, 1])
    path = write_table(tmp_path / "surface_flow.csv", bent[order])
    runs = read_runs([path], mesh=mesh)
    assert_array_equal(order[runs.mesh.cells], BOTTOM)
    assert_allclose(runs.u[0][:, 0], bent[order].sum(axis=1))
    assert read_runs([write_table(tmp_path / "all.csv", bent[::-1])], mesh=mesh).mesh.dimension == 2
    with pytest.raises(InputError, match="points but no cells; give its .su2"):
        read_runs([path])
    with pytest.raises(InputError, match="cut short, or from another mesh"):
        read_runs([write_table(path, bent[:3])], mesh=mesh)


def test_a_series_has_its_numbers_or_its_listed_times(tmp_path):
    paths = [write_run(tmp_path / f"a/flow_{k}.vtu", k) for k in (100, 5, 20)]
    for run in (paths, tmp_path / "a", tmp_path / "a/flow_*.vtu"):
        runs = read_runs([run], "wave")
        assert_array_equal(runs.u[0][..., 0], wave(POINTS[:, None], np.array([5, 20, 100])))
        assert_array_equal(runs.t, [5, 20, 100])
    listed = [{"name": f"a/flow_{k}.vtu", "time": k / 10} for k in (5, 20, 100)]
    (series := tmp_path / "a.vtu.series").write_text(json.dumps({"files": listed}))
    with pytest.raises(InputError, match=r"series has the time 10 where .* has 100"):
        read_runs([paths, series], "wave")
    with pytest.raises(InputError, match="has 2 frames and .* has 3"):
        read_runs([paths, paths[1:]], "wave")
    last = read_runs([paths, paths[1:]], "wave", steady=True)
    assert last.t is None and [u[0, 0] for u in last.u] == [101, 21]
    write_run(paths[1], 5, 2 * POINTS)
    with pytest.raises(InputError, match="the mesh of .*flow_5.vtu at the time 5 is not"):
        read_runs([paths], "wave").u[0]
    paths[1].unlink()
    with pytest.raises(InputError, match="lists a/flow_5.vtu, which is missing"):
        read_runs([series], "wave")


def test_a_run_that_does_not_match_is_named(tmp_path):
    good, path = write_run(tmp_path / "good.vtu"), tmp_path / "bad.vtu"
    folded = POINTS.copy()
    folded[5] = 2.5, 1.2
    for message, options in (
        ("has no wave at points, but in cells wave", dict(in_cells={"wave": range(6)})),
        ("damaged", dict(at_points={"wave": range(11)})),
        ("not among its 12", dict(cells=QUADS + 1, at_points={"wave": range(12)})),
        ("inverted", dict(points=folded, cells=TRIANGLES, kind=5, at_points={"wave": range(12)})),
    ):
        with pytest.raises(InputError, match=f"bad.vtu.*{message}"):
            read_runs([good, files.write_vtu(path, **options)], "wave")


def test_files_of_grids_are_told_from_those_of_meshes(tmp_path):
    files.write_netcdf(tmp_path / "grid.nc", {"x": 3}, {"x": (("x",), TIMES, {})})
    with h5py.File(tmp_path / "grid.h5", "w") as file:
        file["u"] = TIMES
    (tmp_path / "table.csv").write_text("x,y\n1,2\n")
    (tmp_path / "grid.xdmf").write_text('<Xdmf><Topology TopologyType="2DCoRectMesh"/></Xdmf>')
    names = ("grid.nc", "grid.h5", "table.csv", "missing.nc", "")
    assert not any(is_on_mesh(str(tmp_path / name)) for name in names)
    (tmp_path / "runs").mkdir()
    files.write_ugrid(tmp_path / "runs/a.nc")
    assert is_on_mesh(str(tmp_path / "runs")) and is_on_mesh(str(tmp_path / "runs/a.nc"))


@pytest.mark.parametrize("in_cells", [False, True])
@pytest.mark.parametrize("name", ["a.vtu", "a.pvd", "a.nc"])
def test_what_is_written_is_read_again(name, in_cells, tmp_path):
    cells = [[0, 1, 2, 6, 5, 4], *QUADS[2:5], *TRIANGLES[10:]]
    mesh = Mesh(POINTS + UTM + 0.001, cells, crs="EPSG:32632")
    times = None if name == "a.vtu" else TIMES
    places = mesh.centres if in_cells else mesh.points
    depth = np.where(places[:, 0] > UTM[0] + 2, np.nan, wave(places))
    write(tmp_path / name, mesh, lambda k: {"höhe <m>": depth + k, "v": places}, in_cells, times)
    runs = read_runs([tmp_path / name], ["höhe <m>", "v"])
    assert_array_equal(runs.mesh.points, mesh.points)
    assert_array_equal(runs.mesh.cells, mesh.cells)
    assert_array_equal(runs.t, times)
    last = runs.u[0] if times is None else runs.u[0][:, -1] - (2, 0, 0)
    assert_allclose(last, np.column_stack([depth, places]), rtol=1e-15)
    assert runs.in_cells == in_cells and runs.fields == ("höhe <m>", "v_x", "v_y")
    assert runs.mesh.crs == (mesh.crs if name == "a.nc" else None)
    if name == "a.nc":  # what QGIS needs, which takes a bare "seconds" for hours
        with h5py.File(tmp_path / name) as file:
            assert file["time"].attrs["units"].startswith(b"seconds since ")
            assert file["v_y"].attrs["long_name"] == b"v, y-component"
            assert file["projected_coordinate_system"].attrs["EPSG_code"] == b"EPSG:32632"


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a.nc").write_text("old")
    with pytest.raises(InputError, match="needs the name mesh2d for itself"):
        write(path, Mesh(POINTS, QUADS), lambda k: {"mesh2d": np.zeros(12)}, False)
    assert path.read_text() == "old" and len(list(tmp_path.iterdir())) == 1


def test_a_surface_table_may_have_been_through_a_spreadsheet(tmp_path):
    (path := tmp_path / "surface.csv").write_text("POINTID;X;Y;p;note;\n0;0;1;5;ok;\n1;2;3;6;;\n")
    stored = open_run(str(path))
    assert stored.block.points.tolist() == [[0, 1], [2, 3]] and list(stored.arrays) == ["p"]
    assert stored.read(["p"], 0)[0].tolist() == [5, 6]

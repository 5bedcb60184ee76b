"""Each format gives the mesh, the sides and the values that were put into it."""

import itertools
import os
import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dolfinx_repod import InputError, Mesh
from dolfinx_repod.io.meshes import is_on_mesh, library, read_runs
from tests.io import files
from tests.io.files import BOTTOM, POINTS, QUADS, TIMES, TRIANGLES, UTM, wave

pytest.importorskip("vtkmodules")


def as_set(facets):
    return set(map(frozenset, np.asarray(facets).tolist()))


def write_legacy(path):
    cells = files.as_text([4, *cell] for cell in QUADS)
    path.write_text(
        "# vtk DataFile Version 3.0\nplate\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 12 double\n"
        f"{files.as_text(files.lift(POINTS))}\nCELLS 6 30\n{cells}\nCELL_TYPES 6\n{'9 ' * 6}\n"
        f"POINT_DATA 12\nSCALARS wave double\nLOOKUP_TABLE default\n{files.as_text(wave(POINTS))}\n"
    )
    return path


def write_multiblock(path):
    files.write_vtu(path.parent / "parts/inside.vtu", at_points={"wave": wave(POINTS)})
    files.write_vtu(path.parent / "parts/rim.vtu", POINTS[3::-1], BOTTOM, 3)
    path.write_text(
        '<VTKFile><vtkMultiBlockDataSet><DataSet name="in" file="parts/inside.vtu"/><Block>'
        '<DataSet name="bottom" file="parts/rim.vtu"/></Block></vtkMultiBlockDataSet></VTKFile>'
    )
    return path


WRITERS = {
    "a.vtu": lambda path: files.write_vtu(path, at_points={"wave": wave(POINTS)}),
    "a.vtk": write_legacy,
    "a.vtm": write_multiblock,
    "a.cgns": files.write_cgns,
    "a.case": files.write_ensight,
    "a.exo": files.write_exodus,
    "a.slf": files.write_selafin,
    "a.sww": files.write_sww,
    "a.nc": files.write_ugrid,
    "a.p01.hdf": files.write_hecras,
    "a.su2": files.write_su2,
    "a.msh": files.write_msh,
}


@pytest.mark.parametrize("name", list(WRITERS)[:6])
def test_what_vtk_reads_keeps_its_order_sides_and_precision(name, tmp_path, capfd):
    runs = read_runs([WRITERS[name](tmp_path / name)])
    assert_array_equal(runs.mesh.points, POINTS + (UTM + 0.01) * (name == "a.exo"))
    assert_array_equal(runs.mesh.cells, QUADS)
    if name in ("a.case", "a.exo"):
        assert_array_equal(runs.t, TIMES)
        assert_array_equal(runs.u[0][..., 0], wave(POINTS[:, None], TIMES))
    else:
        assert runs.t is None
        assert_array_equal(runs.u[0], wave(POINTS)[:, None])
    if name not in ("a.vtu", "a.vtk"):
        assert as_set(runs.mesh.sides["bottom"]) == as_set(BOTTOM)
    assert runs.fields == ("wave",) and not runs.in_cells and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["a.su2", "a.msh"])
def test_a_mesher_s_file_has_named_sides_and_runs_no_script(name, tmp_path):
    script = f'Printf("ran") > "{tmp_path / "ran"}";\n'
    (tmp_path / f"{name}.opt").write_text(script)
    mesh = Mesh.read(WRITERS[name](tmp_path / name))
    assert_array_equal(mesh.points, POINTS)
    assert_array_equal(mesh.cells, QUADS)
    assert list(mesh.sides) == ["bottom"] and as_set(mesh.sides["bottom"]) == as_set(BOTTOM)
    (tmp_path / name).write_text(script)
    with pytest.raises(InputError, match="no mesh of"):
        Mesh.read(tmp_path / name)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("order, real", list(itertools.product("<>", ["f4", "f8"])))
def test_selafin_has_its_origin_in_any_precision_and_order_of_bytes(order, real, tmp_path):
    path = files.write_selafin(tmp_path / "result", order, real)
    path.write_bytes(path.read_bytes() + b"\n")
    runs = read_runs([path], ["water_depth", "VELOCITY"])
    assert_array_equal(runs.mesh.points, POINTS + UTM + 0.125)
    assert_array_equal(runs.mesh.cells, TRIANGLES)
    assert_array_equal(runs.u[0][..., 0], wave(POINTS[:, None], runs.t))
    assert_array_equal(runs.u[0][:, 1, 1:], POINTS)
    assert runs.fields[1:] == ("VELOCITY U", "VELOCITY V")


def test_sww_has_its_corner_zone_and_depth(tmp_path):
    runs = read_runs([files.write_sww(tmp_path / "a.sww")], ["depth", "momentum"])
    assert_array_equal(runs.mesh.points, POINTS + UTM)
    assert_array_equal(runs.u[0][..., 0], (wave(POINTS[:, None], TIMES) - 5).clip(0))
    assert runs.mesh.crs == "EPSG:32755" and runs.fields == ("depth", "xmomentum", "ymomentum")


def test_ugrid_has_mixed_cells_fills_and_seconds(tmp_path):
    runs = read_runs([path := files.write_ugrid(tmp_path / "a.nc")])
    level = np.arange(7)[:, None] + TIMES
    level[2, 0] = np.nan
    assert_array_equal(runs.u[0][..., 0], level)
    assert_allclose(runs.mesh.sizes, [1] * 5 + [0.5] * 2)
    assert_array_equal(runs.t, TIMES)
    assert runs.mesh.crs == "EPSG:28992" and runs.in_cells
    with pytest.raises(InputError, match="mesh2d_u1 is on the cells' edges; it has in cells mesh"):
        read_runs([path], "u1")


def test_hecras_loses_its_ghosts_and_has_no_level_where_it_is_dry(tmp_path):
    runs = read_runs([files.write_hecras(tmp_path / "a.p01.hdf")], ["Depth", "Water Surface"])
    depth = np.arange(6)[:, None] + TIMES
    assert_array_equal(runs.u[0], np.stack([depth, np.where(depth, depth + 7, np.nan)], -1))
    assert_array_equal(runs.mesh.points[runs.mesh.cells], POINTS[QUADS] + UTM)
    assert_array_equal(runs.t, TIMES)
    assert as_set(runs.mesh.sides["bottom"]) == as_set(BOTTOM) and "somewhere" in runs.mesh.crs


@pytest.mark.parametrize("layers", [1, 2])
def test_openfoam_is_flat_if_one_cell_thick_and_polyhedra_are_cut_up(layers, tmp_path):
    polygons = [[0, 1, 2, 6, 5, 4], *QUADS[2:]]  # the first has two hanging points
    points, cells = files.extrude(polygons, layers)
    files.write_openfoam(tmp_path, points, cells, lambda p: "rest" if p[1] else "bottom")
    runs = read_runs([tmp_path])
    mesh, (number, clock) = runs.mesh, np.moveaxis(runs.u[0][..., :2], -1, 0)
    assert mesh.dimension == len(runs.fields) == layers + 1
    assert_allclose(np.bincount(number[:, 0].astype(int), mesh.sizes), [2, 1, 1, 1, 1] * layers)
    assert (np.diff(number[:, 0]) >= 0).all() and (clock == TIMES).all()
    assert (
        len(mesh.sides["bottom"]) == 3 * layers and not mesh.points[mesh.sides["bottom"], 1].any()
    )
    whole = Mesh(mesh.points, mesh.cells, dimension=mesh.dimension).sides["boundary"]
    assert len(whole) == sum(map(len, mesh.sides.values()))


def test_pieces_become_one_mesh_without_their_ghosts(tmp_path):
    for k, rows in enumerate(([0, 1, 2, 3], [3, 4, 5, 0])):
        used, cells = np.unique(QUADS[rows], return_inverse=True)
        arrays = {"wave": wave(POINTS[used])}, {"vtkGhostType": [0, 0, 0, 1], "number": rows}
        files.write_vtu(tmp_path / f"a_{k}.vtu", POINTS[used], cells.reshape(4, 4), 9, *arrays)
    (tmp_path / "a.pvtu").write_text(
        """<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid GhostLevel="1">
        <PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>
        <PPointData><PDataArray type="Float64" Name="wave"/></PPointData>
        <PCellData><PDataArray type="UInt8" Name="vtkGhostType"/>
        <PDataArray type="Float64" Name="number"/></PCellData>
        <Piece Source="a_0.vtu"/><Piece Source="a_1.vtu"/></PUnstructuredGrid></VTKFile>"""
    )
    runs = read_runs([tmp_path], "wave")
    assert len(runs.mesh.points) == 12 and len(runs.mesh.sides["boundary"]) == 10
    assert_allclose(runs.u[0][:, 0], wave(runs.mesh.points))
    assert_array_equal(read_runs([tmp_path], "number").u[0][:, 0], range(6))
    os.remove(tmp_path / "a_1.vtu")
    with pytest.raises(InputError, match=r"a\.pvtu.*piece 1"):
        read_runs([tmp_path], "wave")


def test_the_two_faces_of_a_thin_wall_stay_apart(tmp_path):
    cells = QUADS.copy()
    cells[3, 0] = 12
    mesh = Mesh.read(files.write_vtu(tmp_path / "a.vtu", POINTS[[*range(12), 4]], cells))
    assert len(mesh.points) == 13 and len(mesh.sides["boundary"]) == 12


def test_a_mesh_in_x_and_z_keeps_those_components(tmp_path):
    points = files.lift(POINTS)[:, [0, 2, 1]]
    runs = read_runs([files.write_vtu(tmp_path / "a.vtu", points, at_points={"v": points})])
    assert runs.fields == ("v_x", "v_z")
    assert_array_equal(runs.u[0], runs.mesh.points)


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_file_is_refused_by_name(name, tmp_path, capfd):
    path = WRITERS[name](tmp_path / name)
    assert is_on_mesh(str(path))
    cut = {"a.case": tmp_path / "wave.2", "a.vtm": tmp_path / "parts/rim.vtu"}.get(name, path)
    data = cut.read_bytes()
    for share in (0, 0.1, 0.45, 0.7, 0.97):
        cut.write_bytes(data[: int(share * len(data))])
        with pytest.raises(InputError, match=rf"{path.name}|{cut.name}"):
            read_runs([path]).u[0] if name == "a.case" else Mesh.read(path)
    assert capfd.readouterr() == ("", "")


def test_a_crash_of_the_library_is_an_error_and_the_next_file_is_read(tmp_path, monkeypatch):
    path = files.write_vtu(tmp_path / "a.vtu")
    Mesh.read(path)
    child = library._children[os.getpid()]
    with monkeypatch.context() as patch, pytest.raises(InputError, match="a.vtu.*vtk crashed"):
        patch.setattr(child, "poll", lambda: child.send_signal(signal.SIGKILL) and None)
        patch.setattr(child, "send_signal", lambda number: os.kill(child.pid, number))
        Mesh.read(path)
    assert len(Mesh.read(path).cells) == 6


def test_a_missing_library_names_the_extra():
    with pytest.raises(ModuleNotFoundError, match="reading a.vtu needs absent, of the extra 'mesh"):
        library.call("a.vtu", "absent", "read")

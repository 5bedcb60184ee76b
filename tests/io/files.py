"""Small files in other programs' formats. All hold the rectangle [0, 3] x [0, 2] in six squares."""

import struct

import h5py
import numpy as np
from scipy.io import netcdf_file

POINTS = np.array([(x, y) for y in range(3) for x in range(4)], dtype=float)
QUADS = np.array([[k, k + 1, k + 5, k + 4] for k in (0, 1, 2, 4, 5, 6)])
TRIANGLES = QUADS[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
BOTTOM = np.array([[0, 1], [1, 2], [2, 3]])
TIMES = np.array([0.0, 30.0, 60.0])
UTM = np.array([512_345.0, 7_654_321.0])


def wave(places, t=0.0):
    """Linear, so that any rightly placed value is known exactly."""
    return 1 + places[..., 0] + 10 * places[..., 1] + t


def lift(points):
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def as_text(rows):
    return "\n".join(" ".join(map(str, np.atleast_1d(row))) for row in rows)


def write_vtu(path, points=POINTS, cells=QUADS, kind=9, at_points=None, in_cells=None):
    def array(name, values, kind="Float64"):
        width = np.shape(values)[1] if np.ndim(values) > 1 else 1
        tags = f'type="{kind}" Name="{name}" NumberOfComponents="{width}" format="ascii"'
        return f"<DataArray {tags}>{as_text(values)}</DataArray>"

    def arrays(named):
        kinds = {"vtkGhostType": "UInt8"}
        return "".join(array(n, v, kinds.get(n, "Float64")) for n, v in (named or {}).items())

    path.parent.mkdir(exist_ok=True)
    path.write_text(
        f"""<VTKFile type="UnstructuredGrid" version="1.0"><UnstructuredGrid>
        <Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">
        <Points>{array("Points", lift(points))}</Points><Cells>
        {array("connectivity", np.concatenate(cells), "Int64")}
        {array("offsets", np.cumsum([len(cell) for cell in cells]), "Int64")}
        {array("types", np.broadcast_to(kind, len(cells)), "UInt8")}</Cells>
        <PointData>{arrays(at_points)}</PointData><CellData>{arrays(in_cells)}</CellData>
        </Piece></UnstructuredGrid></VTKFile>"""
    )
    return path


def write_su2(path, points=POINTS, cells=QUADS, bottom=BOTTOM):
    rows = [as_text([9, *cell, k] for k, cell in enumerate(cells)), as_text(points)]
    path.write_text(
        f"% a plate\nNDIME= 2\nNELEM= {len(cells)}\n{rows[0]}\nNPOIN= {len(points)}\n{rows[1]}\n"
        f"NMARK= 1\nMARKER_TAG= bottom\nMARKER_ELEMS= 3\n{as_text([3, *e] for e in bottom)}\n"
    )
    return path


def write_msh(path):
    """Its nodes are numbered in tens."""
    nodes = as_text([str(10 * k + 10), *map(str, p)] for k, p in enumerate(lift(POINTS)))
    cells = [[1, 2, 7, 1, *(10 * e + 10)] for e in BOTTOM]
    cells += [[3, 2, 8, 1, *(10 * q + 10)] for q in QUADS]
    path.write_text(
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n1 7 "bottom"\n$EndPhysicalNames\n'
        f"$Nodes\n12\n{nodes}\n$EndNodes\n$Elements\n9\n"
        f"{as_text([k + 1, *cell] for k, cell in enumerate(cells))}\n$EndElements\n"
    )
    return path


def write_selafin(path, order=">", real="f4"):
    def record(data):
        return (size := struct.pack(f"{order}i", len(data))) + data + size

    def numbers(values, kind="i4"):
        return record(np.asarray(values, order + kind).tobytes())

    names = ["WATER DEPTH", "VELOCITY U", "VELOCITY V"]
    parts = [record(b"a title".ljust(80)), numbers([3, 0])]
    parts += [record(name.ljust(16).encode() + b"M".ljust(16)) for name in names]
    parts += [numbers([1, 0, *UTM, 0, 0, 0, 0, 0, 1]), numbers([2000, 1, 1, 0, 0, 0])]
    parts += [numbers([12, 12, 3, 1]), numbers(TRIANGLES + 1), numbers(np.zeros(12))]
    parts += [numbers(line + 0.125, real) for line in POINTS.T]
    for t in TIMES:
        parts += [numbers(line, real) for line in (t, wave(POINTS, t), *POINTS.T)]
    path.write_bytes(b"".join(parts))
    return path


def write_netcdf(path, sizes, variables, **attributes):
    with netcdf_file(path, "w") as file:
        for name, size in sizes.items():
            file.createDimension(name, size)
        for name, (dims, values, labels) in variables.items():
            values = np.asarray(values)
            one = file.createVariable(name, "i" if values.dtype.kind == "i" else "d", dims)
            one[...] = values
            one._attributes.update(labels)
        file._attributes.update(attributes)
    return path


def write_sww(path):
    place, stage = ("number_of_points",), wave(POINTS, TIMES[:, None])
    variables = dict(x=(place, POINTS[:, 0], {}), y=(place, POINTS[:, 1], {}))
    variables.update(elevation=(place, np.full(12, 5.0), {}), time=(("n",), TIMES, {}))
    variables.update(volumes=(("number_of_volumes", "corners"), TRIANGLES, {}))
    variables.update(
        {name: (("n", *place), stage, {}) for name in ("stage", "xmomentum", "ymomentum")}
    )
    sizes = dict(n=3, number_of_points=12, number_of_volumes=12, corners=3)
    corner = dict(xllcorner=UTM[0], yllcorner=UTM[1], zone=55, hemisphere="southern")
    return write_netcdf(path, sizes, variables, **corner)


def write_ugrid(path):
    """The last square is two triangles, the table is transposed, and a value is missing."""
    cells = np.vstack([QUADS[:5] + 1, np.pad(TRIANGLES[10:] + 1, ((0, 0), (0, 1)))])
    cells[cells == 0] = -999
    level = np.arange(7) + TIMES[:, None]
    level[0, 2] = -999
    topology = dict(cf_role="mesh_topology", node_coordinates="nx ny", face_dimension="face")
    topology.update(face_node_connectivity="corners", edge_dimension="edge")
    variables = dict(
        mesh2d=((), 0, topology),
        crs=((), 0, dict(epsg=28992)),
        nx=(("node",), POINTS[:, 0] + UTM[0], {}),
        ny=(("node",), POINTS[:, 1] + UTM[1], {}),
        corners=(("four", "face"), cells.T, dict(start_index=1, _FillValue=-999)),
        time=(("time",), TIMES / 60, dict(units="minutes since 2001-05-05")),
        mesh2d_s1=(("time", "face"), level, dict(_FillValue=-999.0)),
        mesh2d_u1=(("time", "edge"), np.zeros((3, 18)), {}),
    )
    return write_netcdf(path, dict(time=3, node=12, face=7, edge=18, four=4), variables)


def write_hecras(path):
    """With two ghosts, no depth, and a first cell that starts dry."""
    blocks = "Results/Unsteady/Output/Output Blocks/Base Output/Unsteady Time Series"
    ghosts = np.pad(BOTTOM[:2], ((0, 0), (0, 2)), constant_values=-1)
    with h5py.File(path, "w") as file:
        file.attrs["Projection"] = np.bytes_('PROJCS["somewhere"]')
        area = file.create_group("Geometry/2D Flow Areas/valley")
        area["Cells FacePoint Indexes"] = np.vstack([QUADS, ghosts])
        area["FacePoints Coordinate"] = POINTS + UTM
        area["Cells Minimum Elevation"] = [7.0] * 6 + [np.nan] * 2
        lines = file.create_group("Geometry/Boundary Condition Lines")
        lines["Attributes"] = np.array([("bottom", "valley")], [("Name", "S32"), ("SA-2D", "S16")])
        columns = [(name, "i4") for name in ("BC Line ID", "FP Start Index", "FP End Index")]
        lines["External Faces"] = np.array([(0, *edge) for edge in BOTTOM], columns)
        file[f"{blocks}/Time"] = TIMES / 86400
        file[f"{blocks}/2D Flow Areas/valley/Water Surface"] = 7 + np.arange(8) + TIMES[:, None]
    return path


def write_cgns(path):
    def add(parent, name, label, data=None):
        node = parent.create_group(name, track_order=True)
        if isinstance(data, str):
            data = np.frombuffer(data.encode(), "i1")
        data = None if data is None else np.asarray(data)
        kind = "MT" if data is None else dict(b="C1", f="R4", d="R8").get(data.dtype.char, "I4")
        for key, text, size in (("name", name, 33), ("label", label, 33), ("type", kind, 3)):
            node.attrs.create(key, text.encode(), dtype=f"S{size}")
        node.attrs["flags"] = np.array([1], "i4")
        if data is not None:
            node[" data"] = data.astype("i4") if kind == "I4" else data
        return node

    with h5py.File(path, "w", track_order=True) as file:
        for key, text in (("name", "HDF5 MotherNode"), ("label", "Root Node of HDF5 File")):
            file.attrs.create(key, text.encode(), dtype="S33")
        file.attrs.create("type", b"MT", dtype="S3")
        file[" format"] = np.frombuffer(b"IEEE_LITTLE_32\0", "i1")
        add(file, "CGNSLibraryVersion", "CGNSLibraryVersion_t", np.float32([3.4]))
        add(base := add(file, "Base", "CGNSBase_t", [2, 2]), "walls", "Family_t")
        zone = add(base, "Zone", "Zone_t", [[12], [6], [0]])
        add(zone, "ZoneType", "ZoneType_t", "Unstructured")
        grid = add(zone, "GridCoordinates", "GridCoordinates_t")
        for axis, line in zip("XY", POINTS.T):
            add(grid, f"Coordinate{axis}", "DataArray_t", line)
        for name, kind, span, rows in (("all", 7, [1, 6], QUADS), ("rim", 3, [7, 9], BOTTOM)):
            section = add(zone, name, "Elements_t", [kind, 0])
            add(section, "ElementRange", "IndexRange_t", span)
            add(section, "ElementConnectivity", "DataArray_t", rows.ravel() + 1)
        side = add(add(zone, "ZoneBC", "ZoneBC_t"), "bottom", "BC_t", "FamilySpecified")
        add(side, "FamilyName", "FamilyName_t", "walls")
        add(side, "GridLocation", "GridLocation_t", "EdgeCenter")
        add(side, "PointRange", "IndexRange_t", [[7], [9]])
        add(add(zone, "Flow", "FlowSolution_t"), "wave", "DataArray_t", wave(POINTS))
    return path


def write_exodus(path):
    """Two blocks of three squares, and a side set."""

    def text(name):
        return np.frombuffer(name.encode().ljust(33, b"\0"), "S1")[None]

    sizes = dict(time_step=None, len_string=33, len_name=33, len_line=81, four=4, num_dim=2)
    sizes.update(num_nodes=12, num_elem=6, num_el_blk=2, num_side_sets=1, num_side_ss1=3)
    sizes.update(num_el_in_blk1=3, num_el_in_blk2=3, num_nod_per_el1=4, num_nod_per_el2=4)
    with netcdf_file(path, "w", version=2) as file:
        for name, size in {**sizes, "num_nod_var": 1}.items():
            file.createDimension(name, size)
        file.api_version, file.version, file.title = np.float32(5.2), np.float32(5.2), "plate"
        file.floating_point_word_size, file.file_size = 8, 1

        def add(name, kind, dims, values, /, **attributes):
            variable = file.createVariable(name, kind, dims.split())
            variable[:] = values
            variable._attributes.update(attributes)

        add("time_whole", "d", "time_step", TIMES)
        for kind, dim, count in (("eb", "num_el_blk", 2), ("ss", "num_side_sets", 1)):
            add(f"{kind}_status", "i", dim, [1] * count)
            add(f"{kind}_prop1", "i", dim, range(1, count + 1), name="ID")
        for k, axis, line, cells in zip((1, 2), "xy", (POINTS + UTM + 0.01).T, np.split(QUADS, 2)):
            add(f"coord{axis}", "d", "num_nodes", line)
            dims = f"num_el_in_blk{k} num_nod_per_el{k}"
            add(f"connect{k}", "i", dims, cells + 1, elem_type="QUAD4")
        add("elem_ss1", "i", "num_side_ss1", [1, 2, 3])
        add("side_ss1", "i", "num_side_ss1", [1, 1, 1])
        add("ss_names", "c", "num_side_sets len_name", text("bottom"))
        add("name_nod_var", "c", "num_nod_var len_name", text("wave"))
        add("vals_nod_var1", "d", "time_step num_nodes", wave(POINTS, TIMES[:, None]))
    return path


def write_ensight(path):
    def part(number, name, points, kind, cells):
        rows = "\n".join("".join(f"{node + 1:10d}" for node in cell) for cell in cells)
        return (
            f"part\n{number:10d}\n{name}\ncoordinates\n{len(points):10d}\n"
            f"{column(lift(points).T.ravel())}{kind}\n{len(cells):10d}\n{rows}\n"
        )

    def column(values):
        return "".join(f"{value:12.5e}\n" for value in values)

    parts = part(1, "fluid", POINTS, "quad4", QUADS) + part(2, "bottom", POINTS[:4], "bar2", BOTTOM)
    path.with_suffix(".geo").write_text(f"a\nb\nnode id off\nelement id off\n{parts}")
    for k, t in enumerate(TIMES):
        values = f"wave\npart\n{1:10d}\ncoordinates\n{column(wave(POINTS, t))}"
        path.with_name(f"wave.{k}").write_text(values)
    path.write_text(
        f"FORMAT\ntype: ensight gold\nGEOMETRY\nmodel: {path.stem}.geo\nVARIABLE\n"
        "scalar per node: 1 wave wave.*\nTIME\ntime set: 1\nnumber of steps: 3\n"
        "filename start number: 0\nfilename increment: 1\ntime values: 0 30 60\n"
    )
    return path


def write_openfoam(folder, points, cells, patches):
    """`cells` lists each cell's faces, turned outwards. `patches` names one from its centre."""

    def put(name, kind, body):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        head = f"version 2.0; format ascii; class {kind}; object {name.split('/')[-1]};"
        (folder / name).write_text(f"FoamFile {{ {head} }}\n{body}\n")

    def listed(rows):
        return f"{len(rows)}\n(\n" + "\n".join(map(str, rows)) + "\n)"

    faces = {}
    for number, cell in enumerate(cells):
        for face in cell:
            faces.setdefault(frozenset(face), [face]).append(number)
    named = [("" if f[2:] else patches(points[list(f[0])].mean(0)), *f) for f in faces.values()]
    names, corners, owners = zip(*(row[:3] for row in sorted(named, key=lambda row: row[0])))
    put("constant/polyMesh/points", "vectorField", listed([f"({as_text([p])})" for p in points]))
    put(
        "constant/polyMesh/faces",
        "faceList",
        listed([f"{len(f)}({as_text([f])})" for f in corners]),
    )
    put("constant/polyMesh/owner", "labelList", listed(owners))
    put("constant/polyMesh/neighbour", "labelList", listed([f[3] for f in named if not f[0]]))
    sides = sorted(set(names) - {""})
    spans = [
        f"{n} {{ type wall; nFaces {names.count(n)}; startFace {names.index(n)}; }}" for n in sides
    ]
    put("constant/polyMesh/boundary", "polyBoundaryMesh", listed(spans))
    put("system/controlDict", "dictionary", "")
    rim = "boundaryField { " + "".join(f"{n} {{ type zeroGradient; }} " for n in sides) + "}"
    for t in TIMES:
        inside = listed([f"({k} {t} 0)" for k in range(len(cells))])
        body = f"dimensions [0 1 -1 0 0 0 0]; internalField nonuniform List<vector> {inside}; {rim}"
        put(f"{t:g}/U", "volVectorField", body)
    return folder


def extrude(polygons, layers):
    """The points and the cells' faces of prisms over the anticlockwise `polygons`."""
    points = np.concatenate([lift(POINTS) + (0, 0, z) for z in range(layers + 1)])
    cells = []
    for low in (np.add(polygon, 12 * z) for z in range(layers) for polygon in polygons):
        walls = [(a, b, b + 12, a + 12) for a, b in zip(low, np.roll(low, -1))]
        cells.append([low[::-1], low + 12, *walls])
    return points, cells

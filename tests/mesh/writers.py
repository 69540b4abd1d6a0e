"""Writes one mesh in every format, with the spellings that each format's manual allows.

Each writer takes a `Sample`, a folder and a `random.Random` that picks the spelling, and returns
the path. None of them uses heatrb.
"""

import base64
import itertools
import lzma
import struct
import zlib
from dataclasses import dataclass

import h5py
import lz4.block
import meshio
import netCDF4
import numpy as np
from scipy.spatial import Delaunay


@dataclass
class Sample:
    """Cells in the regions 1 and 2, and outer facets in the boundaries 3 and 4."""

    points: np.ndarray  # with three coordinates
    cells: np.ndarray
    regions: np.ndarray
    facets: np.ndarray
    boundaries: np.ndarray
    owners: np.ndarray  # the cell of each facet

    @property
    def dimension(self):
        return self.facets.shape[1]

    @property
    def parts(self):
        return [(self.facets, self.boundaries), (self.cells, self.regions)]

    def measures(self):
        """The measure of each group, by Gram's determinant."""
        found = {}
        for rows, tags in self.parts:
            edges = self.points[rows[:, 1:]] - self.points[rows[:, :1]]
            sizes = np.sqrt(np.linalg.det(edges @ edges.mT)) / [1, 1, 2, 6][edges.shape[1]]
            found |= {str(tag): sizes[tags == tag].sum() for tag in np.unique(tags)}
        return found

    def side(self, k, faces):
        """The place of facet k among its cell's faces, counted from 1."""
        listed = [set(self.cells[self.owners[k], list(face)]) for face in faces]
        return 1 + listed.index(set(self.facets[k]))


def random_sample(seed, dimension):
    rng = np.random.default_rng(seed)
    points = np.round(rng.uniform(-9, 9, (rng.integers(8, 16), dimension)), 3)  # fits 8 columns
    mesh = Delaunay(points)
    owners, opposite = np.nonzero(mesh.neighbors < 0)
    facets = np.array(
        [np.delete(mesh.simplices[c], k) for c, k in zip(owners, opposite, strict=True)]
    )
    regions, boundaries = (
        np.sort(np.append([first, first + 1], rng.integers(first, first + 2, count - 2)))
        for first, count in ((1, len(mesh.simplices)), (3, len(facets)))
    )
    points = np.pad(points, ((0, 0), (0, 3 - dimension)))
    return Sample(points, mesh.simplices.astype(int), regions, facets, boundaries, owners)


def _joined(rows, separator=" "):
    return "\n".join(separator.join(map(str, row)) for row in rows) + "\n"


def _save_text(path, text, pick):
    text = text.replace("\n", pick.choice(["\n", "\r\n"]))
    path.write_bytes(text.encode(pick.choice(["utf-8", "utf-8-sig", "utf-16"])))
    return path


def _by_meshio(sample, path, tag_name, **options):
    names = {2: "line", 3: "triangle", 4: "tetra"}
    cells = [(names[rows.shape[1]], rows) for rows, _ in sample.parts]
    data = {name: [tags for _, tags in sample.parts] for name in tag_name}
    meshio.Mesh(sample.points, cells, cell_data=data).write(path, **options)
    return path


def gmsh2(sample, folder, pick):
    tags, binary = ["gmsh:physical", "gmsh:geometrical"], pick.random() < 0.5
    return _by_meshio(sample, folder / "a.msh", tags, file_format="gmsh22", binary=binary)


def gmsh4(sample, folder, pick):
    d, count = sample.dimension, len(sample.points)
    groups = [(rows[tags == t], t) for rows, tags in sample.parts for t in np.unique(tags)]
    numbers, total = itertools.count(1), len(sample.cells) + len(sample.facets)
    text = "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n4\n"
    text += _joined([r.shape[1] - 1, t, f'"{t}{" " * pick.randrange(3)}"'] for r, t in groups)
    text += f"$EndPhysicalNames\n$Entities\n0 {'2 2 0' if d == 2 else '0 2 2'}\n"
    text += _joined([t, *[0] * 6, 1, t * pick.choice([1, -1]), 0] for _, t in groups)
    text += f"$EndEntities\n$Nodes\n1 {count} 1 {count}\n{d} 1 0 {count}\n"
    text += _joined([k + 1] for k in range(count)) + _joined(sample.points)
    text += f"$EndNodes\n$Elements\n4 {total} 1 {total}\n"
    for rows, tag in groups:
        text += f"{rows.shape[1] - 1} {tag} {[1, 2, 4][rows.shape[1] - 2]} {len(rows)}\n"
        text += _joined([next(numbers), *row] for row in rows + 1)
    return _save_text(folder / "a.msh", text + "$EndElements\n", pick)


def medit(sample, folder, pick):
    if pick.random() < 0.5:
        return _by_meshio(sample, folder / "a.meshb", ["medit:ref"])
    text = f"MeshVersionFormatted 2\nDimension 3\nVertices\n{len(sample.points)}\n"
    text += _joined([*point, 0] for point in sample.points)
    for rows, tags in sample.parts:
        text += f"{['Edges', 'Triangles', 'Tetrahedra'][rows.shape[1] - 2]} {len(rows)}\n"
        text += _joined(np.column_stack([rows + 1, tags]))
    return _save_text(folder / "a.mesh", text + "Corners 1 1\nEnd\n", pick)


def abaqus(sample, folder, pick):
    def short(word, least):
        word = word[: pick.randint(least, len(word))]
        return pick.choice([word, word.lower(), word.title()])

    def real(x):
        return pick.choice([repr(x), f"{x:.6E}", f"{x:.6E}".replace("E", "D")]) if x else ""

    is_shell = sample.dimension == 2 and pick.random() < 0.5
    kind = "S3" if is_shell else ["DC2D3", "DC3D4"][sample.dimension - 2]
    nodes = "*Node\n" + _joined(
        ([k + 1, *map(real, point)] for k, point in enumerate(sample.points.tolist())), ", "
    )
    elements = f"*{short('ELEMENT', 4)}, {short('TYPE', 1)}={kind}\n"
    elements += _joined(([k + 1, *row] for k, row in enumerate(sample.cells + 1)), ",")
    sets = ""
    for tag in (1, 2):
        members = 1 + np.flatnonzero(sample.regions == tag)
        sets += f"*{short('ELSET', 3)}, {short('ELSET', 1)} = G{tag}"
        if pick.random() < 0.5:
            sets += f", {short('GENERATE', 1)}\n{members[0]}, {members[-1]}{pick.choice(',  ')}\n"
        else:
            sets += "\n" + ", ".join(map(str, members)) + ",\n"
    text = "*Heading\n** a remark\n" + nodes + pick.choice([sets + elements, elements + sets])
    faces = [[(0, 1), (1, 2), (2, 0)], [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)]]
    letter, shift = pick.choice([("E", 0), ("S", 2)]) if is_shell else ("S", 0)
    for tag in (3, 4):
        text += f"*{short('SURFACE', 4)}, {short('NAME', 1)}=G{tag}, TYPE={short('ELEMENT', 2)}\n"
        for k in np.flatnonzero(sample.boundaries == tag):
            side = sample.side(k, faces[sample.dimension - 2]) + shift
            text += f"{sample.owners[k] + 1}, {letter}{side}\n"
    text += "*Material, name=m\n*Conduct\n1.\n*Step\n*Node Print\nNT\n*End Step\n"
    return _save_text(folder / "a.inp", text, pick)


def nastran(sample, folder, pick):
    cards = [["GRID", k + 1, "", *point] for k, point in enumerate(sample.points.tolist())]
    for rows, tags in sample.parts:
        name = ["CROD", "CTRIA3", "CTETRA"][rows.shape[1] - 2]
        cards += [[name, len(cards) + k, tags[k], *row] for k, row in enumerate(rows + 1)]
    lines, later = [], []
    for number, (name, *fields) in enumerate(cards):
        form = pick.choice(["free", "small", "large"])
        if form == "free":
            lines.append(",".join(map(str, [name, *fields])))
        elif form == "small":
            lines.append(f"{name:8}" + "".join(f"{field!s:>8}" for field in fields))
        else:
            wide = [f"{field!s:>16}" for field in [*fields, *[""] * 4]]
            lines.append(f"{name + '*':8}{''.join(wide[:4])}*A{number}")
            # A marked continuation need not follow its parent.
            pick.choice([lines, later]).append(f"{f'*A{number}':8}{''.join(wide[4:8])}")
    return _save_text(
        folder / "a.bdf", "\n".join(["BEGIN BULK", *lines, *later, "ENDDATA\n"]), pick
    )


def _vtk_arrays(sample):
    rows = [row for table, _ in sample.parts for row in table]
    kinds = np.array([{2: 3, 3: 5, 4: 10}[len(row)] for row in rows])
    ends, tags = np.cumsum([len(row) for row in rows]), np.append(sample.boundaries, sample.regions)
    return rows, kinds, ends, tags


def vtk(sample, folder, pick):
    binary, (rows, kinds, ends, tags) = pick.random() < 0.5, _vtk_arrays(sample)

    def array(heading, values, code):
        values = np.ravel(values)
        data = values.astype(">" + code).tobytes() if binary else _joined([values]).encode()
        return f"{heading}\n".encode() + data + b"\n"

    data = f"# vtk DataFile Version 5.1\n\n{'BINARY' if binary else 'ASCII'}\n".encode()
    data += array(
        f"DATASET UNSTRUCTURED_GRID\nPOINTS {len(sample.points)} double", sample.points, "f8"
    )
    data += pick.choice([b"", b"METADATA\nINFORMATION 1\nNAME L2_NORM_RANGE\nDATA 2 0 1\n\n"])
    if pick.random() < 0.5:
        data += array(f"CELLS {len(rows) + 1} {ends[-1]}\nOFFSETS vtktypeint64", [0, *ends], "i8")
        data += array("CONNECTIVITY vtktypeint32", np.concatenate(rows), "i4")
    else:
        listed = np.concatenate([[len(row), *row] for row in rows])
        data += array(f"CELLS {len(rows)} {len(listed)}", listed, "i4")
    data += array(f"CELL_TYPES {len(rows)}", kinds, "i4") + f"CELL_DATA {len(rows)}\n".encode()
    types = {"char": "i1", "unsigned_short": "u2", "int": "i4", "vtkIdType": "i4", "long": "i8"}
    name, code = pick.choice([*types.items(), ("vtktypeuint64", "u8"), ("double", "f8")])
    data += pick.choice(
        [
            array(f"SCALARS material {name}\nLOOKUP_TABLE default", tags, code),
            array(f"FIELD FieldData 1\nmaterial 1 {len(rows)} {name}", tags, code),
            array("COLOR_SCALARS material 1", tags if binary else tags / 255, "u1"),
        ]
    )
    (folder / "a.vtk").write_bytes(data)
    return folder / "a.vtk"


def vtu(sample, folder, pick):
    rows, kinds, ends, tags = _vtk_arrays(sample)
    form, order = pick.choice(["ascii", "binary", "base64", "raw"]), pick.choice("<>")
    packers = {"ZLib": zlib.compress, "LZMA": lzma.compress, "": None}
    packers["LZ4"] = lambda block: lz4.block.compress(block, store_size=False)
    packer, word, appended = pick.choice(list(packers)), pick.choice("IQ"), bytearray()

    def encoded(data):
        if not packer:
            parts = [struct.pack(order + word, len(data)) + data]
        else:
            blocks = [packers[packer](data[k : k + 64]) for k in range(0, len(data), 64)]
            header = [len(blocks), 64, len(data) % 64, *map(len, blocks)]
            parts = [struct.pack(order + word * len(header), *header), b"".join(blocks)]
        return b"".join(parts if form == "raw" else map(base64.b64encode, parts))

    def array(name, values, kind=None):
        kind = kind or pick.choice(["Int", "UInt"]) + pick.choice(["16", "32", "64"])
        values = np.ravel(values).astype(np.dtype(kind.lower()).newbyteorder(order))
        start = f'<DataArray type="{kind}" Name="{name}" '
        if form == "ascii":
            return f'{start}format="ascii">{_joined([values])}</DataArray>'
        if form == "binary":
            return f'{start}format="binary">\n{encoded(values.tobytes()).decode()}\n</DataArray>'
        offset = len(appended)
        appended.extend(encoded(values.tobytes()))
        return f'{start}format="appended" offset="{offset}"/>'

    text = f"""<VTKFile type="UnstructuredGrid" header_type="UInt{32 if word == "I" else 64}"
        byte_order="{"Little" if order == "<" else "Big"}Endian"
        {f'compressor="vtk{packer}DataCompressor"' if packer else ""}><UnstructuredGrid>
        <Piece NumberOfPoints="{len(sample.points)}" NumberOfCells="{len(rows)}">
        <Points>{array("Points", sample.points, "Float64")}</Points>
        <Cells>{array("connectivity", np.concatenate(rows))}{array("offsets", ends)}
        {array("types", kinds, "UInt8")}</Cells>
        <CellData>{array("MaterialIDs", tags)}</CellData></Piece></UnstructuredGrid>"""
    ending = b'<AppendedData encoding="%b">\n_%b\n</AppendedData>' % (form.encode(), appended)
    (folder / "a.vtu").write_bytes(text.encode() + (ending if appended else b"") + b"</VTKFile>")
    return folder / "a.vtu"


def xdmf(sample, folder, pick):
    """Write XDMF. The facets may go to facets.xdmf, with the points in another order."""
    names, in_hdf = itertools.count(), pick.random() < 0.5

    def item(values):
        start = f'<DataItem Dimensions="{" ".join(map(str, values.shape))}" '
        if not in_hdf:
            return f'{start}Format="XML">{_joined([values.ravel()])}</DataItem>'
        with h5py.File(folder / "a.h5", "a") as file:
            file[name := f"data{next(names)}"] = values
        return f'{start}Format="HDF">a.h5:/{name}</DataItem>'

    def grid(points, rows, tags):
        base, kind = pick.randrange(3), ["Polyline", "Triangle", "Tetrahedron"][rows.shape[1] - 2]
        kind, rows = pick.choice([(kind, rows + base), (kind, (rows + base).ravel())])
        layout, items = pick.choice(
            [("XYZ", [points]), ("XYZ", [points.ravel()]), ("X_Y_Z", points.T)]
        )
        return f"""<Grid><Geometry GeometryType="{layout}">{"".join(map(item, items))}</Geometry>
            <Topology TopologyType="{kind}" BaseOffset="{base}">{item(rows)}</Topology>
            <Attribute Name="{pick.choice(["f", "name_to_read"])}" Center="Cell">{item(tags)}
            </Attribute></Grid>"""

    grids = [grid(sample.points, sample.cells, sample.regions)]
    if pick.random() < 0.5:
        grids.append(grid(sample.points, sample.facets, sample.boundaries))
    else:
        other = grid(sample.points[::-1], len(sample.points) - 1 - sample.facets, sample.boundaries)
        (folder / "facets.xdmf").write_text(f"<Xdmf><Domain>{other}</Domain></Xdmf>")
    return _save_text(folder / "a.xdmf", f"<Xdmf><Domain>{''.join(grids)}</Domain></Xdmf>", pick)


def unv(sample, folder, pick):
    def dataset(number, body):
        return f"    -1\n{number:6}\n{body}    -1\n"

    def integers(*values):
        return "".join(f"{value:10}" for value in values) + "\n"

    letter, nodes, elements, groups, number = pick.choice("DE"), "", "", "", 0
    for k, point in enumerate(sample.points):
        nodes += integers(k + 1, 1, 1, 11) + "".join(f"{x:25.16E}" for x in point) + "\n"
    for rows, tags in sample.parts:
        size, labels = rows.shape[1], number + 1 + np.arange(len(rows))
        kind, number = pick.choice([[11, 21], [41, 91], [111]][size - 2]), labels[-1]
        for label, row in zip(labels, rows + 1, strict=True):
            elements += integers(label, kind, 2, 1, 7, size)
            if size == 2:
                elements += integers(0, 1, 1)
            elements += integers(*row)
        for tag in np.unique(tags):
            fields = [field for label in labels[tags == tag] for field in (8, label, 0, 0)]
            groups += integers(tag, *[0] * 6, len(fields) // 4) + f"{f'G{tag}':40}\n"
            groups += "".join(integers(*fields[k : k + 8]) for k in range(0, len(fields), 8))
    text = pick.choice(["", dataset(164, "         1  SI: Meter (newton)         2\n")])
    text += dataset(2411, nodes.replace("E", letter)) + dataset(2412, elements)
    return _save_text(folder / "a.unv", text + dataset(pick.choice([2467, 2477]), groups), pick)


def med(sample, folder, pick):
    with h5py.File(folder / "a.med", "w") as file:
        mesh = file.create_group("ENS_MAA/part")
        mesh.attrs["ESP"] = space = pick.choice([sample.dimension, 3])
        step = mesh.create_group("-0000000000000000001" * 2)
        step["NOE/COO"] = sample.points[:, :space].T.ravel()
        for rows, tags in sample.parts:
            kind = ["SE2", "TR3", "TE4"][rows.shape[1] - 2]
            step[f"MAI/{kind}/NOD"], step[f"MAI/{kind}/FAM"] = rows.T.ravel() + 1, -tags
        for tag in range(1, 5):
            family = file.create_group(f"FAS/part/ELEME/family {tag}")
            family.attrs["NUM"] = -tag
            name = f"G{tag}".encode().ljust(80, pick.choice([b" ", b"\0"]))
            family["GRO/NOM"] = np.frombuffer(name, "i1")
    return folder / "a.med"


def exodus(sample, folder, pick):
    d, form = sample.dimension, pick.choice(["NETCDF3_64BIT_OFFSET", "NETCDF4_CLASSIC"])
    sides = [[(0, 1), (1, 2), (2, 0)], [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)]][d - 2]
    with netCDF4.Dataset(folder / "a.e", "w", format=form) as file:

        def add(name, values, kind="i4"):
            axes = [f"{name}_{k}" for k in range(np.ndim(values))]
            for axis, size in zip(axes, np.shape(values), strict=True):
                file.createDimension(axis, size)
            file.createVariable(name, kind, axes)[:] = values
            return file[name]

        file.createDimension("num_nodes", len(sample.points))
        file.createDimension("num_dim", d)
        for axis in range(d):
            add(f"coord{'xyz'[axis]}", sample.points[:, axis], "f8")
        add("eb_prop1", [1, 2])
        add("ss_prop1", [3, 4])
        add("ss_names", np.array([b"G3", b"G4  "], "S33").view("S1").reshape(2, 33), "S1")
        kind = pick.choice([["TRI3", "tri"], ["TETRA", "TET4", "TETRA4"]][d - 2])
        for k in (1, 2):
            add(f"connect{k}", sample.cells[sample.regions == k] + 1).elem_type = kind
            members = np.flatnonzero(sample.boundaries == k + 2)
            add(f"elem_ss{k}", sample.owners[members] + 1)
            add(f"side_ss{k}", [sample.side(member, sides) for member in members])
    return folder / "a.e"


WRITERS = [gmsh2, gmsh4, medit, abaqus, nastran, vtk, vtu, xdmf, unv, med, exodus]

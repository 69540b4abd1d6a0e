"""Small mesh files. Each of `SQUARES` is the unit square in two triangles."""

from collections.abc import Callable
from typing import TypeAlias

from heatrb.mesh.mesh import Mesh

Read: TypeAlias = Callable[..., Mesh]

GMSH_2 = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
2
1 1 "base"
2 1 "béton armé"
$EndPhysicalNames
$Nodes
4
10 0 0 0
20 1 0 0
30 1 1 0
40 0 1 0
$EndNodes
$Elements
5
1 1 2 1 1 10 20
2 1 2 7 2 10 30
3 2 2 1 1 10 20 30
4 2 2 2 1 10 20 30
5 2 2 2 2 10 40 30
$EndElements
"""
GMSH_4 = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
2
1 1 "base"
2 1 "béton armé"
$EndPhysicalNames
$Entities
0 3 2 0
1 0 0 0 1 0 0 1 -1 0
2 0 0 0 1 1 0 1 7 0
3 0 0 0 0 1 0 0 0
1 0 0 0 1 1 0 2 1 2 0
2 0 0 0 1 1 0 1 2 0
$EndEntities
$Nodes
1 4 10 40
2 1 0 4
10 20 30 40
0 0 0  1 0 0  1 1 0  0 1 0
$EndNodes
$Elements
5 5 1 5
1 1 1 1
1 10 20
1 2 1 1
2 10 30
1 3 1 1
3 10 40
2 1 2 1
4 10 20 30
2 2 2 1
5 10 40 30
$EndElements
"""
ABAQUS = """*Heading
** température
*Part, name=Plate
*Node
10, 0., 0.
20, 1., 0.
30, 1.D0, 1.
40, , 1.
*Element,
 type=DC2D3
1, 10, 20, 30
2, 10, 30, 40
*Elset, elset=Steel, generate
1, 2, 1
*Nset, nset=Steel
10, 20, 30, 40
*End Part
*Assembly, name=Assembly
*Instance, name=Plate-1, part=Plate
*End Instance
*Elset, elset=_Base_S1, internal, instance=Plate-1
1,
*Surface, type=ELEMENT, name=Base
_base_s1, S1
*Nset, nset="Far side", instance=Plate-1
20, 30, 40
*End Assembly
"""
MEDIT = """MeshVersionFormatted 2 # température
Dimension
2
Vertices 4
0 0 0
1e0 0 0
1 1 0
0 1 0
Corners 1 1
Edges 1
1 2 1
Triangles 2
1 2 3 1
1 3 4 2
End
"""
NASTRAN = """$ température
BEGIN BULK
GRID    10              0.      0.      0.
GRID,20,,10.-1,0.,0.
GRID*   30                              1.D0            .1+1            *A
*A      0.
GRID\t40\t\t\t1.
CBAR    1       1       10      20      0.      0.      1.
CTRIA3  2       1       10      20      30      45.
CTRIA3,3,2,10,30,40
ENDDATA
"""
VTK = """# vtk DataFile Version 3.0
température
ASCII
DATASET UNSTRUCTURED_GRID
POINTS 4 double
0 0 0 1 0 0 1 1 0 0 1 0
CELLS 3 11
2 0 1
3 0 1 2
3 0 2 3
CELL_TYPES 3
3 5 5
CELL_DATA 3
SCALARS mat_id int
LOOKUP_TABLE default
1 1 2
"""
XDMF = """<?xml version="1.0" encoding="UTF-8"?>
<!-- température -->
<Xdmf Version="3.0" xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>
<Grid Name="mesh">
<Geometry><DataItem Dimensions="4 2">0 0 1 0 1 1 0 1</DataItem></Geometry>
<Topology TopologyType="Triangle"><DataItem Dimensions="2 3">0 1 2 0 2 3</DataItem></Topology>
<Attribute Name="MaterialIDs" Center="Cell"><DataItem>1 2</DataItem></Attribute>
</Grid>
<Grid Name="walls">
<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
<Topology TopologyType="PolyLine"><DataItem Dimensions="1 2">0 1</DataItem></Topology>
<Attribute Name="walls" Center="Cell"><DataItem>1</DataItem></Attribute>
</Grid>
</Domain></Xdmf>
"""

_NUMBERED = {"1": 0.5, "2": 0.5}, {"1": 1.0}
_PHYSICAL = {"béton armé": 0.5, "2": 1.0}, {"base": 1.0, "7": round(2**0.5, 9)}
SQUARES = {
    "gmsh2": (GMSH_2, _PHYSICAL),
    "gmsh4": (GMSH_4, _PHYSICAL),
    "abaqus": (ABAQUS, ({"Steel": 1.0}, {"Base": 1.0, "Far side": 2.0})),
    "medit": (MEDIT, _NUMBERED),
    "nastran": (NASTRAN, _NUMBERED),
    "vtk": (VTK, _NUMBERED),
    "xdmf": (XDMF, _NUMBERED),
}


def measures(mesh: Mesh) -> tuple[dict[str, float], dict[str, float]]:
    """The measures of the regions and of the boundaries, without round-off."""
    sizes = mesh.measures(mesh.cells)
    return (
        {name: round(sizes[cells].sum(), 9) for name, cells in mesh.regions.items()},
        {name: round(mesh.measures(rows).sum(), 9) for name, rows in mesh.boundaries.items()},
    )


def noted(mesh: Mesh, words: str) -> bool:
    return any(words in note for note in mesh.notes)

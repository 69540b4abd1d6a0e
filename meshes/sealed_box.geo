// A board with two chips on four posts in a sealed box, in millimetres. The walls are shells on
// their mid-surfaces, and their fronts look out. The air is not meshed.
SetFactory("OpenCASCADE");
e = 1e-3;

Box(1) = {10, 10, 11.5, 140, 90, 1.6};  // the board
Box(2) = {45, 42, 13.1, 25, 25, 2};     // the processor
Box(3) = {110, 30, 13.1, 12, 12, 3};    // the regulator
For i In {0:3}
  Box(4 + i) = {12 + 130 * (i % 2), 12 + 80 * Floor(i / 2), 0.75, 6, 6, 10.75};
EndFor
Box(8) = {0.75, 0.75, 0.75, 158.5, 108.5, 48.5};
Coherence;
air() = Volume{:};
air() -= {1:7};
walls() = CombinedBoundary{Volume{:};};
Delete{Volume{air()};}

// Turn the faces whose normals look in, which have negative numbers.
For i In {0:#walls() - 1}
  If (walls(i) < 0)
    ReverseMesh Surface{-walls(i)};
  EndIf
EndFor
walls() = Abs(walls());
lid() = Surface In BoundingBox{0, 0, 49.25 - e, 160, 110, 50};
floor() = Surface In BoundingBox{0, 0, 0, 160, 110, 0.75 + e};
sides() = walls();
sides() -= {lid(), floor()};
inner() = Abs(CombinedBoundary{Volume{1:7};});
inner() -= walls();

MeshSize{:} = 20;
MeshSize{PointsOf{Volume{1};}} = 10;
MeshSize{PointsOf{Volume{2:7};}} = 6;

Physical Volume("board") = {1};
Physical Volume("processor") = {2};
Physical Volume("regulator") = {3};
Physical Volume("posts") = {4:7};
Physical Surface("lid") = lid();
Physical Surface("sides") = sides();
Physical Surface("floor") = floor();
Physical Surface("parts") = inner();

// Two dies on a ceramic substrate and a baseplate, over a liquid cold plate, in millimetres.
SetFactory("OpenCASCADE");
e = 1e-3;

Box(11) = {-40, -25, -10, 80, 50, 10};
Box(12) = {-40, -15, -7, 80, 30, 4};  // the coolant's channel
BooleanDifference(1) = {Volume{11}; Delete;}{Volume{12}; Delete;};
Box(2) = {-30, -20, 0, 60, 40, 3};
Box(3) = {-20, -12, 3, 40, 24, 0.2};
Box(4) = {-20, -12, 3.2, 40, 24, 0.3};
Box(5) = {-21, -13, 3.5, 42, 26, 0.38};
Box(6) = {-20, -12, 3.88, 40, 24, 0.3};
Box(7) = {-14, -5, 4.18, 10, 10, 0.08};
Box(8) = {-14, -5, 4.26, 10, 10, 0.15};
Box(9) = {5, -3.5, 4.18, 7, 7, 0.08};
Box(10) = {5, -3.5, 4.26, 7, 7, 0.15};
Coherence;

MeshSize{:} = 8;
MeshSize{PointsOf{Volume{3:6};}} = 4;
MeshSize{PointsOf{Volume{7:10};}} = 2;

Physical Volume("plate") = {1};
Physical Volume("base") = {2};
Physical Volume("solder") = {3};
Physical Volume("copper") = {4, 6};
Physical Volume("ceramic") = {5};
Physical Volume("igbt_solder") = {7};
Physical Volume("igbt") = {8};
Physical Volume("diode_solder") = {9};
Physical Volume("diode") = {10};
Physical Surface("wet") = Surface In BoundingBox{-40 - e, -15 - e, -7 - e, 40 + e, 15 + e, -3 + e};

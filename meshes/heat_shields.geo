// A crucible inside two heat shields and a vessel, in millimetres. x is the radius and y the axis.
// The shields and the vessel are lines, whose fronts look out. The shields' lids have a sight hole.
Point(1) = {0, 0, 0, 6};
Point(2) = {30, 0, 0, 4};
Point(3) = {30, 60, 0, 4};
Point(4) = {0, 60, 0, 4};
For k In {1:4}
  Line(k) = {k, k % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

gaps() = {12, 18, 45};
holes() = {8, 8, 0};
For k In {1:3}
  gap = gaps(k - 1);
  Point(10 * k) = {0, -gap, 0, gap / 2};
  Point(10 * k + 1) = {30 + gap, -gap, 0, gap / 2};
  Point(10 * k + 2) = {30 + gap, 60 + gap, 0, gap / 2};
  Point(10 * k + 3) = {holes(k - 1), 60 + gap, 0, gap / 6};
  For j In {0:2}
    Line(10 * k + j) = {10 * k + j, 10 * k + j + 1};
  EndFor
EndFor

Physical Surface("crucible") = {1};
Physical Curve("skin") = {1:3};
Physical Curve("inner_shield") = {10:12};
Physical Curve("outer_shield") = {20:22};
Physical Curve("vessel") = {30:32};

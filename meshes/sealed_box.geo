// A board with two chips on four posts in a sealed box, in millimetres. The walls are shells on
// their mid-surfaces, and their fronts look out. The air is not meshed.
e = 1e-3;

// The curve loop of the rectangle `at` = {x, y, z, width, depth, mesh size}. It runs anticlockwise.
Macro Outline
  p = newp;
  c = newc;
  For j In {0:3}
    Point(p + j) = {at(0) + at(3) * (j == 1 || j == 2), at(1) + at(4) * (j > 1), at(2), at(5)};
  EndFor
  For j In {0:3}
    Line(c + j) = {p + j, p + (j + 1) % 4};
  EndFor
  Curve Loop(loop) = {c:c + 3};
Return

// The temperature's gradient has no bound at the edges of the chips and the posts. So on the top
// of the board, narrow frames lie on both sides of each edge. Surface 10 n + k is the kth of part n.
offsets() = {-1.5, -0.25, 0, 0.25, 1.5, 6};
lefts() = {45, 110, 12, 142, 12, 142};
fronts() = {42, 30, 12, 12, 92, 92};
widths() = {25, 12, 6, 6, 6, 6};
For n In {1:6}
  For k In {0:(n < 3 ? 5 : 3)}
    out = n < 3 ? offsets(k) : 0.6 * (k - 2) * (k == 0 ? 1.5 : 1);
    width = widths(n - 1) + 2 * out;
    size = width / (n < 3 ? 3 : 1) + 0.01;
    at() = {lefts(n - 1) - out, fronts(n - 1) - out, 13.1, width, width, size};
    loop = 10 * n + k;
    Call Outline;
    If (k == 0)
      Plane Surface(loop) = {loop};
    Else
      Plane Surface(loop) = {loop, loop - 1};
    EndIf
  EndFor
EndFor
loop = 70; at() = {10, 10, 13.1, 140, 90, 13}; Call Outline;
Plane Surface(70) = {70, 15, 25, 33, 43, 53, 63};

// The board conducts poorly across itself, so its outer layers are thin.
Extrude{0, 0, -1.6}{Surface{:}; Layers{{1, 1, 1, 1, 1, 1}, {0.025, 0.12, 0.4, 0.77, 0.95, 1}};}
Extrude{0, 0, 2}{Surface{10:12}; Layers{{1, 1}, {0.15, 1}};}
Extrude{0, 0, 3}{Surface{20:22}; Layers{{1, 1}, {0.1, 1}};}
feet() = {};
For n In {2:5}
  x = lefts(n); y = fronts(n);
  under() = Surface In BoundingBox{x - e, y - e, 11.5 - e, x + 6 + e, y + 6 + e, 11.5 + e};
  Extrude{0, 0, -10.75}{Surface{under()}; Layers{1};}
  foot() = Surface In BoundingBox{x - e, y - e, 0, x + 6 + e, y + 6 + e, 1};
  feet() += foot();
  holes(n - 2) = newll;
  Curve Loop(holes(n - 2)) = CombinedBoundary{Surface{foot()};};
EndFor
parts() = Abs(CombinedBoundary{Volume{:};});
parts() -= feet();

loop = newll; at() = {0.75, 0.75, 0.75, 158.5, 108.5, 25}; Call Outline;
floor = news;
Plane Surface(floor) = {loop, holes()};
For k In {0:3}
  side() = Extrude{0, 0, 48.5}{Curve{c + k};};
  eaves(k) = side(0);
  sides(k) = side(1);
EndFor
loop = newll;
Curve Loop(loop) = eaves();
lid = news;
Plane Surface(lid) = {loop};
ReverseMesh Surface{floor};

Physical Volume("board") = Volume In BoundingBox{0, 0, 11.5 - e, 160, 110, 13.1 + e};
Physical Volume("processor") = Volume In BoundingBox{0, 0, 13.1 - e, 80, 110, 20};
Physical Volume("regulator") = Volume In BoundingBox{80, 0, 13.1 - e, 160, 110, 20};
Physical Volume("posts") = Volume In BoundingBox{0, 0, 0, 160, 110, 11.5 + e};
Physical Surface("lid") = {lid};
Physical Surface("sides") = sides();
Physical Surface("floor") = {floor, feet()};
Physical Surface("parts") = parts();

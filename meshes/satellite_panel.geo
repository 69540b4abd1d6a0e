// A small satellite's panel with a battery and its heater, in millimetres.
SetFactory("OpenCASCADE");
e = 1e-3;

Rectangle(1) = {0, 0, 0, 100, 100};
Rectangle(2) = {30, 20, 0, 40, 60};
Rectangle(3) = {35, 25, 0, 30, 15};
Coherence;
MeshSize{:} = 8;

battery() = Surface In BoundingBox{30 - e, 20 - e, -e, 70 + e, 80 + e, e};
panel() = Surface{:};
panel() -= battery();
battery() -= {3};
Physical Surface("panel") = panel();
Physical Surface("battery") = battery();
Physical Surface("heater") = {3};

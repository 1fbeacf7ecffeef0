Point(1) = {0, 0, 0}; a() = Extrude {10, 0, 0} { Point{1}; Layers{2}; };
a() = Extrude {0, 10, 0} { Curve{a(1)}; Layers{2}; };
Physical Surface("body") = {a(1)}; rest() = Curve{:};
f() = Curve In BoundingBox{0 - 1e-4, -1, -1, 0 + 1e-4, 11, 11}; rest() -= f();
Physical Curve("left") = {f()};
f() = Curve In BoundingBox{10 - 1e-4, -1, -1, 10 + 1e-4, 11, 11}; rest() -= f();
Physical Curve("right") = {f()};
Physical Curve("rest") = {rest()};

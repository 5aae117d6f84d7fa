// The source of bracket.msh:  gmsh -2 bracket.geo
h = 0.006;
Point(1) = {0, 0, 0, h / 3};       Point(2) = {0.12, 0, 0, h};
Point(3) = {0.12, 0.05, 0, h};  Point(4) = {0.05, 0.05, 0, h / 15};
Point(5) = {0.05, 0.12, 0, h};  Point(6) = {0, 0.12, 0, h / 5};
Point(7) = {0, 0.05, 0, h};
Point(8) = {0.025, 0.025, 0, h};
Point(9) = {0.033, 0.025, 0, h / 2};  Point(10) = {0.017, 0.025, 0, h / 2};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 5};
Line(5) = {5, 6};  Line(6) = {6, 7};  Line(7) = {7, 1};  Line(8) = {4, 7};
Circle(9) = {9, 8, 10};  Circle(10) = {10, 8, 9};
Curve Loop(1) = {1, 2, 3, 8, 7};  Curve Loop(2) = {9, 10};  Curve Loop(3) = {4, 5, 6, -8};
Plane Surface(1) = {1, 2};  Plane Surface(2) = {3};

Physical Surface("foot") = {1};
Physical Surface("arm") = {2};
Physical Curve("sole") = {1};
Physical Curve("back") = {6, 7};
Physical Curve("top") = {5};
Physical Curve("bolt") = {9, 10};

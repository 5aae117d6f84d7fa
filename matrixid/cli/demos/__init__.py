"""Small problems that make their own data.

Each has a problem file, perhaps a mesh, and a module with the `truth`. Those with point sensors
also have a `layout`: tables of wells and of reading places, by file name.
"""

DEMOS = {
    "plate": "A composite plate heated six ways, seen by a thermal camera",
    "bracket": "A gmsh mesh of two parts, with thermocouples and 95% intervals",
    "aquifer": "Twelve pumping tests in an aquifer with a buried channel",
    "tank": "A water tank with two objects, seen by 16 electrodes on its wall",
    "block": "A 3D block of twisted fibres, with all six entries of Q",
}

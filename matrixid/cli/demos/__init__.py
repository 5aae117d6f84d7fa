"""Small problems that make their own data.

Each has a problem file, perhaps a mesh, and a module with the `truth`. The module may also have:

- `PARAMETERS`, the true values of those that the problem file only guesses;
- `layout()`, the files that say where and when to read, by name: tables, or the array of a film;
- `record(u)`, the same for the simulated values, in place of a plain `readings.csv`.
"""

DEMOS = {
    "plate": "A composite plate heated six ways, seen by a thermal camera",
    "bracket": "A gmsh mesh of two parts, with thermocouples and 95% intervals",
    "aquifer": "Twelve pumping tests in an aquifer with a buried channel",
    "tank": "A water tank with two objects, seen by 16 electrodes on its wall",
    "block": "A 3D block of twisted fibres, with all six entries of Q",
    "pumping-test": "A logger file of drawdowns: the transmissivity tensor and the storativity",
    "laser-spot": "An infrared film of a sheet under a laser of unknown power",
    "battery": "A 3D battery cell with a heater and logged thermocouples",
}

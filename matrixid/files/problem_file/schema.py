"""Every key of the problem file. Run as a module, it prints the JSON Schema for editors.

A type's title is what a message asks for. `matrixid.problem` checks what the values mean.
"""

# mypy: disable-error-code="valid-type, misc, operator"
import json
from datetime import date, datetime, time
from typing import Annotated, Any

from pydantic import ConfigDict, Field, TypeAdapter, with_config
from typing_extensions import TypedDict

from matrixid.files.tables.headers import ALIASES
from matrixid.problem import Coefficient, Data, Parameter, Penalty, Problem, Solver
from matrixid.problem.checks import choices


def _kind(base: Any, title: str, **limits: Any) -> Any:
    return Annotated[base, Field(title=title, **limits)]


def _text(title: str) -> Any:
    return _kind(str, title, pattern=r"\S")


def _list(entry: Any, title: str, least: int = 0, most: int | None = None) -> Any:
    return _kind(list[entry], title, min_length=least, max_length=most)


def _word(description: type, key: str) -> Any:
    """The description refuses other words, and offers the nearest."""
    words = list(filter(None, choices(description)[key]))
    return _kind(str, "a name in quotes", json_schema_extra={"enum": words})


def _table(title: str, /, **keys: tuple[Any, str]) -> Any:
    fields = {k: Annotated[kind, Field(description=text)] for k, (kind, text) in keys.items()}
    table = TypedDict(title, fields, total=False)
    return with_config(ConfigDict(extra="forbid", strict=True))(table)


NUMBER = _kind(float, "a number", gt=-1e300, lt=1e300)
POSITIVE = _kind(float, "a positive number", gt=0, lt=1e300)
COUNT = _kind(float, "a whole number above 0", gt=0, lt=1e300, multiple_of=1)
WHOLE, TRUTH = _kind(int, "a whole number", gt=-(10**18), lt=10**18), _kind(bool, "true or false")
NAME, PATH = _text("a name in quotes"), _text("a path in quotes")
POINT, PAIR = _list(NUMBER, "a point such as [0.2, 0.3]", 2, 3), _list(NUMBER, "[x, y]", 2, 2)
TIME = _kind(float, "a time") | _kind(datetime | date | time | NAME, "a date")
FORMULA = NUMBER | _text("an expression in quotes")
TENSOR = NUMBER | _list(POINT, "a matrix such as [[2, 0], [0, 1]]", 2, 3) | _text("a result file")
TERM = NUMBER | _text("an expression in m")
TABLE = _table(
    "Table",
    file=(PATH, "A table with positions, or a log with a column t."),
    column=(NAME, "A column's name, or an expression of columns."),
)
FIELD = FORMULA | TABLE
BOUNDARY = _table(
    "Boundary",
    where=(_text('"all", a group or a condition in quotes') | WHOLE | TABLE, 'Default: "all".'),
    value=(FIELD, 'A fixed u (Dirichlet). "data" takes it from the readings.'),
    flux=(FIELD, "The inflow per area (Neumann)."),
    power=(FIELD, "The total inflow, in place of flux."),
    transfer=(FIELD, "Adds the inflow transfer · (ambient − u) (Robin)."),
    ambient=(FIELD, "Default: that of [equation]."),
)
WELL = _table(
    "Well",
    at=(POINT, "Its position."),
    rate=(FIELD, "What it adds per unit of time."),
    start=(TIME, "When it starts. Default: 0."),
    stop=(TIME, "When it stops. Default: never."),
    radius=(POSITIVE, "With it, a reading at the well is fitted."),
    resistance=(FORMULA, "A reading at the well is u at its wall + resistance · rate."),
)
_STEPS = _table("Steps", start=(NUMBER, "The first time."), step=(POSITIVE, "Between frames."))
_COLUMNS = {role: (_kind(str, "a header in quotes"), f"The header of {role}.") for role in ALIASES}
#: The keys of [data] that an experiment may give for its own files.
_READING = {
    "columns": (_table("Columns", **_COLUMNS), "The headers of your tables."),
    "sensors": (PATH, "A table name,x,y[,z], for readings with a column for each sensor."),
    "missing": (NUMBER | NAME | _list(NUMBER | str, "a list"), 'What stands for "no value".'),
    "start": (TIME, "The date and clock time of t = 0."),
    "date_format": (NAME, 'Such as "%d/%m/%Y %H:%M".'),
    "extent": (_list(PAIR, "two corners such as [[0, 0], [4, 3]]", 2, 2), "An image's edges."),
    "times": (_list(NUMBER, "a list of times") | _STEPS, "Those of a film's frames."),
    "face": (NAME | WHOLE, "The flat face of a 3D body that an image shows."),
}
_CENTRE = (PAIR, "Default: [0, 0].")
_DISC = _table("Disc", centre=_CENTRE, center=_CENTRE, radius=(POSITIVE, "Its radius."))
MESH = _table(
    "Mesh",
    file=(PATH, "A mesh file."),
    zones=(NAME | _list(NAME, "a list of group names"), "The cell array or groups of the zones."),
    box=(_list(POINT, "two corners such as [[0, 0], [1, 1]]", 2, 2), "A rectangle or a brick."),
    cells=(_list(COUNT, "a count for each axis", 2, 3) | COUNT, "Makes a box's mesh regular."),
    disc=(_DISC, "A disc."),
    polygon=(_list(PAIR, "corners such as [[0, 0], [4, 0], [2, 3]]"), "A polygon."),
    unbounded=(_word(Problem, "unbounded"), "Open ground, with no outer boundary."),
    size=(POSITIVE, "The longest edge."),
    reach=(POSITIVE, "How far an unbounded mesh extends, in sizes of the survey."),
    axisymmetric=(TRUTH, "Whether x is the radius and y the axis of a body of revolution."),
)
EQUATION = _table(
    "Equation",
    storage=(FIELD, "ρc, or storativity. It makes the problem transient."),
    reaction=(FIELD, "Adds the loss reaction · (u − ambient)."),
    ambient=(FIELD, "Default: 0."),
    initial=(FIELD, 'u at t = 0, or "steady". Default: ambient.'),
)
PARAMETER = _table(
    "Parameter",
    guess=(NUMBER, "Where to start."),
    sigma=(POSITIVE, "How well the guess is known. Without it, the parameter stays positive."),
    per=(_word(Parameter, "per"), "What has a value of its own."),
)
COEFFICIENT = _table(
    "Coefficient",
    kind=(_word(Coefficient, "kind"), "Which entries of Q are free."),
    per=(_word(Coefficient, "per"), "What has a Q of its own."),
    bounds=(_list(float, "[low, high]", 2, 2), "Limits of Q's eigenvalues."),
    measured=(PATH, "Values of Q: x,y[,z], q or q11,q12,…, and sigma of the logarithm."),
    prior=(TENSOR, "Default: the uniform fit."),
    axis=(_list(FORMULA, "a vector such as [0, 0, 1]", 2, 3), "Of a transverse or laminate Q."),
)
_AUTO = POSITIVE | _text('"auto"')
PENALTY = _table(
    "Penalty",
    kind=(_word(Penalty, "kind"), "The regularisation."),
    scale=(_word(Penalty, "scale"), "Whether it measures log Q or Q."),
    weight=(NUMBER | _text('"auto" or "a-priori"'), 'Default: "auto".'),
    smoothness=(_AUTO, "ν of a Matérn prior."),
    length=(_AUTO | _list(POSITIVE, "a length for each axis", 2, 3), "Its correlation length."),
    sigma=(_AUTO, "Its standard deviation of log Q."),
)
SOLVER = _table(
    "Solver",
    method=(_word(Solver, "method"), "The optimiser."),
    max_iterations=(COUNT, "The most steps."),
    tolerance=(POSITIVE, "When to stop."),
    petsc=(
        _kind(dict[str, _kind(str, "text") | NUMBER | TRUTH], "a table"),
        "Options for the state's KSP.",
    ),
    start=(TENSOR, "The first Q. Default: the prior."),
    anchor=(TENSOR, "The relaxed gradient method's Q*."),
    **dict.fromkeys(("alpha", "beta", "gamma"), (TERM, "A relaxed gradient method's sequence.")),
)
DATA = _table(
    "Data",
    file=(PATH, "The readings."),
    wells=(PATH, "A table of wells."),
    noise=(NUMBER | _text('a share such as "1%"'), "A standard deviation. Default: estimated."),
    loss=(_word(Data, "loss"), '"robust" limits the pull of outliers.'),
    offsets=(_word(Data, "offsets"), "What has an unknown constant added to its readings."),
    window=(_list(TIME, "[from, to]", 2, 2), "The times to fit."),
    extend=(TRUTH, "Extend readings on a part of the body to a full field."),
    **_READING,
)
_BOUNDARIES = (list[BOUNDARY] | BOUNDARY, "Later ones override earlier ones.")
EXPERIMENT = _table(
    "Experiment",
    name=(NAME | WHOLE, "Its name in the tables."),
    source=(FIELD, "The inflow per volume."),
    initial=(FIELD, "Overrides that of [equation]."),
    wells=(list[WELL] | WELL, "Point sources."),
    boundary=_BOUNDARIES,
    data=(PATH, "Its own readings."),
    **_READING,
)
SCHEMA: TypeAdapter = TypeAdapter(
    _table(
        "Problem",
        mesh=(MESH, "The body."),
        equation=(EQUATION, "The terms beside diffusion."),
        parameters=(_kind(dict[str, NUMBER | PARAMETER], "a table"), "Unknowns and constants."),
        coefficient=(COEFFICIENT, "What is known of Q."),
        penalty=(PENALTY, "The regularisation of Q."),
        solver=(SOLVER, "How to iterate."),
        boundary=_BOUNDARIES,
        data=(DATA, "The readings."),
        experiment=(list[EXPERIMENT] | EXPERIMENT, "Sources with their readings."),
    )
)

if __name__ == "__main__":
    print(json.dumps(SCHEMA.json_schema(), indent=1))

"""What a column's header says: its role and its unit."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice

from matrixid.errors import Caution, InputError, suggest

AXES = ("x", "y", "z")
REFERENCES = ("x_ref", "y_ref", "z_ref")
_AXIS_NAMES = (
    "{0}coord {0}coordinate coord{0} {0}pos {0}position pos{0} position{0} {0}location points{1}"
)
#: The usual names for each role, in lower case and without spaces or punctuation.
ALIASES = {
    "x": f"{_AXIS_NAMES.format('x', 0)} easting east",
    "y": f"{_AXIS_NAMES.format('y', 1)} northing north",
    "z": _AXIS_NAMES.format("z", 2),
    **{f"{axis}_ref": f"ref{axis} {axis}reference" for axis in AXES},
    "u": "value head hydraulichead drawdown temperature temp voltage potential pressure reading",
    "experiment": "exp experimentname experimentid test",
    "sigma": "σ std sd stdev stddev standarddeviation uncertainty",
    "baseline": "",
    "t": "time times timestamp datetime dateandtime date&time elapsed elapsedtime timeelapsed "
    "seconds minutes hours days clock zeit uhrzeit zeitstempel datumzeit datumuhrzeit",
    "date": "datum",
    "sensor": "name sensorname sensorid id channel well piezometer",
    "valid": "vtkvalidpointmask",
    "rate": "flowrate pumpingrate current power",
    "start": "begin tstart starttime",
    "stop": "end tstop tend stoptime endtime",
    "radius": "rw wellradius",
    "resistance": "",
}
_UNIT_NAMES = {
    "m": "meter meters metre metres M",
    "mm": "millimeter millimeters millimetre millimetres MM",
    "cm": "centimeter centimeters centimetre centimetres CM",
    "km": "KM",
    "µm": "um μm micron microns",
    "nm": "",
    "ft": "feet foot FT",
    "in": "inch inches",
}
_TIME_NAMES = {
    "s": "S sec secs second seconds Seconds",
    "ms": "msec",
    "min": "Min MIN mins minute minutes Minutes",
    "h": "H hr hrs hour hours Hours",
    "d": "D day days Days",
}
LENGTHS, DURATIONS = set(_UNIT_NAMES), set(_TIME_NAMES)
_UNIT_NAMES |= {**_TIME_NAMES, "°C": "C c degC degc °c ºC oC celsius Celsius"}
_UNITS = {name: unit for unit, names in _UNIT_NAMES.items() for name in [unit, *names.split()]}
_SUFFIXES = {name for name, unit in _UNITS.items() if unit not in DURATIONS}
_SUFFIXES |= {"K", "k", "V", "v", "mV", "mv", "Pa", "kPa", "bar", "A", "mA", "W", "m3s"}
_TIMED = {name for role in ("t", "start", "stop") for name in (role, *ALIASES[role].split())}
_KNOWN = {name for role, names in ALIASES.items() if role != "u" for name in (role, *names.split())}
_COUNTER = re.compile(
    r"^(?:#|[ijkn]|unnamed.*|point|station|electrode|probe|row|record|zone|layer|run)$|^vtk"
    r"|(?:^|[\W_])(?:no|nr|num|number|id|index|node|count|mask|flag|quality)\b"
)
_MASK = re.compile(r"(?:^|[\W_]|is)(?:mask|masked|(?:in)?valid|bad|outlier|flag|qc|quality)\b")
_BRACKETED = re.compile(r"(.+?)[\s_]*[\[({]([^\[\]{}]*)[\])}]")
_TRAILING = re.compile(r"(.+?)(?:\s*/\s*|\s+in\s+|,\s*)(\S+)")


def tidy(text: str) -> str:
    """A name without the differences that nobody sees."""
    return unicodedata.normalize("NFC", " ".join(re.sub("[\ufeff\u200b]", "", text).split()))


def standard_unit(text: str) -> str:
    unit = text.strip("[](){} ")
    return "" if unit == "-" else _UNITS.get(unit, unit)


@dataclass(frozen=True)
class Header:
    text: str
    name: str
    unit: str = ""

    @classmethod
    def read(cls, cell: str) -> "Header":
        """Split 'X [m]', 'x (m)', 'x / m', 'x in m' or 'x_m' into name and unit."""
        text = tidy(cell[:200])
        bare = text.split(" @ ")[0]  # COMSOL appends the study's parameters
        if match := _BRACKETED.fullmatch(bare) or _TRAILING.fullmatch(bare):
            return cls(text, match[1], standard_unit(match[2]))
        if match := re.fullmatch(r"(.+)[_ ](\S+)", bare):
            split = cls(text, match[1], standard_unit(match[2]))
            if match[2] in _SUFFIXES or (split.unit in DURATIONS and split.key in _TIMED):
                return split
        return cls(text, bare)

    @property
    def key(self) -> str:
        return re.sub(r"[\s_.:\-'\"]", "", self.name.casefold())

    @property
    def is_label(self) -> bool:
        """Whether the column only says which, when or how, and so cannot be the reading."""
        return self.key in _KNOWN or bool(_COUNTER.search(self.name.casefold()))


def named(headers: Sequence[Header], name: str) -> list[int]:
    """The columns with this name: exactly if any, or else without unit and letter case."""
    name = tidy(name)
    return (
        [k for k, each in enumerate(headers) if name == each.text]
        or [k for k, each in enumerate(headers) if name == each.name]
        or [
            k
            for k, h in enumerate(headers)
            if name.casefold() in (h.text.casefold(), h.name.casefold())
        ]
    )


def candidates(headers: Sequence[Header], role: str, columns: Mapping[str, str]) -> list[int]:
    """The columns that could play a role: by the user's mapping, its own name, or a usual one."""
    if role in columns and (not columns[role] or named(headers, columns[role])):
        return named(headers, columns[role]) if columns[role] else []
    taken = {k for name in columns.values() if name for k in named(headers, name)}
    keys = {k: each.key for k, each in enumerate(headers) if k not in taken}
    own = [k for k, key in keys.items() if key == role.replace("_", "")]
    usual = [k for k, key in keys.items() if key in ALIASES[role].split()]
    if role == "t":  # T is a temperature, unless nothing else could be the time
        timed = [k for k in own if headers[k].unit in ("", *DURATIONS)]
        return [k for k in timed if headers[k].name == "t"] or usual or timed
    return own or usual


def assign(
    headers: Sequence[Header], roles: Collection[str], columns: Mapping[str, str], origin: str
) -> dict[str, int]:
    """The column of each role that the table has."""
    found = {}
    for role in roles:
        places = candidates(headers, role, columns)
        if len(places) > 1:
            texts = " and ".join(repr(headers[k].text) for k in places[:5])
            raise InputError(
                f"{origin}: the columns {texts} could each be {role}. Rename one, or choose "
                f'with columns = {{ {role} = "…" }} under [data].'
            )
        if places:
            found[role] = places[0]
    return found


def check_mapping(headers: Sequence[Header], columns: Mapping[str, str], origin: str) -> None:
    """Refuse a mapped name that is absent, unless the table has only our own headers."""
    texts = [each.text for each in headers if each.text]
    for role, name in columns.items():
        if name and not named(headers, name) and not set(texts) <= set(ALIASES):
            raise InputError(
                f"{origin} has no column {name!r}, which [data] columns gives for {role}. "
                + suggest(name, texts)
            )


def listed(names: Collection[str]) -> str:
    return ", ".join(map(repr, islice(names, 12))) + ", …" * (len(names) > 12)


def ignored_note(
    headers: Sequence[Header], absent: Collection[str], origin: str, kind: str = "column"
) -> str:
    """What was not read. A header that may be a mask, or an `absent` role, makes it a caution."""
    texts = listed([each.text for each in headers])
    hints = [
        f" If {each.text!r} means {role[0]}, rename it."
        for each in headers[:100]
        if (role := get_close_matches(each.key, absent, n=1, cutoff=0.75))
    ]
    hints += [
        f" If {each.text!r} marks bad readings, give a {kind} 'valid' with 0 for those."
        for each in headers[:100]
        if _MASK.search(each.name.casefold())
    ]
    note = f"{origin}: ignored the {kind}{'s' * (len(headers) > 1)} {texts}.{''.join(hints)}"
    return Caution(note) if hints else note


def rivals_note(chosen: Header, rivals: Sequence[Header], origin: str) -> list[Caution]:
    """Warn if a usual name made `chosen` the reading, while other quantities were measured too."""
    if chosen.key == "u" or not rivals:
        return []
    return [
        Caution(
            f"{origin}: {chosen.text!r} was taken for u, not {listed([h.text for h in rivals])}. "
            'Say which is meant, with columns = { u = "…" } under [data].'
        )
    ]

import re
import tomllib

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support import TESTS, run_python

ROOT = TESTS.parent


def test_the_lock_pins_every_dependency_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = dict(re.findall(r"^(\S+)==(\S+)$", (ROOT / "requirements.lock").read_text(), re.M))
    for listed in (project["dependencies"], *project["optional-dependencies"].values()):
        for wanted in map(Requirement, listed):
            pin = pins.get(canonicalize_name(wanted.name))
            assert pin and pin in wanted.specifier, f"{wanted}: run `make lock`"


def test_importing_without_dolfinx_says_how_to_get_it():
    done = run_python("-E", "-S", "-c", "import matrixid", cwd=ROOT)
    assert "needs DOLFINx" in done.stderr
    assert "[fenicsx]" in done.stderr

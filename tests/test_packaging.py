import re
import tomllib
from fnmatch import fnmatch

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support import TESTS, run_python

import matrixid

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


@pytest.mark.parametrize(
    ("change", "found", "use"),
    [
        ("__version__ = '0.9.0'", "0.9.0 with float64", "matrixid.Problem"),
        ("default_scalar_type = numpy.complex128", "with complex128", "matrixid.cli.main()"),
    ],
)
def test_an_unsuitable_dolfinx_is_named_with_the_remedy(change, found, use, tmp_path):
    script = f"import matrixid.cli, dolfinx, numpy; dolfinx.{change}; {use}"
    done = run_python("-c", script, "demo", "plate", cwd=tmp_path)
    assert done.returncode == 1
    assert found in done.stderr
    assert "conda-forge" in done.stderr
    assert ("Traceback" in done.stderr) == ("cli" not in use)


def test_a_newer_dolfinx_is_warned_of(monkeypatch):
    monkeypatch.setattr("dolfinx.__version__", "0.12.0.dev0")
    with pytest.warns(UserWarning, match="0.12.0.dev0 .* untested"):
        matrixid._check_dolfinx()


def test_the_conda_lock_follows_the_recipe_and_names_no_host():
    lock = (ROOT / "conda.lock").read_text()
    assert "/" not in lock
    pins = {name: rest for name, *rest in (line.split("=") for line in lock.splitlines()[1:])}
    recipe = (ROOT / "docker/environment.yml").read_text().partition("dependencies:")[2]
    wanted = re.findall(r"^  - ([^=\n]+)=?([^=\n]*)=?(.*)$", recipe, re.M)
    assert "fenics-dolfinx" in [name for name, *_ in wanted]
    for name, *patterns in wanted:
        for pin, pattern in zip(pins[name], patterns, strict=True):
            assert fnmatch(pin, f"{pattern}*"), f"{name}: run `make lock`"

"""The manual's commands and snippets run, and its links lead somewhere.

Each page's bash, python and toml blocks run in order, in a folder that holds the plate demo's
inputs. A toml block is checked as part of a problem file, and saved if its first line is a file
name in a comment. `<!-- not tested: why -->` on the line above skips a block.
"""

import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from matrixid.cli.demos import inputs
from matrixid.files.problem_file.document import read_document

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^( *<!-- not tested: .*-->\n)? *```(\w*)\n((?s:.*?))^ *```", re.MULTILINE)
# These set up a machine or a checkout, which a test must leave alone.
SET_UP = re.compile(
    r"^(\w+=\S* )*(sudo )?(\S*python\S* -m )?(\S*/)?"
    r"(make|pip|venv|git|docker|conda|sbatch|apt|apt-get)\b.*$",
    re.MULTILINE,
)


def blocks(text):
    found = BLOCK.findall(text)
    return [(language, textwrap.dedent(code)) for skip, language, code in found if not skip]


def run_page(text):
    namespace = {"__name__": "__main__"}
    for language, code in blocks(text):
        if language == "bash":
            script = SET_UP.sub("", code.replace("\\\n", " "))
            command = ["bash", "-e", "-o", "pipefail", "-c", script]
            done = subprocess.run(command, capture_output=True, text=True, timeout=600)
            assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"
        elif language == "python":
            exec(code, namespace)
        elif language == "toml":
            named = re.match(r"# ([\w-]+\.toml)\n", code)
            path = Path(named[1] if named else "fragment.toml")
            path.write_text(code, encoding="utf-8")
            read_document(path, [])


def anchors(page):
    headings = re.findall(
        r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE
    )
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plate")
    inputs.write("plate", folder)
    return folder


@pytest.fixture
def scratch(plate, tmp_path, monkeypatch):
    shutil.copytree(plate, tmp_path, dirs_exist_ok=True)
    (tmp_path / ".venv").symlink_to(sys.prefix)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("PYVISTA_OFF_SCREEN", "true")


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_page_runs(page):
    run_page(page.read_text(encoding="utf-8"))


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize(
    "wrong", ["bash\nmake demo\nfalse\ntrue", "python\n1 / 0", "toml\n[mesh]\nfiel = 'a'"]
)
def test_a_wrong_block_is_noticed_unless_it_is_marked(wrong):
    with pytest.raises((AssertionError, ZeroDivisionError, ValueError), match=r"false|zero|fiel"):
        run_page(f"```{wrong}\n```\n")
    run_page(f"<!-- not tested: it is wrong -->\n```{wrong}\n```\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link

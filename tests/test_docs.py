"""The manual's commands and snippets run beside the plate demo's inputs, and its links hold."""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from manual import BLOCK, run_page
from support import TESTS, run_python

from matrixid.cli.demos import inputs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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
    done = run_python(TESTS / "manual.py", page, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr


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

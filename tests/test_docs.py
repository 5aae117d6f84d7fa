"""The manual's snippets run, and its links hold.

A tutorial starts in an empty folder, and every other page beside the plate demo's inputs.
"""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from demo_results import assert_finds_the_truth
from manual import BLOCK, blocks, run_page
from support import TESTS, run_python

from matrixid.cli.demos import inputs

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
TUTORIALS = [page for page in PAGES if page.name.startswith("tutorial")]
WITH_SNIPPETS = [page for page in PAGES if blocks(page.read_text(encoding="utf-8"))]
SAMPLES = {"tutorial-pumping-test.md": "pumping-test", "tutorial-film.md": "laser-spot"}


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
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("PYVISTA_OFF_SCREEN", "true")


def follow(page):
    """A page that opens with Python gets a process that has imported nothing."""
    if blocks(text := page.read_text(encoding="utf-8"))[0][0] != "python":
        run_page(text)
        return
    done = run_python(TESTS / "manual.py", page, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize(
    "page", [page for page in WITH_SNIPPETS if page not in TUTORIALS], ids=lambda page: page.name
)
def test_the_page_runs(page, plate, tmp_path):
    shutil.copytree(plate, tmp_path, dirs_exist_ok=True)
    (tmp_path / ".venv").symlink_to(sys.prefix)
    follow(page)


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_the_tutorial_leads_from_an_empty_folder_to_a_report(page, tmp_path):
    follow(page)
    assert (tmp_path / "result/report.html").exists()
    if page.name in SAMPLES:
        assert_finds_the_truth(SAMPLES[page.name], tmp_path / "result")


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize(
    "wrong",
    [
        "bash\nmake demo\nfalse\ntrue",
        "bash\nmatrixid check false.toml",
        "python\n1 / 0",
        "toml\n[mesh]\nfiel = 'a'",
    ],
)
def test_a_wrong_block_is_noticed_unless_it_is_marked(wrong):
    with pytest.raises((AssertionError, ZeroDivisionError, ValueError), match=r"false|zero|fiel"):
        run_page(f"```{wrong}\n```\n")
    run_page(f"<!-- not tested: it is wrong -->\n```{wrong}\n```\n")


def test_the_command_is_installed(scratch):
    run_page("```bash\nmatrixid --version | grep matrixid\n```\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link

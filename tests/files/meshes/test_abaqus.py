"""Every set and surface of an Abaqus file is a group, or is named as left out."""

import numpy as np
import pytest
from inputs import loaded
from mesh_support import cautions, measures, read, rows, text, triangles

POINTS, CELLS = triangles()  # elements 1 to 4 lie left of x = 0.5
NODES = "*Node\n" + rows(POINTS[:, :2], ", ", 1)
LEFT, RIGHT = ("*Element, type=DC2D3\n" + rows(CELLS[k : k + 4] + 1, ", ", k + 1) for k in (0, 4))
BODY = NODES + LEFT + RIGHT
SIDES = "*Surface, name=a\n1, S1\n5, S1\n*Surface, name=b\n5, S1\n5, S2\n"


@pytest.fixture
def inp(tmp_path):
    return lambda content: read(text(tmp_path / "m.inp", content))


def assembly(steel, foam, cards=""):
    return (
        f"*Part, name=Steel\n{BODY}{steel}*End Part\n*Part, name=Foam\n{BODY}{foam}*End Part\n"
        "*Assembly, name=Rig\n*Instance, name=Steel-1, part=Steel\n*End Instance\n"
        f"*Instance, name=Foam-1, part=Foam\n2., 0., 0.\n*End Instance\n{cards}*End Assembly\n"
    )


@pytest.mark.parametrize(
    ("cards", "size"),
    [
        ("*Elset, elset=wanted, generate\n3, 8, 1\n", 0.75),
        ("*Elset, elset=wanted\nlater, 8\n*Elset, elset=later\n1, 2\n", 0.375),
        ("*Elset, elset=e\n1, 2\n*Nset, nset=wanted, elset=e\n", 4),
        (f"{SIDES}*Surface, name=wanted, combine=UNION\na, b\n", 1.5),
        (f"{SIDES}*Surface, name=wanted, combine=INTERSECTION\na, b\n", 0.5),
        (f"*Surface, name=wanted, combine=DIFFERENCE\na, b\n{SIDES}", 0.5),
        ("*Nset, nset=n\n1, 2\n*Surface, name=wanted, type=NODE\nn, 1.\n9,\n", 3),
    ],
)
def test_each_way_to_define_a_set(inp, cards, size):
    domain = inp(NODES + LEFT + cards + RIGHT)
    assert (measures(domain)["wanted"], cautions(domain)) == (size, "")


@pytest.mark.parametrize(
    "cards",
    [
        "*Elset, elset=wanted\n1, unknown\n",
        "*Elset, elset=wanted\nwanted\n",
        "*Nset, nset=wanted\n1, 99\n",
        "*Surface, name=wanted\n1, SPOS\n",
        "*Surface, name=wanted\n1, S1\n2,\n",
        "*Surface, name=wanted, type=SEGMENTS\nSTART, 0., 0.\nLINE, 1., 0.\n",
    ],
)
def test_entries_that_are_left_out_are_warned_of(inp, cards):
    assert "'wanted'" in cautions(inp(BODY + cards))


def test_what_else_is_left_out_is_named(inp):
    more = "*Element, type=SPRING1\n9, 1\n*Tie, name=t\n*Elset, elset=none, generate\n20, 30\n"
    notes = " ".join(inp(assembly(more, "") + f"*Part, name=Spare\n{BODY}*End Part\n").notes)
    assert all(name in notes for name in ("SPRING1", "*TIE", "'none'", "SPARE"))


@pytest.mark.parametrize("word", ["Foam-1.Set-1", "Rig.Foam-1.Set-1", '"Foam-1"."Set-1"'])
def test_namesakes_in_two_parts_stay_apart(inp, word):
    whole, half = (f"*Elset, elset=Set-1, generate\n1, {last}\n" for last in (8, 4))
    domain = inp(assembly(whole, half, f"*Nset, nset=wanted, elset={word}\n"))
    parts = {"Steel-1.Set-1": 1, "Foam-1.Set-1": 0.5}
    assert measures(domain) == {"Set-1": 1.5, **parts, "wanted": 6}
    assert measures(domain, domain.zones) == {**parts, "ungrouped": 0.5}


def test_the_assemblys_set_keeps_its_name(inp):
    cards = "*Nset, nset=hot, instance=Foam-1\n1\n*Nset, nset=again\nRig.hot, Rig.Steel-1.9\n"
    domain = inp(assembly("*Nset, nset=hot\n1, 2, 3\n", "", cards))
    assert measures(domain) == {"hot": 1, "Steel-1.hot": 3, "again": 2}


@pytest.mark.parametrize("revolved", ["true", "false"])
def test_axisymmetric_elements_in_a_plane_problem_are_warned_of(tmp_path, revolved):
    problem = f'[mesh]\nfile = "m.inp"\naxisymmetric = {revolved}\n[data]\nfile = "readings.csv"\n'
    found = loaded(tmp_path, problem, m_inp=BODY.replace("DC2D3", "DCAX3"))
    assert ("axisymmetric" in cautions(found)) == (revolved == "false")


def named(block, name):
    return block.replace("DC2D3", f"DC2D3, elset={name}")


BLOCKS = NODES + named(LEFT, "A") + named(RIGHT, "B")
SECTIONS = "".join(
    f"*Elset, elset={name}, internal, generate\n{k}, {k + 3}\n*Solid Section, elset={name}\n"
    for name, k in (("A", 1), ("B", 5))
)


@pytest.mark.parametrize("behind", [[1, 5], [1], np.arange(1, 5)])
@pytest.mark.parametrize("body", [BLOCKS, BODY + SECTIONS], ids=["blocks", "sections"])
def test_the_elements_behind_a_surface_are_no_zone(inp, body, behind):
    cards = f"*Elset, elset=SS1_E1\n{rows([behind], ', ')}*Surface, name=SS1\nSS1_E1, S1\n"
    domain = inp(body + cards)
    assert measures(domain, domain.zones) == {"A": 0.5, "B": 0.5}


@pytest.mark.parametrize("body", [BLOCKS, BODY + SECTIONS], ids=["blocks", "sections"])
def test_materials_are_the_zones_where_sets_overlap(inp, body):
    domain = inp(body + "*Elset, elset=probe\n1, 5\n")
    assert measures(domain, domain.zones) == {"A": 0.5, "B": 0.5}
    assert "not 'probe'" in domain.notes[-1]

"""Writing a result's pictures, and the page that holds them all."""

from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from markupsafe import Markup
from PIL import Image

from matrixid.files.results.stored import Stored
from matrixid.view import answer, canvas, charts, opengl, page, painting, tiles
from matrixid.view.body import Body
from matrixid.view.pictures import PICTURES


@dataclass(frozen=True)
class Gallery:
    """Titled tiles. The page holds each on its own, so that they stack on a narrow screen."""

    tiles: list[tuple[str, Image.Image]]
    caption: str = ""


def write_pictures_and_report(stored: Stored, folder: str | Path, truth: Any = None) -> list[str]:
    """Write `coefficient.png`, the other pictures and `report.html`. Returns notes for the user."""
    body, folder = Body(stored, truth), Path(folder)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(opengl.window_class)  # the child process works while the charts are drawn
        galleries = {
            make.__name__: Gallery(list(make(stored).items()))
            for make in (charts.fit, charts.convergence, charts.weight)
        }
    for name, (file, make) in PICTURES.items():
        if (picture := make(body)) is None or (name == "directions" and body.isotropic):
            continue
        rows = [[tiles.tile(panel) for panel in row] for row in picture.rows]
        canvas.sheet(rows, picture.caption).save(folder / file, compress_level=4)
        titles = [panel.title for row in picture.rows for panel in row]
        drawn = zip(titles, [tile for row in rows for tile in row], strict=True)
        shown = [(title, tile) for title, tile in drawn if not _is_redundant(title, body)]
        galleries[name] = Gallery(shown, picture.caption)
    html = page.render(
        "report.html",
        stored.summary,
        answer=answer.tensor(body),
        trust=answer.trust(body),
        galleries=galleries,
        uniform=body.uniform,
        address=_address,
    )
    (folder / "report.html").write_text(html, encoding="utf-8")
    return painting.notes()


def _is_redundant(title: str, body: Body) -> bool:
    """Of an isotropic tensor, q11 says everything."""
    return body.isotropic and any(name in title for name in ("q12", "q22", "q13", "q23", "q33"))


def _address(image: Image.Image) -> Markup:
    return Markup(f"data:image/png;base64,{b64encode(canvas.png(image)).decode()}")

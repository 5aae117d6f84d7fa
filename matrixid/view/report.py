"""Writing a result's pictures, and the page that holds them all."""

from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from markupsafe import Markup
from PIL import Image

from matrixid.files.results.stored import Stored
from matrixid.view import answer, canvas, charts, ellipses, opengl, page, painting, tiles
from matrixid.view.body import Body
from matrixid.view.panels import Chart, Picture
from matrixid.view.pictures import PICTURES, telling

#: More zones than this are left to the table.
_MOST_ZONES = 8


def write_pictures_and_report(stored: Stored, folder: str | Path, truth: Any = None) -> list[str]:
    """Write `coefficient.png`, the other pictures and `report.html`. Returns notes for the user."""
    body, folder = Body(stored, truth), Path(folder)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(opengl.window_class)  # the child process works while the charts are drawn
        galleries = {
            make.__name__: Picture([make(stored)])
            for make in (charts.fit, charts.convergence, charts.weight)
        }
    means = [zone["mean"] for zone in stored.summary["zones"]]
    if 0 < len(means) <= _MOST_ZONES and None not in means and not body.uniform:
        galleries["zones"] = Picture.of([ellipses.bars(body)])
    for name in telling(body):
        if picture := PICTURES[name].make(body):
            rows = [[Chart(each.title, tiles.tile(each)) for each in row] for row in picture.rows]
            galleries[name] = Picture(rows, picture.caption)
            tiles.image(galleries[name]).save(folder / PICTURES[name].file, compress_level=2)
    html = page.render(
        "report.html",
        stored.summary,
        answer=answer.tensor(body),
        trust=answer.trust(body),
        galleries=galleries,
        address=_address,
    )
    (folder / "report.html").write_text(html, encoding="utf-8")
    return painting.notes()


def _address(image: Image.Image) -> Markup:
    return Markup(f"data:image/png;base64,{b64encode(canvas.png(image)).decode()}")

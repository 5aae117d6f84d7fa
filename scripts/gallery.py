"""Redraw the manual's pictures of some demos, or of all: python scripts/gallery.py [NAME …]"""

import sys
from pathlib import Path

from PIL import Image

from matrixid.cli.demo import demo

ROOT = Path(__file__).parents[1]
PICTURES = {
    "pumping-test": "series",
    "laser-spot": "frames",
    "battery": "setup",
    "plate": "coefficient",
    "bracket": "directions",
    "aquifer": "directions",
    "tank": "coefficient",
    "block": "directions",
}
#: As wide as a page's text. With a palette, a picture then takes some tens of kilobytes.
WIDTH = 1000

for name in sys.argv[1:] or PICTURES:
    demo(name, out := ROOT / "out" / "gallery" / name)
    picture = Image.open(out / f"{PICTURES[name]}.png").convert("RGB")
    picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    picture = picture.quantize(method=Image.Quantize.FASTOCTREE)
    picture.save(ROOT / "docs" / "gallery" / f"{name}.png", optimize=True)

"""Showing a picture wherever the user is: in a notebook, at a screen, or in a batch job."""

import sys
from base64 import b64encode
from itertools import count
from pathlib import Path
from typing import Any

from PIL import Image

from matrixid.errors import InputError
from matrixid.files.results.stored import Stored
from matrixid.view import canvas, opengl, painting, pictures, tiles
from matrixid.view.body import Body


def show(
    stored: Stored,
    picture: str = "components",
    *,
    truth: Any = None,
    file: str | Path | None = None,
) -> Path | None:
    """Draw a result to `file`, or else inline in a notebook, or else in a window.

    With none of these it goes to a new file in the working folder. Returns the file, if any.
    """
    chosen = pictures.named(picture, Body(stored, truth))
    if file is None and not in_notebook() and opengl.has_display():
        from matrixid.view.window import Window

        Window(chosen).show(wait=True)
        return None
    image, notes = tiles.image(chosen), painting.notes()
    if file is None and in_notebook():
        inline(image)
    else:
        if file is None:
            file = unused(Path(pictures.PICTURES[picture].file))
            notes.append(f"There is no display, so the picture is in {file}.")
        try:
            image.save(file)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{file}: cannot write the picture: {error}. "
                "Give a name that ends in .png, .jpg or .pdf, in a folder that exists."
            ) from error
    for note in notes:
        print(note, file=sys.stderr)
    return None if file is None else Path(file)


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def inline(image: Image.Image, replacing: Any = None) -> Any:
    """Show an image in the notebook, and return a handle by which to replace it."""
    from IPython.display import display

    bundle = {"image/png": b64encode(canvas.png(image)).decode(), "text/plain": "matrixid picture"}
    if replacing is None:
        return display(bundle, raw=True, display_id=True)
    replacing.update(bundle, raw=True)
    return replacing


def unused(path: Path) -> Path:
    """The path itself, or a numbered one if it is taken."""
    numbered = (path.with_stem(f"{path.stem}-{n}") if n > 1 else path for n in count(1))
    return next(each for each in numbered if not each.exists())

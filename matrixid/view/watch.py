"""Drawing the entries of Q while the iteration runs."""

import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from PIL import GifImagePlugin, Image

from matrixid.files.results.grid import Grid, cell_values
from matrixid.inverse.records import Progress
from matrixid.view import display, opengl, painting, pictures, surfaces, tiles
from matrixid.view.panels import Picture
from matrixid.view.text import number


class Watch:
    """A callback for `identify` that draws Q as it changes. Create it on every rank.

    It draws inline in a notebook, or else in a window, or else to the animated GIF `file`
    (default: a new `watch.gif` in the working folder). Frames thin out as the steps go on, so
    5,000 steps give about 60. A failure to draw never stops the iteration.

    Attributes:
        notes: Where the animation went, and how it was drawn.
    """

    def __init__(self, file: str | Path | None = None) -> None:
        self.notes: list[str] = []
        self._file = None if file is None else Path(file)
        self._steps, self._next_frame = 0, 1
        self._undrawn: Progress | None = None
        self._output: Any = None
        self._failed = False

    def __call__(self, progress: Progress) -> None:
        self._steps += 1
        self._undrawn = progress
        if self._steps >= self._next_frame:
            self._next_frame = self._steps + 1 + self._steps // 8
            self._catch_up()

    def close(self) -> None:
        """Draw the last step if it was skipped, and close any window. Collective."""
        self._catch_up()
        if hasattr(self._output, "close"):
            self._output.close()
        self._output, self._steps, self._next_frame = None, 0, 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error:  # the other ranks may not be here to take part
            self._undrawn = None
        self.close()

    def _catch_up(self) -> None:
        progress, self._undrawn = self._undrawn, None
        if progress is None:
            return
        mesh = progress.Q.function_space.mesh
        grid = Grid.piece(mesh, {"Q": cell_values(progress.Q)}, {}, 0.0).gather(mesh)
        if grid is None or self._failed:
            return
        try:
            self._draw(_picture(grid, progress))
        except Exception as error:
            self._failed = True
            warnings.warn(f"Watching stopped, but the run goes on: {error}", stacklevel=1)

    def _draw(self, picture: Picture) -> None:
        if display.in_notebook():
            self._output = display.inline(tiles.image(picture), self._output)
        elif not opengl.has_display():
            self._add_frame(tiles.image(picture))
        elif self._output is None:
            from matrixid.view.window import Window

            self._output = Window(picture)
            self._output.show(wait=False)
        else:
            self._output.update(picture)

    def _add_frame(self, image: Image.Image) -> None:
        """Append to the GIF, which is then whole after every frame and takes no memory."""
        frame = image.quantize(dither=Image.Dither.NONE)
        if self._output is None:
            path = self._file or display.unused(Path("watch.gif"))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(b"".join(GifImagePlugin.getheader(frame, info={"loop": 0})[0]) + b";")
            self._output = path
            self.notes += [f"There is no display, so the steps are in {path}.", *painting.notes()]
            if self._file is None:  # the caller could not know where to look
                print(*self.notes, sep="\n", file=sys.stderr)
        blocks = GifImagePlugin.getdata(frame, duration=400, include_color_table=True)
        with self._output.open("r+b") as file:
            file.seek(-1, 2)
            file.write(b"".join(blocks) + b";")


def _picture(grid: Grid, progress: Progress) -> Picture:
    step = progress.step
    Q, box = grid.cell_data["Q"], progress.surveyed
    surface = surfaces.whole(grid.points, grid.cells, None if box is None else np.array(box))
    panels = pictures.entries(surface, Q, pictures.entry_names(progress.kind, Q.shape[-1]))
    titled = [replace(p, title=f"{pictures.title(p)}, step {step.iteration}") for p in panels]
    return Picture.of(titled, f"Misfit {number(step.misfit)}.")

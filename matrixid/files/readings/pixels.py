"""From a camera's frames, top row first, to readings at the pixels' centres."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import Caution, InputError
from matrixid.files.readings.films import Film
from matrixid.files.readings.options import Options
from matrixid.files.tables.limits import check_rows
from matrixid.missing import find_marks, in_doubt, left_out
from matrixid.problem import Data, Readings

#: The readings of all films together, which a whole run can fit in 4 GB.
MAX_READINGS = 1_600_000
#: Cameras have square pixels. A 5:4 frame on its side has pixels this oblong, or more.
_OBLONG = 1.5


@dataclass(frozen=True, eq=False)
class Pixels:
    """A frame or a film: `values` has a row for each of the `times`, at the same `points`.

    The points are in the image's plane, which is that of the `face` on a 3D body. Each stands for
    a block of pixels, whose outer centres lie `reach` from it.
    """

    origin: str
    points: NDArray
    values: NDArray
    reach: NDArray
    times: NDArray | None
    sigma: NDArray | None
    lines: NDArray | None
    face: str | int | None

    def readings(self, points: NDArray, kept: NDArray) -> Readings:
        """The readings of the pixels that are `kept`, which lie at `points` in the body."""
        return Readings(
            np.tile(points[kept], (len(self.values), 1)),
            self.values[:, kept].ravel(),
            times=None if self.times is None else np.repeat(self.times, kept.sum()),
            sigma=None if self.sigma is None else self.sigma[:, kept].ravel(),
            origin=self.origin,
            lines=None if self.lines is None else self.lines[kept],
        )


def read_pixels(film: Film, options: Options, notes: list[str], films: int = 1) -> Pixels:
    """One of several `films` gets its share of the readings that a run can take."""
    frames, height, width = film.shape
    corner, step = _geometry(film, options, notes)
    times = frame_times(film.origin, frames, options)
    side = 1 if times is None else _block_side(film, MAX_READINGS // films)
    rows, columns = height // side, width // side
    check_rows(frames * rows * columns, film.origin, what="pixels")
    # What does not fill a block is trimmed evenly from both sides.
    left, top = width % side // 2, height % side // 2
    values = np.empty((frames, rows * columns))
    counts = np.ones(values.shape if side > 1 else 1)
    for k, frame in enumerate(_cleaned(film, options, notes)):
        if side == 1:
            values[k] = frame.ravel()
        else:
            blocks = frame[top : top + rows * side, left : left + columns * side]
            values[k], counts[k] = _means(blocks.reshape(rows, side, columns, side))
    x, y = (
        corner[axis] + step[axis] * (first + side * (np.arange(blocks) + 0.5))
        for axis, (first, blocks) in enumerate([(left, columns), (top, rows)])
    )
    notes.append(
        f"{film.origin} is a grid of {width}×{height} pixels, its first row at "
        f"{'y = ' * (options.dim == 2)}{corner[1] + step[1] / 2:g}."
        + (
            ""
            if times is None
            else f" Its {frames} frame(s) run from t = {times[0]:g} to {times[-1]:g}."
        )
    )
    sigma = None
    if side > 1:
        notes.append(
            f"{film.origin}: blocks of {side}×{side} pixels were averaged, to fit in memory. "
            "A stated noise is a single pixel's. Crop the film or drop frames for finer detail."
        )
        if options.noise is not None and not np.isnan(values).all():
            noise = Data(noise=options.noise).deviation(rms=np.sqrt(np.nanmean(values**2)))
            sigma = noise / np.sqrt(counts)
    points = np.column_stack([np.tile(x, rows), np.repeat(y, columns)])
    lines = np.repeat(film.lines[0], width) if len(film.lines) == 1 == side else None
    reach = abs(step) * (side - 1) / 2
    return Pixels(film.origin, points, values, reach, times, sigma, lines, options.face)


def frame_times(origin: str, frames: int, options: Options) -> NDArray | None:
    given = options.times
    if not options.transient:
        if frames > 1:
            raise InputError(
                f"{origin} has {frames} frames, but the problem is steady. Keep one frame, or give "
                "a storage under [equation] and times under [data]."
            )
        return None
    if given is None or (isinstance(given, dict) and len(given) < 2):
        raise InputError(
            f"{origin} needs the times of its {frames} frame(s). Give a list under [data], or "
            "times = { start = 0.5, step = 0.5 }."
        )
    if isinstance(given, dict):
        return given["start"] + float(given["step"]) * np.arange(frames)
    if len(given) != frames or (np.diff(given) <= 0).any():
        raise InputError(
            f"{origin} has {frames} frame(s), and times has {len(given)} entries. Give one time "
            "for each frame, in rising order. An array's axes are (frame, row, column)."
        )
    return np.array(given, dtype=float)


def _geometry(film: Film, options: Options, notes: list[str]) -> tuple[NDArray, NDArray]:
    """The outer corner of the first pixel, and the step to the next column and row."""
    if options.extent is None:
        raise InputError(f"{film.origin} is a grid of pixels. Give its extent under [data].")
    if (options.dim == 3) != (options.face is not None):
        raise InputError(
            f"{film.origin} is a grid of pixels, which needs a 2D mesh, or a 3D mesh and the face "
            'that it shows. Give face = "top" or the like under [data] for a 3D mesh only.'
        )
    (left, bottom), (right, top) = options.extent
    step = np.array([right - left, bottom - top]) / film.shape[:0:-1]
    if not step.all():
        raise InputError(f"The extent of {film.origin} has no area. Give two opposite corners.")
    sizes = re.findall(r"(?im)^cellsize\s+(\d*\.?\d+(?:e[-+]?\d+)?)", "\n".join(film.title))
    if abs(step).max() > _OBLONG * abs(step).min() or not all(
        np.allclose(abs(step), float(size), rtol=1e-3, atol=0) for size in sizes
    ):
        notes.append(
            Caution(
                f"{film.origin}: the extent makes each pixel {abs(step[0]):.4g} wide and "
                f"{abs(step[1]):.4g} high, not {sizes[0] if sizes else 'square'}. Check it, and "
                "that the file has neither stacked frames nor swapped axes."
            )
        )
    return np.array([left, top]), step


def _block_side(film: Film, readings: int) -> int:
    frames, height, width = film.shape
    side = next(n for n in count(1) if frames * (height // n) * (width // n) <= readings)
    if side > 1 and min(height, width) // side < 4:
        raise InputError(
            f"{film.origin} has {frames:,} frames, too many for the limit of {readings:,} readings "
            "even if its pixels are averaged. Keep fewer frames."
        )
    return side


def _cleaned(film: Film, options: Options, notes: list[str]) -> Iterator[NDArray]:
    """The frames in floats, with NaN for each mark for no value."""
    sure, doubtful = Counter[float](), Counter[float]()
    declared = [*options.marks, *film.marks]
    for k, given in enumerate(film.frames):
        frame = np.array(given, dtype=float)
        if np.isinf(frame).any():
            raise InputError(f"{film.origin}, frame {k + 1} has infinite values. Write NaN there.")
        marks = find_marks(frame.ravel(), [*declared, *sure])
        doubtful.update({mark: int((frame == mark).sum()) for mark in marks.doubtful})
        for mark in marks.sure:
            sure[mark] += int((frame == mark).sum())
            frame[frame == mark] = np.nan
        yield frame
    notes += [left_out(film.origin, *each) for each in sure.most_common(10)]
    notes += [in_doubt(film.origin, *each) for each in doubtful.most_common(3)]


def _means(blocks: NDArray) -> tuple[NDArray, NDArray]:
    """Each block's mean and its count of pixels.

    A missing pixel takes the one opposite with it, so that the mean still belongs to the centre.
    """
    pairs = (blocks + blocks[:, ::-1, :, ::-1]) / 2
    counts = np.isfinite(pairs).sum(axis=(1, 3)).ravel()
    means = np.nansum(pairs, axis=(1, 3)).ravel() / np.maximum(counts, 1)
    return np.where(counts >= blocks.shape[1] ** 2 / 2, means, np.nan), np.maximum(counts, 1)

"""A camera's frames from NumPy, TIFF or text files, one at a time so that a film need not fit."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.tables.grids import read_grids
from matrixid.files.tables.numbers import declared_marks

#: Pixels in all frames together. Reading this many takes about a minute.
MAX_PIXELS = 500_000_000
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PICTURES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"RIFF", b"FFF\0", b"MATL", b"\x89HDF")
_KINDS = "Export the measured values as a matrix in text, xlsx, .npy or a TIFF with one channel."


@dataclass(frozen=True, eq=False)
class Film:
    """`shape` counts frames, rows and columns. `lines` gives each row's line in a text file."""

    origin: str
    shape: tuple[int, ...]
    frames: Iterable[NDArray]
    title: Sequence[str] = ()
    lines: Sequence[NDArray] = ()

    def __post_init__(self) -> None:
        count, height, width = self.shape
        if count * height * width > MAX_PIXELS:
            raise InputError(
                f"{self.origin} has {count:,} frame(s) of {width}×{height} pixels, but the limit "
                f"is {MAX_PIXELS:,} pixels in all. Crop the frames, or keep fewer of them."
            )
        if min(height, width) < 2 or not count:
            raise InputError(f"{self.origin} is no grid of numbers. Give at least 2×2 pixels.")

    @property
    def marks(self) -> list[float]:
        return declared_marks(self.title)


def is_binary_image(path: Path) -> bool:
    return path.suffix.lower() in (".npy", ".npz") or _signature(path).startswith(
        (*_TIFF, *_PICTURES)
    )


def open_film(path: Path, sheet: str | None, words: Collection[str], notes: list[str]) -> Film:
    if path.suffix.lower() == ".npy":
        return _numpy(path)
    if _signature(path) in _TIFF:
        return _tiff(path)
    if is_binary_image(path):
        raise InputError(f"{path.name} is a picture, or in a format that is not read. {_KINDS}")
    grids = read_grids(path, sheet, words, notes)
    shape = (len(grids.frames), *grids.frames[0].shape)
    return Film(path.name, shape, grids.frames, grids.title, grids.lines)


def open_sequence(
    origin: str, paths: Sequence[Path], words: Collection[str], notes: list[str]
) -> Film:
    """A film with one frame in each file."""
    first = open_film(paths[0], None, words, notes)

    def frames() -> Iterator[NDArray]:
        for path in paths:
            film = first if path is paths[0] else open_film(path, None, words, notes)
            if film.shape != (1, *first.shape[1:]):
                raise InputError(
                    f"{path.name} has {film.shape[0]} frame(s) of {film.shape[2]}×{film.shape[1]} "
                    f"pixels. Give each file of {origin} one of {first.shape[2]}×{first.shape[1]}."
                )
            yield from film.frames

    shape = (len(paths), *first.shape[1:])
    return replace(first, origin=origin, shape=shape, frames=frames(), lines=())


def natural_key(path: Path) -> list[Any]:
    """Sorts frame_2 before frame_10, and t_0.25 before t_0.5."""
    parts = re.split(r"((?<![\d.])\d+\.\d+(?![.\d]*\d)|\d+)", str(path).casefold())
    return [Decimal(part) if k % 2 else part for k, part in enumerate(parts)]


def _signature(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(4)


def _numpy(path: Path) -> Film:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception:  # NumPy's header parser lets many kinds through
        array = None
    if array is None or array.ndim not in (2, 3) or array.dtype.kind not in "fiu":
        raise InputError(
            f"{path.name} holds no matrix of numbers, or is cut short. Save one frame, or a "
            "film as (frame, row, column), with numpy.save."
        )
    frames = array[None] if array.ndim == 2 else array
    return Film(path.name, frames.shape, frames)


def _tiff(path: Path) -> Film:
    with _opened(path) as tiff:
        first, series = tiff.pages.first, tiff.series[0]
        height, width = first.imagelength, first.imagewidth
        # tifffile writes three or four frames as the planes of one page.
        if first.photometric == 3 or not (
            first.axes == "YX" or (first.axes == "SYX" and first.bitspersample > 8)
        ):
            raise InputError(f"{path.name} is a colour image, which shows no values. {_KINDS}")
        pages = [k for k in range(len(tiff.pages)) if not tiff.pages.get(k).is_reduced]
        count, title = len(pages) * first.samplesperpixel, [f"nodata {first.tags.valueof(42113)}"]
        if sum(size > 1 for size in series.shape) > 3:
            raise InputError(f"{path.name} has the shape {series.shape}. {_KINDS}")
        if series.size > count * height * width:  # ImageJ lists only a long film's first page
            stack = tiff.asarray(out="memmap") if series.size <= MAX_PIXELS else ()
            return Film(path.name, (series.size // (height * width), height, width), stack, title)

    def frames() -> Iterator[NDArray]:
        with _opened(path) as tiff:
            for k in pages:
                if (page := tiff.pages.get(k)).shape != first.shape:
                    raise InputError(f"{path.name}: page {k + 1} has another size. Remove it.")
                yield from _decoded(page, path, k).reshape(-1, height, width)

    return Film(path.name, (count, height, width), frames(), title)


def _decoded(page: Any, path: Path, index: int) -> NDArray:
    try:
        return page.asarray()
    except (ValueError, ImportError):  # tifffile leaves LZW to a large optional package
        if page.compression == 1:  # none
            raise
        from PIL import Image

        with Image.open(path) as image:
            image.seek(index)
            return np.asarray(image)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import tifffile

    try:
        with tifffile.TiffFile(path) as tiff:
            yield tiff
    except InputError:
        raise
    except Exception as error:  # a parser of foreign files raises many kinds
        raise InputError(f"{path.name} cannot be read as a TIFF ({error}). {_KINDS}") from None

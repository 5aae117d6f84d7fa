"""Frames and films in any container give the same readings, each at its place and time."""

import io
import time

import numpy as np
import pytest
import tifffile
from inputs import SQUARE, loaded, refusal
from PIL import Image

from matrixid.files.readings import pixels
from tests.files.readings.test_logs import cautions

STORAGE = "[equation]\nstorage = 1\n"
BLOCK = "[mesh]\nbox = [[0, 0, 0], [1, 2, 0.5]]\ncells = [2, 2, 2]\n"
STEP = "times = { start = 0.5, step = 0.25 }\n"


def field(x, y, t):
    return 16 * x + 256 * y + 4 * t


def film(frames=12, side=4):
    centres = (np.arange(side) + 0.5) / side
    return field(centres, centres[::-1, None], 0.5 + 0.25 * np.arange(frames)[:, None, None])


def problem(file, keys=STEP, mesh=SQUARE + STORAGE):
    return f'{mesh}[data]\nfile = "{file}"\nextent = [[0, 0], [1, 1]]\n{keys}'


def saved(write, array, **options):
    write(stream := io.BytesIO(), array, **options)
    return stream.getvalue()


def text(frame, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in frame)


def pillow(stream, frames):
    first, *more = (Image.fromarray(frame.astype("f4")) for frame in frames)
    first.save(stream, "tiff", save_all=True, append_images=more, compression="tiff_lzw")


def labelled(k, frame):
    return f"Frame {k}," + text(frame).replace("\n", "\n,")[:-1]


def assert_shows_the_field(loaded, count, axes=(0, 1)):
    readings = loaded.experiments[0].readings
    read = np.isfinite(readings.values)
    assert read.sum() == count
    expected = field(*readings.points[:, axes].T, readings.times)
    np.testing.assert_allclose(readings.values[read], expected[read], rtol=1e-12)
    return readings


FILMS = {
    "f.npy": {"f_npy": saved(np.save, film())},
    "f.tif": {"f_tif": saved(tifffile.imwrite, film(), photometric="minisblack")},
    "lzw.tiff": {"lzw_tiff": saved(pillow, film())},
    "imagej.tif": {
        "imagej_tif": saved(
            tifffile.imwrite,
            film().astype("f4"),
            imagej=True,
            truncate=True,
            metadata={"axes": "TYX"},
        )
    },
    "stacked.csv": {"stacked_csv": "\n".join(map(text, film()))},
    "titled.csv": {"titled_csv": "".join(f"Image {k}\n{text(f)}" for k, f in enumerate(film()))},
    "flir.csv": {"flir_csv": "".join(labelled(*each) for each in enumerate(film()))},
    "f*.csv": {f"f{k}_csv": text(frame) for k, frame in enumerate(film())},
    "t*.npy": {f"t{0.5 + k / 4}_npy": saved(np.save, frame) for k, frame in enumerate(film())},
}


@pytest.mark.parametrize("name", FILMS)
def test_any_container(tmp_path, name):
    result = loaded(tmp_path, problem(name), **FILMS[name])
    assert_shows_the_field(result, 12 * 16)
    assert not cautions(result)


def test_a_pattern_of_tables(tmp_path):
    files = {f"f{k}_csv": f"x,y,u\n0.5,0.25,{field(0.5, 0.25, k)}" for k in (2, 9, 10)}
    assert_shows_the_field(loaded(tmp_path, problem("f*.csv", "times = [2, 9, 10]"), **files), 3)


def test_frames_without_their_times_are_refused(tmp_path):
    def message(name, *keys):
        return refusal(tmp_path, problem(name, *keys), **FILMS[name])

    assert "needs the times of its 12" in message("f.npy", "")
    assert "times has 2 entries" in message("f.npy", "times = [1, 2]")
    assert "12 frames, but the problem is steady" in message("stacked.csv", "", SQUARE)
    (tmp_path / "f13.csv").write_text(text(film()[0]))
    assert "f13.csv follows f11.csv" in message("f*.csv")


FRAME = film(1)[0]
FRAMES = {
    "a size line": "4;4\n" + text(FRAME, ";").replace(".", ",").replace("\n", ";\n"),
    "a label": "File:,IR_1.jpg\n\n" + labelled(1, FRAME),
    "a footer": text(FRAME) + "End of frame\n",
    "an ESRI grid": "ncols 4\nnrows 4\ncellsize 0.25\nNODATA_value -1\n" + text(FRAME, " "),
    "a TIFF": saved(tifffile.imwrite, FRAME.astype("u2")),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_a_cameras_export(tmp_path, kind):
    result = loaded(tmp_path, problem("f.dat", "times = [0.5]"), f_dat=FRAMES[kind])
    assert_shows_the_field(result, 16)
    assert not cautions(result)


def test_a_frame_that_contradicts_its_size(tmp_path):
    keys = problem("f.dat", "", SQUARE)
    assert "line 1 gives the size" in refusal(tmp_path, keys, f_dat="4,5\n" + text(FRAME))
    assert "stacked" in cautions(loaded(tmp_path, keys, f_dat=text(FRAME) * 2))
    colours = saved(tifffile.imwrite, np.zeros((8, 8, 3), "u1"))
    assert "colour image" in refusal(tmp_path, keys, f_dat=colours)


@pytest.mark.parametrize(
    ("where", "axes", "depth", "count"),
    [
        ('"top"', (0, 1), 0.5, 16),
        ('"z == 0 and x < 0.5"', (0, 1), 0, 8),
        ('"x == 1"', (1, 2), 1, 8),
    ],
)
def test_a_face_of_a_solid(tmp_path, where, axes, depth, count):
    keys = problem("f.npy", f"{STEP}face = {where}", BLOCK + STORAGE)
    readings = assert_shows_the_field(loaded(tmp_path, keys, **FILMS["f.npy"]), 12 * count, axes)
    assert (readings.points[:, 3 - sum(axes)] == depth).all()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("", "face ="),
        ('face = "z > 0.2"', "not flat"),
        ('face = "tpo"', "'top'"),
        ('face = "z > 9"', "no facet"),
    ],
)
def test_a_wrong_face(tmp_path, keys, cause):
    assert cause in refusal(
        tmp_path, problem("f.npy", STEP + keys, BLOCK + STORAGE), **FILMS["f.npy"]
    )


def test_a_large_film_is_averaged_without_bias(tmp_path, monkeypatch):
    monkeypatch.setattr(pixels, "MAX_READINGS", 3 * 8 * 8)
    frames = film(3, 34)
    frames[:, 2, 2] = -9999
    frames[:, :, 27:] = 5  # the background
    body = "[mesh]\nbox = [[0, 0], [0.8, 1]]\ncells = 4\n" + STORAGE
    result = loaded(
        tmp_path, problem("f.npy", STEP + "noise = 2", body), f_npy=saved(np.save, frames)
    )
    readings = assert_shows_the_field(result, 3 * 8 * 6)
    np.testing.assert_allclose(np.unique(readings.sigma), 2 / np.sqrt([16, 14]))


def test_a_huge_film_is_refused_from_its_header(tmp_path):
    np.lib.format.open_memmap(tmp_path / "f.npy", "w+", "u1", (2000, 512, 640))
    start = time.process_time()
    assert "the limit is 500,000,000" in refusal(tmp_path, problem("f.npy"))
    assert time.process_time() - start < 1
    (tmp_path / "f.npy").unlink()

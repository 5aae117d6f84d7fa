"""Sets of files replace each other whole, and never at the cost of a user's own."""

import json
import os
from itertools import count
from pathlib import Path

from mpi4py import MPI

import pytest

from matrixid import InputError
from matrixid.files.folder import HIDDEN, discard, prepare, recover, staged


def publish(folder, **files):
    with staged(MPI.COMM_SELF, folder, "results") as stage:
        for name, text in files.items():
            (stage / name).write_text(text)


def content(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def test_a_set_replaces_the_last_one_and_nothing_else(tmp_path):
    (tmp_path / "notes").write_text("mine")
    publish(tmp_path, a="1", b="1")
    publish(tmp_path, a="2", c="2")
    assert content(tmp_path) == {"a": "2", "c": "2", "notes": "mine"}
    discard(MPI.COMM_SELF, tmp_path, "results")
    assert content(tmp_path) == {"notes": "mine"}


def test_own_and_edited_files_are_kept(tmp_path):
    publish(tmp_path, edited="1", dropped="1")
    for name in ("edited", "dropped", "foreign", "foreign.kept-1"):
        (tmp_path / name).write_text(f"my {name}")
    with pytest.warns(UserWarning, match="kept as"):
        publish(tmp_path, edited="2", foreign="2")
    assert content(tmp_path) == {
        "edited": "2",
        "foreign": "2",
        "edited.kept-1": "my edited",
        "dropped": "my dropped",
        "foreign.kept-1": "my foreign.kept-1",
        "foreign.kept-2": "my foreign",
    }


def test_nothing_is_written_through_a_link_or_deleted_outside(tmp_path):
    folder, outside = tmp_path / "out", tmp_path / "precious"
    outside.write_text("1")
    publish(folder, a="1")
    listing = folder / HIDDEN / "results.json"
    checksum = json.loads(listing.read_text())["a"]
    listing.write_text(json.dumps({"../precious": checksum, str(outside): checksum, "b": checksum}))
    (folder / "b").symlink_to(outside)
    with pytest.warns(UserWarning, match="kept as"):
        publish(folder, b="2")
    assert outside.read_text() == "1"


def test_a_failed_write_changes_nothing(tmp_path):
    publish(tmp_path, a="1", b="1")
    with pytest.raises(InputError, match="cannot write there"):
        publish(tmp_path, a="2", **{"no/such/folder": "2"})
    assert content(tmp_path) == {"a": "1", "b": "1"}
    assert not list((tmp_path / HIDDEN).glob("*.partial"))


class Killed(BaseException):
    pass


def test_stopped_before_any_rename_it_recovers_one_whole_set(tmp_path, monkeypatch):
    old, new, outcomes = {"a": "1", "b": "1", "c": "1"}, {"a": "2", "b": "2", "d": "2"}, []

    def stopping(real, calls, last):
        def rename(*arguments):
            if next(calls) == last:
                raise Killed
            return real(*arguments)

        return rename

    for last in range(5):
        folder, calls = tmp_path / str(last), count()
        publish(folder, **old)
        with monkeypatch.context() as patch, pytest.raises(Killed):
            for name in ("rename", "replace"):
                patch.setattr(os, name, stopping(getattr(os, name), calls, last))
            publish(folder, **new)
        recover(folder)
        outcomes.append(content(folder))
    assert outcomes == [old, new, new, new, new]


@pytest.mark.parametrize("place", ["/proc/matrixid", "/proc", "file", "file/below"])
def test_an_unwritable_folder_is_found_even_as_root(tmp_path, place):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write there"):
        prepare(MPI.COMM_SELF, tmp_path / Path(place))

"""The cache shares its folder with the user's files, and outlasts damage and poor disks."""

import errno
import fcntl
import json
import os

import pytest
from files.planting import plant

from tcnet.engine.build import store


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TCNET_CACHE", str(tmp_path))


def built(text="code"):
    """An entry, which holds this text unless the cache had it."""

    def make(_, entry):
        plant(entry / "shared.o", text)
        plant(entry / "arrays" / "weights", text)

    return store.find_or_make(store.folder_for("key"), "part", "label", make).folder


def test_a_file_put_into_an_entry_outlasts_its_repair_and_its_removal():
    folder = built()
    mine = plant(folder / "notes.txt")
    assert (built("again") / "shared.o").read_text() == "code"
    (folder / "shared.o").write_text("damaged")
    assert (built("again") / "arrays" / "weights").read_text() == "again"
    assert store.find(folder)
    store.clear()
    assert list(folder.iterdir()) == [mine]


def test_an_entry_of_a_release_that_listed_no_files_is_used_and_cleared():
    folder = built()
    noted = json.loads((folder / "entry.json").read_text())
    del noted["files"]
    (folder / "entry.json").write_text(json.dumps(noted))
    assert store.find(folder)
    store.clear()
    assert not folder.exists()


@pytest.mark.parametrize(
    "text", ["[]", "null", "3", "{}", "", '{"label": "", "sha256": "", "facts": 0, "size": "a"}']
)
def test_an_entry_with_damaged_notes_is_made_again(text, cli):
    (built() / "entry.json").write_text(text)
    assert cli("cache").code == 0
    assert (built("again") / "shared.o").read_text() == "again"


def test_on_a_disk_with_no_locks_anothers_build_is_left_alone(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", refuse)
    going_on, abandoned = (store.cache_folder() / f"{'0' * 24}.1-{k}" for k in (1, 2))
    for scratch in going_on, abandoned:
        (scratch / "entry").mkdir(parents=True)
    os.utime(abandoned, (0, 0))
    assert store.find(built())
    assert going_on.exists() and not abandoned.exists()


def test_another_c_library_has_other_entries(monkeypatch):
    here = store.folder_for("key")
    monkeypatch.setattr(store, "_c_library", lambda: ("glibc", "2.17"))
    assert store.folder_for("key") != here

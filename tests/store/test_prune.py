import json
import os
import threading

import pytest

from mortality.errors import InputError
from mortality.store.folder import ResultsFolder
from mortality.store.prune import prune

RUN, FIT = 100_000, 10_000


class Shelf:
    """A results folder whose runs and fits have known sizes. A fit is named by one hexadecimal digit."""

    def __init__(self, root):
        self.folder, self.clock, self.runs = ResultsFolder(root), 1_000, []

    def _stamp(self, path):
        self.clock += 1
        os.utime(path, (self.clock, self.clock))

    def fit(self, letters):
        self.folder.cache.mkdir(exist_ok=True)
        for letter in letters:
            (self.folder.cache / (letter * 32)).write_bytes(bytes(FIT))
            self._stamp(self.folder.cache / (letter * 32))

    def run(self, letters, linked=False):
        self.fit(letters)
        draft = self.folder.partial / f"20240101T00000{len(self.runs)}-000-abcd"
        draft.mkdir(parents=True)
        if linked:
            os.link(self.runs[-1] / "numbers", draft / "numbers")
        else:
            (draft / "numbers").write_bytes(bytes(RUN))
        (draft / "manifest.json").write_text(json.dumps({"unit_keys": [letter * 32 for letter in letters]}))
        self.runs.append(self.folder.add(draft))
        self.folder.point_at(self.runs[-1])
        self._stamp(self.runs[-1])

    def left(self):
        fits = "".join(sorted(path.name[0] for path in self.folder.cache.iterdir()))
        return [index for index, run in enumerate(self.runs) if run.exists()], fits


@pytest.fixture
def shelf(tmp_path):
    shelf = Shelf(tmp_path)
    shelf.fit("0")  # of a run that was interrupted long ago
    for letters in ("ab", "bc", "cd"):
        shelf.run(letters)
    shelf.fit("e")  # of a run that was interrupted just now
    return shelf


@pytest.mark.parametrize(
    ("keep", "left"),
    [(None, ([0, 1, 2], "abcde")), (9, ([0, 1, 2], "abcde")), (2, ([1, 2], "bcde")), (1, ([2], "cde"))],
)
def test_it_keeps_the_newest_runs_their_fits_and_those_of_an_interrupted_run(shelf, tmp_path, keep, left):
    prune(tmp_path, keep)
    assert shelf.left() == left


@pytest.mark.parametrize(
    ("bound", "left"),
    [
        (345_000, ([0, 1, 2], "bcde")),
        (325_000, ([1, 2], "cde")),
        (135_000, ([2], "cde")),
        (125_000, ([2], "cd")),
        (105_000, ([2], "")),
    ],
)
def test_a_size_bound_takes_what_is_least_missed_first(shelf, tmp_path, bound, left):
    pruned = prune(tmp_path, max_bytes=bound)
    assert shelf.left() == left
    assert (
        pruned.after
        == sum(path.stat().st_size for path in tmp_path.glob("*/**/*") if path.is_file())
        <= bound
    )


def test_the_latest_stays_even_if_it_is_too_large_and_not_the_newest(shelf, tmp_path):
    (tmp_path / "latest").write_text(shelf.runs[1].name)
    assert prune(tmp_path, keep=1, max_bytes=0).after > RUN
    assert shelf.left() == ([1], "")


def test_shared_files_count_once(tmp_path):
    shelf = Shelf(tmp_path)
    shelf.run("a"), shelf.run("a", linked=True)
    assert prune(tmp_path, max_bytes=RUN + 2 * FIT).runs == []


def test_it_removes_a_damaged_run_but_nothing_of_the_users(shelf, tmp_path):
    (shelf.runs[0] / "manifest.json").write_text("{")
    (tmp_path / "runs" / "signed-off").mkdir()
    (tmp_path / "cache" / "notes.txt").touch()
    prune(tmp_path, keep=1)
    assert shelf.left() == ([2], "cden") and (tmp_path / "runs" / "signed-off").exists()


def test_it_waits_for_a_run_that_holds_the_folder(shelf, tmp_path):
    waiting = threading.Event()
    pruning = threading.Thread(target=prune, args=(tmp_path, 1, None, waiting.set))
    with shelf.folder.locked():
        pruning.start()
        assert waiting.wait(60) and shelf.left()[0] == [0, 1, 2]
    pruning.join()
    assert shelf.left()[0] == [2]


def test_it_refuses_another_folder_and_to_keep_nothing(shelf, tmp_path):
    with pytest.raises(InputError, match="not a results folder"):
        prune(tmp_path / "typo")
    with pytest.raises(InputError, match="never removed"):
        prune(tmp_path, keep=0)
    assert not (tmp_path / "typo").exists()

import os

import pytest

from mortality_cluster.child import OLD_LOGS, Child
from mortality_cluster.errors import ClusterError


def test_a_child_that_fails_to_start_shows_why():
    child = Child("The server", "no_such_module", os.environ)
    with (
        child,
        pytest.raises(ClusterError, match=r"(?s)The server stopped.*No module named 'no_such_module'"),
    ):
        child.announcement()


def test_a_lasting_log_is_rotated_and_outlives_the_child(tmp_path, monkeypatch):
    monkeypatch.setattr("mortality_cluster.child.LOG_BYTES", 1000)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "talker.py").write_text("def main(folder):\n    for n in range(2000): print('100% line', n)")
    log = tmp_path / "logs" / "talker.log"
    with Child("The talker", "talker", os.environ, log) as child, pytest.raises(ClusterError, match="line"):
        child.announcement()
    sizes = [path.stat().st_size for path in log.parent.iterdir()]
    assert len(sizes) == 1 + OLD_LOGS and max(sizes) <= 1000
    assert log.read_text().endswith("100% line 1999\n")

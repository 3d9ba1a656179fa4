import os

import pytest

from mortality_cluster.child import Child
from mortality_cluster.errors import ClusterError


def test_a_child_that_fails_to_start_shows_why():
    child = Child("The server", "no_such_module", os.environ)
    with (
        child,
        pytest.raises(ClusterError, match=r"(?s)The server stopped.*No module named 'no_such_module'"),
    ):
        child.announcement()

import pytest

import mortality as mt
from mortality.messages.advice import advising
from tests.reading.layouts import save


@pytest.fixture
def shell():
    """Messages advise flags, as on the command line."""
    with advising("shell"):
        yield


@pytest.fixture(params=["python", "shell"])
def either_interface(request):
    with advising(request.param):
        yield


@pytest.fixture
def read_text(tmp_path):
    """Read one file with the given content."""

    def read(content, name="table.csv", **options):
        return mt.read(save(tmp_path, {name: content}) / name, **options)

    return read


@pytest.fixture
def read_files(tmp_path):
    """Read a folder with the given files."""
    return lambda files, **options: mt.read(save(tmp_path / "download", files), **options)

import pytest

import mortality as mt


@pytest.fixture
def tabulated(tmp_path):
    """Writes the lines as a file, under the usual header unless they start with another, and tabulates it."""

    def experience(*lines, header="id,sex,date_of_birth,entry,exit,died", **options):
        path = tmp_path / "records.csv"
        path.write_text("\n".join([header, *lines, ""]))
        return mt.experience(path, **options)

    return experience


@pytest.fixture(scope="session")
def records():
    return mt.simulated_records(20_000)

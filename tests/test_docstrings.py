"""The example of every public name runs, and prints what it shows."""

import doctest
from pkgutil import resolve_name

import pytest

from tests.public_names import public_names


@pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")
@pytest.mark.parametrize("name", ["mortality", *public_names()])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        resolve_name(name).__doc__, {"__name__": "example"}, name, None, 0
    )
    report = []
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example, out=report.append)
    assert result.attempted, "the docstring has no example"
    assert not result.failed, "".join(report)

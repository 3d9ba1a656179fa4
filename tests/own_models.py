"""The manual's own model, as text, for tests that put it in a file or a package."""

import re
from pathlib import Path

_PAGE = (Path(__file__).parents[1] / "docs/own-models.md").read_text()
SOURCE = re.search(r"```python\n(.*?)```", _PAGE, re.DOTALL)[1]
SETTINGS = re.search(r"```toml\n(.*?)```", _PAGE, re.DOTALL)[1]


def defined(source=SOURCE, **names):
    """The class, as a notebook's cell would make it."""
    exec(source, names := {"__name__": "__main__", **names})
    return names["Parallel"]

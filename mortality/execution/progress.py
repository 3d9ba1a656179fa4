"""A progress bar for a terminal, a notebook or a log file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar
from rich.table import Column

# Called with the share of the work that is done, and the name of what just ended.
Progress = Callable[[float, str], None]


@contextmanager
def progress_bar(
    initial_label: str, console: Console | None = None, shown: bool = True
) -> Iterator[Progress]:
    """Show progress, by default on standard error. A log file gets a line for each quarter of the work."""
    console = console or Console(stderr=True, highlight=False, quiet=not shown)
    label = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, max_width=36))
    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), label
    live = shown and (console.is_terminal or console.is_jupyter)
    with Bar(*columns, console=console, transient=True, refresh_per_second=2, disable=not live) as bar:
        task = bar.add_task(initial_label, total=1.0)
        quarters = 0

        def advance(share: float, name: str) -> None:
            nonlocal quarters
            bar.update(task, completed=share, description=name)
            quarters_done = int(4 * share + 1e-9)  # the sum of the shares may fall just short
            if not live and quarters_done > quarters:
                quarters = quarters_done
                console.print(f"{share:.0%} done")

        yield advance

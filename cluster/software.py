"""Checks that an external cluster runs the same software as this process."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from distributed import Client

from mortality_cluster.errors import SetupError

# Source text for `eval`, since bytecode from one version of Python can crash another.
_PYTHON = "'%d.%d' % __import__('sys').version_info[:2]"
_PROBE = """
from importlib import import_module, metadata

def version(name):
    try:
        return metadata.version(name).partition("+")[0]
    except ImportError:
        return "missing"

try:
    module, _, function = {identity!r}.partition(":")
    found = {{{name!r}: getattr(import_module(module), function)()}}
except (ImportError, AttributeError) as error:
    found = {{{name!r}: f"missing or broken ({{error}})"}}
found |= {{name: version(name) for name in {packages!r}}}
"""


@dataclass(frozen=True)
class Software:
    """The `versions` that are required, by name, and a Python `expression` that evaluates to those installed."""

    expression: str
    versions: dict[str, str]

    @classmethod
    def here(cls, name: str, identity: str, packages: Sequence[str]) -> "Software":
        """The versions in this process of Python, the package `name` and the other `packages`.

        `identity` is the "module:function" that returns the version of `name`, with a hash of its code.
        """
        probe = _PROBE.format(name=name, identity=identity, packages=tuple(packages))
        expression = (
            f"(lambda names: exec({probe!r}, names) or {{'Python': {_PYTHON}, **names['found']}})({{}})"
        )
        return cls(expression, _local_versions(expression))

    def require(self, who: str) -> None:
        """Raise `SetupError` if this process, which the message calls `who`, has other versions."""
        self._compare(who, _local_versions(self.expression))

    def vet_scheduler(self, client: Client) -> None:
        who = f"The Dask scheduler at {client.scheduler_info()['address']}"
        self._compare(who, client.run_on_scheduler(eval, self.expression))

    def vet_workers(self, client: Client, workers: list[str]) -> list[str]:
        """Check the workers' versions. Returns the workers that answered; a dying or starting one may not."""
        answers = ask(client, workers, eval, self.expression)
        for worker, installed in answers.items():
            self._compare(f"Worker {worker}", installed)
        return list(answers)

    def _compare(self, who: str, installed: dict[str, str]) -> None:
        for name, required in self.versions.items():
            if installed[name] != required:
                raise SetupError(
                    f"{who} has {name} {installed[name]}, but the run has {required}. Install the same "
                    "version on the scheduler and every worker, and restart them."
                )


@cache
def _local_versions(expression: str) -> dict[str, str]:
    return eval(expression)


def ask(client: Client, workers: list[str], function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    """Call the function on each worker, and return the results of the workers that could be reached."""
    answers = client.run(function, *arguments, workers=workers, on_error="return") if workers else {}
    for worker, answer in answers.items():
        if isinstance(answer, Exception) and not isinstance(answer, OSError):
            raise SetupError(
                f"Worker {worker} cannot run this package's code: {answer!r}. "
                "Install the same Python and packages."
            )
    return {worker: answer for worker, answer in answers.items() if not isinstance(answer, OSError)}

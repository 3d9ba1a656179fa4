"""Checks that a cluster we did not start runs the same software as this process."""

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
    """`question` is source text that gives versions by name, and `versions` the answer that is required."""

    question: str
    versions: dict[str, str]

    @classmethod
    def here(cls, name: str, identity: str, packages: Sequence[str]) -> "Software":
        """The package `name`, whose "module:function" `identity` tells its code apart, and other `packages`."""
        probe = _PROBE.format(name=name, identity=identity, packages=tuple(packages))
        question = (
            f"(lambda names: exec({probe!r}, names) or {{'Python': {_PYTHON}, **names['found']}})({{}})"
        )
        return cls(question, _own_answer(question))

    def require(self, who: str) -> None:
        """On a worker, of itself."""
        self._compare(who, _own_answer(self.question))

    def vet_scheduler(self, client: Client) -> None:
        who = f"The Dask scheduler at {client.scheduler_info()['address']}"
        self._compare(who, client.run_on_scheduler(eval, self.question))

    def vet_workers(self, client: Client, workers: list[str]) -> list[str]:
        """Those that answered; one that is dying or starting is asked again later."""
        answers = ask(client, workers, eval, self.question)
        for worker, theirs in answers.items():
            self._compare(f"Worker {worker}", theirs)
        return list(answers)

    def _compare(self, who: str, theirs: dict[str, str]) -> None:
        for name, ours in self.versions.items():
            if theirs[name] != ours:
                raise SetupError(
                    f"{who} has {name} {theirs[name]}, but the run has {ours}. Install the same version on "
                    "the scheduler and every worker, and restart them."
                )


@cache
def _own_answer(question: str) -> dict[str, str]:
    return eval(question)


def ask(client: Client, workers: list[str], question: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    answers = client.run(question, *arguments, workers=workers, on_error="return") if workers else {}
    for worker, answer in answers.items():
        if isinstance(answer, Exception) and not isinstance(answer, OSError):
            raise SetupError(
                f"Worker {worker} cannot run our code: {answer!r}. Install the same Python and packages."
            )
    return {worker: answer for worker, answer in answers.items() if not isinstance(answer, OSError)}

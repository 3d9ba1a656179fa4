"""Checks that an external cluster runs the same code as this process, and can reach Prefect."""

import asyncio
from typing import Any

from distributed import Client
from prefect.context import SettingsContext, get_settings_context

from mortality.execution.on_cluster import our_software, vet
from mortality_cluster.connection import connected
from mortality_cluster.errors import SetupError
from mortality_cluster.software import Software, ask
from mortality_flows.server import api_problem


def required_software() -> Software:
    return our_software("prefect")


def vet_cluster(address: str) -> None:
    with connected(address) as client:
        vet(client, required_software())


def vet_reach(client: Client, workers: list[str]) -> list[str]:
    """Check that the workers can reach Prefect. Returns those that answered; a dying or starting one may not."""
    context = get_settings_context()
    problems = ask(client, workers, _api_problem, context.serialize())
    for worker, problem in problems.items():
        if problem:
            raise SetupError(
                f"Worker {worker} cannot reach the Prefect API at {context.settings.api.url}: {problem}. "
                "Workers report to Prefect themselves, and a server on this machine's loopback is closed to "
                "other machines. Start a Prefect server that they can reach, and set PREFECT_API_URL to it."
            )
    return list(problems)


async def _api_problem(settings: dict[str, Any]) -> str | None:
    with SettingsContext(**settings):
        return await asyncio.to_thread(api_problem)

"""Prefect flows, deployments and the command line. Installed as `mortality_flows`; only `forecast` is public."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mortality_flows.flow import forecast

__all__ = ["forecast"]


def __getattr__(name: str) -> Any:
    """On first use, so that `mortality --help` does not wait for Prefect."""
    if name != "forecast":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from mortality_flows.flow import forecast

    return forecast

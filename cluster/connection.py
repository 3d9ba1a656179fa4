"""Connecting to a Dask scheduler, with errors that say what to do."""

import asyncio
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import dask
from dask.utils import parse_timedelta
from distributed import Client, Security
from distributed.comm import connect
from distributed.utils import import_term
from distributed.versions import VersionMismatchWarning

from mortality_cluster.errors import SetupError


def connect_timeout() -> float:
    """The seconds to wait for a scheduler or its first worker. It is Dask's setting, 30 by default."""
    return parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))


def without_graph_size_warning() -> dask.config.set:
    """Silence Dask's warning about large graphs. Tasks carry their data, since workers share no file system."""
    return dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"})


@contextmanager
def connected(address: str, kind: type[Client] = Client) -> Iterator[Client]:
    """Connect a client of the class `kind`. TLS certificates come from Dask's configuration or security loader."""
    with _without_logs(), without_graph_size_warning():
        try:
            security = _security(address)
            asyncio.run(_probe(address, security))
            with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
                client = kind(address, security=security, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError, ImportError, AttributeError) as error:
            cause = f" ({error.__cause__})" if error.__cause__ else ""
            raise SetupError(
                f"Cannot reach a Dask scheduler at {address}: {error}{cause}. Check the address, such as "
                "tcp://HOST:8786, and that `dask scheduler` runs there; a tls:// address needs the "
                "DASK_DISTRIBUTED__COMM__TLS__* settings. Without --scheduler, local workers are used."
            ) from error
        with client:
            yield client


@contextmanager
def _without_logs() -> Iterator[None]:
    """Failures are raised as exceptions. The caller's own level returns afterwards."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


def _security(address: str) -> Security:
    """The security settings that a `Client` would use by default."""
    loader = dask.config.get("distributed.client.security-loader")
    found = import_term(loader)({"address": address}) if loader else None
    return Security(**found) if isinstance(found, dict) else found or Security()


async def _probe(address: str, security: Security) -> None:
    """Open and close a connection first, since a client that fails while starting cannot be closed."""
    comm = await connect(address, **security.get_connection_args("client"))
    await comm.close()

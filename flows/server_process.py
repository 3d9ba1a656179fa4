"""The entry point of the child process that runs a Prefect server."""

import asyncio
import errno
import os
import socket
import subprocess
import sys
from pathlib import Path

from mortality_cluster.child import announce, loading
from mortality_cluster.local import LOOPBACK


def main(folder: Path, home: str | None, host: str, port: int) -> None:
    listener = _listen(host, port)
    announce(folder, url=f"http://{LOOPBACK if host == '0.0.0.0' else host}:{listener.getsockname()[1]}")
    root = Path(home or folder)
    database = root / "prefect.db"
    persistent = str(home is not None)
    os.environ.update(
        PREFECT_HOME=str(root),
        PREFECT_SERVER_DATABASE_CONNECTION_URL=f"sqlite+aiosqlite:///{database}",
        PREFECT_SERVER_DATABASE_MIGRATE_ON_START=persistent,
        PREFECT_SERVER_REGISTER_BLOCKS_ON_START=persistent,
        PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION="false",
        PREFECT_SERVER_UI_STATIC_DIRECTORY=str(root / "ui"),
        PREFECT_SERVER_UI_API_URL="/api",
        PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT="false",
        PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="WARNING",
    )
    # Prefect's default would let any web page in the user's browser call the API.
    os.environ.setdefault("PREFECT_SERVER_CORS_ALLOWED_ORIGINS", "")
    with loading():
        import uvicorn
        from prefect.server.api.server import create_app

        app = create_app(ephemeral=home is None)

    if home is None:
        _create_database(database)
    config = uvicorn.Config(app, log_level="warning", lifespan="on", timeout_graceful_shutdown=2)
    asyncio.run(uvicorn.Server(config).serve([listener]))


def _listen(host: str, port: int) -> socket.socket:
    """Listen on the port, or on a free one if it is taken."""
    try:
        return socket.create_server((host, port))
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise
        return socket.create_server((host, 0))


def _create_database(path: Path) -> None:
    """Create a temporary database. Prefect's migrations are slow, so they are run only if the shortcut fails."""
    draft = path.with_suffix(".draft")
    try:
        _create_tables(draft)
    except Exception as error:  # the shortcut relies on Prefect's internals, which any release may change
        print(f"Cannot create Prefect's tables directly ({error!r}), so its migrations run.", flush=True)
        subprocess.run([sys.executable, "-m", "prefect", "server", "database", "upgrade", "-y"], check=True)
    else:
        draft.replace(path)


def _create_tables(path: Path) -> None:
    from prefect.server.database import provide_database_interface
    from sqlalchemy import NullPool, create_engine

    metadata = provide_database_interface().Base.metadata
    for table in metadata.tables.values():
        # Some indexes are declared twice.
        table.indexes = set({index.name: index for index in table.indexes}.values())
    with create_engine(f"sqlite:///{path}", poolclass=NullPool).begin() as connection:
        connection.exec_driver_sql("PRAGMA synchronous = OFF")
        metadata.create_all(connection)

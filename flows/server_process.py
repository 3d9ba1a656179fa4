"""The entry point of the child process that runs a Prefect server."""

import asyncio
import errno
import os
import socket
from pathlib import Path

from mortality_cluster.child import announce, loading
from mortality_cluster.local import LOOPBACK


def main(folder: Path, home: str | None, host: str, port: int) -> None:
    listener = _listen(host, port)
    announce(folder, url=f"http://{LOOPBACK if host == '0.0.0.0' else host}:{listener.getsockname()[1]}")
    root = Path(home or folder)
    persistent = str(home is not None)
    os.environ.update(
        PREFECT_HOME=str(root),
        PREFECT_SERVER_DATABASE_CONNECTION_URL=f"sqlite+aiosqlite:///{root / 'prefect.db'}",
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

    async def serve() -> None:
        if home is None:
            await _create_tables()
        config = uvicorn.Config(app, log_level="warning", lifespan="on", timeout_graceful_shutdown=2)
        await uvicorn.Server(config).serve([listener])

    asyncio.run(serve())


def _listen(host: str, port: int) -> socket.socket:
    """Listen on the port, or on a free one if it is taken."""
    try:
        return socket.create_server((host, port))
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise
        return socket.create_server((host, 0))


async def _create_tables() -> None:
    """Create a temporary database's tables directly. It is never upgraded, and the migrations are slow."""
    from prefect.server.database import provide_database_interface

    database = provide_database_interface()
    for table in database.Base.metadata.tables.values():
        # Some indexes are declared twice.
        table.indexes = set({index.name: index for index in table.indexes}.values())
    async with (await database.engine()).begin() as connection:
        await connection.run_sync(database.Base.metadata.create_all)

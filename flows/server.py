"""The Prefect API that a command uses: that of PREFECT_API_URL or PREFECT_PROFILE, or a server that it starts."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mortality_cluster.child import START_SECONDS, Child
from mortality_cluster.errors import SetupError
from mortality_cluster.local import LOOPBACK

_AUTH = ("PREFECT_API_AUTH_STRING", "PREFECT_SERVER_API_AUTH_STRING")
# This runs in another process, since importing Prefect here would fix its settings before ours are chosen.
_PROFILE_SCRIPT = (
    "import json; from prefect.settings import PREFECT_API_URL, load_profiles; "
    "print(json.dumps([sorted(load_profiles().names), PREFECT_API_URL.value()]))"
)


def external_api() -> str | None:
    return os.environ.get("PREFECT_API_URL", "").rstrip("/") or None


def server_in_use() -> str:
    """Describe the server for the user, without any login. Call this within `prefect_environment`."""
    if not (url := external_api()):
        return "a temporary server; PREFECT_PROFILE or PREFECT_API_URL can name a persistent one"
    profile = os.environ.get("PREFECT_PROFILE")
    return without_login(url) + (f" (profile {profile})" if profile else "")


def without_login(url: str) -> str:
    return re.sub(r"//[^/]*@", "//", url)


def _api_of_profile(name: str) -> str:
    """The profile's API address, or "" if it has none. An unknown profile is an error; Prefect would only warn."""
    process = subprocess.run([sys.executable, "-P", "-c", _PROFILE_SCRIPT], capture_output=True, text=True)
    if process.returncode:
        raise SetupError(
            f"Cannot read the Prefect profile {name!r}: {process.stderr.strip().splitlines()[-1]}"
        )
    names, url = json.loads(process.stdout.splitlines()[-1])
    if name not in names:
        raise SetupError(
            f"Prefect has no profile {name!r}. Set PREFECT_PROFILE to one of {', '.join(names)}."
        )
    return url or ""


@contextmanager
def prefect_environment(console_level: str = "CRITICAL") -> Iterator[None]:
    """Set the environment variables that Prefect reads on import, for this process and its children."""
    os.environ.update(DO_NOT_TRACK="1", PREFECT_SERVER_ANALYTICS_ENABLED="false")
    os.environ.update(PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false")
    for handler in ("CONSOLE", "DEBUG"):
        os.environ.setdefault(f"PREFECT_LOGGING_HANDLERS_{handler}_LEVEL", console_level)
    if (profile := os.environ.get("PREFECT_PROFILE")) and not external_api():
        os.environ["PREFECT_API_URL"] = _api_of_profile(profile)
    if external_api():
        yield
        return
    # The user's profile, keys and database must not apply to a server that this command starts.
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        if "DATABASE" in name or name in ("PREFECT_PROFILE", "PREFECT_API_KEY", "PREFECT_API_URL"):
            del os.environ[name]
    if secret := next(filter(None, map(os.environ.get, _AUTH)), None):
        os.environ.update(dict.fromkeys(_AUTH, secret))
    for name in ("no_proxy", "NO_PROXY"):
        hosts = os.environ.get(name, os.environ.get(name.upper()))
        os.environ[name] = f"{hosts},{LOOPBACK}" if hosts else LOOPBACK
    with tempfile.TemporaryDirectory(prefix="mortality-") as home:
        os.environ.update(PREFECT_HOME=home, PREFECT_PROFILES_PATH=str(Path(home, "profiles.toml")))
        yield


def start_server(
    home: Path | None = None, host: str = LOOPBACK, port: int = 0, vacuum: bool = False
) -> Child:
    """Start a server, which announces its `url`. With a `home` it is persistent and has a UI; otherwise temporary.

    With `vacuum`, it deletes old flow runs with their logs and artifacts, and not only old events.
    """
    defaults = {"PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs"} if vacuum else {}
    return Child(
        "The Prefect server",
        "mortality_flows.server_process",
        {**defaults, **os.environ},
        home / "logs" / "prefect.log" if home else None,
        home=str(home) if home else None,
        host=host,
        port=port,
    )


@contextmanager
def using(server: Child | None) -> Iterator[str]:
    """Point Prefect at the server once it answers, or check the external one. Yields the API's address."""
    import httpx
    from prefect.settings import PREFECT_API_URL, temporary_settings

    url = f"{server.announcement()['url']}/api" if server else str(external_api())
    deadline = time.monotonic() + START_SECONDS
    while server:
        try:
            httpx.get(f"{url}/health", timeout=2, trust_env=False, verify=False).raise_for_status()
            break
        except httpx.HTTPError:
            server.check(deadline)
            time.sleep(0.1)
    with temporary_settings({PREFECT_API_URL: url}):
        if not server and (problem := api_problem()):
            raise SetupError(
                f"Cannot use the Prefect API at {url}: {problem}. Check PREFECT_API_URL, which ends in /api, "
                "and PREFECT_API_AUTH_STRING; or unset it and PREFECT_PROFILE to have a server started for you."
            )
        yield url


def login_pages(api: str) -> str:
    """The path of Prefect's newer UI if the server has a password, and otherwise "".

    A link without it opens the older UI, which shows "Page not found" where the newer one asks for the password.
    """
    import httpx
    from prefect.settings import PREFECT_API_AUTH_STRING

    if not PREFECT_API_AUTH_STRING.value():
        return ""
    try:
        path = httpx.get(f"{api.removesuffix('/api')}/ui-settings", timeout=30).json().get("v2_base_url")
    except (httpx.HTTPError, ValueError):  # a server of the user's need not have a UI at this address
        return ""
    return "/v2" if path and path.endswith("/v2") else ""


def api_problem() -> str | None:
    """The reason that the configured API cannot be used from this process, or None if it can."""
    import httpx
    from prefect.client.orchestration import get_client
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    try:
        with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}):
            timeout = httpx.Timeout(60, connect=10)
            with get_client({"timeout": timeout}, sync_client=True) as client:
                client.read_flows(limit=1)  # the health check would pass without a password
    except httpx.HTTPStatusError as error:
        return f"it answers {error.response.status_code} {error.response.reason_phrase}"
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError, ValueError) as error:
        return str(error) or type(error).__name__
    return None

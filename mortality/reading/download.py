"""The HTTP client for one data site: time-outs, bounded retries, and a login that is never sent to another host."""

import os
import time
from dataclasses import dataclass
from html.parser import HTMLParser

import httpx
from pydantic import BaseModel, ConfigDict, SecretStr

from mortality.errors import InputError

TIMEOUT = httpx.Timeout(60.0, connect=15.0)
# Seconds to wait before each further try.
BACK_OFF = (1.0, 3.0, 9.0)
MAX_BYTES = 64 * 2**20
MAX_SECONDS = 600.0
MAX_REDIRECTS = 5
_TRANSIENT_STATUSES = (408, 425, 429, 500, 502, 503, 504)
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class FetchError(InputError):
    """A site could not be reached, or did not give valid data. Earlier downloads are intact."""


class Credentials(BaseModel):
    model_config = ConfigDict(frozen=True, hide_input_in_errors=True)

    username: SecretStr
    password: SecretStr

    @classmethod
    def from_environment(cls) -> "Credentials":
        username, password = (os.environ.get(name, "") for name in ("HMD_USERNAME", "HMD_PASSWORD"))
        if not username or not password:
            raise InputError(
                "The HMD needs a login. Register at www.mortality.org (it is free), "
                "and set HMD_USERNAME (your e-mail address) and HMD_PASSWORD."
            )
        return cls(username=SecretStr(username), password=SecretStr(password))


@dataclass(frozen=True)
class Response:
    status: int
    content: bytes
    location: str


class Site:
    def __init__(self, base_url: str) -> None:
        try:
            self.base = httpx.URL(base_url.rstrip("/") + "/")
        except httpx.InvalidURL:
            self.base = httpx.URL()
        # The address is not repeated here, in case it holds a password.
        if self.base.scheme not in ("http", "https") or not self.base.host or self.base.userinfo:
            raise InputError("The site's address must look like https://host/path, with no login in it.")
        self.client = httpx.Client(timeout=TIMEOUT, trust_env=self.base.host not in _LOOPBACK)

    def close(self) -> None:
        self.client.close()

    def log_in(self, credentials: Credentials) -> None:
        if self.base.scheme != "https" and self.base.host not in _LOOPBACK:
            raise InputError(f"A password is not sent to {self.base} without encryption. Use https.")
        form = _LoginForm()
        form.feed((self.get("Account/Login") or b"").decode(errors="replace"))
        if not form.token:
            raise FetchError(
                f"{self.base} shows no login form that is known here. Download the data by hand."
            )
        fields = {
            "Email": credentials.username.get_secret_value(),
            "Password": credentials.password.get_secret_value(),
            _LoginForm.TOKEN: form.token,
        }
        answer = self._follow(self.base.join("Account/Login"), fields)
        # A wrong password is answered with 200 and the form again.
        if answer.status != 200 or b"logout" not in answer.content.lower().replace(b" ", b""):
            raise FetchError(
                f"{self.base.host} refused the login. Check HMD_USERNAME and HMD_PASSWORD; "
                "accounts from before July 2022 must register again."
            )

    def get(self, path: str) -> bytes | None:
        """The file's content, or None if the site has no such file."""
        url = self.base.join(path)
        answer = self._follow(url)
        if answer.status not in (200, 404, 410):
            raise FetchError(f"{url} answered with status {answer.status}.")
        return answer.content if answer.status == 200 else None

    def _follow(self, url: httpx.URL, form: dict[str, str] | None = None) -> Response:
        """Follow redirects within the site. A form is posted to the first address only."""
        for _ in range(MAX_REDIRECTS + 1):
            answer = self._with_retries(url, form)
            if not answer.location:
                return answer
            target = url.join(answer.location)
            if (target.scheme, target.host, target.port) != (url.scheme, url.host, url.port):
                raise FetchError(
                    f"{self.base} redirects to another site, "
                    f"{target.scheme}://{target.netloc.decode()}, which "
                    "is not followed. If the database has moved, give its new address."
                )
            url, form = target, None
        raise FetchError(f"{self.base} redirects in a loop.")

    def _with_retries(self, url: httpx.URL, form: dict[str, str] | None) -> Response:
        for wait in (0.0, *BACK_OFF):
            time.sleep(wait)
            try:
                answer = self._request(url, form)
            except httpx.RequestError as error:
                # Only the text is kept: the error holds the request, and so the password.
                cut = isinstance(error, httpx.RemoteProtocolError | httpx.ReadError | httpx.DecodingError)
                cause = f"{'the download was cut off' if cut else type(error).__name__}: {error}"
                continue
            if answer.status not in _TRANSIENT_STATUSES:
                return answer
            cause = f"status {answer.status}"
        raise FetchError(f"Could not get {url.copy_with(query=None)} in {len(BACK_OFF) + 1} tries ({cause}).")

    def _request(self, url: httpx.URL, form: dict[str, str] | None) -> Response:
        deadline, content = time.monotonic() + MAX_SECONDS, bytearray()
        with self.client.stream("POST" if form else "GET", url, data=form) as response:
            for chunk in response.iter_bytes():
                content += chunk
                if len(content) > MAX_BYTES:
                    raise FetchError(
                        f"{url} is over {MAX_BYTES / 2**20:g} MiB, far larger than any data file."
                    )
                if time.monotonic() > deadline:
                    raise httpx.ReadTimeout(f"not complete after {MAX_SECONDS:g} s")
            location = response.headers["location"] if response.has_redirect_location else ""
            return Response(response.status_code, bytes(content), location)


class _LoginForm(HTMLParser):
    TOKEN = "__RequestVerificationToken"
    token = ""

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "input" and dict(attrs).get("name") == self.TOKEN:
            self.token = dict(attrs).get("value") or ""

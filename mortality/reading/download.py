"""The HTTP client for one data site: time-outs, bounded retries and conditional requests, within one host."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import httpx

from mortality.errors import InputError

TIMEOUT = httpx.Timeout(60.0, connect=15.0)
# Seconds to wait before each further try.
BACK_OFF = (1.0, 3.0, 9.0)
# The most seconds to wait at the site's request, at one time and in one fetch.
MAX_WAIT = 300.0
MAX_TOTAL_WAIT = 1800.0
MAX_BYTES = 64 * 2**20
MAX_SECONDS = 600.0
MAX_REDIRECTS = 5
# A site that leaves this many addresses in a row unanswered is taken to be down.
MAX_UNANSWERED = 3
LOOPBACK = ("localhost", "127.0.0.1", "::1")
_TRANSIENT_STATUSES = (408, 425, 429, 500, 502, 503, 504)
# Each validator of a response, and the header of a conditional request that sends it back.
_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
_MAX_VALIDATOR_LENGTH = 1000


class FetchError(InputError):
    """A site could not be reached, or did not give valid data. Earlier downloads are intact."""


@dataclass(frozen=True)
class File:
    """A downloaded file. `conditions` are the headers that ask `url` for it only if it has changed."""

    content: bytes
    url: str = ""
    conditions: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Response:
    url: httpx.URL
    status: int
    headers: httpx.Headers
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
        self.client = httpx.Client(timeout=TIMEOUT, trust_env=self.base.host not in LOOPBACK)
        # The wait that the site has asked for applies to the next request, whichever file that is for.
        self._wait = 0.0
        self._waited = 0.0
        self._unanswered = 0

    def close(self) -> None:
        self.client.close()

    def get(self, path: str, earlier: File | None = None) -> File | None:
        """The file, or None if the site has no such file. It is `earlier` if the site says that is current."""
        url = self.base.join(path)
        conditions = earlier.conditions if earlier and earlier.url == str(url) else {}
        answer = self.request(url, headers=conditions)
        if answer.status == 304 and conditions:
            return earlier
        if answer.status in (404, 410):
            return None
        if answer.status != 200:
            raise status_error(url, answer.status)
        return File(answer.content, str(url), _conditions(answer.headers))

    def request(
        self, url: httpx.URL, form: Mapping[str, str] | None = None, headers: Mapping[str, str] | None = None
    ) -> Response:
        """Follow redirects within the site. A form is posted to the first address only."""
        for _ in range(MAX_REDIRECTS + 1):
            answer = self._with_retries(url, form, headers)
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

    def _with_retries(
        self, url: httpx.URL, form: Mapping[str, str] | None, headers: Mapping[str, str] | None
    ) -> Response:
        if self._unanswered >= MAX_UNANSWERED:
            raise FetchError(f"{self.base} has stopped answering. Fetch again later.")
        answered = False
        for back_off in (0.0, *BACK_OFF):
            self._pause(back_off)
            try:
                answer = self._send(url, form, headers)
            except httpx.RequestError as error:
                # Only the text is kept: the error holds the request, and so the password.
                cut = isinstance(error, httpx.RemoteProtocolError | httpx.ReadError | httpx.DecodingError)
                cause = f"{'the download was cut off' if cut else type(error).__name__}: {error}"
                answered = answered or cut
                continue
            answered = True
            self._unanswered = 0
            if answer.status not in _TRANSIENT_STATUSES:
                return answer
            self._wait = _retry_after(answer.headers)
            cause = f"status {answer.status}"
        if not answered:
            self._unanswered += 1
        raise FetchError(f"Could not get {url.copy_with(query=None)} in {len(BACK_OFF) + 1} tries ({cause}).")

    def _pause(self, back_off: float) -> None:
        """Wait as long as the site has asked. If that is too long, no further request is sent to it."""
        if self._wait > MAX_WAIT or self._waited + self._wait > MAX_TOTAL_WAIT:
            raise FetchError(
                f"{self.base} asks for a wait of {self._wait:,.0f} s (Retry-After), and a fetch waits at most "
                f"{MAX_WAIT:,.0f} s at a time and {MAX_TOTAL_WAIT:,.0f} s in all. Fetch again later."
            )
        time.sleep(max(back_off, self._wait))
        self._waited += self._wait
        self._wait = 0.0

    def _send(
        self, url: httpx.URL, form: Mapping[str, str] | None, headers: Mapping[str, str] | None
    ) -> Response:
        deadline, content = time.monotonic() + MAX_SECONDS, bytearray()
        with self.client.stream("POST" if form else "GET", url, data=form, headers=headers) as response:
            for chunk in response.iter_bytes():
                content += chunk
                if len(content) > MAX_BYTES:
                    raise FetchError(
                        f"{url} is over {MAX_BYTES / 2**20:g} MiB, far larger than any data file."
                    )
                if time.monotonic() > deadline:
                    raise httpx.ReadTimeout(f"not complete after {MAX_SECONDS:g} s")
            location = response.headers["location"] if response.has_redirect_location else ""
            return Response(url, response.status_code, response.headers, bytes(content), location)


def status_error(url: httpx.URL, status: int) -> FetchError:
    if status == 403:
        return FetchError(
            f"{url} answered with status 403 (forbidden). The site, or a proxy on the way, may block this machine "
            "or automated downloads. Try the address in a browser, or download the data by hand."
        )
    return FetchError(f"{url} answered with status {status}.")


def _conditions(headers: httpx.Headers) -> dict[str, str]:
    values = {condition: headers.get(validator, "") for validator, condition in _CONDITIONS.items()}
    return {
        condition: value
        for condition, value in values.items()
        if value.isascii() and 0 < len(value) <= _MAX_VALIDATOR_LENGTH
    }


def _retry_after(headers: httpx.Headers) -> float:
    """The seconds that the site asks for, or 0. A date is compared with the site's own clock, if it gives one."""
    value = headers.get("Retry-After", "").strip()
    if value.replace(".", "", 1).isdecimal():
        return float(value)
    until = _http_date(value)
    if until is None:
        return 0.0
    now = _http_date(headers.get("Date", "")) or datetime.now(UTC)
    return max((until - now).total_seconds(), 0.0)


def _http_date(text: str) -> datetime | None:
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)

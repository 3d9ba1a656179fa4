"""The HMD's login. The password goes only to the site's own login page, and into no message."""

import os
from collections.abc import Mapping
from html.parser import HTMLParser

import httpx
from pydantic import BaseModel, ConfigDict, SecretStr

from mortality.errors import InputError
from mortality.reading.download import LOOPBACK, FetchError, File, Response, Site, status_error

_LOGIN_PAGE = "Account/Login"
_TOKEN = "__RequestVerificationToken"
# More logins in a row that give no access to the data could get the account locked.
_MAX_FAILED_LOGINS = 3
_ADVICE = "Check HMD_USERNAME and HMD_PASSWORD; accounts from before July 2022 must register again."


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


class _LoginRequired(FetchError):
    """The site answered a request for a file with its login page."""


class SiteWithLogin(Site):
    """A site whose files need a login. A session that has expired is renewed."""

    def __init__(self, base_url: str, credentials: Credentials) -> None:
        super().__init__(base_url)
        self._credentials = credentials
        self._login_url = self.base.join(_LOGIN_PAGE)
        self._logins_without_data = 0

    def log_in(self) -> None:
        if self.base.scheme != "https" and self.base.host not in LOOPBACK:
            raise InputError(f"A password is not sent to {self.base} without encryption. Use https.")
        self._logins_without_data += 1
        self.client.cookies.clear()
        page = self.request(self._login_url)
        if page.status not in (200, 404, 410):
            raise status_error(self._login_url, page.status)
        if not (token := _form_token(page.content)):
            raise FetchError(
                f"{self.base} shows no login form that is known here. Download the data by hand."
            )
        fields = {
            "Email": self._credentials.username.get_secret_value(),
            "Password": self._credentials.password.get_secret_value(),
            _TOKEN: token,
        }
        answer = self.request(self._login_url, fields)
        # A wrong password is answered with 200 and the form again.
        shows_form = answer.status == 200 and self._is_login_page(answer.url) and _form_token(answer.content)
        if shows_form or answer.status == 401:
            raise FetchError(f"{self.base.host} refused the login. {_ADVICE}")
        if answer.status != 200:
            raise status_error(answer.url.copy_with(query=None), answer.status)

    def get(self, path: str, earlier: File | None = None) -> File | None:
        try:
            file = super().get(path, earlier)
        except _LoginRequired:
            if self._logins_without_data >= _MAX_FAILED_LOGINS:
                raise
            self.log_in()
            file = super().get(path, earlier)
        if file:
            self._logins_without_data = 0
        return file

    def request(
        self, url: httpx.URL, form: Mapping[str, str] | None = None, headers: Mapping[str, str] | None = None
    ) -> Response:
        answer = super().request(url, form, headers)
        if url == self._login_url or answer.status not in (200, 304, 401):
            return answer
        # Some sites show the form at the file's own address.
        has_form = url.path.endswith(".txt") and _TOKEN.encode() in answer.content
        if has_form or answer.status == 401 or self._is_login_page(answer.url):
            raise _LoginRequired(
                f"{url} gives a web page, the login page, in place of data. If every file does, the site has "
                f"refused the login. {_ADVICE}"
            )
        return answer

    def _is_login_page(self, url: httpx.URL) -> bool:
        return url.path.rstrip("/").lower().endswith(_LOGIN_PAGE.lower())


def _form_token(page: bytes) -> str:
    form = _LoginForm()
    form.feed(page.decode(errors="replace"))
    return form.token


class _LoginForm(HTMLParser):
    token = ""

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "input" and dict(attrs).get("name") == _TOKEN:
            self.token = dict(attrs).get("value") or ""

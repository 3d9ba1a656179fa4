"""The files of a results folder at a URL. httpx reads HTTP, and fsspec reads and writes everything else."""

import secrets
import weakref
from abc import ABC, abstractmethod
from typing import Any
from urllib.parse import quote, unquote

import fsspec
import httpx

from mortality.errors import InputError
from mortality.store.urls import HTTP, require_file_system, split_login, without_secrets

_TIMEOUT_SECONDS = 60
# Shorter than servers keep an idle connection, so that no request is sent on one that is closing.
_KEEP_ALIVE_SECONDS = 2


class RemoteFolder(ABC):
    """`shown` is the URL without credentials. Files are named by their paths below it."""

    def __init__(self, url: str) -> None:
        self._url = url
        self.shown = without_secrets(url).rstrip("/")

    def __reduce__(self) -> tuple[Any, ...]:
        # Connections cannot be pickled, so another process opens its own.
        return type(self), (self._url,)

    @abstractmethod
    def read(self, name: str) -> bytes | None:
        """The file's contents, or None if there is no such file. Any other failure is an `InputError`."""


class HttpFolder(RemoteFolder):
    def __init__(self, url: str) -> None:
        super().__init__(url)
        address, login = split_login(url)
        self._query = "".join(address.partition("?")[1:])
        self._has_login = login is not None
        user, _, password = (login or "").partition(":")
        self._client = httpx.Client(
            auth=(unquote(user), unquote(password)) if self._has_login else None,
            follow_redirects=True,
            timeout=_TIMEOUT_SECONDS,
            limits=httpx.Limits(keepalive_expiry=_KEEP_ALIVE_SECONDS),
        )
        weakref.finalize(self, self._client.close)

    def read(self, name: str) -> bytes | None:
        address = f"{self.shown}/{quote(name)}"
        try:
            response = self._client.get(address + self._query)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise InputError(
                f"Cannot reach {self.shown}: {describe(error)}. Check the address, and that the server is running."
            ) from None
        if response.status_code == httpx.codes.NOT_FOUND:
            return None
        if response.status_code == httpx.codes.UNAUTHORIZED:
            cause = "refused the user name and password" if self._has_login else "needs a password"
            raise InputError(
                f"{self.shown} {cause} (HTTP 401). Give the login as in http://USER:PASSWORD@HOST."
            )
        if response.status_code != httpx.codes.OK:
            raise InputError(f"Cannot read {address}: HTTP {response.status_code} {response.reason_phrase}.")
        return response.content


class FsspecFolder(RemoteFolder):
    def __init__(self, url: str) -> None:
        super().__init__(url)
        try:
            # A cached file system would keep the credentials and the listings of an earlier call.
            self._files, root = fsspec.url_to_fs(url, skip_instance_cache=True)
        except Exception as error:  # each file system raises the errors of its own library
            raise self._unreadable(error) from None
        self._root = root.rstrip("/")

    @property
    def is_object_store(self) -> bool:
        """Object stores have no folders, store a file whole or not at all, and take parallel requests."""
        return bool(self._files.async_impl)

    def read(self, name: str) -> bytes | None:
        try:
            return self._files.cat_file(f"{self._root}/{name}")
        except FileNotFoundError:
            return None
        except Exception as error:
            raise self._unreadable(error) from None

    def write(self, name: str, contents: bytes) -> None:
        """Write a file so that a reader sees it either whole or as it was."""
        path = f"{self._root}/{name}"
        if self.is_object_store:
            self._files.pipe_file(path, contents)
            return
        parent = path.rpartition("/")[0]
        draft = f"{parent}/.{secrets.token_hex(8)}.partial"
        self._files.makedirs(parent, exist_ok=True)
        try:
            self._files.pipe_file(draft, contents)
            self._files.mv(draft, path)
        finally:
            if self._files.exists(draft):
                self._files.rm_file(draft)

    def _unreadable(self, error: Exception) -> InputError:
        cause = describe(error)
        if self.shown != self._url.rstrip("/"):  # the library's message may quote the credentials
            cause = type(error).__name__
        return InputError(
            f"Cannot read {self.shown}: {cause}. Check the address, and the credentials in the environment."
        )


def remote_folder(url: str) -> RemoteFolder:
    if url.lower().startswith(HTTP):
        return HttpFolder(url)
    require_file_system(url)
    return FsspecFolder(url)


def describe(error: Exception) -> str:
    return str(error).rstrip(".") or type(error).__name__

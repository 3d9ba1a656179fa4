"""URLs of results folders: telling them from paths, and keeping their credentials out of messages."""

import os
import re
from pathlib import Path

from mortality.errors import InputError
from mortality.messages.advice import option

HTTP = ("http://", "https://")

# A scheme has two letters or more, unlike a Windows drive. fsspec chains schemes with "::".
_SCHEME = r"([\w+.-]+::)*[A-Za-z][\w+.-]+:"
# A password may hold any character, so it reaches to the last "@".
_LOGIN = re.compile(r"://([^/@:]*:.*|[^/]*)@", re.DOTALL)
# In these, a name before "@" is a container or an account, and no secret.
_NAMED_ACCOUNT = re.compile(r"(abfss?|az|s?ftp|ssh|smb|hdfs|webhdfs|oci)://[^/:@]+@[^@]*")


def is_url(source: object) -> bool:
    return isinstance(source, str) and bool(re.match(_SCHEME + "//", source))


def split_login(url: str) -> tuple[str, str | None]:
    """The URL without its "user:password", and that login if it has one."""
    found = _LOGIN.search(url)
    if not found or _NAMED_ACCOUNT.fullmatch(url):
        return url, None
    return _LOGIN.sub("://", url), found[1]


def without_secrets(url: str) -> str:
    """The URL as a message may show it. A query is left out too, since it may hold a token."""
    return split_login(url)[0].partition("?")[0]


def starts_with_scheme(path: str | os.PathLike[str]) -> bool:
    """Whether a path was meant as a URL. One slash is enough, since `Path` drops the second."""
    return bool(re.match(_SCHEME + "/", os.fspath(path)))


def refuse_url(folder: str | os.PathLike[str]) -> None:
    if starts_with_scheme(folder):
        raise InputError(
            "This needs a results folder on a local disk, and was given a URL. To put results at a URL, name "
            f"a local folder as {option(out=...)} and the URL as {option(publish_to=...)}"
        )


def checked_target(target: str) -> str:
    """A URL or a folder that runs can be copied to. A folder is made absolute, as manifests record it."""
    if not is_url(target):
        if starts_with_scheme(target):
            raise InputError("A URL has two slashes after its scheme, as in s3://bucket/mortality")
        return str(Path(target).expanduser().absolute())
    if without_secrets(target) != target:
        raise InputError(
            "The URL holds a login or a query, which would be recorded with every run. Give credentials "
            "in the environment, such as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY for S3"
        )
    if target.lower().startswith(HTTP):
        raise InputError(
            "HTTP is only for reading. Name a folder or an object store, as in s3://bucket/mortality"
        )
    require_file_system(target)
    return target


def require_file_system(url: str) -> None:
    """Refuse a scheme that fsspec does not know, or whose package is not installed."""
    import fsspec

    for link in without_secrets(url).split("::"):
        scheme = link.partition("://")[0]
        try:
            fsspec.get_filesystem_class(scheme)
        except ImportError as error:
            advice = "pip install 'mortality[s3]'" if scheme in ("s3", "s3a") else error
            raise InputError(f"{scheme}:// needs a package that is not installed: {advice}") from None
        except ValueError:
            raise InputError(f"{scheme}:// is not a scheme that fsspec knows, such as s3://") from None

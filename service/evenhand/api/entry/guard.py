"""Who may call. Decided from the headers alone, before any of the body is read."""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Mapping
from functools import lru_cache
from urllib.parse import urlsplit

from evenhand.core.errors import ForbiddenError, UnauthorizedError, quoted
from evenhand.settings import Settings

Headers = Mapping[bytes, bytes]
_APPLYING = re.compile(r"/v1/(maps/[^/]+/project|policies/[^/]+/decide)(/file)?")
_DESCRIPTION = re.compile(r"/v1/(maps|policies)/[^/]+")
_READS = ("GET", "HEAD")


class Guard:
    def __init__(self, settings: Settings) -> None:
        by_access = settings.api_keys, settings.project_keys, settings.apply_keys
        self._keys = [[_digest(key.encode()) for key in keys] for keys in by_access]
        self._has_keys = settings.has_keys
        self._names = {"localhost", *(name.lower() for name in settings.allowed_hosts)}
        self._any_address = settings.allow_unauthenticated
        self._is_our_host = lru_cache(maxsize=64)(self._check_host)

    def check(self, method: str, path: str, headers: Headers) -> None:
        if not self._has_keys:
            self._refuse_foreign_pages(method, headers)
        elif path.startswith("/v1/"):
            self._check_key(method, path, offered_key(headers))

    def _check_key(self, method: str, path: str, key: bytes) -> None:
        offered = _digest(key)
        # Digests have one length, and every one is compared, so the time taken tells nothing.
        full, project, apply = (
            sum(hmac.compare_digest(offered, known) for known in keys) for keys in self._keys
        )
        if not (full or project or apply):
            raise UnauthorizedError("Send one of this service's keys: `Authorization: Bearer KEY`.")
        if full or _APPLYING.fullmatch(path):
            return
        if project and method not in _READS:
            raise ForbiddenError(
                "This key may only read, project and decide. Use a full-access key."
            )
        if not project and not (method in _READS and _DESCRIPTION.fullmatch(path)):
            raise ForbiddenError(
                "This key may only project, decide, and read the description of one map or "
                "policy. Use a project key to read more, or a full-access key."
            )

    def _refuse_foreign_pages(self, method: str, headers: Headers) -> None:
        """With no keys, a page open in the user's browser could otherwise drive the service."""
        host, origin = headers.get(b"host", b"localhost"), headers.get(b"origin")
        if not self._is_our_host(host):
            raise ForbiddenError(
                f"With no keys set, the Host {quoted(host.decode('latin-1'))} is refused. Use "
                "localhost, set EVENHAND_API_KEYS, or list the name in EVENHAND_ALLOWED_HOSTS."
            )
        foreign = origin is not None and origin.partition(b"://")[2].lower() != host.lower()
        if headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
            following_a_link = method in _READS and headers.get(b"sec-fetch-mode") == b"navigate"
            foreign = foreign or not following_a_link
        if foreign:
            raise ForbiddenError("With no keys set, requests from another Origin are refused.")

    def _check_host(self, host: bytes) -> bool:
        try:
            name = urlsplit("//" + host.decode("latin-1")).hostname or ""
            # An address cannot be rebound to this machine, as a name can.
            return (
                name in self._names or ipaddress.ip_address(name).is_loopback or self._any_address
            )
        except ValueError:
            return False


def offered_key(headers: Headers) -> bytes:
    scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
    return key.strip() if scheme.lower() == b"bearer" else b""


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()

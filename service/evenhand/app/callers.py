"""Whose request this is, as the history names them: by a fingerprint of their key."""

import hashlib
from contextvars import ContextVar
from functools import lru_cache

from sqlalchemy.orm import Session

from evenhand.store import history
from evenhand.store.history import Author

# None if the service has no keys.
calling_key: ContextVar[bytes | None] = ContextVar("calling_key", default=None)
_FINGERPRINT_BYTES = 8
_SCRYPT_COST = {"n": 2**14, "r": 8, "p": 1}


def author(session: Session, note: str | None = None) -> Author:
    key = calling_key.get()
    return Author(None if key is None else _fingerprint(key, history.origin(session).salt), note)


@lru_cache(maxsize=256)
def _fingerprint(key: bytes, salt: str) -> str:
    """No route gives the salt, so no reader can try guesses. With a copy of the database, each
    guess is still slow."""
    return hashlib.scrypt(key, salt=salt.encode(), dklen=_FINGERPRINT_BYTES, **_SCRYPT_COST).hex()

"""The `Accept` header."""

import re
from typing import Annotated

from fastapi import Header

Accept = Annotated[str, Header(include_in_schema=False)]


def wished_types(accept: str) -> list[str]:
    """The media types that the client takes, the most wanted first."""
    offers = []
    for offer in (accept.lower().strip() or "*/*").split(","):
        quality = re.search(r";\s*q=([01](?:\.[0-9]*)?)", offer)
        name = offer.partition(";")[0].strip()
        offers.append((float(quality[1]) if quality else 1, "*" not in name, name))
    return [
        name for wish, _, name in sorted(offers, key=lambda offer: offer[:2], reverse=True) if wish
    ]

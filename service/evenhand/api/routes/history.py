from typing import Annotated

from fastapi import Query, Response

from evenhand.api.contract import replies
from evenhand.api.reading.json_bodies import Json
from evenhand.api.routes.routing import Cursor, PageSize, TheService, new_router
from evenhand.app import history

router = new_router("history")


@router.get("/history", response_model=replies.HistoryPage)
def list_history(
    service: TheService,
    alias: Annotated[str | None, Query(description="Only this alias's entries.")] = None,
    resource_id: Annotated[
        str | None, Query(description="Only the entries of this map or policy.")
    ] = None,
    limit: PageSize = 50,
    cursor: Cursor = None,
) -> Response:
    """Every map or policy that was stored or deleted, and every change to an alias, newest first.

    Entries are never changed, and outlive what they describe.
    """
    return Json(history.listing(service, limit, cursor, alias, resource_id))

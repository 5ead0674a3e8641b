from typing import Literal

from fastapi import APIRouter, Response

from evenhand.api.replies import Reply
from evenhand.api.writing import Json

router = APIRouter(tags=["operations"])


class Health(Reply):
    status: Literal["ok"]


@router.get("/healthz", response_model=Health)
async def check_health() -> Response:
    """Whether this process answers. It asks nothing of the database."""
    return Json({"status": "ok"})

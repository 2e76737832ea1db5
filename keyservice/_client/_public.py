"""What a key service tells anyone: who it is, and its log of seals. Nothing is checked here."""

import json
from contextlib import closing
from typing import Any

from keyservice._shared import Settings


class PublicService:
    def __init__(self, settings: Settings) -> None:
        from keyservice._client._transport import Transport

        self._transport = Transport(settings)

    def checkpoint(self) -> str:
        return self._get("/v1/checkpoint?dated=true").decode(errors="replace")

    def seals(self, after: int, limit: int = 200) -> list[Any]:
        return self._list(f"/v1/seals?after={after}&limit={limit}", "seals")

    def gaps(self) -> list[Any]:
        return self._list("/v1/gaps", "gaps")

    def about(self) -> dict[str, Any]:
        return self._object("/?format=json")

    def close(self) -> None:
        self._transport.close()

    def _list(self, path: str, name: str) -> list[Any]:
        entries = self._object(path).get(name)
        return entries if isinstance(entries, list) else []

    def _object(self, path: str) -> dict[str, Any]:
        from keyservice._client._transport import understanding

        content = self._get(path)
        with understanding():
            return dict(json.loads(content))

    def _get(self, path: str) -> bytes:
        from keyservice._client._transport import Call

        call = Call(method="GET", path=path, is_public=True, waits_its_turn=True)
        return self._transport.send(call, lambda response: response.read())


def fetch_about(settings: Settings) -> dict[str, Any]:
    """The JSON form of its home page. One of release 1 has none, which is a `ServiceError`."""
    with closing(PublicService(settings)) as service:
        return service.about()

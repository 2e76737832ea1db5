"""What a key service says of itself."""

import json
from contextlib import closing
from typing import Any

from keyservice._shared import Settings


def fetch_about(settings: Settings) -> dict[str, Any]:
    """The JSON form of its home page. One of release 1 has none, which is a `ServiceError`."""
    from keyservice._client._transport import Call, Transport, understanding

    with closing(Transport(settings)) as transport:
        call = Call(method="GET", path="/?format=json", is_public=True)
        content = transport.send(call, lambda response: response.read())
    with understanding():
        return dict(json.loads(content))

"""What the server and the client send each other, as JSON."""

import base64
import json
from dataclasses import asdict
from typing import Any

import numpy as np

from keyservice._shared._api import Grant, Lease
from timemark._mark import Deployment, KeyList, LeasedWindows, Period, Query, SearchSpace
from timemark._shared import InputError, ServiceError, TimeMarkError, WindowKey

Json = dict[str, Any]

_KEY_BYTES = 32


def dump(content: Json) -> bytes:
    """One line. Lone surrogates, which have no UTF-8, become question marks."""
    text = json.dumps(content, ensure_ascii=False, separators=(",", ":"))
    return text.encode(errors="replace") + b"\n"


def encode_error(error: TimeMarkError) -> Json:
    return {"kind": "input" if isinstance(error, InputError) else "service", "message": str(error)}


def decode_error(data: Json) -> TimeMarkError:
    return (InputError if data["kind"] == "input" else ServiceError)(str(data["message"]))


def encode_grant(grant: Grant) -> Json:
    leases = [
        {
            "key": one.key.secret.hex(),
            "start": one.start,
            "end": one.end,
            "hold_end": one.hold_end,
            "tag_key": one.tag_key and one.tag_key.hex(),
        }
        for one in grant.leases
    ]
    return {"now": grant.now, "renew_at": grant.renew_at, "leases": leases}


def decode_grant(data: Json) -> Grant:
    leases = tuple(
        Lease(
            WindowKey(bytes.fromhex(one["key"])),
            int(one["start"]),
            int(one["end"]),
            int(one["hold_end"]),
            bytes.fromhex(one["tag_key"]) if "tag_key" in one else None,
        )
        for one in data["leases"]
    )
    if {len(lease.key.secret) for lease in leases} != {_KEY_BYTES}:
        raise ValueError("a grant holds at least one key, and only whole keys")
    return Grant(float(data["now"]), leases, float(data["renew_at"]))


def encode_period(period: Period) -> Json:
    return {
        "from": period.start and period.start.isoformat(),
        "to": period.end and period.end.isoformat(),
        "provider": period.provider,
    }


def encode_query(query: Query) -> Json:
    subject = query.subject
    given = {"text": subject} if isinstance(subject, str) else {"token_ids": list(subject)}
    return given | encode_period(query.period) | {"max_error": query.max_error}


def encode_space(space: SearchSpace) -> Json:
    entries = [
        {
            "provider": entry.provider,
            "deployment": entry.deployment.id,
            "starts": entry.starts.tolist(),
            "keys": base64.b64encode(b"".join(key.secret for key in entry.keys)).decode(),
        }
        for entry in space.entries
    ]
    return {
        "window_seconds": space.window_seconds,
        "hold_seconds": space.hold_seconds,
        "deployments": {entry.deployment.id: asdict(entry.deployment) for entry in space.entries},
        "entries": entries,
    }


def decode_space(data: Json) -> SearchSpace:
    deployments = {name: Deployment(**fields) for name, fields in data["deployments"].items()}
    entries = []
    for entry in data["entries"]:
        starts, packed = np.array(entry["starts"], np.int64), base64.b64decode(entry["keys"])
        if len(packed) != len(starts) * _KEY_BYTES:
            raise ValueError("each window has one key")
        keys = KeyList([packed[at : at + _KEY_BYTES] for at in range(0, len(packed), _KEY_BYTES)])
        deployment = deployments[entry["deployment"]]
        entries.append(LeasedWindows(entry["provider"], deployment, starts, keys))
    return SearchSpace(data["window_seconds"], data["hold_seconds"], entries)

"""For each kind of vector in `stored/vectors.json`: TimeMark's function, and the reference's."""

import hmac
from types import SimpleNamespace

import numpy as np

from keyservice._authority._keys._schedule import DerivedKeys
from tests.format1 import reference
from timemark._evidence._receipts import _Digester
from timemark._mark._codebook import CODE_WORDS
from timemark._mark._prf import Domain, evaluate_all, make_blocks
from timemark._mark._robust.context import allocate
from timemark._shared._keys import WindowKey
from timemark._text._fold import fold
from timemark._text._passages import cut_passages
from timemark._text._tidy import tidy
from timemark._text._vocabulary import _make_token

unhex = bytes.fromhex


def window_key(root, provider, length, start):
    store = SimpleNamespace(mac=lambda _, message: hmac.digest(unhex(root), message, "sha256"))
    [key] = DerivedKeys.derive(store, {1: ""}, provider, length, np.array([1]), np.array([start]))
    return key.secret.hex()


def keyed_value(key, context, item, domain, payload):
    blocks = make_blocks([int(context, 16)], [int(item, 16)], Domain(domain).tweak(payload))
    return int(evaluate_all([WindowKey(unhex(key)).cipher()], blocks)[0, 0])


def allocation(context, share):
    [context_id], [role] = allocate([context.encode()], share)
    return [f"{context_id:016x}", "Stage I" if role == 63 else int(role)]


def reference_allocation(context, share):
    public_key = reference.sha(reference.label("context"))[:16]
    block = reference.aes(public_key, context.encode().ljust(16, b"\0"))
    return [
        block[7::-1].hex(),
        "Stage I" if block[8] < share else reference.number(block[12:]) % 63,
    ]


FUNCTIONS = {
    "window_key": (window_key, lambda root, *rest: reference.window_key(unhex(root), *rest).hex()),
    "keyed_value": (
        keyed_value,
        lambda key, context, item, *rest: reference.keyed_value(
            unhex(key), int(context, 16), int(item, 16), *rest
        ),
    ),
    "code_word": (
        lambda payload: "".join(map(str, CODE_WORDS[payload].astype(int))),
        lambda payload: "".join(map(str, reference.code_word(payload))),
    ),
    "fold": (fold, lambda text: reference.fold(text.encode()).decode()),
    "class_id": (
        lambda data: f"{_make_token(unhex(data)).class_id:012x}",
        lambda data: f"{reference.class_id(unhex(data)):012x}",
    ),
    "allocation": (allocation, reference_allocation),
    "tidy": (lambda text: tidy(text).text, lambda text: reference.substitute(text, 11)[0]),
    "passages": (
        lambda text: [" ".join(passage.words) for passage in cut_passages(text)],
        lambda text: [
            " ".join(word[0] for word in words) for *_, words in reference.passages(text)
        ],
    ),
    "receipt": (
        lambda key, payload, kind, *parts: _Digester(WindowKey(unhex(key)), payload)(
            kind, *parts
        ).hex(),
        lambda key, payload, kind, *parts: reference.receipt(
            unhex(key), payload, kind, *map(zip, parts)
        ).hex(),
    ),
}

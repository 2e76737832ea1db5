"""The public functions."""

import os
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

from keyservice._client import connect
from keyservice._shared import load_settings
from timemark._evidence import CheckedBundle, check_evidence, public_key_from_pem
from timemark._mark import DEFAULT_MAX_ERROR, Period, Query
from timemark._shared import InputError, Verdict
from verify_cli._files import load_document
from verify_cli._times import parse_time

Moment = date | str | None


def verify(
    text: str | Sequence[int],
    *,
    start: Moment = None,
    end: Moment = None,
    provider: str | None = None,
    max_error: float = DEFAULT_MAX_ERROR,
    **settings: Any,
) -> Verdict:
    """Search for marks and records in a text, or for marks in a list of token ids.

    `start` and `end` are dates, datetimes or what `--from` and `--to` take. Further keywords are
    settings, such as `url` and `token` or `home`; by default they come from the environment.
    """
    if isinstance(text, bytes | bytearray) or not isinstance(text, Sequence):
        raise InputError("Pass a str or a list of token ids. For a file, use verify_file.")
    query = Query(
        subject=text if isinstance(text, str) else list(text),
        period=make_period(start, end, provider),
        max_error=max_error,
    )
    return connect(load_settings(**settings)).verify(query)


def verify_file(
    path: str | os.PathLike[str], *, encoding: str | None = None, ocr: bool = False, **options: Any
) -> Verdict:
    """Like `verify`, for a document in any format that `timemark-verify` reads.

    The verdict's `warnings` say what a reader sees differently, and what was not read.
    """
    document = load_document(os.fspath(path), encoding=encoding, ocr=ocr)
    return document.explain(verify(document.text, **options))


def check_bundle(
    bundle: bytes, *, trust: str | bytes, tsa_root: bytes | None = None
) -> CheckedBundle:
    """Check an evidence bundle offline, against the authority's public key in PEM form.

    Raises `EvidenceError` if it does not hold.
    """
    public_key = public_key_from_pem(trust.encode() if isinstance(trust, str) else trust)
    return check_evidence(bundle, public_key, tsa_root)


def make_period(start: Moment, end: Moment, provider: str | None) -> Period:
    def moment(value: Moment, *, is_end: bool) -> datetime | None:
        if value is None or isinstance(value, datetime):
            return value
        return parse_time(str(value), end=is_end)

    return Period(
        start=moment(start, is_end=False), end=moment(end, is_end=True), provider=provider
    )

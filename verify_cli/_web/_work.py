"""The program in a child process, and its jobs. A job's answer is JSON."""

import hashlib
import json
import math
import os
import pickle
import resource
import sys
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from keyservice._client import connect
from keyservice._shared import Settings, describe_fault
from timemark._evidence import check_evidence, fingerprint
from timemark._mark import Period, Query
from timemark._shared import DocumentWarning, EvidenceError, InputError, ServiceError, TimeMarkError
from verify_cli._documents import Document, Part, read_document, read_text
from verify_cli._web._refusals import without_flags

if TYPE_CHECKING:
    from verify_cli._report import Report

Json = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Bounds:
    seconds: float
    mib: int
    writes_files: bool = False
    """Only the embedded authority does, to its own database."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Search:
    settings: Settings
    public_key: bytes
    period: Period
    keys: bool
    records: bool


def read_file(content: bytes, name: str, ocr: bool) -> Json:
    return asdict(read_document(content, name, ocr=ocr))


def read_pasted(text: str) -> Json:
    return asdict(read_text(text))


def date(read: Json, name: str, search: Search, zone: str | None) -> str:
    """The page shows nothing that its own bundle does not bear out."""
    document = _document(read)
    signed = connect(search.settings).bundle(
        Query(subject=document.text, period=search.period),
        lambda done, total: _say(progress=[done, total]),
        records=search.records,
        keys=search.keys,
    )
    bundle = f"{json.dumps(signed, indent=1)}\n".encode()
    try:
        report = _report_on(bundle, search.public_key, None, zone)
    except EvidenceError as error:
        raise ServiceError(f"The authority's answer fails its check. {error}") from None
    if report.text != document.text:
        raise ServiceError("The authority's answer is about another text.")
    verdict = document.explain(report.verdict)
    warnings = tuple(replace(one, message=without_flags(one.message)) for one in verdict.warnings)
    report = replace(
        report, name=name, document=document, verdict=replace(verdict, warnings=warnings)
    )

    from verify_cli._web._pages import result_page

    return result_page(report, bundle=bundle)


def check(bundle: bytes, name: str, trust: bytes, tsa_root: bytes | None, zone: str | None) -> str:
    report = replace(_report_on(bundle, trust, tsa_root, zone), name=name, bundle_name=name)

    from verify_cli._web._pages import result_page

    return result_page(report, trusted=fingerprint(trust))


def _report_on(bundle: bytes, trust: bytes, tsa_root: bytes | None, zone: str | None) -> "Report":
    from verify_cli._report import Report  # Jinja is slow to import, and reading needs none

    checked = check_evidence(bundle, trust, tsa_root)
    digest = hashlib.sha256(bundle).hexdigest()
    return Report(
        name="",
        text=checked.text,
        verdict=checked.verdict,
        bundle_name=f"evidence-{digest[:8]}.json",
        bundle_sha256=digest,
        checks=[without_flags(one) for one in checked.checks],
        recomputed=checked.recomputed,
        zone=ZoneInfo(zone) if zone else None,
        flags=False,
    )


def _document(data: Json) -> Document:
    def warnings(name: str) -> tuple[DocumentWarning, ...]:
        return tuple(
            DocumentWarning(**one | {"span": one["span"] and tuple(one["span"])})
            for one in data[name]
        )

    parts = tuple(Part(**one | {"span": tuple(one["span"])}) for one in data["parts"])
    return replace(
        Document(**data), parts=parts, warnings=warnings("warnings"), hints=warnings("hints")
    )


def forbid_core_dumps() -> None:
    _limit(resource.RLIMIT_CORE, 0)


def _limit(kind: int, most: int) -> None:
    # It fails if the limit is lower already, and for memory on macOS.
    with suppress(ValueError, OSError):
        hard = resource.getrlimit(kind)[1]
        most = most if hard == resource.RLIM_INFINITY else min(most, hard)
        resource.setrlimit(kind, (most, most))


def _say(**event: object) -> None:
    print(json.dumps(event), flush=True)


def main() -> None:
    bounds, job, arguments = pickle.load(sys.stdin.buffer)
    forbid_core_dumps()
    _limit(resource.RLIMIT_DATA, bounds.mib << 20)
    # The server watches the time. This is for a child that outlives it.
    _limit(resource.RLIMIT_CPU, math.ceil(bounds.seconds + 1) * (os.cpu_count() or 1))
    if not bounds.writes_files:
        _limit(resource.RLIMIT_FSIZE, 0)
    try:
        _say(result=job(*arguments))
    except TimeMarkError as error:
        kinds = {"input": InputError, "evidence": EvidenceError, "service": TimeMarkError}
        _say(error=next(k for k in kinds if isinstance(error, kinds[k])), message=str(error))
    except MemoryError:
        sys.exit(1)
    except Exception as error:
        _say(fault=describe_fault(error))

"""`timemark-verify`."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import click

from keyservice._client import connect
from keyservice._shared import load_settings, printable, run_command, show_error
from timemark._evidence import MAX_BUNDLE_BYTES
from timemark._mark import DEFAULT_MAX_ERROR, KERNEL_STATUS, Query, check_max_error
from timemark._shared import EvidenceError, InputError, ServiceError, Verdict, decode_verdict
from verify_cli._api import check_bundle, make_period
from verify_cli._display import progress_on_stderr, show_checks, show_verdict
from verify_cli._documents import Document
from verify_cli._files import check_output, load_document, load_token_ids, read_bytes, write_output

_OUTPUT = click.Path(dir_okay=False, path_type=Path)


@dataclass(frozen=True, kw_only=True)
class _Options:
    files: tuple[str, ...]
    start: str | None
    end: str | None
    provider: str | None
    max_error: float | None
    token_ids: bool
    encoding: str | None
    as_json: bool
    require_attested: bool
    accept_records: bool
    ocr: bool
    bundle: Path | None
    report: Path | None
    local_reason: str | None
    check: str | None
    trust: str | None
    tsa_root: str | None


@click.command(no_args_is_help=True, context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("files", nargs=-1, metavar="FILE...")
@click.option("--from", "start", metavar="TIME", help="Search from here on. No zone means UTC.")
@click.option("--to", "end", metavar="TIME", help="Search up to here. A date is the whole day.")
@click.option("--provider", metavar="NAME", help="Search only this provider's windows.")
@click.option("--max-error", type=float, metavar="P", help="Largest error bound. [default: 1e-9]")
@click.option("--token-ids", is_flag=True, help="Each file is a JSON list of token ids.")
@click.option("--encoding", metavar="NAME", help="The text's encoding, if detection goes wrong.")
@click.option("--ocr", is_flag=True, help="Read pages that are pictures, with Tesseract.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a file, one a line.")
@click.option(
    "--require-attested",
    is_flag=True,
    help="Exit 1 for anything less than attested, or if a reader may see other words.",
)
@click.option("--accept-records", is_flag=True, help="Exit 0 for a text that is only on record.")
@click.option("--bundle", type=_OUTPUT, metavar="OUT", help="Write evidence for offline checking.")
@click.option("--report", type=_OUTPUT, metavar="OUT.html", help="Write a page for a judge.")
@click.option(
    "--local",
    "local_reason",
    metavar="REASON",
    help="Auditors: fetch the keys, for this stated reason, and search on this machine.",
)
@click.option("--check", metavar="BUNDLE", help="Check a bundle offline. Needs --trust.")
@click.option(
    "--trust", metavar="PUBLIC_KEY", help="The authority's public key: a PEM file or text."
)
@click.option("--tsa-root", metavar="PEM", help="With --check, require time stamps from this root.")
@click.version_option(
    package_name="timemark", message=f"%(prog)s, version %(version)s\n{KERNEL_STATUS}"
)
def cli(**given: Any) -> int:
    """Find out when the text in each FILE was generated. Use - for standard input.

    With TIMEMARK_URL and TIMEMARK_TOKEN it asks that key service, and otherwise the embedded
    authority in TIMEMARK_HOME.

    Exits 0 if a mark is found, 1 if none is or a bundle fails, 2 for bad usage or input, and 3 if
    the service fails. A record counts only with --accept-records. With several files, it exits
    with the highest.
    """
    options = _Options(**given)
    _check_usage(options)
    return _check_bundle(options) if options.check else _verify_files(options)


def main() -> None:
    run_command(cli)


def _check_usage(options: _Options) -> None:
    search = (options.start, options.end, options.provider, options.max_error, options.token_ids)
    others = (options.files, options.encoding, options.ocr, options.bundle, options.local_reason)
    writes = options.bundle or options.report
    faults = {
        "Name a FILE to verify, or - for standard input.": not (options.files or options.check),
        "--check needs --trust with the authority's public key, which you get from the authority "
        "itself (`timemark-keys public-key`), never from whoever gave you the bundle.": (
            options.check and not options.trust
        ),
        "--check takes no FILE and no search options.": options.check and any(search + others),
        "--trust and --tsa-root go with --check.": (
            not options.check and (options.trust or options.tsa_root)
        ),
        "--bundle and --report take one FILE at a time.": writes and len(options.files) > 1,
        "Only the authority can sign a bundle. Leave out --local.": (
            options.bundle and options.local_reason is not None
        ),
        "--encoding and --ocr have no effect with --token-ids.": options.token_ids
        and (options.encoding or options.ocr),
    }
    for message, applies in faults.items():
        if applies:
            raise click.UsageError(message)
    named: list[str | Path] = [*options.files, *filter(None, (options.check, options.trust))]
    for output in filter(None, (options.bundle, options.report)):
        check_output(output, named)
        named.append(output)


def _verify_files(options: _Options) -> int:
    period = make_period(options.start, options.end, options.provider)
    max_error = DEFAULT_MAX_ERROR if options.max_error is None else options.max_error
    check_max_error(max_error)
    settings = load_settings()
    service = cache(lambda: connect(settings))
    disclosed = cache(lambda: service().disclose(period, options.local_reason or ""))

    def ask(query: Query) -> Verdict:
        with progress_on_stderr() as progress:
            if options.local_reason is not None:
                from timemark._mark import date_text

                custody: Any = "independent" if settings.url else "self"
                return date_text(query, disclosed(), custody, progress)[0]
            if not options.bundle:
                return service().verify(query, progress)
            bundle = service().bundle(query, progress)
        write_output(options.bundle, json.dumps(bundle, indent=1) + "\n")
        _note_bundle(options.bundle, bundle)
        return decode_verdict(bundle["verdict"])

    codes = []
    for name in options.files:
        try:
            document = (
                None
                if options.token_ids
                else load_document(name, encoding=options.encoding, ocr=options.ocr)
            )
            subject = document.text if document else load_token_ids(name)
            query = Query(subject=subject, period=period, max_error=max_error)
            verdict = document.explain(ask(query)) if document else ask(query)
            text = query.subject if isinstance(query.subject, str) else verdict._decoded_text or ""
            codes.append(_deliver(name, verdict, text, options, document=document))
        except (InputError, ServiceError) as error:
            codes.append(_fail(name, error, options))
    return max(codes)


def _check_bundle(options: _Options) -> int:
    name, trust = options.check or "", options.trust or ""
    public_key = trust.encode() if "-----BEGIN" in trust else _read_named(trust)
    tsa_root = _read_named(options.tsa_root) if options.tsa_root else None
    try:
        checked = check_bundle(
            read_bytes(name, MAX_BUNDLE_BYTES), trust=public_key, tsa_root=tsa_root
        )
    except (InputError, EvidenceError) as error:
        return _fail(name, error, options)
    extras = {"checks": checked.checks, "recomputed": checked.recomputed}
    code = _deliver(name, checked.verdict, checked.text, options, extras)
    if not options.as_json:
        show_checks(checked.checks)
    return code


def _read_named(name: str) -> bytes:
    try:
        return read_bytes(name)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _deliver(
    name: str,
    verdict: Verdict,
    text: str,
    options: _Options,
    extras: dict[str, Any] | None = None,
    document: Document | None = None,
) -> int:
    extras = extras or {}
    if options.report:
        from verify_cli._report import render_report  # Jinja is slow to import

        bundle = options.check or options.bundle
        bundle_name = Path(bundle).name if bundle else None
        page = render_report(
            Path(name).name, text, verdict, bundle_name, extras.get("checks", ()), document
        )
        write_output(options.report, page)
        click.echo(f"Wrote the report {printable(str(options.report))}", err=True)
    if options.as_json:
        about = {"file": name, "file_sha256": document and document.sha256}
        click.echo(json.dumps(about | verdict.to_json() | extras))
    else:
        show_verdict(name, verdict, text)
    return 0 if _passes(verdict, options) else 1


def _passes(verdict: Verdict, options: _Options) -> bool:
    records = verdict.records if options.accept_records and not verdict.findings else ()
    if not options.require_attested:
        return bool(verdict.findings or records)
    is_attested = (
        all(record.sealed_at for record in records) if records else verdict.verdict == "attested"
    )
    return is_attested and not any(warning.changes_reading for warning in verdict.warnings)


def _fail(name: str, error: InputError | ServiceError | EvidenceError, options: _Options) -> int:
    show_error(f"{name}: {error}")
    if options.as_json:
        click.echo(json.dumps({"file": name, "verdict": None, "error": str(error)}))
    return error.exit_code


def _note_bundle(path: Path, bundle: dict[str, Any]) -> None:
    note = f"Wrote the bundle {printable(str(path))}"
    if not all([*bundle["exhibits"], *bundle.get("record_exhibits", ())]):
        note += (
            ". It lacks the evidence of a window that is not sealed yet, or whose key only "
            "auditors get, so a check cannot recompute all of it."
        )
    click.echo(note, err=True)

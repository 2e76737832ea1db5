"""A verdict in plain words, the same on a terminal and in a report. They claim only what is proved.

A mark shows which key was used, a seal when the provider had the words, and a signature who
signed. None of them shows who wrote the words first, or that the signer is independent.
"""

import shlex
from datetime import timedelta

from timemark._evidence import FEWEST_WORDS_ON_RECORD
from timemark._shared import (
    EARLY_SECONDS,
    Attestable,
    Finding,
    Record,
    Unscanned,
    Verdict,
    format_time,
)
from verify_cli._phrases import between, chance, characters, count, percent, when

Rows = list[tuple[str, str]]

_HEADLINES = {
    "attested": "Attested",
    "marked": "Marked, but not attested",
    "not_found": "No mark found",
    "too_short": "Too short to decide",
}
_NO_LOOK_UP = "Records were not looked up."
_WORDS_PER_TOKEN = 0.8
_MOST_PROVIDERS_LISTED = 5


def headline(verdict: Verdict) -> str:
    if verdict.records and not verdict.findings:
        is_sealed = all(record.sealed_at for record in verdict.records)
        return "On record" if is_sealed else "On record, not yet sealed"
    if verdict.reason == "search_incomplete":
        return "No mark found in the part searched"
    return _HEADLINES[verdict.verdict]


def window(subject: Attestable) -> str:
    return between(subject.window_start, subject.window_end)


def summary(verdict: Verdict) -> str:
    findings, records = verdict.findings, verdict.records
    if not findings:
        return _records_summary(records) if records else _nothing_found(verdict)
    first = findings[0]
    windows = {(finding.provider, finding.window_start) for finding in findings}
    if len(windows) > 1:
        said = (
            f"Parts of the text carry the marks of {len(windows)} windows, the earliest of which "
            f"“{first.provider}” used on {window(first)}."
        )
    else:
        said = f"The text carries the mark that “{first.provider}” used on {window(first)}."
    if verdict.attested_share and len(windows) == 1:
        said += f" The provider had the attested passages by {when(first.seal_due)}."
    elif verdict.attested_share:
        said += " The provider had each attested passage by the time that its finding gives."
    if revised := [finding for finding in (*verdict.superseded, *findings) if finding.revision]:
        said += f" {history(revised[0])}"
    return said + (
        f" There {'is' if len(records) == 1 else 'are'} also {count(len(records), 'record')}."
        if records
        else ""
    )


def _records_summary(records: tuple[Record, ...]) -> str:
    first = records[0]
    if len(records) > 1:
        said = (
            f"Parts of the text are on record in {len(records)} outputs, the earliest from "
            f"“{first.provider}” on {window(first)}."
        )
    else:
        said = f"“{first.provider}” put out these words on {window(first)}."
        if first.occurrences > 1:
            said += (
                f" That is the earliest of at least {first.occurrences:,} outputs that hold them."
            )
    if pending := [record.seal_due for record in records if not record.sealed_at]:
        said += f" This is the authority's word alone until the seal, due on {when(max(pending))}."
    return (
        f"{said} A record does not show that this copy came from there, "
        "or who wrote the words first."
    )


def _nothing_found(verdict: Verdict) -> str:
    if verdict.reason == "search_incomplete":
        return (
            "The search used up its budget before it had tried every key. No mark was found in "
            "the part that it tried, and nothing is known of the rest."
        )
    looked_up = verdict.searched.records
    if verdict.tokens_needed:
        records = f"No record was found either, which takes {FEWEST_WORDS_ON_RECORD} words."
        return (
            f"A mark needs at least {verdict.tokens_needed} tokens of varied text (about "
            f"{verdict.tokens_needed * _WORDS_PER_TOKEN:.0f} words), and often several times that. "
            f"{records if looked_up else _NO_LOOK_UP} Bring more of the text."
        )
    if looked_up:
        return (
            "No mark or record from the period searched was found in the text. This does not show "
            "that a person wrote it: it may come from another provider or period, or have been "
            "rewritten."
        )
    return (
        f"No mark from the period searched was found in the text. {_NO_LOOK_UP} This does not "
        "show that a person wrote it: it may be too short or too predictable to carry a mark, come "
        "from another provider or period, or have been rewritten."
    )


def history(finding: Finding) -> str:
    if finding.revision is None:
        return ""
    return (
        f"Text with the mark of {window(finding)} was put out again in a revised form on "
        f"{window(finding.revision)}, and the seal of that window covers it."
    )


def describe_finding(finding: Finding) -> Rows:
    earliest = finding.window_start - timedelta(seconds=EARLY_SECONDS)
    tolerance = (
        "A text that begins in this window can run on past it. The provider could use the "
        f"window's key only from {between(earliest, finding.seal_due)}."
    )
    coincidence = (
        "The chance that a text without this mark would match so well, anywhere in the search, "
        f"is at most {chance(finding.log10_error_bound)}."
    )
    rows = [
        ("Window", window(finding)),
        ("Tolerance", tolerance),
        ("Provider", f"{finding.provider} ({finding.profile} profile)"),
        ("Error bound", coincidence),
        ("Seal", _seal(finding)),
        ("History", history(finding)),
        ("Marked", characters(finding.spans)),
    ]
    return [row for row in (*rows, *_coverage(finding)) if row[1]]


def describe_record(record: Record) -> Rows:
    due = when(record.seal_due)
    seal = (
        f"The provider had the attested passages by {due}. Only those are vouched for."
        if record.sealed_at
        else f"Not sealed yet. The seal is due on {due}; verify again after that."
    )
    more = f"This is the earliest of at least {record.occurrences:,} that hold these words."
    rows = [
        ("Window", window(record)),
        ("Provider", record.provider),
        ("Seal", seal),
        ("Outputs", more if record.occurrences > 1 else ""),
        ("Handed in", "" if record.sealed_at else characters(record.spans)),
    ]
    return [row for row in (*rows, *_coverage(record)) if row[1]]


def _coverage(subject: Attestable) -> Rows:
    if not subject.attested_spans:
        return []
    if isinstance(subject, Finding) and subject.receipt_format == 1:
        extent = (
            "These receipts are of format 1. They vouch for order only between neighbouring "
            "passages, and not for capitals, punctuation or completeness."
        )
    elif subject.complete:
        extent = "The whole output is here, from its first passage to its last, in order."
    else:
        extent = "Each attested stretch is an unbroken excerpt. The output may have said more."
    is_verbatim = subject.verbatim_spans == subject.attested_spans
    return [
        ("Attested", characters(subject.attested_spans)),
        ("Verbatim", "all of that" if is_verbatim else characters(subject.verbatim_spans)),
        ("From prompt", characters(subject.prompt_spans)),
        ("Extent", extent),
    ]


def _seal(finding: Finding) -> str:
    share = percent(finding.attested_share)
    due = when(finding.seal_due)
    key = (
        "with this window's key, which the authority has disclosed"
        if finding.key_disclosed
        else "with a key that was kept"
    )
    match finding.reason:
        case None:
            return f"The provider had the attested passages by {due}. Only those are vouched for."
        case "seal_pending":
            return f"Not sealed yet. The seal is due on {due}; verify again after that."
        case "not_sealed" if finding.sealed_at is None:
            return (
                "The records of this window were lost, so it has no seal. Do not rely on this date."
            )
        case "not_sealed" if finding.revision:
            return "None of this text is under this window's seal. Rely on the later date."
        case "mostly_unsealed":
            return (
                f"Only {share} of the marked text is under the seal. The rest was edited, or made "
                f"later {key}. Only the attested passages are vouched for."
            )
        case "not_sealed":
            return (
                f"The window is sealed, but none of this text is under the seal. It was rewritten, "
                f"its receipts were lost, or it was made later {key}. Do not rely on this date."
            )
        case _:
            return "The seal was not consulted. Verify through the authority to have it checked."


def searched(verdict: Verdict) -> str:
    search = verdict.searched
    whose = f"“{search.provider}”" if search.provider else "a provider"
    if search.start and search.end:
        period = f", from {between(search.start, search.end)}"
    elif search.start:
        period = f", from {when(search.start)} on"
    else:
        period = f", up to {when(search.end)}" if search.end else ""
    said = f"{count(search.windows, 'window')} in which {whose} held a key{period}."
    if left := sum(part.keys for part in search.unscanned):
        said += f" {left:,} of their {search.keys:,} keys were not tried."
    if left and search.stopped == "explained":
        said += " The search ended early, since what it had found covers the whole text."
    return said if search.records else f"{said} {_NO_LOOK_UP}"


def custody(verdict: Verdict) -> str:
    if verdict.custody == "self":
        return "The operator held the keys itself, so this is no independent evidence."
    name, key = verdict.authority_name, verdict.authority_fingerprint
    who = f"A key service that calls itself “{name}”" if name else "A key service"
    signs = f" It signs with the key whose fingerprint is {key}." if key else ""
    return f"{who} held the keys.{signs} Whether it is independent is for you to establish."


def cautions(verdict: Verdict, *, flags: bool = True) -> list[str]:
    """`flags` says whether the reader has a command line."""
    search = verdict.searched
    notes = [
        f"The authority lost its records from {between(gap.start, gap.end)}. A text of that period "
        "may not be found, or not be attested, and a record may not be the earliest."
        for gap in verdict.gaps
    ]
    notes += (
        f"A deployment of “{provider}” could not read this text and was not searched."
        for provider in search.skipped
    )
    if any(finding.log10_error_bound > -6 for finding in verdict.findings):
        notes.append(
            "A chance of error this large is too weak for evidence." + " Lower --max-error." * flags
        )
    left = search.unscanned if search.stopped == "budget" else ()
    notes += (_not_tried(part, flags) for part in left[:_MOST_PROVIDERS_LISTED])
    if more := len(left[_MOST_PROVIDERS_LISTED:]):
        notes.append(
            f"Keys of {count(more, 'more provider')} were not tried."
            + " --json lists them." * flags
        )
    return notes


def _not_tried(part: Unscanned, flags: bool) -> str:
    period = f"--from {format_time(part.start)} --to {format_time(part.end)}"
    way_on = (
        f"To go on: --provider {shlex.quote(part.provider)} {period}"
        if flags
        else f"To go on, search only that provider, from {between(part.start, part.end)}."
    )
    return (
        f"{count(part.keys, 'key')} of “{part.provider}” were not tried, "
        f"{part.keys_with_receipts:,} of them from windows with output. {way_on}"
    )

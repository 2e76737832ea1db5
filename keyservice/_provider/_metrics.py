"""Prometheus metrics of a provider, the same from every adapter. No label is unbounded."""

import numpy as np
from prometheus_client import Counter, Gauge, Histogram

from timemark._mark import CODE_BITS, LENGTH, STAGE_ONE_TOKENS, Role

OUTCOMES = ("datable", "too_little_evidence", "greedy", "no_key", "opted_out")

MARKED_TOKENS = Counter("timemark_tokens_marked", "Tokens that carry the mark.", ["stage"])
UNMARKED_TOKENS = Counter("timemark_tokens_unmarked", "Tokens that carry no mark.", ["reason"])
TEXTS = Counter("timemark_texts", "Finished texts.", ["outcome"])
ANSWERS = Counter("timemark_answers", "Finished answers, by what will date them.", ["datable_by"])
PAPER_STAGES = Counter(
    "timemark_paper_stages_finished", "Texts of the paper profile that finished a stage.", ["stage"]
)
CODE_COVERAGE = Histogram(
    "timemark_code_coverage_ratio",
    "Share of the 63 code bits that a text carries.",
    buckets=(0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1),
)
EVIDENCE = Histogram(
    "timemark_evidence_bits",
    "Evidence in a text: -log2 of the chance that one wrong key does as well.",
    buckets=(10, 20, 30, 40, 49, 64, 100, 200, 400, 1000),
)
STEP_SECONDS = Histogram(
    "timemark_step_seconds",
    "Time from the logits to the chosen tokens, for a whole batch.",
    buckets=(0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.5),
)
STEP_FAILURES = Counter("timemark_step_failures", "Steps left unmarked by a fault in TimeMark.")
STEP_ON_DEVICE = Gauge(
    "timemark_step_on_device",
    "1 if tokens are picked on the device, with no wait for the host.",
    multiprocess_mode="livemin",
)
STEP_FALLBACKS = Counter(
    "timemark_step_fallbacks", "Times that the device path failed and the host path took over."
)
LEASE_AGE = Gauge(
    "timemark_lease_age_seconds", "Time since a key was last leased.", multiprocess_mode="livemax"
)
HAS_KEY = Gauge(
    "timemark_key_available", "1 if the current window's key is held.", multiprocess_mode="livemin"
)
LEASE_FAILURES = Counter("timemark_lease_failures", "Failed attempts to lease a key.")
RECEIPTS_SENT = Counter("timemark_receipts_sent", "Receipts that the authority acknowledged.")
RECEIPT_FAILURES = Counter(
    "timemark_receipt_failures", "Times that a fault in TimeMark cost a text some receipts."
)
RECEIPTS_LOST = Counter("timemark_receipts_lost", "Receipts that will not be sealed.", ["reason"])

# A series that exists from the start shows its first increase to rate() and to alerts.
for _metric, _values in (
    (MARKED_TOKENS, ("1", "2")),
    (PAPER_STAGES, ("1", "2")),
    (UNMARKED_TOKENS, [role.name.lower() for role in Role if role != Role.STAGE_ONE]),
    (UNMARKED_TOKENS, ("opted_out",)),
    (TEXTS, OUTCOMES),
    (ANSWERS, ("mark", "record", "none")),
    (RECEIPTS_LOST, ("late", "overflow", "exit")),
):
    for _value in _values:
        _metric.labels(_value)


def count_tokens(roles: bytes) -> None:
    tally = np.bincount(np.frombuffer(roles, np.uint8), minlength=max(Role) + 1).tolist()
    MARKED_TOKENS.labels("1").inc(tally[Role.STAGE_ONE])
    MARKED_TOKENS.labels("2").inc(sum(tally[:CODE_BITS]))
    for role in Role:
        if role != Role.STAGE_ONE and tally[role]:
            UNMARKED_TOKENS.labels(role.name.lower()).inc(tally[role])


def count_marked_text(profile: str, roles: bytes, evidence_bits: float) -> None:
    EVIDENCE.observe(evidence_bits)
    CODE_COVERAGE.observe(sum(role < CODE_BITS for role in set(roles)) / CODE_BITS)
    if profile == "paper":
        marked = sum(role <= Role.STAGE_ONE for role in roles)
        PAPER_STAGES.labels("1").inc(marked >= STAGE_ONE_TOKENS)
        PAPER_STAGES.labels("2").inc(marked >= LENGTH)

"""Runs on the authority's machine: leases keys, seals receipts, dates texts and audits."""

from keyservice._authority._audit import audit
from keyservice._authority._authority import (
    DEFAULT_HOLD_SECONDS,
    DEFAULT_WINDOW_SECONDS,
    Authority,
    AuthorityExistsError,
    HaltedError,
    NoAuthorityError,
    create_authority,
    describe_location,
    open_authority,
)
from keyservice._authority._backup import back_up
from keyservice._authority._calendar import update_calendar
from keyservice._authority._clock_reset import plan_reset, reset_clock
from keyservice._authority._deployments import deployment_row, register
from keyservice._authority._gaps import (
    acknowledge_gap,
    complete_until,
    halt_if_contradicted,
    list_gaps,
    oldest_open_window,
    plan_gap,
)
from keyservice._authority._keys import SoftwareKeyStore, try_token
from keyservice._authority._leasing import check_not_behind, grant_lease
from keyservice._authority._principals import (
    ROLES,
    Principal,
    add_principal,
    authenticate,
    ensure_principal,
    list_principals,
    replace_token,
    revoke_token,
)
from keyservice._authority._receipts import (
    accept_chains,
    accept_receipts,
    count_receipts,
    find_window,
)
from keyservice._authority._seal_log import (
    dated_checkpoint,
    newest_checkpoint,
    prove_consistency,
    prove_inclusion,
)
from keyservice._authority._sealing import (
    SignedSeal,
    list_seals,
    seal_due_windows,
    summarise_receipts,
)
from keyservice._authority._store import AlteredStateError, DatabaseError, tables
from keyservice._authority._verifying import Terms, Verifier

__all__ = [
    "DEFAULT_HOLD_SECONDS",
    "DEFAULT_WINDOW_SECONDS",
    "ROLES",
    "AlteredStateError",
    "Authority",
    "AuthorityExistsError",
    "DatabaseError",
    "HaltedError",
    "NoAuthorityError",
    "Principal",
    "SignedSeal",
    "SoftwareKeyStore",
    "Terms",
    "Verifier",
    "accept_chains",
    "accept_receipts",
    "acknowledge_gap",
    "add_principal",
    "audit",
    "authenticate",
    "back_up",
    "check_not_behind",
    "complete_until",
    "count_receipts",
    "create_authority",
    "dated_checkpoint",
    "deployment_row",
    "describe_location",
    "ensure_principal",
    "find_window",
    "grant_lease",
    "halt_if_contradicted",
    "list_gaps",
    "list_principals",
    "list_seals",
    "newest_checkpoint",
    "oldest_open_window",
    "open_authority",
    "plan_gap",
    "plan_reset",
    "prove_consistency",
    "prove_inclusion",
    "register",
    "replace_token",
    "reset_clock",
    "revoke_token",
    "seal_due_windows",
    "summarise_receipts",
    "tables",
    "try_token",
    "update_calendar",
]

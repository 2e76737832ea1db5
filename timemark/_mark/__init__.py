"""The mark: its two profiles, how a token is picked, and how a text is searched and dated."""

from timemark._mark import _kernel as kernel
from timemark._mark._calendar import Calendar, Day, Source
from timemark._mark._codebook import CODE_BITS, CODE_WORDS
from timemark._mark._dating import Dated, Progress, date_text
from timemark._mark._deployment import PROFILES, Deployment
from timemark._mark._embedding import Candidates, Cursor, Role, Secret
from timemark._mark._kernel import STATUS as KERNEL_STATUS
from timemark._mark._keys import KeyList
from timemark._mark._paper.scheme import LENGTH, STAGE_ONE_TOKENS
from timemark._mark._prf import Domain
from timemark._mark._profiles import profile_of, read
from timemark._mark._query import (
    DEFAULT_MAX_ERROR,
    LeasedWindows,
    Period,
    Query,
    SearchSpace,
    check_max_error,
)
from timemark._mark._reading import Mark, Subject
from timemark._mark._robust.context import PUBLIC_KEY, RobustCursor
from timemark._mark._windows import DAY, Steps, Windows, windows_of

__all__ = [
    "CODE_BITS",
    "CODE_WORDS",
    "DAY",
    "DEFAULT_MAX_ERROR",
    "KERNEL_STATUS",
    "LENGTH",
    "PROFILES",
    "PUBLIC_KEY",
    "STAGE_ONE_TOKENS",
    "Calendar",
    "Candidates",
    "Cursor",
    "Dated",
    "Day",
    "Deployment",
    "Domain",
    "KeyList",
    "LeasedWindows",
    "Mark",
    "Period",
    "Progress",
    "Query",
    "RobustCursor",
    "Role",
    "SearchSpace",
    "Secret",
    "Source",
    "Steps",
    "Subject",
    "Windows",
    "check_max_error",
    "date_text",
    "kernel",
    "profile_of",
    "read",
    "windows_of",
]

"""The mark: its two profiles, how a token is picked, and how a text is searched and dated."""

from timemark._mark._codebook import CODE_BITS, CODE_WORDS
from timemark._mark._dating import Dated, date_text
from timemark._mark._deployment import PROFILES, Deployment
from timemark._mark._embedding import Candidates, Cursor, Role, Secret
from timemark._mark._kernel import STATUS as KERNEL_STATUS
from timemark._mark._paper.scheme import LENGTH, STAGE_ONE_TOKENS
from timemark._mark._prf import Domain
from timemark._mark._profiles import profile_of, read
from timemark._mark._query import KeyList, LeasedWindows, Period, Query, SearchSpace
from timemark._mark._reading import Mark, Subject
from timemark._mark._robust.context import PUBLIC_KEY, RobustCursor
from timemark._mark._search import DEFAULT_MAX_ERROR, Keys, Progress, check_max_error
from timemark._mark._windows import DAY, Windows, windows_of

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
    "Candidates",
    "Cursor",
    "Dated",
    "Deployment",
    "Domain",
    "KeyList",
    "Keys",
    "LeasedWindows",
    "Mark",
    "Period",
    "Progress",
    "Query",
    "RobustCursor",
    "Role",
    "SearchSpace",
    "Secret",
    "Subject",
    "Windows",
    "check_max_error",
    "date_text",
    "profile_of",
    "read",
    "windows_of",
]

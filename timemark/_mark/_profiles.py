"""The two profiles, side by side."""

from collections.abc import Callable
from dataclasses import dataclass

from timemark._mark._deployment import Deployment
from timemark._mark._embedding import Cursor, Picker
from timemark._mark._paper import pick as paper
from timemark._mark._paper.reading import PaperReading
from timemark._mark._paper.scheme import PaperCursor
from timemark._mark._reading import Reading, Subject
from timemark._mark._robust import pick as robust
from timemark._mark._robust.context import RobustCursor
from timemark._mark._robust.reading import RobustReading


@dataclass(frozen=True, slots=True)
class Profile:
    candidates: int
    cursor: Callable[[Deployment], Cursor]
    pick: Picker
    read: Callable[[Deployment, Subject], Reading]


_PROFILES = {
    "robust": Profile(robust.CANDIDATES, RobustCursor, robust.pick, RobustReading),
    "paper": Profile(paper.CANDIDATES, lambda _: PaperCursor(), paper.pick, PaperReading),
}


def profile_of(deployment: Deployment) -> Profile:
    return _PROFILES[deployment.profile]


def read(deployment: Deployment, subject: Subject) -> Reading:
    return profile_of(deployment).read(deployment, subject)

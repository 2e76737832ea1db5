"""Open the authority on this machine, for a command."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from keyservice._authority import Authority, NoAuthorityError, describe_location, open_authority
from keyservice._shared import Settings, load_settings
from timemark._shared import ConfigurationError


@contextmanager
def expecting_authority(settings: Settings) -> Iterator[None]:
    """The usual advice, to set TIMEMARK_URL, is no help to an operator."""
    try:
        yield
    except NoAuthorityError:
        raise ConfigurationError(
            f"There is no authority in {describe_location(settings)}. This command runs on the "
            "authority's own machine: set TIMEMARK_HOME, or make one with `timemark-keys init`."
        ) from None


@contextmanager
def local_authority() -> Iterator[Authority]:
    settings = load_settings(needs_token=False)
    with expecting_authority(settings), closing(open_authority(settings)) as authority:
        yield authority

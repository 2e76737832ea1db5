"""The `timemark-keys` command."""

from typing import NoReturn

import click

from keyservice._cli import _lifecycle, _records, _recovery, _serve, _tokens, _watch
from keyservice._shared import run_command
from timemark import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="timemark-keys")
def keys() -> None:
    """Run a TimeMark authority.

    It lives in TIMEMARK_HOME, with its records there or in TIMEMARK_DATABASE_URL.
    """


for _module in (_lifecycle, _serve, _tokens, _records, _recovery, _watch):
    for _command in _module.COMMANDS:
        keys.add_command(_command)


def main() -> NoReturn:
    run_command(keys)

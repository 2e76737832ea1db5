"""What the three commands share: how they fail, and how they show other people's text."""

import io
import os
import sys
from pathlib import Path
from typing import NoReturn

import click

from timemark._shared import TimeMarkError

_INTERRUPTED = 130
_BROKEN_PIPE = 141


def printable(text: str) -> str:
    """With control and direction characters spelled out, so that they cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def show_error(message: str) -> None:
    click.echo(f"Error: {printable(message)}", err=True)


def run_command(command: click.Command) -> NoReturn:
    """Run it and exit. A command may return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with command.make_context(Path(sys.argv[0]).name, sys.argv[1:]) as context:
            code = command.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as done:
        code = done.exit_code
    except click.ClickException as error:
        error.show()
        code = error.exit_code
    except TimeMarkError as error:
        show_error(str(error))
        code = error.exit_code
    except (KeyboardInterrupt, click.Abort):
        click.echo("\nInterrupted.", err=True)
        code = _INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more at exit, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = _BROKEN_PIPE
    sys.exit(code or 0)

"""`timemark-hf`: generate marked text from the command line."""

import importlib.util
import math
from pathlib import Path
from typing import Any

import click

from keyservice._shared import load_settings, run_command
from timemark._mark import PROFILES
from timemark._shared import ConfigurationError


@click.group()
@click.version_option(package_name="timemark")
def cli() -> None:
    """Generate text with transformers, marked with the minute in which it was made."""


@cli.command()
@click.option("--model", required=True, help="A model's name on the Hub, or its folder.")
@click.option("--prompt", required=True, help="The question, or the text to go on from.")
@click.option(
    "--chat/--no-chat",
    default=None,
    help="Ask through the model's chat template. [default: if it has one]",
)
@click.option("--max-new-tokens", type=click.IntRange(1), help="[default: 300; 945 for paper]")
@click.option("--min-new-tokens", type=click.IntRange(0), default=0, help="Go on at least so long.")
@click.option("--temperature", type=float, help="0 is greedy, and unmarked. [default: the model's]")
@click.option("--top-p", type=float, help="Above 0, at most 1. [default: the model's]")
@click.option("--profile", type=click.Choice(PROFILES), help="[default: robust]")
@click.option(
    "--strength", type=float, help="Above 1, flattens the distribution for more evidence."
)
@click.option("--no-mark", is_flag=True, help="Generate in the same way, with no mark or record.")
@click.option(
    "--save-token-ids",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="Also write the token ids here, for `timemark-verify --token-ids`.",
)
def generate(profile: str | None, strength: float | None, no_mark: bool, **request: Any) -> None:
    """Generate a text. Only the text goes to standard output."""
    temperature, top_p = request["temperature"], request["top_p"]
    if temperature is not None and not (temperature == 0 or 1e-4 <= temperature < math.inf):
        raise click.UsageError("--temperature must be 0, for greedy text, or at least 0.0001.")
    if temperature == 0 and top_p is not None:
        raise click.UsageError("--top-p has no effect at --temperature 0.")
    if top_p is not None and not 0 < top_p <= 1:
        raise click.UsageError("--top-p must be above 0 and at most 1.")
    if not request["prompt"]:
        raise click.UsageError("--prompt is empty. Give the model something to go on from.")
    if no_mark and (profile or strength):
        raise click.UsageError("--profile and --strength have no effect with --no-mark.")
    if request["min_new_tokens"] > (request["max_new_tokens"] or math.inf):
        raise click.UsageError("--min-new-tokens is more than --max-new-tokens.")
    flags: dict[str, Any] = {"profile": profile, "strength": strength}
    load_settings(**flags)  # a bad setting should not wait for the model to load
    if not all(map(importlib.util.find_spec, ("torch", "transformers"))):
        raise ConfigurationError("Generating needs TimeMark's `hf` extra: pip install '.[hf]'")

    from timemark_hf._generate import Request, generate_text

    generate_text(Request(**request), None if no_mark else flags)


def main() -> None:
    run_command(cli)

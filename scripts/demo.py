"""`make demo`: run the real commands, in an authority of its own, and show what they say."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import textwrap
import time
from datetime import UTC, datetime
from pathlib import Path

OUTPUT = Path("demo-output")
PROMPT = "The old lighthouse keeper opened his diary and wrote about the night of the storm."
GENERATE = (
    *("timemark-hf", "generate", "--model", "distilbert/distilgpt2", "--prompt", PROMPT),
    *("--min-new-tokens", "250", "--max-new-tokens", "250", "--top-p", "0.95"),
)
ATTEMPTS = 5
FEWEST_DIFFERENT_WORDS = 50


def step(title: str) -> None:
    print(f"\n=== {title}\n", flush=True)


def show_text(text: str) -> None:
    print(f"\n{textwrap.indent(textwrap.fill(' '.join(text.split()), 90), '    ')}")


def forget_the_users_settings() -> None:
    for name in [name for name in os.environ if name.startswith("TIMEMARK_")]:
        del os.environ[name]


def run(*command: str, into: str | None = None, expect: int = 0, quiet: bool = False) -> str:
    if not quiet:
        print(f"$ {shlex.join(command)}" + (f" > {into}" if into else ""), flush=True)
    done = subprocess.run(
        [Path(sys.executable).with_name(command[0]), *command[1:]],
        cwd=OUTPUT,
        stdout=subprocess.PIPE if into or quiet else None,
        encoding="utf-8",
        check=False,
    )
    if done.returncode != expect:
        sys.exit(f"The demo failed: {command[0]} exited with {done.returncode}, not {expect}.")
    if into:
        (OUTPUT / into).write_text(done.stdout, "utf-8")
    return done.stdout


def generate_marked(name: str) -> str:
    """One time in twenty this small model writes little but line breaks, which carry no mark."""
    for _ in range(ATTEMPTS):
        text = run(*GENERATE, into=name)
        if len(set(text.split())) >= FEWEST_DIFFERENT_WORDS:
            return text
        print("The model fell into a loop, so there was hardly a choice to mark. Trying again.")
    sys.exit(f"The demo failed: the model fell into a loop {ATTEMPTS} times.")


def edited(text: str) -> str:
    """With a title and a sentence of someone else's, one word changed, and wrapped anew."""
    words = text.split()
    words[len(words) // 2] = "never"
    body = textwrap.fill(" ".join(words), 72)
    return f"My essay\n\nI wrote every word of this by myself, over one long weekend.\n\n{body}\n"


def wait_for_seal(name: str) -> None:
    findings = json.loads(run("timemark-verify", name, "--json", quiet=True))["findings"]
    due = max(datetime.fromisoformat(finding["seal_due"]) for finding in findings)
    if (seconds := (due - datetime.now(UTC)).total_seconds()) > 0:
        print(f"Waiting {seconds:.0f} seconds for the window's hold to end.", flush=True)
        time.sleep(seconds + 0.5)


def main() -> None:
    shutil.rmtree(OUTPUT, ignore_errors=True)
    OUTPUT.mkdir()
    forget_the_users_settings()
    os.environ["TIMEMARK_HOME"] = str(OUTPUT.absolute() / "home")

    step("1. Make an authority. Its window and hold are short, so that the demo need not wait")
    run("timemark-keys", "init", "--window", "10", "--hold", "40")

    step("2. Generate a marked text, and date it")
    text = generate_marked("marked.txt")
    show_text(text)
    print()
    run("timemark-verify", "marked.txt")

    step("3. An edited copy is still dated")
    (OUTPUT / "edited.txt").write_text(edited(text), "utf-8")
    run("timemark-verify", "edited.txt")

    step("4. An unmarked text of the same model is not")
    run(*GENERATE, "--no-mark", into="unmarked.txt")
    run("timemark-verify", "unmarked.txt", expect=1)

    step("5. Once the window is sealed, the text is attested, and anyone can check that offline")
    wait_for_seal("marked.txt")
    run("timemark-verify", "marked.txt", "--require-attested", "--bundle", "evidence.json")
    run("timemark-keys", "public-key", into="authority.pem")
    run(
        "timemark-verify",
        "--check",
        "evidence.json",
        "--trust",
        "authority.pem",
        "--report",
        "report.html",
    )
    run("timemark-verify", "edited.txt", "--report", "report-edited.html", into="edited.log")
    print(f"\nOpen {OUTPUT / 'report.html'}. Beside it, report-edited.html shows the edits.")


if __name__ == "__main__":
    main()

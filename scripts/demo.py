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

from huggingface_hub import snapshot_download

OUTPUT = Path("demo-output")
MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct"
QUESTION = "How do I get a red wine stain out of a shirt?"
OTHER_QUESTION = "What should I pack for a weekend of camping?"
SAMPLED = "--temperature", "0.7", "--top-p", "0.9"
GREEDY = "--temperature", "0"
SHORTEST_HOLD_SECONDS = 20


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


def ask(question: str, *options: str, into: str) -> float:
    """Returns how many seconds it took."""
    began = time.monotonic()
    lengths = "--min-new-tokens", "100", "--max-new-tokens", "200"
    chat = "--model", MODEL, "--chat", "--prompt", question
    show_text(run("timemark-hf", "generate", *chat, *lengths, *options, into=into))
    print()
    return time.monotonic() - began


def answer_twice(seconds: float) -> None:
    """An authority's hold is ten minutes by default. This one's is just long enough for an answer
    on this machine, so that there is little to wait for."""
    hold = max(SHORTEST_HOLD_SECONDS, round(3 * seconds))
    shutil.rmtree(OUTPUT / "home", ignore_errors=True)
    run("timemark-keys", "init", "--window", "10", "--hold", str(hold))
    for name, options in (("sampled.txt", SAMPLED), ("greedy.txt", GREEDY)):
        # A key serves for at least half of its hold.
        if (seconds := ask(QUESTION, *options, into=name)) > hold / 2:
            print("The machine has slowed down. Starting again with a longer hold.")
            return answer_twice(seconds)
    return None


def edited(text: str) -> str:
    """With a title and a sentence of someone else's, one word changed, and wrapped anew."""
    words = text.split()
    words[len(words) // 2] = "never"
    body = textwrap.fill(" ".join(words), 72)
    return f"My essay\n\nI wrote every word of this by myself, over one long weekend.\n\n{body}\n"


def wait_for_seal(name: str) -> None:
    verdict = json.loads(run("timemark-verify", name, "--accept-records", "--json", quiet=True))
    dates = verdict["findings"] + verdict["records"]
    due = max(datetime.fromisoformat(date["seal_due"]) for date in dates)
    if (seconds := (due - datetime.now(UTC)).total_seconds()) > 0:
        print(f"Waiting {seconds:.0f} seconds for the window's hold to end.", flush=True)
        time.sleep(seconds + 0.5)


def prepare() -> None:
    shutil.rmtree(OUTPUT, ignore_errors=True)
    OUTPUT.mkdir()
    forget_the_users_settings()
    os.environ["TIMEMARK_HOME"] = str(OUTPUT.absolute() / "home")
    # Fetched beforehand, so that the download is not taken for the machine's pace.
    snapshot_download(MODEL, allow_patterns=["*.json", "model.safetensors"])


def main() -> None:
    prepare()
    step("1. An answer without TimeMark, for comparison")
    seconds = ask(OTHER_QUESTION, *SAMPLED, "--no-mark", into="unmarked.txt")

    step("2. Make an authority, and ask a question twice: sampled, and greedy")
    answer_twice(seconds)

    step("3. Once their windows are sealed, both answers are dated from their text alone")
    run("timemark-keys", "public-key", into="authority.pem")
    sealed = "--accept-records", "--require-attested"
    for name in ("sampled", "greedy"):
        wait_for_seal(f"{name}.txt")
        outputs = "--bundle", f"{name}.json", "--report", f"{name}.html"
        run("timemark-verify", f"{name}.txt", *sealed, *outputs)

    step("4. An edited copy shows where it was changed, and the first answer is not found")
    (OUTPUT / "edited.txt").write_text(edited((OUTPUT / "greedy.txt").read_text("utf-8")), "utf-8")
    run("timemark-verify", "edited.txt", "--accept-records", "--report", "edited.html")
    run("timemark-verify", "unmarked.txt", "--accept-records", expect=1)

    step("5. Anyone can check the evidence offline, with the authority's public key")
    os.environ["TIMEMARK_HOME"] = str(OUTPUT.absolute() / "nowhere")
    for name in ("sampled", "greedy"):
        run("timemark-verify", "--check", f"{name}.json", "--trust", "authority.pem", *sealed)
    print(f"\nOpen the reports in {OUTPUT}: sampled.html, greedy.html and edited.html.")


if __name__ == "__main__":
    main()

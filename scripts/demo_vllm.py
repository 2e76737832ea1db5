"""`make demo-vllm`: a key service, a marked vLLM server on the CPU, a completion and its date."""

import os
import shutil
import warnings
from pathlib import Path

from scripts.demo import forget_the_users_settings, show_text, step
from tests.keyservice.launcher import KeyService
from tests.launching import wait_until
from tests.support import command
from tests.timemark_vllm.launcher import MODEL, Server, serve

OUTPUT = Path("demo-output", "vllm").absolute()
PROMPT = "The old lighthouse keeper climbed the stairs and"
TOKENS = 200
COUNTERS = {
    "timemark_tokens_marked_total": ("stage", ("1", "2")),
    "timemark_tokens_unmarked_total": ("reason", ("silent", "short_context", "repeated_context")),
    "timemark_texts_total": ("outcome", ("datable", "too_little_evidence")),
}


def complete(server: Server) -> str:
    # Left to itself, this small model often stops early or repeats itself.
    completion = server.client().completions.create(
        model=MODEL,
        prompt=PROMPT,
        max_tokens=TOKENS,
        frequency_penalty=0.5,
        extra_body={"min_tokens": TOKENS},
    )
    return completion.choices[0].text


def show_counters(server: Server) -> None:
    wait_until(lambda: server.metric("timemark_texts_total"), "the text to be counted")
    for name, (label, values) in COUNTERS.items():
        for value in values:
            print(f'{name}{{{label}="{value}"}} {server.metric(name, **{label: value}):.0f}')


def main() -> None:
    # The openai client deprecates plain completions, which a model without a chat template needs.
    warnings.filterwarnings("ignore", category=DeprecationWarning, module=__name__)
    shutil.rmtree(OUTPUT, ignore_errors=True)
    forget_the_users_settings()
    essay = OUTPUT / "marked.txt"

    step("1. Start a key service. Its window and hold are short, so that the demo need not wait")
    with KeyService(OUTPUT, window=10, hold=60) as keys:
        print(f"timemark-keys is listening on {keys.url}")

        step("2. Start vLLM, which takes about a minute, and ask it for a text")
        print(f"$ vllm serve {MODEL} --logits-processor timemark", flush=True)
        provider = keys.client_environment("provider", "acme")
        with serve(OUTPUT / "vllm.log", environment=provider) as server:
            text = complete(server)
            essay.write_text(text, "utf-8")
            show_text(text)

            step("3. The server's /metrics shows how much of it is marked")
            show_counters(server)
            wait_until(lambda: server.metric("timemark_receipts_sent_total"), "the receipts")

        verifier = os.environ | keys.client_environment("verifier")

        def verify(*flags: str) -> str | None:
            done = command("timemark-verify", essay.name, *flags, env=verifier, cwd=OUTPUT)
            return done.stdout if done.returncode == 0 else None

        step("4. Date it from the text alone")
        print(f"$ timemark-verify {essay.name}\n{wait_until(verify, 'the text to be dated', 10)}")

        step("5. About a minute later the window is sealed, and the text is attested")
        print(f"$ timemark-verify {essay.name} --require-attested", flush=True)
        print(wait_until(lambda: verify("--require-attested"), "the seal"))


if __name__ == "__main__":
    main()

"""`make demo-web`: ask a chat model, and serve the page with its answer ready to be dated."""

import os
import socket
import subprocess
import sys
import time
import webbrowser
from contextlib import suppress
from pathlib import Path

from scripts.demo import OUTPUT, answer_twice, prepare, step, wait_for_seal


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def main() -> None:
    prepare()
    step("1. Make an authority, and ask a chat model")
    answer_twice(seconds=10)
    wait_for_seal("sampled.txt")

    step("2. Serve the page")
    port = free_port()
    program = Path(sys.executable).with_name("timemark-web")
    arguments = "--port", str(port), "--sample", os.fspath(OUTPUT / "sampled.txt")
    with subprocess.Popen([program, *arguments]) as page, suppress(KeyboardInterrupt):
        while not is_listening(port):
            if page.poll() is not None:
                sys.exit("The demo failed: the page did not start.")
            time.sleep(0.2)
        url = f"http://localhost:{port}"
        print(f"\nOpen {url} and press “Date it”. Then change a word. Ctrl-C ends.", flush=True)
        webbrowser.open(url)
        page.wait()


if __name__ == "__main__":
    main()

"""What every launcher of a real program needs: a port, an environment, and patience."""

import os
import socket
import time


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def clean_environment():
    """This process's variables, without the developer's TimeMark settings."""
    return {name: value for name, value in os.environ.items() if not name.startswith("TIMEMARK_")}


def wait_until(condition, what="a condition", seconds=180):
    """Returns the condition's first true value. It asks less often the longer it has waited."""
    deadline, pause = time.monotonic() + seconds, 0.02
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s for {what}")
        time.sleep(pause := min(pause * 1.2, 0.5))
    return value

import sys

import pytest

from keyservice._cli import main
from tests.keyservice.in_process import Site
from tests.keyservice.programs import make_certificate


@pytest.fixture
def site(tmp_path):
    """Not serving yet. It is in `TIMEMARK_HOME`, so that commands find it too."""
    with Site(tmp_path / "home") as made:
        yield made


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    return make_certificate(tmp_path_factory.mktemp("tls"))


@pytest.fixture
def keys(monkeypatch, capsys):
    """Runs the command in this process, checks its exit code, and returns what it printed."""
    monkeypatch.setattr("keyservice._cli._serve.log_to_stderr", lambda: None)

    def run(*arguments, exits=0):
        monkeypatch.setattr(sys, "argv", ["timemark-keys", *map(str, arguments)])
        with pytest.raises(SystemExit) as done:
            main()
        printed = capsys.readouterr()
        assert done.value.code == exits, printed
        assert not (printed.out and printed.err)
        assert exits or not printed.err
        return printed.out + printed.err

    return run

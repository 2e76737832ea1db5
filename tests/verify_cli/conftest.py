import sys

import pytest

from verify_cli import _cli


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """`timemark-verify`, in a scratch folder and on the real clock."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["timemark-verify", *arguments])
        with pytest.raises(SystemExit) as exited:
            _cli.main()
        return exited.value.code, *capsys.readouterr()

    return run

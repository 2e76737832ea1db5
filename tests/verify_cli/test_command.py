"""`timemark-verify` as people and scripts use it."""

import json
import os
import pty
import signal
import subprocess
import sys
from datetime import date
from pathlib import Path

import pytest

from benchmarks.year import fill_year
from keyservice._authority._principals import ensure_principal
from tests.support import START, Babbler, command, human_prose
from tests.timemark.mark.synthetic import unmarked
from timemark import InputError
from timemark._evidence._signatures import public_key_to_pem
from verify_cli import verify, verify_file


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def text(world):
    """The commands run on the real clock, by which this text's hold is long over."""
    Path("marked.txt").write_text(marked := world.write(), "utf-8")
    Path("human.txt").write_text(human_prose(2000), "utf-8")
    Path("short.txt").write_text("Only a few words.")
    return marked


def test_the_json_verdict(text, run):
    code, out, err = run("marked.txt", "--json", "--from", "4 March 2026", "--to", "2026-03-04")
    verdict = json.loads(out)
    assert (code, err) == (0, "")
    assert (verdict["file"], verdict["verdict"], verdict["custody"]) == (
        "marked.txt",
        "attested",
        "self",
    )
    period = {"from": "2026-03-04T00:00:00Z", "to": "2026-03-05T00:00:00Z", "windows": 1}
    assert period.items() <= verdict["searched"].items()
    [finding] = verdict["findings"]
    assert 0 < finding["error_bound"] < 1e-9
    assert {
        "provider": "local",
        "profile": "robust",
        "window_start": "2026-03-04T10:41:00Z",
        "window_end": "2026-03-04T10:42:00Z",
        "spans": [[1, len(text)]],
        "attested_share": 1,
        "attested_spans": [[1, len(text)]],
    }.items() <= finding.items()


def test_the_verdict_in_words(text, run):
    _, out, _ = run("marked.txt", "human.txt", "short.txt")
    assert "4 March 2026, 10:41:00 to 10:42:00 UTC" in out
    assert "no independent evidence" in out
    assert "does not show that a person wrote it" in out
    assert "at least 50 tokens" in out
    assert "\x1b" not in out


def test_a_bad_file_does_not_stop_the_others_and_the_highest_code_wins(text, run):
    code, out, err = run("missing.txt", "human.txt", "short.txt", "marked.txt", "--json")
    verdicts = [json.loads(line)["verdict"] for line in out.splitlines()]
    assert (code, verdicts) == (2, [None, "not_found", "too_short", "attested"])
    assert "missing.txt: Cannot read it" in err
    assert run("marked.txt", "short.txt")[0] == 1


def test_require_attested(text, run):
    Path("edited.txt").write_text(text.replace(".", " too."))
    assert [run("edited.txt", *flag)[0] for flag in ([], ["--require-attested"])] == [0, 1]
    assert run("marked.txt", "--require-attested")[0] == 0


def test_token_ids(world, run):
    Path("ids.json").write_text(json.dumps(Babbler(world.marker()).token_ids()))
    assert run("ids.json", "--token-ids", "--require-attested")[0] == 0
    for content in ("words", "{}", "[[1]]", "[-1]", "[1.5]", "[true]", f"[{2**70}]"):
        Path("ids.json").write_text(content)
        code, _, err = run("ids.json", "--token-ids")
        assert (code, "[464, 3290]" in err) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--json", "Name a FILE"),
        ("marked.txt --from 03/04/2026", "3 April 2026"),
        ("marked.txt --from 2026-03-05 --to 2026-03-03", "ends before it starts"),
        ("marked.txt --max-error 0", "between 0 and 1"),
        ("marked.txt --provider nobody", "no provider of that name"),
        ("marked.txt --bundle marked.txt", "would be overwritten"),
        ("marked.txt --report no/such.html", "folder does not exist"),
        ("marked.txt human.txt --bundle out.json", "one FILE at a time"),
        ("--check marked.txt", "needs --trust"),
        ("--check marked.txt --trust human.txt", "not an authority's public key"),
    ],
)
def test_bad_usage(text, run, arguments, message):
    code, _, err = run(*arguments.split())
    assert (code, message in err) == (2, True), err
    assert Path("marked.txt").read_text() == text


def test_no_authority_is_an_error_and_none_is_made(run, tmp_path):
    Path("human.txt").write_text(human_prose(2000), "utf-8")
    code, _, err = run("human.txt")
    assert (code, "There is no authority" in err) == (2, True)
    assert not (tmp_path / "home").exists()


def test_a_damaged_database_is_a_service_failure(world, text, run):
    world.authority.close()
    (world.home / "authority.sqlite").write_bytes(b"damaged" * 1000)
    code, _, err = run("marked.txt")
    assert (code, "database failed" in err) == (3, True)


def test_bundle_then_check_with_the_authority_gone(world, text, run, monkeypatch):
    Path("key.pem").write_text(pem := public_key_to_pem(world.authority.public_key))
    assert run("marked.txt", "--bundle", "evidence.json")[0] == 0
    monkeypatch.setenv("TIMEMARK_HOME", "nowhere")
    code, out, _ = run("--check", "evidence.json", "--trust", "key.pem", "--require-attested")
    assert (code, "score was recomputed" in out) == (0, True)
    assert json.loads(run("--check", "evidence.json", "--trust", pem, "--json")[1])["recomputed"]

    bundle = Path("evidence.json")
    bundle.write_text(bundle.read_text().replace("10:41:00", "09:41:00"))
    code, out, err = run("--check", "evidence.json", "--trust", "key.pem")
    assert (code, out, "was altered" in err) == (1, "", True)


def test_searching_with_disclosed_keys(text, run):
    [finding] = json.loads(run("marked.txt", "--local", "case 7", "--json")[1])["findings"]
    assert (finding["window_start"], finding["reason"]) == (
        "2026-03-04T10:41:00Z",
        "seal_not_checked",
    )


def test_a_file_name_cannot_steer_the_terminal(text, run):
    Path(name := "a\x1b[2J\u202e.txt").write_text(text)
    _, out, err = run(name, name + "x")
    assert "a\\x1b[2J\\u202e.txt: ATTESTED" in out
    assert "\x1b" not in out + err


def test_one_call_from_python(text):
    assert (
        verify(text, start=date(2026, 3, 4), end="4 March 2026").findings[0].window_start == START
    )
    assert verify_file(Path("marked.txt"), end=START).verdict == "not_found"
    with pytest.raises(InputError, match="needs its zone"):
        verify(text, start=START.replace(tzinfo=None))
    with pytest.raises(InputError, match="use verify_file"):
        verify(Path("marked.txt"))


def test_standard_input_and_no_model_library(text):
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = command("timemark-verify", "-", "--json", input=text, env=environment)
    assert (done.returncode, json.loads(done.stdout)["verdict"]) == (0, "attested")
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"torch", "transformers", "vllm"}


@pytest.mark.parametrize(("variables", "coloured"), [({}, True), ({"NO_COLOR": "1"}, False)])
def test_colour_on_a_terminal_unless_no_color(text, variables, coloured, monkeypatch):
    monkeypatch.delenv("NO_COLOR", raising=False)
    screen, terminal = pty.openpty()
    options = {"capture_output": False, "stdout": terminal, "env": os.environ | variables}
    command("timemark-verify", "marked.txt", **options)
    assert (b"\x1b[" in os.read(screen, 4096)) == coloured
    os.close(screen)
    os.close(terminal)


def test_a_closed_pipe_ends_it_quietly(text):
    reader, writer = os.pipe()
    os.close(reader)
    done = command(
        "timemark-verify", "marked.txt", capture_output=False, stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")


@pytest.mark.slow
def test_a_long_search_shows_progress_and_ctrl_c_ends_it_cleanly(world, text):
    provider = ensure_principal(world.authority, "provider", "local")
    fill_year(world.authority, provider, world.marker().deployment, 80_000)
    # A mark could end the search early.
    Path("book.txt").write_text(unmarked(100_000))
    program = Path(sys.executable).with_name("timemark-verify")
    with subprocess.Popen(
        [program, "book.txt"],
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as search:
        assert "of 80,001 keys" in search.stderr.readline()
        os.killpg(search.pid, signal.SIGINT)
        assert search.stderr.read().strip() == "Interrupted."
    assert search.returncode == 130

import pytest

from keyservice._shared._settings import load_settings
from timemark import ConfigurationError


def test_flags_come_before_variables_and_variables_before_the_file(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    (tmp_path / "home" / "timemark.toml").write_text('strength = 1.1\non_outage = "refuse"')
    assert load_settings().strength == 1.1
    monkeypatch.setenv("TIMEMARK_STRENGTH", "1.2")
    assert load_settings(strength=None).strength == 1.2
    assert (load_settings(strength=1.3).strength, load_settings().on_outage) == (1.3, "refuse")


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"PROFIL": "paper"}, "Did you mean TIMEMARK_PROFILE"),
        ({"PROFILE": "fast"}, "TIMEMARK_PROFILE must be robust or paper"),
        ({"STRENGTH": "nan"}, "a number from 1 to 3"),
        ({"STRENGTH": "1.4", "PROFILE": "paper"}, "no effect on the paper profile"),
        ({"URL": "https://keys.example"}, "Set both"),
        ({"TOKEN": "hush"}, "Set both"),
        ({"URL": "keys.example", "TOKEN": "hush"}, "start with https://"),
        ({"CONFIG": "/no/such/file.toml"}, "Cannot read the settings"),
    ],
)
def test_an_unknown_or_useless_value_is_an_error(variables, message, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(f"TIMEMARK_{name}", value)
    with pytest.raises(ConfigurationError, match=message) as raised:
        load_settings()
    assert "hush" not in str(raised.value)


@pytest.mark.parametrize(("content", "message"), [("colour = 1", "colour in"), ("=", "not valid")])
def test_a_bad_file_is_named(content, message, tmp_path, monkeypatch):
    (tmp_path / "settings.toml").write_text(content)
    monkeypatch.setenv("TIMEMARK_CONFIG", str(tmp_path / "settings.toml"))
    with pytest.raises(ConfigurationError, match=message):
        load_settings()


def test_the_variables_that_kubernetes_adds_are_ignored(monkeypatch):
    for name in ("KEYS_SERVICE_HOST", "KEYS_PORT", "KEYS_PORT_443_TCP_ADDR"):
        monkeypatch.setenv(f"TIMEMARK_{name}", "x")
    assert load_settings().profile == "robust"

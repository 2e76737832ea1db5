"""Tokenizers that have no tokenizer.json of their own."""

import pytest

from tests.support import human_prose
from tests.timemark_vllm.launcher import Engine, run_program


@pytest.mark.slow
def test_mistrals_and_tiktokens_are_converted_and_others_refused_with_a_cure(tmp_path):
    text = f"{human_prose(3000)} Überraschung: 𝐀 в Москве, 北京 🧭!"
    report = run_program("tokenizers_program.py", {"text": text}, tmp_path, Engine(), {})
    for name in ("tekken", "sentencepiece", "tiktoken"):
        assert report[name] == {"cuts_alike": True, "spells": text, "knows_the_end": True}, name
    cutting_otherwise, unknown = report["refusals"]
    assert "would cut text differently" in cutting_otherwise
    assert "--tokenizer-mode hf" in unknown

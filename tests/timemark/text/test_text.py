"""Folding, tidying, and what tokens spell."""

import hashlib
import json
import sys
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st
from tokenizers import Tokenizer, decoders, models, normalizers

from tests.support import GPT2, T5, XLM, tokenizer_json
from timemark import InputError
from timemark._mark._deployment import Deployment
from timemark._mark._robust.context import Context
from timemark._text._fold import fold
from timemark._text._passages import cut_passages
from timemark._text._tidy import tidy
from timemark._text._vocabulary import SILENT, Vocabulary, normalise_tokenizer

AWKWARD = st.text(" \n\r\t>-.!?*_'’…0aéZ中。\u0301\u00ad\u200b\ufb03\u202e😀", max_size=60)


@pytest.fixture(scope="module")
def gpt2():
    return Vocabulary(tokenizer_json(GPT2))


@pytest.mark.parametrize(
    ("text", "folded"),
    [
        (" **Hello**, “World”!\n", "helloworld"),
        ("Straße ﬁn Ａ１", "strassefina1"),
        ("ПРИВЕТ, мир", "приветмир"),
        ("你好，世界。", "你好世界"),
        ("ok 👍\ufe0f", "ok👍"),
        ("# > `~|—\u00a0\u200b", ""),
    ],
)
def test_fold(text, folded):
    assert fold(text) == folded


def test_the_fold_of_every_character_is_pinned():
    table = "\0".join(fold(chr(code)) for code in range(sys.maxunicode + 1))
    digest = hashlib.sha256(table.encode(errors="surrogatepass")).hexdigest()
    assert digest == "249bcfff9825c7cde02027aeb6ca66cb3f391afaf1f9a7e1e41274cfe800057e"


@pytest.mark.parametrize(
    ("messy", "clean"),
    [
        ("one two\r\nthree\r\n\r\nFour", "one two three\n\nFour"),
        ("> > quoted\n> > text", "quoted text"),
        ("hyphen-\nated and soft\u00ad\nly", "hyphenated and softly"),
        ("o\ufb03ce\u00a0 zero\u200bwidth", "office zerowidth"),
        ("“it’s…”", '"it\'s..."'),
        (unicodedata.normalize("NFD", "café йод 한국어 がぎ"), "café йод 한국어 がぎ"),
        ("中文\n换行", "中文换行"),
        ("A list:\nFirst.\nSecond", "A list:\nFirst.\nSecond"),
    ],
)
def test_tidy(messy, clean):
    assert tidy(messy).text == clean


@given(AWKWARD | st.text())
def test_tidy_knows_where_each_character_came_from(text):
    mapped = tidy(text)
    origin = mapped.origin.tolist()
    assert len(origin) == len(mapped.text) + 1
    assert origin == sorted(origin)
    assert origin[-1] == len(text)
    digits = [(text[origin[at]], c) for at, c in enumerate(mapped.text) if c in "0123456789"]
    assert all(before == after for before, after in digits)


@given(AWKWARD | st.text())
def test_passages_lie_in_order_within_the_text(text):
    passages = cut_passages(text)
    edges = [0, *(edge for passage in passages for edge in passage.span), len(text)]
    assert edges == sorted(edges)
    assert all(passage.words for passage in passages)


def test_spellings_of_a_word_share_a_class_and_punctuation_has_none(gpt2):
    def class_of(text):
        [token], _ = gpt2.encode(text)
        return gpt2[token].class_id

    assert class_of(" the") == class_of("The") == class_of(" THE") != class_of(" they")
    assert {class_of(text) for text in (",", "\n", " **", "<|endoftext|>")} == {SILENT}
    assert gpt2[gpt2.size + 7].class_id == SILENT


@pytest.mark.parametrize("model", [GPT2, T5, XLM])
def test_tokens_spell_what_the_tokenizer_decodes(model):
    text = "It costs $3.50, doesn't it? Größe." + ("" if model == T5 else " Привет 你好 😀")
    vocabulary = Vocabulary(normalise_tokenizer(tokenizer_json(model)))
    assert vocabulary.decode(vocabulary.encode(text)[0]).strip() == text


def test_byte_fallback_tokens_spell_their_byte():
    pieces = ["▁", "a", *(f"<0x{byte:02X}>" for byte in range(256))]
    tokenizer = Tokenizer(models.BPE({p: i for i, p in enumerate(pieces)}, [], byte_fallback=True))
    tokenizer.normalizer = normalizers.Replace(" ", "▁")
    tokenizer.decoder = decoders.Sequence([decoders.Replace("▁", " "), decoders.ByteFallback()])
    vocabulary = Vocabulary(tokenizer.to_str())
    assert vocabulary.decode(vocabulary.encode("a 你")[0]) == "a 你"


@given(text=st.text("aZ ,Жж你。’😀", min_size=1, max_size=30))
def test_a_context_does_not_depend_on_where_tokens_split_characters(gpt2, text):
    context = Context(12)
    for token in gpt2.encode(text)[0]:
        context.extend(gpt2[token])
    folded = fold(text).encode()
    assert context.current == (folded[-12:] if len(folded) >= 12 else None)


def test_truncation_and_padding_do_not_make_a_new_deployment():
    tokenizer = Tokenizer.from_str(tokenizer_json())
    before = Deployment("robust", normalise_tokenizer(tokenizer.to_str()))
    tokenizer.enable_truncation(8)
    tokenizer.enable_padding()
    assert Deployment("robust", normalise_tokenizer(tokenizer.to_str())).id == before.id


@pytest.mark.parametrize(
    "content",
    [
        "",
        "[]",
        '{"model": {}}',
        json.dumps({"model": {"type": "WordLevel", "vocab": {"a": 2**31}, "unk_token": "a"}}),
    ],
)
def test_an_unusable_tokenizer_is_refused(content):
    with pytest.raises(InputError, match="tokenizer cannot be used"):
        Vocabulary(normalise_tokenizer(content))

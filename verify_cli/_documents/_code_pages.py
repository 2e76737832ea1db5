"""Guesses the legacy code page of text that is not Unicode.

charset-normalizer decides between scripts. It cannot decide between Latin code pages when only
a few quotes and accents differ, so those are ranked here by how much each reading is misspelt.
"""

import re
from collections import Counter

from timemark._shared import InputError

# The commonest first: it wins a tie. GBK and cp932 are here
# for English that was saved on a Chinese or Japanese system.
_LATIN = (
    *("cp1252", "mac_roman", "cp1250", "iso8859_2", "cp1254", "cp1257"),
    *("gbk", "cp932", "cp850"),
)
_OTHER = (
    *("cp1251", "gb18030", "cp932", "cp949", "big5", "euc_jp", "koi8_r", "cp866"),
    *("cp1253", "cp1255", "cp1256", "cp874"),
)
_ALPHABETS = {
    "Catalan and Italian": "àçèéìíïòóùúü",
    "Czech and Slovak": "áäčďéěíĺľňóôŕřšťúůýž",
    "Danish and Norwegian": "åæéø",
    "Dutch": "áèéëïóöü",
    "Estonian": "äõöšüž",
    "French": "àâçèéêëîïôœùûü",
    "German and Swedish": "äåéößü",
    "Hungarian": "áéíóöőúüű",
    "Icelandic": "áæðéíóöúýþ",
    "Latvian": "āčēģīķļņšūž",
    "Lithuanian": "ąčėęįšūųž",
    "Polish": "ąćęłńóśźż",
    "Portuguese": "àáâãçéêíóôõú",
    "Romanian": "ăâîşţ",
    "Slovene and Croatian": "čćđšž",
    "Spanish": "áéíñóúü",
    "Turkish": "âçğıîöşü\u0307",
}
_PUNCTUATION = frozenset("\xa0\xad‘’‚“”„«»–—…•·€£¥¢§©®™°±×÷½¼¾²³µ¿¡ºª")
_MISPLACED = re.compile(
    r"(?<=[a-z])[À-ÖØ-ÞĄĆČĎĘĚĞĽŁŃŇŒŘŚŞŠŤŸŹŻŽ]"  # a capital inside a word
    r"|(?<![^\W\d])[À-ÖØ-Þ](?=[A-Z][a-z])"  # two capitals that begin one
    r"|(?<=[^\W\d])[‘‚“”„«»•€£¥¢§©®™°±×÷½¼¾²³¿¡](?=[^\W\d])"  # a symbol inside one
    r"|(?<!\w)[ÐÑÒÓÔÕ](?!\w)"  # Mac Roman's dashes and quotes, read as lone capitals
    r"|^¥(?=[ \t])"  # Mac Roman's bullet
    r"|(?<=[.,!?])[^\W\d\x00-\x7f](?!\w)",  # a letter where a closing quote belongs
    re.MULTILINE,
)
_END_OF_LATIN = "\u0250"
_HIRAGANA = re.compile("[\u3041-\u3096]")
_HANGUL = re.compile("[\uac00-\ud7a3]")
# charset-normalizer confuses these on short texts, though their letters give them away.
_TELLING_LETTERS = (
    ("cp932", _HIRAGANA, 0.2),
    ("euc_jp", _HIRAGANA, 0.2),
    ("euc_kr", _HANGUL, 0.95),
)
_SAMPLE_BYTES = 1 << 15
_NON_ASCII_STRETCH = re.compile(rb"[\x80-\xff](?:[\x00-\x7f]{0,40}+[\x80-\xff]){0,2000}+")


def guess_code_page(data: bytes) -> str:
    sample = _sample(data)
    if not _has_non_ascii_words(sample):
        return _best_latin(sample)
    for codec, letters, share in _TELLING_LETTERS:
        text = re.sub("[\x00-\x7f]+", "", sample.decode(codec, "replace"))
        if text.count("\ufffd") <= 1 and len(letters.findall(text)) > share * len(text):
            return codec

    from charset_normalizer import from_bytes

    # A sample may end inside a two-byte character.
    for candidate in (sample, sample[:-1]):
        best = from_bytes(candidate, cp_isolation=list(_OTHER), preemptive_behaviour=False).best()
        if best is not None:
            return str(best.encoding)
    raise InputError(
        "the file's encoding is not recognised, or it is not text: "
        "name the encoding with --encoding, or save the file as UTF-8"
    )


def _sample(data: bytes) -> bytes:
    """The parts of `data` on which code pages differ, each with a little context."""
    sample = bytearray()
    taken = 0
    for stretch in _NON_ASCII_STRETCH.finditer(data):
        start = max(taken, stretch.start() - 20)
        following = data[stretch.end() : stretch.end() + 20]
        taken = stretch.end() + (len(following) if following.isascii() else 0)
        sample += data[start:taken]
        if len(sample) > _SAMPLE_BYTES:
            break
    return bytes(sample)


def _has_non_ascii_words(sample: bytes) -> bool:
    """Accents and quotes come in ones and twos; other scripts come in runs."""
    runs = re.findall(rb"[\x80-\xff]+", sample)
    lengths = [len(run) if len(set(run)) > 2 else 1 for run in runs]
    return sum(length for length in lengths if length > 3) > 0.25 * sum(lengths)


def _best_latin(sample: bytes) -> str:
    return min(_LATIN, key=lambda codec: _misspellings(sample.decode(codec, "replace")))


def _misspellings(text: str) -> float:
    unusual = Counter(c for c in text if not c.isascii() and c not in _PUNCTUATION)
    letters = Counter[str]()
    for character, count in unusual.items():
        letters[character.lower()[-1]] += count
    # Foreign names are common, so a letter of another language counts less than a stray symbol.
    strays = min(
        sum(
            count * (0.5 if letter.isalpha() and letter < _END_OF_LATIN else 1.5)
            for letter, count in letters.items()
            if letter not in alphabet
        )
        for alphabet in _ALPHABETS.values()
    )
    return strays + len(_MISPLACED.findall(text))

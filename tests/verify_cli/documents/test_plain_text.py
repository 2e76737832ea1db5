import gzip
import random
import subprocess
import sys

import pytest

from tests.verify_cli.documents.files import TEXT, read, refusal, zipped
from verify_cli._documents import MAX_FILE_BYTES

PROSE = {
    "English": TEXT,
    "quotes only": "It isn’t much, but it’s all that the harbour master left us.",
    "one dash": "The ship left at dawn – nobody saw her again.",
    "French": "Le bateau a quitté le port à l’aube, et personne ne l’a revu. Où est-il allé ? "
    "Le maître du port, très âgé, répète « qu’il reviendra en été ».",
    "German": "Über Nacht verließ das Schiff den Hafen. „Wir hörten nichts“, erklärte der Wärter.",
    "Spanish": "¿Dónde está el barco? Salió por la mañana y nadie volvió a verlo jamás.",
    "Polish": "Statek wypłynął o świcie i nikt go już więcej nie widział. Załoga zniknęła, "
    "a żagle były wciąż podniesione.",
    "Czech": "Loď odplula za úsvitu a nikdo ji už nikdy neviděl. Přístavní správce říká, že čeká.",
    "Turkish": "Gemi şafakta limandan ayrıldı ve bir daha görülmedi. İçinde yağ ve kumaş vardı.",
    "Russian": "Корабль вышел из гавани на рассвете, и больше его никто не видел. Начальник порта "
    "записал в журнале, что трюм был полон соли, льна и кофе.",
    "Greek": "Το πλοίο έφυγε από το λιμάνι την αυγή και κανείς δεν το ξαναείδε. Ο λιμενάρχης "
    "έγραψε ότι το αμπάρι ήταν γεμάτο αλάτι και καφέ.",
    "Chinese": "那艘船在黎明时分离开了港口，从此再也没有人见过它。港务长在日志中写道，船舱里装满了"
    "盐、亚麻和咖啡。第二年春天，一个渔民发现它在海上漂流。",
    "Japanese": "その船は夜明けに港を出て、それきり誰も姿を見なかった。港の責任者は、船倉が塩と"
    "コーヒーでいっぱいだったと日誌に書いている。",
    "Korean": "그 배는 새벽에 항구를 떠났고 그 후로 아무도 보지 못했다. 항구 관리인은 화물칸에 "
    "소금과 커피가 가득했다고 일지에 적었다.",
}
CODE_PAGES = [
    *[
        (language, codec)
        for language in ("English", "quotes only", "one dash", "French", "German", "Spanish")
        for codec in ("cp1252", "mac_roman")
    ],
    *[("Spanish", "cp850"), ("Polish", "cp1250"), ("Polish", "iso8859_2"), ("Czech", "cp1250")],
    *[("Turkish", "cp1254"), ("Russian", "cp1251"), ("Russian", "koi8_r"), ("Greek", "cp1253")],
    *[("Chinese", "gbk"), ("Japanese", "shift_jis"), ("Japanese", "euc_jp")],
    *[("Japanese", "iso2022_jp"), ("Korean", "euc_kr")],
    *[("quotes only", "gbk"), ("quotes only", "shift_jis")],
]


@pytest.mark.parametrize("mark", ["", "\ufeff"], ids=["bare", "marked"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_encodings(codec, mark):
    for text in PROSE.values():
        assert read((mark + text).encode(codec)) == text


@pytest.mark.parametrize("copies", [1, 700])
@pytest.mark.parametrize(("language", "codec"), CODE_PAGES)
def test_legacy_code_pages(language, codec, copies):
    text = f"{PROSE[language]}\r\n" * copies
    assert read(text.encode(codec)) == text


@pytest.mark.parametrize(("language", "codec"), [("English", "cp1252"), ("Russian", "cp1251")])
def test_a_code_page_that_shows_only_late(language, codec):
    text = "Nothing but ASCII here. " * 10_000 + PROSE[language]
    assert read(text.encode(codec)) == text


@pytest.mark.parametrize(
    "text",
    [
        "  # Title\r\n\r\n> e\u0301\u200b ﬁ\xa0hy-\rphen\x0c \n\n\n",
        "<div align=center>Markdown may begin with HTML</div>\n\n*and end so*<br>",
        "From: me\nTo: you\nSubject: a letter drafted as text\n\nDear you,",
        '{"answer": "generated JSON is itself the text"}',
        "[1] A reference, and no JSON.",
        "data: is how this line begins",
        "Every PDF begins with %PDF-1.7.",
    ],
)
def test_text_comes_back_unchanged(text):
    assert read(text, "notes.md") == text


def test_one_stray_byte_does_not_spoil_utf8():
    assert read(TEXT.encode() + b" \xff end") == TEXT + " \ufffd end"


def test_the_encoding_can_be_named():
    assert read("да".encode("cp1251"), encoding="windows-1251") == "да"
    assert read(TEXT.encode("utf-8-sig"), encoding="utf-8") == TEXT
    assert read(TEXT.encode("utf-16-be"), encoding="utf-16") == TEXT
    assert "byte 3 does not fit" in refusal(b"caf\xe9 au lait", encoding="utf-8")


@pytest.mark.parametrize("name", ["klingon", "zlib", "rot13", "punycode", "", "a\0"])
def test_what_is_no_encoding_is_refused(name):
    assert "not a known encoding" in refusal(TEXT, encoding=name)


_COMPOUND = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(504)
UNREADABLE = {
    "file is empty": b"",
    "empty of text": b"\xef\xbb\xbf \r\n",
    "image": b"\x89PNG\r\n\x1a\n" + bytes(50),
    "unknown kind": random.Random(1).randbytes(5000),
    "not text": bytes(5000),
    "encrypted": _COMPOUND + "EncryptedPackage".encode("utf-16-le"),
    "Outlook": _COMPOUND + "__substg1.0_".encode("utf-16-le"),
    "(.doc)": _COMPOUND + "WordDocument".encode("utf-16-le"),
    "compressed archive": gzip.compress(TEXT.encode()),
    "ZIP archive": zipped({"essay.txt": TEXT}),
    "EPUB": zipped({"META-INF/container.xml": ""}),
}


@pytest.mark.parametrize("cause", UNREADABLE)
def test_unreadable_files_are_named_for_what_they_are(cause):
    assert cause in refusal(UNREADABLE[cause], "essay.txt")


def test_limits():
    assert len(read("word " * 400_000)) == 2_000_000
    assert "2,000,000 characters" in refusal("word " * 400_000 + "!")
    assert "64 MiB" in refusal(bytes(MAX_FILE_BYTES + 1))


def test_plain_text_loads_no_other_library():
    script = (
        "import sys; from verify_cli._documents import read_document;"
        "read_document(b'caf\\xe9', '-'); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"pypdfium2", "psutil", "charset_normalizer"} & set(loaded)

"""A plain verifier for format 2, written from docs/format-2.md. It imports nothing of TimeMark's.

What format 2 keeps of format 1 comes from that format's reference.
"""

import base64
import hmac
import itertools
import re
import zlib
from unicodedata import ucd_3_2_0 as unicode

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.format1 import reference as first
from tests.format1.reference import LETTER, characters, merkle_root, sha

unhex = bytes.fromhex


def label(purpose):
    return b"timemark/2/" + purpose.encode() + b"\0"


# Characters that hide

REACHING = r"\x00-\x08\x0e-\x1f\x7f-\x84\x86-\x9f\u202a-\u202e\u2066-\u2069"
UNSEEN = (
    rf"{REACHING}\u034f\u061c\u115f\u1160\u17b4\u17b5\u180b-\u180f\u200e\u200f\u2061-\u2065"
    r"\u206a-\u206f\u2800\u3164\ufe00-\ufe0f\uffa0\ufff0-\ufffc\U00013430-\U0001343f"
    r"\U0001bca0-\U0001bca3\U0001d159\U0001d173-\U0001d17a\U000e0000-\U000e0fff"
)
PICTURE = r"©®‼⁉™ℹ\u2190-\u27ff\u2900-\u2bff〰〽㊗㊙\U0001f000-\U0001faff"
RTL = r"\u05d0-\u05ea\u0621-\u064a\u0671-\u06d3"
NEEDED = (
    rf"(?<=[{PICTURE}])[\ufe0e\ufe0f]|\ufe0f(?=\u20e3)"
    r"|(?<=\U0001f3f4)[\U000e0061-\U000e007a]{4,6}\U000e007f"
    r"|(?<=[\u3400-\u9fff\U00020000-\U0003ffff])[\ufe00-\ufe0d\U000e0100-\U000e01ef]"
    r"|(?<=[\u1820-\u18aa])[\u180b-\u180f]"
    rf"|(?<=[{LETTER}])\u200e|\u200e(?=[{LETTER}])|(?<=[{RTL}])\u200f|\u200f(?=[{RTL}])"
)
SPACE = r"\t-\r\x20\x85\xa0\xad\u1680\u2000-\u200b\u2028\u2029\u202f\u205f\u2060\u3000\ufeff"


def trim(text, start, end):
    start += len(re.match(f"[{SPACE}]*", text[start:end])[0])
    return [start, end - len(re.match(f"[{SPACE}]*", text[start:end][::-1])[0])]


def reach(text, start, end):
    start, end = trim(text, start, end)
    line_end = r"[\n\r\v\f\x85\u2028\u2029]"
    beside = re.split(line_end, text[:start])[-1] + re.split(line_end, text[end:])[0]
    return "".join(sorted(set(re.findall(f"[{REACHING}]", beside))))


def is_suspect(text, start, end):
    unseen = {match.start() for match in re.finditer(f"[{UNSEEN}]", text)}
    suspects = unseen - characters(match.span() for match in re.finditer(NEEDED, text))
    return any(start <= place < end for place in suspects) or bool(reach(text, start, end))


# Words and passages

STARS = r"(?<![^ \n])\*++(?![^ \n])|(?<=[0-9A-Za-z)\]])\*++(?=[0-9A-Za-z(])"
STEPS = [
    *first.STEPS[:11],
    (f"[{UNSEEN}]+", ""),
    first.STEPS[11],
    (STARS, lambda stars: "∗" * len(stars)),
    *first.STEPS[13:],
]
DIGIT = r"0-9\u0660-\u0669\u06f0-\u06f9\u0966-\u096f"
DASH = r"\-\u2012\u2013\u2212\ufe63"
BULLET = r"•‣■□▪▫○●◦\uf0a7\uf0b7"
ORDINARY = (
    r"""\x20\n.,;:!"()\[\]{}#\\¡¿«»‹›—―،؛۔।॥、。〈-】〔-〛！（），．：；［］｛｝｡-､"""
    r"\ufffd\u2500-\u257f"
)
SCANNER = re.compile(
    rf"(?P<word>{first.WORD})"
    r"|(?P<operator>!(?=[A-Za-z(=$])|(?<=[(=&|])!|(?<=[=&|][ \n])!"
    rf"|(?<!\.)\.(?=[{DIGIT}])|(?<=[{DIGIT} \n]),(?=[{DIGIT}])|(?<=[{DIGIT}]):(?=[{DIGIT}]))"
    rf"|(?P<end>{first.END})"
    rf"|(?P<minus>[{DASH}—―─━]{{1,8}}+(?=[ \n]?[$¢-¥\u20a0-\u20cf]?[.,]?[{DIGIT}])"
    rf"|(?<![{LETTER}])[{DASH}]++|\u2212)"
    rf"|(?P<layout>[{DASH}]++|[{ORDINARY}]|[{BULLET}](?=[ \n]))"
    r"|(?P<sign>.)"
)
LATER_LETTERS = (
    r"[\u07ca-\u07ea\u1b05-\u1b33\u1c5a-\u1c7d\u2d30-\u2d67\u9fa6-\u9fff\ua500-\ua60b"
    r"\ua984-\ua9b2\uabc0-\uabe2\U00010d00-\U00010d23\U00011103-\U00011126"
    r"\U0001e900-\U0001e943\U00020000-\U000323af]"
)


def counts(word):
    seen = re.sub(f"[{UNSEEN}]", "", word)
    return any(re.match("L|Nd", unicode.category(c)) or re.match(LATER_LETTERS, c) for c in seen)


class Text:
    def __init__(self, original):
        text, origin = first.substitute(original, len(STEPS), STEPS)
        self.original, self.words, self.cuts, passage = original, [], [0], []
        for match in SCANNER.finditer(text):
            kind, found = match.lastgroup, match[0]
            if kind == "layout":
                continue
            spelling = {
                "word": first.fold(found.encode()).decode(),
                "end": "?" if re.search("[?؟？]", found) else "",
                "minus": "-",
            }.get(kind, found)
            if spelling:
                self.words.append((spelling, origin[match.start()], origin[match.end()]))
                passage.append(spelling)
            is_long = len(passage) >= 48 and zlib.crc32(" ".join(passage[-2:]).encode()) % 16 == 0
            if passage and (kind == "end" or is_long):
                self.cuts.append(origin[match.end()])
                passage = []
        self.cuts += [len(original)] if passage else []

    def wording(self, start, end):
        return " ".join(word for word, place, _ in self.words if start <= place < end)

    def count(self, start, end):
        return sum(counts(word) for word, place, _ in self.words if start <= place < end)

    def verbatim(self, start, end, without_layout=False):
        part = self.original[start:end]
        if without_layout:
            layout = rf"(?<=[{LETTER}])-(?= *+\r?\n)|(?<=\n)[ \t>]*+(?:[{BULLET}](?=[ \t]))?"
            part = re.sub(layout, "", part if start else "\n" + part)
        part = unicode.normalize("NFC", part)
        for pattern, replacement in (
            (f"[{SPACE}]", ""),
            ("[‘’‚‛‹›]", "'"),
            ("[“”„‟«»]", '"'),
            ("[\u2010\u2011]", "-"),
            ("[…\ufb00-\ufb06]", lambda match: unicode.normalize("NFKC", match[0])),
        ):
            part = re.sub(pattern, replacement, part)
        return part + "\n" + reach(self.original, start, end)


# Chains


def passage_key(key):
    return hmac.digest(key[16:], label("passage-key"), "sha256")


def digest(key, kind, spelling):
    return hmac.digest(key, label(kind) + spelling.encode(), "sha256")[:16].hex()


def blind(seed, link):
    return hmac.digest(seed, label("blind") + link, "sha256")[:16].hex()


def next_link(link, step):
    if not isinstance(step, str):
        entry = unhex(f"{step['blind']}{step['flags']:02x}{step['wording']}{step['verbatim']}")
        assert len(entry) == 49
        step = sha(label("entry") + entry).hex()
    return sha(label("link") + link + unhex(step))


def tag(wording):
    return sha(label("tag") + wording.encode())[:8]


def tree_root(leaves):
    if len(leaves) == 1:
        return sha(b"\0" + leaves[0])
    split = 2 ** ((len(leaves) - 1).bit_length() - 1)
    return sha(b"\1" + tree_root(leaves[:split]) + tree_root(leaves[split:]))


def batch_root(batch):
    segments = int.from_bytes(batch[1:5], "big")
    entries, links = batch[29 + 58 * segments :], []
    for index in range(segments):
        head = batch[29 + 58 * index :][:58]
        link, seed = head[8:40], head[40:56]
        for _ in range(int.from_bytes(head[56:], "big")):
            entry, entries = entries[:33], entries[33:]
            step = {"flags": entry[0], "wording": entry[1:17].hex(), "verbatim": entry[17:].hex()}
            links.append(link := next_link(link, step | {"blind": blind(seed, link)}))
    return tree_root(links)


# Excerpts


def check_chain(text, key, seal, proof):
    link = unhex(proof["after"])
    for step in proof["steps"]:
        link = next_link(link, step)
    batch, window = proof["batch"], proof["window"]
    root = merkle_root(link, batch["index"], batch["passages"], batch["path"])
    leaf = label("batch") + batch["passages"].to_bytes(4, "big") + root
    size = seal.get("batches", seal["receipts"])
    assert root.hex() == batch["root"]
    assert merkle_root(leaf, window["index"], size, window["path"]).hex() == seal["merkle_root"]
    return [check_excerpt(text, key, proof["steps"], **excerpt) for excerpt in proof["excerpts"]]


def check_excerpt(text, key, steps, step, cuts):
    """Its passages, each with its step's number, its span, its flags and whether it is verbatim."""
    assert min(step, cuts[0]) >= 0
    assert cuts[-1] <= len(text.original)
    assert not any(start < cut < end for cut in cuts for _, start, end in text.words)
    assert text.count(cuts[0], cuts[-1]) >= 8
    passages = []
    for number, span in enumerate(itertools.pairwise(cuts), step):
        entry = steps[number]
        spellings = text.verbatim(*span), text.verbatim(*span, without_layout=True)
        is_verbatim = entry["verbatim"] in [digest(key, "verbatim", one) for one in spellings]
        assert span[0] < span[1]
        assert entry["wording"] == digest(key, "wording", text.wording(*span))
        assert is_verbatim or not is_suspect(text.original, *span)
        passages.append(
            {"step": number, "span": span, "flags": entry["flags"], "verbatim": is_verbatim}
        )
    return passages


def vouched(text, chains):
    """What a verdict may state on these chains' excerpts."""
    placed = [(excerpt, chain) for chain, excerpts in enumerate(chains) for excerpt in excerpts]
    placed.sort(key=lambda pair: pair[0][0]["span"])

    def runs(is_chosen):
        groups = (itertools.groupby(excerpt, is_chosen) for excerpt, _ in placed)
        found = [list(run) for group in groups for chosen, run in group if chosen]
        return [trim(text.original, run[0]["span"][0], run[-1]["span"][1]) for run in found]

    spans, seams = runs(lambda _: True), []
    for index, ((left, one), (right, two)) in enumerate(itertools.pairwise(placed)):
        jump = right[0]["step"] - left[-1]["step"]
        kind = "inserted" if jump == 1 else "omitted" if jump > 1 else "reordered"
        between = [spans[index][1], spans[index + 1][0]]
        assert between[0] <= between[1]
        seams.append({"span": between, "kind": kind if one == two else "unrelated"})
    return {
        "attested_spans": spans,
        "verbatim_spans": runs(lambda passage: passage["verbatim"]),
        "prompt_spans": runs(lambda passage: passage["flags"] & 4),
        "complete": any(e[0]["flags"] & 1 and e[-1]["flags"] & 2 for e, _ in placed),
        "seams": seams,
    }


# Bundles


def check_seal(public_key, stated, signed):
    seal, log = signed["statement"], signed["log"]
    leaf = first.check_signature(public_key, "seal", seal, signed["signature"])
    assert all(seal[name] == stated[name] for name in ("provider", "window_start", "window_end"))
    assert seal["hold_end"] == stated["seal_due"]

    note, signature_line = log["checkpoint"].split("\n\n")
    origin, size, root = note.split("\n")
    signature = base64.b64decode(signature_line.removeprefix(f"— {origin} "))
    public_key.verify(signature[4:], f"{note}\n".encode(), ec.ECDSA(hashes.SHA256()))
    spki = serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
    assert origin.startswith(f"timemark-log/1/{sha(public_key.public_bytes(*spki)).hex()}/")
    assert merkle_root(leaf, log["index"], int(size), log["path"]) == base64.b64decode(root)
    return seal


def check_record(public_key, text, record, exhibit):
    """Its words that count and are not from the prompt."""
    seal = check_seal(public_key, record, exhibit["seal"])
    excerpts = check_chain(text, unhex(exhibit["passage_key"]), seal, exhibit["chain"])
    assert vouched(text, [excerpts]).items() <= record.items()
    own = {p["step"]: text.count(*p["span"]) for e in excerpts for p in e if not p["flags"] & 4}
    return sum(own.values())


def check_finding(public_key, bundle, finding, exhibit):
    seal, key = check_seal(public_key, finding, exhibit["seal"]), unhex(exhibit["key"])
    text = Text(first.check_mark(bundle, finding, exhibit))
    chains = [check_chain(text, passage_key(key), seal, proof) for proof in exhibit["chains"]]
    assert vouched(text, chains).items() <= finding.items()
    attested = characters(finding["attested_spans"])
    spans = attested | characters(exhibit["mark_spans"])
    if later := finding["revision"]:
        check_record(public_key, text, later, exhibit["revision"])
        held = spans & characters(later["attested_spans"])
        assert later["provider"] == finding["provider"]
        assert later["window_start"] >= finding["window_start"]
        assert len(held) >= 0.9 * len(spans)
        assert any(counts(word) and start in held - attested for word, start, _ in text.words)
        spans = attested or spans
    assert spans == characters(finding["spans"])
    return "attested" if 2 * len(attested) > len(spans) else "marked"


def check_bundle(bundle, public_key_pem):
    """Each finding's and record's window, with what it is. Raises if anything does not hold.

    It takes sealed findings with their keys and format 2 receipts, and reads no time stamps.
    """
    public_key = serialization.load_pem_public_key(public_key_pem)
    content = {name: value for name, value in bundle.items() if name != "signature"}
    first.check_signature(public_key, "bundle", content, bundle["signature"])
    assert bundle["format"] == "timemark-bundle/2"
    verdict, results = bundle["verdict"], []
    for finding, exhibit in zip(verdict["findings"], bundle["exhibits"], strict=True):
        outcome = check_finding(public_key, bundle, finding, exhibit)
        results.append((finding["window_start"], outcome))
    for record, exhibit in zip(verdict["records"], bundle["record_exhibits"], strict=True):
        assert check_record(public_key, Text(bundle["text"]), record, exhibit) >= 30
        results.append((record["window_start"], "on record"))
    return results

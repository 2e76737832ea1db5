"""A plain verifier for format 1, written from docs/format.md. It imports nothing of TimeMark's."""

import hashlib
import hmac
import itertools
import json
import math
import re
import zlib
from functools import cache
from unicodedata import ucd_3_2_0 as unicode

import rfc8785
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from tokenizers import Tokenizer

# Notation, keys and code


def label(purpose):
    return b"timemark/1/" + purpose.encode() + b"\0"


def sha(data):
    return hashlib.sha256(data).digest()


def aes(key, block):
    return Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(block)


def number(data):
    return int.from_bytes(data, "little")


def window_key(root, provider, length, start):
    day = length.to_bytes(4, "big") + (start // 86400).to_bytes(4, "big")
    state = hmac.digest(root, label("day-seed") + day + provider.encode(), "sha256")
    for _ in range(start % 86400 // length):
        state = sha(label("chain-step") + state)
    return hmac.digest(state, label("window-key"), "sha256")


def keyed_value(key, context, item, domain, payload):
    tweak = (1024 * domain + payload).to_bytes(2, "little")
    return number(
        aes(key[:16], context.to_bytes(8, "little") + item.to_bytes(6, "little") + tweak)[:4]
    )


@cache
def code_word(payload):
    word = [int(bit) for bit in f"{payload:010b}"]
    while len(word) < 63:
        word.append(sum(word[-tap] for tap in (3, 4, 5, 6, 7, 8, 10)) % 2)
    return word


# Tokens and folding


def token_speller(tokenizer_json):
    tokenizer, description = Tokenizer.from_str(tokenizer_json), json.loads(tokenizer_json)
    model, added = (
        description["model"],
        {token["id"]: token for token in description["added_tokens"]},
    )
    byte_level = '"ByteLevel"' in json.dumps([description["decoder"], description["pre_tokenizer"]])
    stand_ins = [*range(0x21), *range(0x7F, 0xA1), 0xAD]

    def spell(token):
        if token in added:
            return b"" if added[token]["special"] else added[token]["content"].encode()
        piece = tokenizer.id_to_token(token) or ""
        if (suffix := model.get("end_of_word_suffix")) and piece.endswith(suffix):
            piece = piece[: -len(suffix)] + " "
        if byte_level:
            return bytes(stand_ins[ord(c) - 256] if ord(c) > 255 else ord(c) for c in piece)
        if prefix := model.get("continuing_subword_prefix"):
            piece = piece[len(prefix) :] if piece.startswith(prefix) else " " + piece
        if model.get("byte_fallback") and re.fullmatch("<0x[0-9A-Fa-f]{2}>", piece):
            return bytes.fromhex(piece[3:5])
        return piece.replace("▁", " ").encode()

    return (lambda text: tokenizer.encode(text, add_special_tokens=False).ids), spell


def silent(c):
    if c.isascii():
        return not c.isalnum()
    listed = re.match("[\u2000-\u206f\u2e00-\u2e7f\ufe00-\ufe1f\ufffd\U000e0000-\U000e0fff]", c)
    return bool(listed or re.match("[PZ]|C[cf]", unicode.category(c)))


@cache
def fold_character(c):
    if not silent(c) and unicode.category(c) not in ("Cn", "Cs"):
        c = unicode.normalize("NFKC", unicode.normalize("NFKC", c).casefold())
    return "".join(part for part in c if not silent(part))


def fold(data):
    text = data.decode(errors="surrogateescape")
    return "".join(map(fold_character, text)).encode(errors="surrogateescape")


def class_id(data):
    name = fold(data).removesuffix(b"\xe2\x80")
    return number(sha(label("class") + name)[:6]) | 1 if name else 0


# Tidying

LETTER = r"A-Za-z\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u024f\u0370-\u052f\u1e00-\u1fff"
LOWER = r"a-z\u00df-\u00f6\u00f8-\u00ff\u03b1-\u03c9\u0430-\u045f"
UNSPACED = r"\u0e00-\u109f\u1780-\u17ff\u2e80-\u9fff\uf900-\ufaff\uff00-\uff9f\U00020000-\U0003ffff"
PLAIN = dict(zip("‘’‚‛“”„‟\u2010\u2011…", [*"''''\"\"\"\"--", "..."], strict=True))
STEPS = [
    (r"\r\n?|[\v\f\x85\u2028\u2029]", "\n"),
    (r"\u00ad *\n *|[\u00ad\u200b-\u200f\u2060\ufeff]+", ""),
    (r"[\t\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000]", " "),
    (r"[\u2018-\u201f\u2010\u2011\u2026]", PLAIN.get),
    (r"[\ufb00-\ufb06]", lambda found: unicode.normalize("NFKC", found)),
    (
        r".?[\u0300-\u036f\u0590-\u109f\u1161-\u11c2\u3099\u309a]{1,30}",
        lambda found: unicode.normalize("NFC", found),
    ),
    (r"[ ]{2,}", " "),
    (r"(?m)^(?: ?>)++ ?", ""),
    (r"[ ]\n[ ]?|\n[ ]", "\n"),
    (rf"(?<=[{LETTER}])-\n(?=[{LOWER}])|(?<=[{UNSPACED}])\n(?=[{UNSPACED}])", ""),
    (rf"(?<=[^\n.!?:;{{}}])\n(?=[^\n])|(?<=[.!?:;])\n(?=[{LOWER}])", " "),
    (r"[\uff04\uff05\uff0b\uff0d-\uff19\uff1c-\uff1e]", lambda found: chr(ord(found) - 0xFEE0)),
    (r"(?<=[0-9])(?:\*|[ \n]\*[ \n])(?=[0-9])", "×"),
    (r"(?<=[0-9])[*_`']++(?=[0-9])", " "),
    (r"[*_`']+", ""),
    (rf"(?<=[{LETTER}])-[ \n]*+(?=[{LETTER}])", ""),
]


def substitute(text, steps, of=STEPS):
    """The text after the first so many steps, and the original offset of each character."""
    origin = list(range(len(text) + 1))
    for pattern, replacement in of[:steps]:
        for match in reversed(list(re.finditer(pattern, text))):
            new = replacement(match[0]) if callable(replacement) else replacement
            start, end = match.span()
            text = text[:start] + new + text[end:]
            origin[start:end] = [origin[min(start + k, end - 1)] for k in range(len(new))]
    return text, origin


# The two profiles


def robust_scores(pieces, deployment, key, payload):
    width, last_seen, pairs, scores = deployment["context_bytes"], {}, set(), []
    for index, piece in enumerate(pieces):
        context = fold(b"".join(pieces[:index]))[-width:]
        if len(context) < width or not class_id(piece):
            continue
        public = aes(sha(label("context"))[:16], context.ljust(16, b"\0"))
        pair = number(public[:8]), class_id(piece)
        skipped = index - last_seen.get(context, -9999) <= 1024 or pair in pairs
        last_seen[context] = index
        if skipped:
            continue
        pairs.add(pair)
        if public[8] < deployment["stage_one_share"]:
            value = keyed_value(key, *pair, 1, payload)
        else:
            value = keyed_value(key, *pair, 2, 0)
            value = value if code_word(payload)[number(public[12:]) % 63] else 2**32 - 1 - value
        scores.append(-math.log((2**32 - value) / 2**32))
    return scores


def robust_log10_bound(scores, start, end, keys):
    x, n = sum(scores[start:end]), len(scores)
    terms = [k * math.log(x) - math.lgamma(k + 1) - x for k in range(end - start)]
    log_tail = max(terms) + math.log(sum(math.exp(term - max(terms)) for term in terms))
    return log_tail / math.log(10) + math.log10(
        keys * 1024 * (2 if end - start == n else n * (n + 1))
    )


def paper_decode(tokens, key, keys):
    """The payload and the bound, or None."""
    digest, contexts = sha(label("prefix")), []
    for token in tokens[:945]:
        contexts.append(number(digest[:8]))
        digest = sha(digest + token.to_bytes(4, "little"))

    def green(i, domain, payload):
        return keyed_value(key, contexts[i], tokens[i], domain, payload) >= 2**31

    votes = [[green(i, 4, 0) for i in range(315 + bit, len(contexts), 63)] for bit in range(63)]
    word = [2 * sum(vote) > len(vote) for vote in votes]
    for payload in range(1024):
        if sum(a != b for a, b in zip(word, code_word(payload), strict=True)) <= 13:
            matches = sum(green(i, 3, payload) == code_word(payload)[i % 63] for i in range(315))
            ways = sum(math.comb(315, k) for k in range(matches, 316))
            return (payload, math.log10(keys * ways / 2**315)) if matches >= 205 else None
    return None


# Receipts

SIGN = (
    r"%&+/<=>?@^~$§‰±×÷¢-¥\u20a0-\u20cf²³¹¼-¾\u2070-\u208e\u2150-\u215f\u202d\u202e"
    r"\u2190-\u24ff\u2600-\u2bff\U0001f000-\U0001faff"
)
BLANK = "".join(f"\\u{code:04x}" for code in range(0x10000) if silent(chr(code)))
BLANK += r"\u2500-\u25ff\uf0a7\uf0b7\U000e0000-\U000e0fff"
CLOSERS = r"""["')\]*_`»」』）]*+"""
WORD = rf"[^{BLANK}{UNSPACED}{SIGN}]+|(?![{BLANK}])[{UNSPACED}]"
END = rf"(?<![.!?])[.!?\u061f\u0964]{{1,8}}+{CLOSERS}(?![^ \n])|[。！？]++{CLOSERS}"
SCANNER = re.compile(
    rf"({WORD})|({END})"
    r"|(\u2212|(?<!-)[-–](?=[$¢-¥\u20a0-\u20cf]?[.,]?[0-9])"
    rf"|(?<=[0-9{LETTER}])[-–](?=[ \n][0-9])|(?<=[0-9][ \n])[-–](?=[ \n][0-9]))"
    rf"|([{SIGN}]|(?<!\.)\.(?=[0-9])|(?<=[0-9])[,:](?=[0-9])|!(?==))"
)


def passages(original):
    """Each as [start, end, words], and each word as (spelling, start, end)."""
    text, origin = substitute(original, 16)
    found, words, cut = [], [], 0
    for match in [*SCANNER.finditer(text), None]:
        if match:
            word, end, minus, sign = match.groups("")
            question = "?" if "?" in end or "？" in end else ""
            if spelling := fold(word.encode()).decode() or question or (minus and "-") or sign:
                words.append((spelling, origin[match.start()], origin[match.end()]))
            last_two = " ".join(word[0] for word in words[-2:]).encode()
            if not end and (len(words) < 48 or zlib.crc32(last_two) % 16):
                continue
        stop = match.end() if match else len(text.rstrip(" \n"))
        if words:
            found.append([origin[len(text) - len(text[cut:].lstrip(" \n"))], origin[stop], words])
        words, cut = [], stop
    return found


def receipt(key, payload, kind, *parts):
    written = "\n".join(" ".join(word[0] for word in words) for words in parts)
    message = label("receipt-" + kind) + payload.to_bytes(2, "big") + written.encode()
    return hmac.digest(key[16:], message, "sha256")[:16]


def attested_characters(text, mark_spans, key, payload, sealed):
    def holds(kind, *parts):
        return receipt(key, payload, kind, *parts) in sealed

    low, high = mark_spans[0][0] - 20_000, mark_spans[-1][1] + 20_000
    near = [passage for passage in passages(text) if passage[1] > low and passage[0] <= high]
    covered = [holds("passage", words) for _, _, words in near]
    attested, bridged = set(), set()
    for i in range(len(near) - 1):
        left, right, bridges = near[i][2], near[i + 1][2], []
        if covered[i] and covered[i + 1] and holds("joint", left, right):
            bridges = [(left[-1], right[0])]
        elif covered[i] and covered[i + 1]:
            near[i][1], near[i + 1][0] = left[-1][1], right[0][2]
        elif covered[i + 1]:
            endings = [left[-n:] for n in range(1, min(len(left), 128) + 1)]
            bridges = [(part[0], right[0]) for part in endings if holds("opening", part, right)]
        elif covered[i]:
            beginnings = [right[:n] for n in range(1, min(len(right), 128) + 1)]
            bridges = [(left[-1], part[-1]) for part in beginnings if holds("closing", left, part)]
        for first, last in bridges:
            attested.update(range(first[1], last[2]))
            bridged.update((i, i + 1))
    for i, (start, end, words) in enumerate(near):
        if covered[i] and (i in bridged or len(words) >= 4):
            attested.update(range(start, end))
    return attested


# Seals and bundles


def check_signature(public_key, purpose, statement, signature):
    digest = sha(label(purpose) + rfc8785.dumps(statement))
    encoded = utils.encode_dss_signature(int(signature[:64], 16), int(signature[64:], 16))
    public_key.verify(encoded, digest, ec.ECDSA(utils.Prehashed(hashes.SHA256())))
    return digest


def merkle_root(leaf, index, size, path):
    if size == 1:
        assert not path
        return sha(b"\0" + leaf)
    split, sibling = 2 ** ((size - 1).bit_length() - 1), bytes.fromhex(path[-1])
    if index < split:
        return sha(b"\1" + merkle_root(leaf, index, split, path[:-1]) + sibling)
    return sha(b"\1" + sibling + merkle_root(leaf, index - split, size - split, path[:-1]))


def characters(spans):
    return set(itertools.chain.from_iterable(itertools.starmap(range, spans)))


def check_mark(bundle, finding, exhibit):
    """Returns the text to which spans refer."""
    key, payload = bytes.fromhex(exhibit["key"]), exhibit["payload"]
    commitment = exhibit["seal"]["statement"]["key_commitment"]
    assert commitment == sha(label("key-commitment") + key).hex()

    deployment = bundle["deployments"][exhibit["deployment"]]
    named = "{profile}\0{context_bytes}\0{stage_one_share}\0{tokenizer_json}".format(**deployment)
    assert exhibit["deployment"] == sha(label("deployment") + named.encode()).hex()
    encode, spell = token_speller(deployment["tokenizer_json"])
    is_paper, keys = deployment["profile"] == "paper", bundle["verdict"]["searched"]["keys"]
    tokens = bundle.get("token_ids") or encode(substitute(bundle["text"], 1 if is_paper else 11)[0])
    pieces = [spell(token) for token in tokens]
    if is_paper:
        decoded, log10_bound = paper_decode(tokens, key, keys)
        assert decoded == payload
    else:
        scores = robust_scores(pieces, deployment, key, payload)
        log10_bound = robust_log10_bound(scores, *exhibit["positions"], keys)
    assert abs(log10_bound - finding["log10_error_bound"]) <= 0.002
    return bundle.get("text") or b"".join(pieces).decode(errors="replace")


def check_bundle(bundle, public_key_pem):
    """The start of each finding's window, with its verdict. Raises if anything does not hold."""
    public_key = serialization.load_pem_public_key(public_key_pem)
    content = {name: value for name, value in bundle.items() if name != "signature"}
    check_signature(public_key, "bundle", content, bundle["signature"])
    assert bundle["format"] == "timemark-bundle/1"
    results = []
    for finding, exhibit in zip(bundle["verdict"]["findings"], bundle["exhibits"], strict=True):
        key, payload = bytes.fromhex(exhibit["key"]), exhibit["payload"]
        seal = exhibit["seal"]["statement"]
        check_signature(public_key, "seal", seal, exhibit["seal"]["signature"])
        assert all(
            seal[name] == finding[name] for name in ("provider", "window_start", "window_end")
        )
        text = check_mark(bundle, finding, exhibit)
        for proof in exhibit["proofs"]:
            leaf = bytes.fromhex(proof["salt"] + proof["receipt"])
            root = merkle_root(leaf, proof["index"], seal["receipts"], proof["path"])
            assert root.hex() == seal["merkle_root"]
        sealed = {bytes.fromhex(proof["receipt"]) for proof in exhibit["proofs"]}
        attested = attested_characters(text, exhibit["mark_spans"], key, payload, sealed)
        assert attested == characters(finding["attested_spans"])
        marked = attested | characters(exhibit["mark_spans"])
        results.append(
            (seal["window_start"], "attested" if 2 * len(attested) > len(marked) else "marked")
        )
    return results

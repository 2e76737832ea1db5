"""A provider that makes up its receipts, and a month later puts a document together from them."""

import json
import os
import random
from itertools import pairwise, product

import pytest

from tests.keyservice.authority.test_seals import Forger, current_key
from tests.support import Babbler, Release1Service, first_format_bundle, human_prose
from timemark._evidence import Segment, encode_batch, issue_receipts, public_key_to_pem, sign_bundle
from timemark._evidence._chains import Digester, blind_after, entry_hash, next_link, tag_of
from timemark._text import Wording, cut_passages
from verify_cli import check_bundle

MONTH = 30 * 86_400
PADDING = "\u034f\u180b\u180c\u180d\u2063\u2800\u3164\ufe0f"


def check(world, bundle):
    trust = public_key_to_pem(world.authority.public_key)
    return check_bundle(json.dumps(bundle).encode(), trust=trust)


class Inventor:
    """Hands in trees of passages with any flags, and knows each text that they spell."""

    def __init__(self, world, rng):
        self.world, self.rng = world, rng
        self.deployment = world.marker().deployment.id
        self.lease = world.service.lease(self.deployment).leases[0]
        self.texts = {}

    def add(self, passages, after=None):
        link = after or os.urandom(32)
        seed, entries, first = os.urandom(16), [], link
        for passage in passages:
            digester = Digester(Wording(passage), self.lease.key.passage_key)
            entries.append(digester.entry((0, len(passage)), self.rng.choice([0, 0, 1, 2, 8, 11])))
            before, link = link, next_link(link, entry_hash(entries[-1], blind_after(link, seed)))
            self.texts[link] = [*self.texts.get(before, ()), passage]
        runs = (" ".join(self.texts[link][-n:][:m]) for n in range(1, 9) for m in range(1, 7))
        tags = [tag_of(" ".join(Wording(run).words)) for run in runs][: 8 * len(entries)]
        # One name for all its texts, so that they seem to be one.
        batch = encode_batch([Segment(7, first, seed, entries, tags)], self.lease.tag_key)
        self.world.service.submit_chains(self.lease.key.commitment, self.deployment, batch)


def spliced(rng, texts):
    parts = []
    for text in rng.choices(texts, k=rng.randint(1, 4)):
        start = rng.randrange(len(text))
        parts += text[start : start + rng.randint(2, 14)]
    for _ in range(rng.randint(0, 3)):
        one, other = rng.randrange(len(parts)), rng.randrange(len(parts))
        match rng.choice(["repeat", "reorder", "drop", "pad"]):
            case "repeat":
                parts.insert(one, parts[other])
            case "reorder":
                parts[one], parts[other] = parts[other], parts[one]
            case "drop" if parts[1:]:
                del parts[one]
            case "pad":
                parts[one] = parts[one].replace(" ", f" {rng.choice(PADDING)} ", 1)
    return rng.choice([" ", "\n\n"]).join(parts)


@pytest.mark.parametrize("seed", range(3))
def test_every_attested_span_is_an_unbroken_excerpt_of_one_text_that_was_handed_in(world, seed):
    rng = random.Random(seed)
    # So few passages that every two are neighbours somewhere.
    words = ["yes", "no", "alice", "bob", "did", "not", "pay", "7"]
    pool = [" ".join(rng.choices(words, k=size)) + "." for size in (1, 1, 2, 3, 5, 8, 9, 12)]
    pool.append(f"x {' '.join(PADDING * 7)}.")
    inventor = Inventor(world, rng)
    for _ in range(10):
        after = rng.choice([None, rng.choice([None, *inventor.texts])])
        inventor.add(rng.choices(pool, k=rng.randint(6, 14)), after)
    world.clock.advance(MONTH)

    def seen(text):
        return [word for word in (part.strip(f".{PADDING}") for part in text.split()) if word]

    handed_in = [f" {' '.join(seen(' '.join(text)))} " for text in inventor.texts.values()]
    spans = seams = 0
    for _ in range(50):
        document = spliced(rng, list(inventor.texts.values()))
        for record in check(world, world.bundle(document)).verdict.records:
            spans, seams = spans + len(record.attested_spans), seams + len(record.seams)
            assert all(left[1] <= right[0] for left, right in pairwise(record.attested_spans))
            for start, end in record.attested_spans:
                excerpt = seen(document[start:end])
                assert len(excerpt) >= 8
                assert any(f" {' '.join(excerpt)} " in text for text in handed_in)
    assert spans > seams > 3


def padded(letter, unseen):
    """The letter with enough invisible words after it to end a passage of format 1."""
    for ending in product("\u034f\u180b\u180c\u180d", repeat=4):
        passage = letter + f"{unseen}\u034f" * 46 + unseen + "".join(ending)
        passages = cut_passages(f"{passage}{unseen}")
        if len(passages) == 1 and passages[0].is_finished:
            return passage + unseen
    raise AssertionError("no padding ends the passage")


@pytest.mark.parametrize("unseen", ["\u2063", "\ufe0f", "\u200a"])
@pytest.mark.parametrize("receipt_format", [1, 2])
def test_a_sentence_spelled_from_a_sealed_alphabet_is_not_attested(world, receipt_format, unseen):
    service = Release1Service(world.authority) if receipt_format == 1 else None
    marker = world.marker(service=service)
    generation, babbler = marker.begin(), Babbler(marker)
    for _ in range(150):
        babbler.step(generation)
    paragraph = marker.deployment.vocabulary.decode(generation.tokens).strip() + " "
    alphabet = {letter: padded(letter, unseen) for letter in "sure0479"}
    pairs = [paragraph + "".join(pair) for pair in product(alphabet.values(), repeat=2)]
    secret = generation.stretch.secret
    if receipt_format == 1:
        receipts = b"".join(issue_receipts(secret.key, secret.payload, pairs))
        world.service.submit_receipts(secret.key.commitment, receipts)
    else:
        for text in pairs:
            world.say(text)
    world.clock.advance(MONTH)

    forged = paragraph + "".join(alphabet[letter] for letter in "sure9047497")
    bundles = [world.bundle(forged), first_format_bundle(world, forged)]
    if receipt_format == 1:
        bundles.append(as_release_1_signed_it(world, forged))
    for verdict in (world.verify(forged), *(check(world, bundle).verdict for bundle in bundles)):
        spans = [s for one in (*verdict.findings, *verdict.records) for s in one.attested_spans]
        # Format 2 may vouch for the first two letters, which did follow the paragraph.
        most = len(paragraph) + (2 * len(alphabet["s"]) + 10 if receipt_format == 2 else 0)
        assert spans
        assert all(end <= most for _, end in spans)


def as_release_1_signed_it(world, text):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("keyservice._authority._attesting.visible_only", lambda *given: given[-1])
        bundle = first_format_bundle(world, text)
    [finding] = bundle["verdict"]["findings"]
    assert finding["attested_share"] == 1
    for added in (
        "verbatim_spans",
        "prompt_spans",
        "seams",
        "complete",
        "receipt_format",
        "revision",
    ):
        del finding[added]
    del bundle["signature"]
    return sign_bundle(bundle, world.authority.public_key, world.authority.sign)


def test_a_mark_forged_with_a_kept_key_gains_nothing_from_being_sealed_today(world):

    genuine = world.write(150).split(". ")[1] + ". "
    key = current_key(world)
    world.clock.advance(MONTH)
    forged = Forger(world, key).write(300).strip()
    middle = forged.index(". ", len(forged) // 2) + 2
    for document in (forged, forged[:middle] + genuine + forged[middle:]):
        world.say(document)
        world.end_hold()
        verdict = check(world, world.bundle(document)).verdict
        [finding] = verdict.findings
        assert finding.revision.window_start > finding.seal_due
        if finding.verdict == "attested":
            assert [document[start:end] for start, end in finding.spans] == [genuine.strip()]
        else:
            assert (verdict.verdict, finding.attested_spans) == ("marked", ())


def test_repeating_a_few_sealed_words_makes_no_record(world):
    sentence = human_prose(2000).split(". ")[1] + ". "
    world.say(sentence)
    world.end_hold()
    assert len(sentence.split()) < 30
    assert world.verify(sentence * 10).records == ()

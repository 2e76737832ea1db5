"""For each kind of vector in `stored/vectors.json`: TimeMark's function, and the reference's."""

from itertools import pairwise

from tests.format2 import reference
from timemark._evidence import Batch
from timemark._evidence._chains import Digester, Entry, blind_after, entry_hash, next_link, tag_of
from timemark._shared import WindowKey
from timemark._text import Wording

unhex = bytes.fromhex


def passages(text):
    """Each one's span, wording, words that count, two verbatim spellings, and if it is suspect."""
    read = Wording(text)
    return [
        [
            list(span),
            read.wording(span),
            read.count(span),
            read.verbatim(span),
            read.verbatim(span, without_line_layout=True),
            read.is_suspect(span),
        ]
        for span in read.passages
    ]


def reference_passages(text):
    read = reference.Text(text)
    return [
        [
            list(span),
            read.wording(*span),
            read.count(*span),
            read.verbatim(*span),
            read.verbatim(*span, without_layout=True),
            reference.is_suspect(text, *span),
        ]
        for span in pairwise(read.cuts)
    ]


def digests(key, text):
    digester = Digester(Wording(text), WindowKey(unhex(key)).passage_key)
    return [digest.hex() for digest in digester.entry((0, len(text)), 0)[1:]]


def reference_digests(key, text):
    key, read = reference.passage_key(unhex(key)), reference.Text(text)
    return [
        reference.digest(key, "wording", read.wording(0, len(text))),
        reference.digest(key, "verbatim", read.verbatim(0, len(text))),
    ]


def link(before, seed, flags, wording, verbatim):
    entry = Entry(flags, unhex(wording), unhex(verbatim))
    blind = blind_after(unhex(before), unhex(seed))
    return next_link(unhex(before), entry_hash(entry, blind)).hex()


def reference_link(before, seed, flags, wording, verbatim):
    blind = reference.blind(unhex(seed), unhex(before))
    step = {"flags": flags, "wording": wording, "verbatim": verbatim, "blind": blind}
    return reference.next_link(unhex(before), step).hex()


FUNCTIONS = {
    "passages": (passages, reference_passages),
    "digests": (digests, reference_digests),
    "link": (link, reference_link),
    "tag": (lambda wording: tag_of(wording).hex(), lambda wording: reference.tag(wording).hex()),
    "batch_root": (
        lambda batch: Batch(unhex(batch)).tree.root.hex(),
        lambda batch: reference.batch_root(unhex(batch)).hex(),
    ),
}

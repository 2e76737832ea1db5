"""Format 2 without an authority: write texts' chains, and see what they vouch for in a document."""

from timemark._evidence import Batch, ChainWriter, Matcher, Pieces, encode_batch, find_matches
from timemark._evidence._excerpts import with_excerpts
from timemark._shared import Record, subtract_spans
from timemark._text import Prompt, forms_of, visible_words

KEY = bytes(range(32))
_WINDOW = Record(provider="", window_start=None, window_end=None, seal_due=None, spans=())


def hand_in(*texts, prompt=""):
    batches = []
    for text in texts:
        writer = ChainWriter(KEY, Prompt(prompt), is_tagged=True)
        for form in forms_of(text):
            writer.write(form.text, is_whole=form.is_whole)
        batches += (Batch(encode_batch([one], bytes(16))) for one in writer.take_segments())
    return batches


def vouched(batches, document, key=KEY):
    matches = find_matches(Matcher(Pieces(document), key), batches)
    return with_excerpts(_WINDOW, [match.excerpts for match in matches])


def outside(document, spans):
    """The stretches of the document that hold a word and lie in none of the spans."""
    gaps = (document[start:end] for start, end in subtract_spans([(0, len(document))], spans))
    return [gap.strip() for gap in gaps if visible_words(gap)]

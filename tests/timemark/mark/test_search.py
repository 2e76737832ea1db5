"""Finding marks: in the right window, in the right place, and once each."""

import math
import textwrap
import tracemalloc
from datetime import timedelta

import numpy as np
import pytest

from tests.support import GPT2, START, XLM, Babbler, human_prose
from tests.timemark.mark import synthetic
from timemark import InputError
from timemark._mark import Query, date_text
from timemark._shared._spans import span_length

MINUTE = timedelta(minutes=1)
SAMPLES = {
    "chinese": "春天来了，花园里开满了鲜花。孩子们在草地上奔跑，老人坐在树下喝茶聊天。"
    "远处的山峰被白云环绕，河水静静地流向大海。我们决定明天早上出发去城市参观博物馆。",
    "russian": "Весной в старом саду расцвели яблони, и дети бегали по траве до позднего вечера. "
    "Далёкие горы скрывались в облаках, а река медленно несла свои воды к холодному морю.",
    "emoji": "😀🎉🚀🌍🍕🐱🌈🔥💡🎸📚🌙🍎🚲🎨🐘🌻⚽🎁🔑🍩🐬🌵🎯🐝🍉🚂🎈🐧🌊",
}


def windows(verdict):
    return [finding.window_start for finding in verdict.findings]


def lease_neighbours(world, marker):
    for _ in range(2):
        world.clock.advance(60)
        assert marker.has_key


@pytest.mark.parametrize("model", [GPT2, XLM])
@pytest.mark.parametrize("script", SAMPLES)
def test_other_scripts(world, model, script):
    """Synthetic choices that spell real characters, which byte-level tokens split."""
    marker = world.marker(model)
    lease_neighbours(world, marker)
    vocabulary, rng = marker.deployment.vocabulary, np.random.default_rng(0)
    units = list(SAMPLES[script])
    if script == "russian":  # short words, so that a context spans more than one
        units = [word[:length] for word in SAMPLES[script].split() for length in (3, 4)]
    lead = " " if script == "russian" and model == GPT2 else ""
    spellings = [vocabulary.encode(lead + unit)[0] for unit in units]
    if model == XLM and script != "russian":  # no word boundary before each character
        spellings = [[t for t in ids if vocabulary[t].data != b" "] for ids in spellings]
    generation = marker.begin()
    for _ in range(300):
        options = [spellings[index] for index in rng.choice(len(spellings), 64)]
        while options := [option for option in options if option]:
            firsts = [option[0] for option in options]
            [token] = marker.choose(rng.choice(firsts, (1, 128)), [generation])
            generation.commit(token)
            options = [option[1:] for option in options if option[0] == token]
    marker.finish(generation)
    marker.flush()
    lease_neighbours(world, marker)
    world.end_hold()

    text = vocabulary.decode(generation.tokens)
    assert "\ufffd" not in text
    for presented in (text, textwrap.fill(text, 30)):
        assert windows(world.verify(presented)) == [START + 2 * MINUTE]
    # A seal vouches for words, and a word has a letter or a digit.
    assert world.verify(text).verdict == ("marked" if script == "emoji" else "attested")


def test_a_marked_part_is_located_inside_human_prose(world):
    marked = world.write(300)
    before = human_prose(25_000) + "\n\n"
    [finding] = world.verify(before + marked + "\n\n" + human_prose(25_000, 28_000)).findings
    [(start, end)] = finding.spans
    assert abs(start - len(before)) < 200
    assert abs(end - len(before) - len(marked)) < 200


def test_human_prose_inside_a_marked_text_is_left_out(world):
    marked, inserted = world.write(450), human_prose(1500)
    cut = marked.index(". ", len(marked) // 2) + 2
    [finding] = world.verify(f"{marked[:cut]}{inserted} {marked[cut:]}").findings
    (_, first_end), (second_start, _) = finding.spans
    assert first_end < cut + 200
    assert second_start > cut + len(inserted) - 200


def test_each_generation_gets_one_finding_in_time_order(world):
    other = Babbler(world.marker(XLM, provider="other"), 1, human_prose(20_000))
    parts = []
    for minute in range(3):
        texts = [world.write(200), world.write(200), other.write(250)]
        parts += [(text, START + minute * MINUTE, "local") for text in texts[:2]]
        parts.append((texts[2], START + minute * MINUTE, "other"))
        world.clock.advance(60)
    document = "\n\n".join(parts[index][0] for index in (8, 0, 1, 5, 3, 7, 6, 2, 4))

    findings = world.verify(document).findings
    assert len(findings) == len(parts)
    assert [f.window_start for f in findings] == sorted(window for _, window, _ in parts)
    for text, window, provider in parts:
        start = document.index(text)
        [finding] = [f for f in findings if f.spans[0][0] < start + len(text) / 2 < f.spans[-1][1]]
        assert (finding.window_start, finding.provider) == (window, provider)
        assert span_length(finding.spans) == pytest.approx(len(text), rel=0.25)
    assert {f.provider for f in world.verify(document, provider="other").findings} == {"other"}


def test_similar_deployments_do_not_report_one_mark_twice(world):
    text = world.write(300)
    world.marker(XLM)
    world.marker(profile="paper")
    verdict = world.verify(text)
    assert (verdict.searched.windows, verdict.searched.keys) == (1, 3)
    assert [finding.profile for finding in verdict.findings] == ["robust"]


def test_the_bound_grows_with_every_window_tried(world):
    text = world.write()
    [alone] = world.verify(text).findings
    marker = world.marker()
    for _ in range(99):
        world.clock.advance(60)
        assert marker.has_key
    [among_100] = world.verify(text).findings
    assert among_100.log10_error_bound == pytest.approx(alone.log10_error_bound + 2, abs=0.002)
    assert world.verify(text, max_error=among_100.error_bound / 2).verdict == "not_found"


def test_repeating_a_text_adds_no_evidence(world):
    text = world.write(60)
    [once], [often] = (world.verify(t, max_error=0.01).findings for t in (text, text * 100))
    assert often.log10_error_bound > once.log10_error_bound - 3


def test_the_period_limits_the_search(world):
    text = world.write()
    lease_neighbours(world, world.marker())
    inside = world.verify(text, start=START + timedelta(seconds=59), end=START + MINUTE)
    assert (inside.searched.windows, windows(inside)) == (1, [START])
    assert world.verify(text, start=START + MINUTE).verdict == "not_found"
    assert world.verify(text, end=START).searched.windows == 0


def test_short_and_unmarked_texts(world):
    assert world.verify("Too few words.").verdict == "too_short"
    assert world.verify(human_prose(2000)).verdict == "not_found"
    world.write()
    for text in ("Too few words.", "", "... !!!", "again and " * 1000, []):
        assert (world.verify(text).verdict, world.verify(text).tokens_needed) == ("too_short", 50)
    assert world.verify(human_prose(2000) + "\ud800").verdict == "not_found"


def test_the_paper_profile_from_ids_and_from_text(world):
    marker = world.marker(profile="paper")
    lease_neighbours(world, marker)
    ids = Babbler(marker).token_ids(945)
    lease_neighbours(world, marker)
    world.end_hold()
    text = marker.deployment.vocabulary.decode(ids)
    for subject in (ids, text, f"{text}\n\n{human_prose(3000)}"):
        [finding] = world.verify(subject).findings
        assert (finding.window_start, finding.verdict) == (START + 2 * MINUTE, "attested")
        assert span_length(finding.spans) == pytest.approx(len(text), abs=150)
    assert world.verify([ids[0] + 1, *ids[1:]]).verdict == "not_found"
    assert world.verify(ids[:300]).tokens_needed == 945


def test_a_mark_is_found_in_a_year_in_bounded_memory():
    query = Query(subject=synthetic.marked(synthetic.key_of("a", 21, 994), 600))
    year = synthetic.calendar(synthetic.source("a", 365))
    tracemalloc.start()
    verdict, _ = date_text(query, year, "self", threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [window.timestamp() for window in windows(verdict)] == [synthetic.start_of(21, 994)]
    assert (verdict.searched.keys, verdict.searched.unscanned) == (525_600, ())
    assert peak < 10e6


def test_limits_are_refused_before_any_key_is_tried(world):
    with pytest.raises(InputError, match="limit is 2,000,000"):
        world.verify("a" * 2_000_001)
    world.write()
    with pytest.raises(InputError, match="more tokens than the limit of 1,000,000"):
        world.verify("龘" * 1_999_999)


@pytest.mark.parametrize("max_error", [0, 1, -1e-9, math.nan])
def test_a_senseless_error_bound_is_refused(max_error):
    with pytest.raises(InputError, match="between 0 and 1"):
        Query(subject="", max_error=max_error)

"""Searches too large to finish: what goes first, who gets what, and what the verdict admits."""

import math
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.timemark.mark import synthetic
from tests.timemark.mark.synthetic import (
    WHOLE_DAY,
    calendar,
    deployment,
    key_of,
    marked,
    source,
    start_of,
    unmarked,
)
from timemark import InputError
from timemark._mark import Deployment, Period, Query, _dating, _deployment, date_text, kernel
from timemark._shared import _limits
from timemark._text import _vocabulary

# Of 150 tokens, as all texts here are: about 0.85 million for a day's keys.
TEN_DAYS = 8_500_000
ODD_HOURS = sum((1 << 60) - 1 << 60 * hour for hour in range(1, 24, 2))


class Watched:
    """A search that notes which keys were derived, and which deployments were loaded."""

    def __init__(self, text, *sources, period=None, **options):
        self.tried, self.loads = [], []

        def chain(provider, day):
            def derive(steps):
                self.tried += [(provider, space.start(day, step)) for step in steps.tolist()]
                return synthetic.chain(provider, day)(steps)

            return derive

        def noting(one):
            return replace(one, load=lambda: self.loads.append(one.provider) or one.load())

        space = replace(calendar(*map(noting, sources)), chain=chain)
        query = Query(subject=text, period=period or Period())
        self.verdict, self.dated = date_text(query, space, "self", threads=1, **options)
        self.searched = self.verdict.searched
        self.found = [(f.provider, f.window_start.timestamp()) for f in self.verdict.findings]
        self.keys_of = Counter(provider for provider, _ in self.tried)


@pytest.fixture
def everything_is_large(monkeypatch):
    monkeypatch.setattr(_dating, "_ALWAYS_FINISHED", 0)


def test_a_search_within_its_budget_tries_each_key_once_and_leaves_nothing():
    sources = source("a", 3, receipted=ODD_HOURS), source("b", 2, leased=ODD_HOURS)
    search = Watched(unmarked(150), *sources, hints={("a", start_of(1, 5)): []})
    assert len(search.tried) == len(set(search.tried)) == search.searched.keys == 4 * 1440
    assert (search.searched.unscanned, search.searched.stopped) == ((), None)
    assert search.verdict.to_json()["reason"] is None


def test_a_search_that_is_cut_short_says_exactly_what_it_left():
    sources = source("a", 100, receipted=ODD_HOURS), source("b", 100), source("c", 1)
    search = Watched(unmarked(150), *sources, budget=10 * TEN_DAYS)

    assert search.searched.stopped == "budget"
    assert search.verdict.to_json()["reason"] == "search_incomplete"
    assert [entry.provider for entry in search.searched.unscanned] == ["a", "b"]
    for entry in search.searched.unscanned:
        tried = {start for provider, start in search.tried if provider == entry.provider}
        left = set(range(start_of(0, 0), start_of(100, 0), 60)) - tried
        period = entry.start.timestamp(), entry.end.timestamp()
        assert (*period, entry.keys) == (min(left), max(left) + 60, len(left))
        with_receipts = sum(start // 3600 % 2 for start in left) if entry.provider == "a" else 0
        assert entry.keys_with_receipts == with_receipts


def test_no_provider_can_use_up_the_others_share():
    text = marked(key_of("small", 70, 100), 100) + unmarked(50)
    models = [deployment(context_bytes=4 + n % 13, stage_one_share=1 + n) for n in range(20)]
    greedy = [source("greedy", 400, model, WHOLE_DAY) for model in models]
    hints = {("greedy", start_of(day, 0)): [] for day in range(400)}

    search = Watched(text, *greedy, source("small", 100), hints=hints, budget=10 * TEN_DAYS)

    assert search.found == [("small", start_of(70, 100))]
    assert 40 * 1440 < search.keys_of["small"] < 55 * 1440
    assert 10 * 1440 < search.keys_of["greedy"] < 55 * 1440


def test_what_one_provider_does_not_need_goes_to_the_others():
    sources = [source("long", 70), *(source(f"short {n}", 1) for n in range(9))]
    assert Watched(unmarked(150), *sources, budget=10 * TEN_DAYS).searched.unscanned == ()


def test_windows_with_receipts_go_first_but_the_others_are_searched_too():
    sources = [source("a", 100, receipted=(1 << 60) - 1)]
    oldest, unreceipted = marked(key_of("a", 0, 30)), marked(key_of("a", 0, 700))
    assert Watched(oldest, *sources, budget=5 * TEN_DAYS).found == [("a", start_of(0, 30))]
    assert Watched(unreceipted, *sources, budget=5 * TEN_DAYS).found == []
    assert Watched(unreceipted, *sources).found == [("a", start_of(0, 700))]


@pytest.mark.parametrize("receipted", [0, ODD_HOURS, WHOLE_DAY], ids=["none", "half", "all"])
def test_going_on_as_the_verdict_says_reaches_the_oldest_window(receipted):
    text, days = marked(key_of("a", 0, 0)), 12
    models = deployment(), deployment(context_bytes=8)
    while True:
        search = Watched(
            text, *(source("a", days, m, receipted) for m in models), budget=2 * TEN_DAYS
        )
        if not search.searched.unscanned:
            break
        [left] = search.searched.unscanned
        before, days = days, math.ceil((left.end.timestamp() - start_of(0, 0)) / 86_400)
        assert days < before
    assert days < 12
    assert search.found == [("a", start_of(0, 0))]


@pytest.mark.usefixtures("everything_is_large")
class TestEndingEarly:
    TEXT = marked(key_of("b", 3, 9))
    WINDOW = "b", start_of(3, 9)

    def sources(self):
        return [
            source("a", 10),
            source("b", 10, deployment(context_bytes=8)),
            source("b", 10, receipted=WHOLE_DAY),
        ]

    def test_one_key_and_one_tokenizer_date_a_text_that_records_point_to(self):
        search = Watched(self.TEXT, *self.sources(), hints={self.WINDOW: []})
        assert search.found == search.tried == [self.WINDOW]
        assert set(search.loads) == {"b"}
        assert search.searched.stopped == "explained"
        assert sum(entry.keys for entry in search.searched.unscanned) == search.searched.keys - 1

    def test_of_many_deployments_with_output_only_the_writer_is_loaded(self):
        busy = [source("b", 10, deployment(context_bytes=n), WHOLE_DAY) for n in (5, 6, 12, 7)]
        options = {"hints": {self.WINDOW: []}, "writers": {self.WINDOW: {deployment().id}}}
        search = Watched(self.TEXT, *busy, **options)
        assert search.found == search.tried == [self.WINDOW]
        options["writers"] = {self.WINDOW: {busy[0].deployment_id}}
        assert Watched(self.TEXT, *busy, **options).found == [self.WINDOW]

    def test_the_bound_is_that_of_the_whole_search(self):
        early = Watched(self.TEXT, *self.sources(), hints={self.WINDOW: []})
        ends = {"start": datetime(2000, 1, 1, tzinfo=UTC), "end": datetime(2100, 1, 1, tzinfo=UTC)}
        period = Period(provider="b", **ends)
        whole = Watched(self.TEXT, *self.sources(), hints={self.WINDOW: []}, period=period)
        assert whole.searched.unscanned == ()
        assert early.searched.keys == whole.searched.keys == 30 * 1440
        assert early.verdict.findings == whole.verdict.findings

    def test_a_generation_that_the_look_up_missed_is_still_found(self):
        text = f"{self.TEXT}\n\n{marked(key_of('a', 0, 0), 80, seed=1)}"
        search = Watched(text, *self.sources(), hints={self.WINDOW: [(0, len(self.TEXT))]})
        assert search.found == [("a", start_of(0, 0)), self.WINDOW]

    def test_records_make_up_for_a_faint_mark(self):
        text = self.TEXT + unmarked(80)
        search = Watched(text, *self.sources(), hints={self.WINDOW: [(0, len(text))]})
        assert search.tried == [self.WINDOW]

    @pytest.mark.parametrize("own_tokens", [0, 80])
    def test_putting_anothers_text_on_record_does_not_end_the_search(self, own_tokens):
        text = marked(key_of("a", 0, 0), 200, seed=1) + marked(key_of("b", 3, 9), own_tokens)
        search = Watched(text, *self.sources(), hints={self.WINDOW: [(0, len(text))]})
        assert ("a", start_of(0, 0)) in search.found


def test_a_small_search_is_finished_whatever_it_has_found():
    search = Watched(marked(key_of("a", 3, 9)), source("a", 10), hints={("a", start_of(3, 9)): []})
    assert (len(search.found), len(search.tried)) == (1, 14_400)


def test_hints_outside_the_calendar_add_no_key():
    text = marked(key_of("a", 0, 1))
    hints = {("a", start_of(0, 1)): [], ("a", start_of(9, 0)): [], ("nobody", start_of(0, 0)): []}
    search = Watched(text, source("a", 1, leased=1), hints=hints)
    assert (search.found, search.tried) == ([], [("a", start_of(0, 0))])


def test_deployments_that_split_the_text_alike_share_the_work():
    text, writer = marked(key_of("a", 1, 70)), deployment("<writer>")
    others = [source("a", 2, deployment(f"<{n}>"), leased=WHOLE_DAY ^ ODD_HOURS) for n in range(4)]
    search = Watched(text, *others, source("a", 2, writer), source("b", 2, writer))
    assert search.keys_of == {"a": 2 * 1440, "b": 2 * 1440}
    assert (search.searched.windows, search.searched.keys) == (4 * 1440, 8 * 1440)
    [dated] = search.dated
    assert dated.source.deployment == writer


def test_a_tokenizer_that_fails_on_the_text_hides_no_other_providers_mark(monkeypatch):
    text = marked(key_of("a", 0, 5))
    by_character = Deployment(
        "robust", deployment().tokenizer_json.replace('"type":"Metaspace"', _EACH_CHARACTER)
    )
    broken, greedy = source("b", 1, Deployment("robust", "{}")), source("c", 1, by_character)
    for module in (_limits, _vocabulary):
        monkeypatch.setattr(module, "MAX_TOKENS", 300)

    search = Watched(text, source("a", 1), broken, greedy)

    assert (search.found, search.searched.skipped) == ([("a", start_of(0, 5))], ("b", "c"))
    with pytest.raises(InputError, match="more tokens than the limit"):
        Watched(text, broken, greedy)


_EACH_CHARACTER = '"type":"Split","pattern":{"Regex":"."},"behavior":"Isolated","invert":false'


def test_loaded_tokenizers_are_kept_up_to_a_size(monkeypatch):
    first, second, third = (deployment(f"<{n}>").tokenizer_json for n in "xyz")
    monkeypatch.setattr(_deployment, "_cache", {})
    monkeypatch.setattr(_deployment, "_CACHED_CHARACTERS", 2 * len(first))
    loaded = [Deployment("robust", one).vocabulary for one in (first, second, first, third)]
    assert loaded[0] is loaded[2]
    assert list(_deployment._cache) == [first, third]


def test_neither_threads_nor_the_kernel_change_a_verdict(monkeypatch):
    paper = deployment(profile="paper")
    text = marked(key_of("b", 0, 9), 945, writer=paper) + marked(key_of("a", 1, 3))
    space = calendar(source("a", 3, leased=2**300 - 1), source("b", 2, paper, leased=2**300 - 1))

    def verdict(threads):
        return date_text(Query(subject=text), space, "self", threads=threads)[0]

    alone = verdict(1)
    assert [finding.profile for finding in alone.findings] == ["paper", "robust"]
    assert verdict(3) == alone
    monkeypatch.setattr(kernel, "is_ready", False)
    assert verdict(3) == alone


def test_a_large_search_without_the_kernel_says_so_once(monkeypatch, caplog):
    monkeypatch.setattr(kernel, "is_ready", False)
    _dating._warn_once.cache_clear()
    for days in (1, 100, 100):
        Watched("", source("a", days))
    assert [record.message for record in caplog.records] == [f"TimeMark has {kernel.STATUS}."]


def test_disclosed_keys_give_the_verdict_of_their_calendar():
    # On the second day the root changed, and one window has a key of each.
    changed = source("a", 2, leased=ODD_HOURS)
    day = max(changed.leased)
    changed.leased |= {day: (1 << 701) - 1, day._replace(root=2): WHOLE_DAY >> 700 << 700}
    [newer_key] = synthetic.chain("a", day._replace(root=2))(np.array([700]))
    query = Query(subject=marked(key_of("a", 1, 700)) + marked(newer_key, seed=1))
    space = calendar(changed, source("b", 1))

    verdict, _ = date_text(query, space, "self")

    assert [f.window_start.timestamp() for f in verdict.findings] == [start_of(1, 700)] * 2
    assert verdict.searched.keys == verdict.searched.windows + 1
    assert date_text(query, space.written_out(), "self", budget=1)[0] == verdict
    with pytest.raises(InputError, match=r"disclose 7,200,000 keys.*Narrow"):
        calendar(source("a", 5000)).written_out()

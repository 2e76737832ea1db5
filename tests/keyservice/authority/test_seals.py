"""A kept or disclosed key can make a mark, but never an attested text."""

import json
from contextlib import nullcontext

import pytest
import sqlalchemy as sa

from keyservice._authority._audit import audit
from keyservice._authority._gaps import acknowledge_gap
from keyservice._authority._sealing import list_seals, seal_due_windows
from keyservice._authority._store import _tables as tables
from keyservice._shared._api import Grant, Lease
from tests.support import START, Babbler
from timemark import EvidenceError, InputError, ServiceError
from timemark._evidence import Batch
from timemark._mark._query import Period
from timemark._shared._keys import WindowKey


class Forger:
    """Marks with a key that it should not have, and tries to get its receipts in."""

    def __init__(self, world, key, receipt_format=2):
        self.world, self.key = world, key
        self.refusals = 0
        self.tag_key = bytes(16) if receipt_format == 2 else None

    def register(self, deployment):
        pass

    def lease(self, deployment_id):
        return Grant(0, (Lease(self.key, 0, 60, 660, self.tag_key),), 58)

    def submit_receipts(self, *batch):
        self.hand_in(self.world.service.submit_receipts, *batch)

    def submit_chains(self, *batch):
        self.hand_in(self.world.service.submit_chains, *batch)

    def hand_in(self, submit, *batch):
        with pytest.raises(InputError, match="took receipts only until"):
            submit(*batch)
        self.refusals += 1

    def write(self, tokens=300):
        text = Babbler(self.world.marker(service=self), seed=99).write(tokens)
        assert self.refusals
        return text


def current_key(world):
    return world.service.lease(world.marker().deployment.id).leases[0].key


def test_a_text_is_marked_until_its_seal_is_due_and_attested_from_then_on(world):
    text = world.write()
    [pending] = world.verify(text).findings
    assert (pending.verdict, pending.reason) == ("marked", "seal_pending")
    world.clock.wall = pending.seal_due.timestamp() - 0.01
    assert world.verify(text).verdict == "marked"
    world.clock.advance(0.01)
    [sealed] = world.verify(text).findings
    assert (sealed.verdict, sealed.attested_spans) == ("attested", ((1, len(text)),))


@pytest.mark.parametrize("receipt_format", [1, 2])
@pytest.mark.parametrize("sealed_first", [False, True])
def test_a_kept_key_cannot_backdate(world, sealed_first, receipt_format):
    world.write()
    key = current_key(world)
    world.end_hold()
    if sealed_first:
        assert seal_due_windows(world.authority) == 1
    [finding] = world.verify(Forger(world, key, receipt_format).write()).findings
    assert (finding.window_start, finding.reason, finding.attested_spans) == (
        START,
        "not_sealed",
        (),
    )


@pytest.mark.parametrize("genuine_sentences", [0, 3, 20])
def test_a_key_from_a_bundle_cannot_either_even_around_genuine_passages(world, genuine_sentences):
    genuine = world.write(300)
    world.end_hold()
    key = WindowKey(bytes.fromhex(world.bundle(genuine)["exhibits"][0]["key"]))
    forged = Forger(world, key).write(240)
    cut = forged.index(". ", len(forged) // 2) + 1
    pasted = "".join(f"{sentence}." for sentence in genuine.split(".")[:genuine_sentences])

    verdict = world.verify(forged[:cut] + pasted + forged[cut:])
    assert verdict.verdict == "marked"
    for finding in verdict.findings:
        assert finding.key_disclosed
        assert all(cut <= start < end <= cut + len(pasted) for start, end in finding.attested_spans)


def test_a_reversed_sentence_is_uncovered_and_the_rest_attested(world):
    text = world.write(300)
    world.end_hold()
    start = text.index(". ", 600) + 2
    space = text.index(" ", start)
    changed = f"{text[:space]} not{text[space:]}"
    [finding] = world.verify(changed).findings
    assert finding.verdict == "attested"
    end = changed.index(". ", start) + 2
    assert finding.attested_spans == ((1, start - 1), (end, len(changed)))


def test_a_heavily_edited_text_is_only_marked(world):
    sentences = world.write(400).split(".")[:-1]
    world.end_hold()
    edited = "".join(f"{s}{' indeed' if n % 4 else ''}." for n, s in enumerate(sentences))
    [finding] = world.verify(edited).findings
    assert finding.reason == "mostly_unsealed"
    assert 0.1 < finding.attested_share < 0.4


def test_setting_the_clock_back_reopens_nothing(world):
    key = current_key(world)
    world.end_hold()
    world.service.disclose(Period(), "a case")
    world.clock.wall = START.timestamp() + 10
    assert world.verify(Forger(world, key).write()).verdict == "marked"
    with pytest.raises(ServiceError, match="clock"):
        current_key(world)


def test_seals_form_a_chain_with_one_for_each_window(world):
    for _ in range(3):
        world.write(30)
        world.clock.advance(60)
    world.end_hold()
    assert [seal_due_windows(world.authority) for _ in range(2)] == [3, 0]
    seals = [signed.seal for signed in list_seals(world.authority, 0, 10)]
    assert [seal.previous for seal in seals] == ["0" * 64, *(s.digest.hex() for s in seals[:-1])]
    assert seals[-1].digest.hex() in audit(world.authority)


def test_only_keys_past_their_hold_are_disclosed_and_that_is_logged(world):
    old = current_key(world)
    world.end_hold()
    current_key(world)
    [entry] = world.service.disclose(Period(), "case 12/2026").entries
    assert list(entry.keys) == [old]
    with world.authority.database.read() as connection:
        last = json.loads(connection.scalars(sa.select(tables.audit_log.c.entry)).all()[-1])
    assert (last["event"], last["details"]["reason"]) == ("disclosed", "case 12/2026")
    with pytest.raises(InputError, match="State the reason"):
        world.service.disclose(Period(), " ")


@pytest.fixture
def history(world):
    """Rows in every table: a sealed window, a disclosure, and a window that is still open."""
    text = world.write()
    world.service.submit_receipts(current_key(world).commitment, bytes(16))
    world.end_hold()
    world.bundle(text)
    world.write()
    acknowledge_gap(world.authority, "a test")
    assert "Nothing was altered" in audit(world.authority)
    return text


def altered(value):
    match value:
        case bool():
            return not value
        case int():
            return value + 1000
        case str():
            return value + " "
        case _:
            return (value or b"") + bytes(16)


def assert_audit_fails(world, statement, table):
    with world.authority.database.read() as connection:
        connection.exec_driver_sql("PRAGMA defer_foreign_keys = ON")
        assert connection.execute(statement).rowcount == 1
        with pytest.MonkeyPatch.context() as patch:  # so that the audit sees this transaction
            patch.setattr(world.authority.database, "read", lambda: nullcontext(connection))
            with pytest.raises(EvidenceError, match=table.name.replace("audit_log", "audit log")):
                audit(world.authority)


def test_any_altered_cell_or_removed_row_fails_the_audit_by_name(world, history):
    for table in tables.metadata.sorted_tables:
        with world.authority.database.read() as connection:
            rows = connection.execute(table.select()).mappings().all()
        for row in (*rows[:1], *rows[-1:]):
            chosen = sa.and_(*(column == row[column.name] for column in table.primary_key))
            for name, value in row.items():
                new = "x" if name == "token_hash" else altered(value)
                assert_audit_fails(world, table.update().where(chosen).values({name: new}), table)
            if table is not tables.authority:
                assert_audit_fails(world, table.delete().where(chosen), table)


def test_a_row_added_to_the_index_fails_the_audit(world, history):
    assert_audit_fails(
        world, tables.tags.insert().values(tag=1, start=0, provider_id=1), tables.tags
    )


@pytest.mark.parametrize("receipt_format", [1, 2])
def test_receipts_slipped_into_the_database_attest_nothing(world, receipt_format):
    key = current_key(world)
    world.end_hold()
    forger = Forger(world, key, receipt_format)
    table = tables.receipt_batches if receipt_format == 1 else tables.chain_batches

    def slip_in(_submit, *request):
        forger.refusals += 1
        row = {"receipts": request[-1]}
        if receipt_format == 2:
            batch = Batch(request[-1])
            row = {
                "deployment_id": 1,
                "passages": len(batch),
                "root": batch.tree.root,
                "content": batch.content,
            }
        with world.authority.database.write() as connection:
            connection.execute(table.insert(), {"id": 1, "window_id": 1, "mac": "forged", **row})

    forger.hand_in = slip_in
    assert world.verify(forger.write()).findings[0].reason == "not_sealed"
    with pytest.raises(EvidenceError, match=table.name):
        audit(world.authority)


@pytest.mark.parametrize("receipt_format", [1, 2])
@pytest.mark.parametrize("sealed_while_redated", [False, True])
def test_redating_a_windows_row_lets_no_late_receipts_in(
    world, sealed_while_redated, receipt_format
):
    def set_start(start):
        with world.authority.database.write() as connection:
            connection.execute(tables.windows.update().values(start=start))

    key = current_key(world)
    world.end_hold()
    set_start(int(world.clock.wall))
    forger = Forger(world, key, receipt_format)
    forger.hand_in, forger.refusals = lambda submit, *batch: submit(*batch), 1
    text = forger.write()
    if sealed_while_redated:
        world.end_hold()
        assert seal_due_windows(world.authority) == 1
    set_start(int(START.timestamp()))

    if sealed_while_redated:
        with pytest.raises(ServiceError, match="altered in the database"):
            world.verify(text)
    else:
        assert world.verify(text).findings[0].reason == "not_sealed"
    with pytest.raises(EvidenceError):
        audit(world.authority)

"""One look at the log: copy the new seals, and hold them and the checkpoint against the old."""

import json
from pathlib import Path
from typing import Any

from keyservice._client import PublicService
from keyservice._shared import write_private
from keyservice._watcher._copy import Copy, Signed, open_copy
from timemark._evidence import (
    NO_PREVIOUS_SEAL,
    Checkpoint,
    Seal,
    fingerprint,
    is_signed,
    public_key_to_pem,
    statement_digest,
)
from timemark._shared import EvidenceError, InputError, ServiceError

PROOF_FORMAT = "timemark-misconduct/1"


class _MisconductError(Exception):
    def __init__(self, kind: str, meaning: str, earlier: object, later: object) -> None:
        super().__init__(meaning)
        self.proof = {"kind": kind, "meaning": meaning, "statements": [earlier, later]}


class Watcher:
    def __init__(self, service: PublicService, public_key: bytes, state: Path) -> None:
        self._service = service
        self._public_key = public_key
        self._state = state / "watch.sqlite" if state.is_dir() else state
        self._proof = self._state.with_name(f"{self._state.name}.proof.json")

    def look(self) -> Checkpoint:
        """Raises `EvidenceError` if the authority has changed its past, or is not the one named."""
        if self._proof.exists():
            raise EvidenceError(
                f"The log was caught in a fork, a roll-back or a second seal before: {self._proof} "
                "proves it. Move that file to a safe place to go on watching."
            )
        try:
            with open_copy(self._state) as copy:
                checkpoint, loss = self._follow(copy)
                if loss:
                    self._write(loss)
        except _MisconductError as misconduct:
            self._write(loss := misconduct)
        if loss:
            raise EvidenceError(f"{loss} The two signed statements are in {self._proof}.")
        return checkpoint

    def _follow(self, copy: Copy) -> tuple[Checkpoint, _MisconductError | None]:
        """A loss that the authority owns up to is reported, but watching can go on after it."""
        # 1. The checkpoint is signed, and is not behind the last one.
        note = self._service.checkpoint()
        new, known = Checkpoint.verified(note, self._public_key), copy.checkpoint or note
        old = Checkpoint.read(known)
        if old.authority != fingerprint(self._public_key):
            raise InputError(f"{self._state} follows another authority. Give a new --state.")
        if (new.era, new.size) < (old.era, old.size):
            went_back = f"A roll-back: the log had {old.size:,} seals, and now has {new.size:,}."
            raise _MisconductError("roll_back", went_back, known, note)

        # 2. A new era has a signed gap, and its seals are read from the start.
        gap, lost = None, 0
        if new.era > old.era:
            gaps = [one for one in self._service.gaps() if self._is_signed("gap", one)]
            if not (gap := next((g for g in gaps if g["statement"].get("era") == new.era), None)):
                unexplained = "A fork: the log has begun anew, and no signed gap says why."
                raise _MisconductError("fork", unexplained, known, note)
            lost = copy.count_lost()
            copy.begin_anew()

        # 3. The seals go on from the last one, and no window has two.
        self._check_last_seal(copy)
        self._copy_seals(copy, new.size)

        # 4. The checkpoint is the root of exactly these seals.
        if copy.tree.root(new.size) != new.root:
            other = known if new.size == old.size and known != note else copy.newest_seal()
            forked = "A fork: the checkpoint is not that of the seals that the authority signed."
            raise _MisconductError("fork", forked, other, note)
        copy.accept(note)
        if gap and (lost := copy.count_lost() - lost):
            admitted = (
                f"An acknowledged roll-back: {lost:,} seals that were in the log are gone. "
                f"{self._state} still has them."
            )
            return new, _MisconductError("gap", admitted, known, gap)
        return new, None

    def _check_last_seal(self, copy: Copy) -> None:
        """Each seal names the one before, so a change to any of them shows in this one."""
        if last := copy.newest_seal():
            sequence = last["statement"]["sequence"]
            for signed in self._service.seals(sequence - 1, limit=1):
                seal = self._read(signed)
                if seal.sequence == sequence and seal.statement != last["statement"]:
                    twice = f"A fork: two different seals have the number {sequence}."
                    raise _MisconductError("fork", twice, last, signed)

    def _copy_seals(self, copy: Copy, size: int) -> None:
        last = copy.newest_seal()
        while missing := size - copy.size:
            if not (page := self._service.seals(last["statement"]["sequence"] if last else 0)):
                raise ServiceError("The service withholds seals that its checkpoint covers.")
            for signed in page[:missing]:
                seal, before = self._read(signed), Seal(**last["statement"]) if last else None
                if seal.previous != (before.digest.hex() if before else NO_PREVIOUS_SEAL):
                    if not before or seal.sequence != before.sequence + 1:
                        raise ServiceError(f"The service withholds seals before {seal.sequence}.")
                    broken = f"A fork: seal {seal.sequence} does not follow the seal before it."
                    raise _MisconductError("fork", broken, last, signed)
                earlier = copy.seal_of(seal.key_commitment)
                if earlier and earlier["statement"] != seal.statement:
                    twice = f"The window of {seal.window_start} was sealed twice."
                    raise _MisconductError("sealed_twice", twice, earlier, signed)
                copy.add(seal, last := signed)

    def _read(self, signed: Signed) -> Seal:
        if not self._is_signed("seal", signed):
            raise EvidenceError("The service gave a seal that the trusted key has not signed.")
        try:
            return Seal(**signed["statement"])
        except TypeError:
            raise InputError("The log has a seal of a later release. Upgrade TimeMark.") from None

    def _is_signed(self, purpose: str, signed: Any) -> bool:
        try:
            digest = statement_digest(purpose, signed["statement"])
            return is_signed(self._public_key, digest, signed["signature"])
        except (ValueError, LookupError, TypeError):
            return False

    def _write(self, misconduct: _MisconductError) -> None:
        proof = {"format": PROOF_FORMAT, "public_key": public_key_to_pem(self._public_key)}
        write_private(self._proof, json.dumps(proof | misconduct.proof, indent=2) + "\n")

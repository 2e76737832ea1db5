"""Take a form through its steps, each in a child process, to the page that answers it."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from keyservice._shared import Settings, log
from timemark._shared import ServiceError, TimeMarkError
from verify_cli._web import _work as work
from verify_cli._web._children import ChildDiedError, run_child
from verify_cli._web._forms import Form
from verify_cli._web._policy import Policy
from verify_cli._web._refusals import RefusedError, refusal_of


@dataclass
class Status:
    """How far the work is. Whoever waits for it looks here."""

    stage: str = "Waiting for a turn"
    done: int = 0
    total: int = 0

    def advance(self, done: int, total: int) -> None:
        self.done, self.total = done, total


class Desk:
    def __init__(self, settings: Settings, policy: Policy, public_key: bytes) -> None:
        self._settings = settings
        self._policy = policy
        self._public_key = public_key
        self._workers = asyncio.Semaphore(policy.workers)

    async def date(self, form: Form, status: Status) -> str:
        policy, file, text = self._policy, form.upload, form.get("text")
        if bool(file) == bool(text.strip()):
            cure = "not both. Remove one of them" if file else "and then send the form"
            raise RefusedError(422, f"Choose a file or paste a text, {cure}.")
        search = work.Search(
            settings=self._settings,
            public_key=self._public_key,
            period=form.period(),
            keys=policy.gives_keys and not form.get("withhold_keys"),
            records=policy.looks_up_records,
        )
        name = file.name if file else "the pasted text"
        async with self._workers:
            status.stage = "Reading the document"
            if file:
                ocr = bool(form.get("ocr"))
                document = await self._read(name, work.read_file, file.content, name, ocr)
            else:
                document = await self._read(name.capitalize(), work.read_pasted, text)
            status.stage = "Searching"
            return await self._search(status, document, name, search, form.zone)

    async def check(self, form: Form, status: Status) -> str:
        policy, file = self._policy, form.upload
        if file is None:
            raise RefusedError(422, "Choose the bundle's file, and then send the form.")
        trust = policy.trust or self._public_key
        async with self._workers:
            status.stage = "Checking the bundle"
            arguments = file.content, file.name, trust, policy.tsa_root, form.zone
            # Recomputing a mark loads its tokenizer, as a search does.
            page = await self._read(file.name, work.check, *arguments, mib=policy.searching_mib)
        return str(page)

    async def _read(
        self, name: str, job: Callable[..., object], *arguments: object, mib: int = 0
    ) -> object:
        """The child that parses a stranger's file gets no token, and can write to no file."""
        policy = self._policy
        bounds = work.Bounds(seconds=policy.reading_seconds, mib=mib or policy.reading_mib)
        try:
            return await run_child(job, *arguments, bounds=bounds)
        except TimeMarkError as error:
            raise refusal_of(error, name) from None
        except TimeoutError:
            cause = f"took longer than the limit of {bounds.seconds:g} seconds"
        except ChildDiedError:
            cause = f"crashed, or needed more than the limit of {bounds.mib:,} MiB of memory"
        raise RefusedError(422, f"{name}: reading it {cause}. Save only its text, or split it.")

    async def _search(self, status: Status, *arguments: object) -> str:
        policy = self._policy
        bounds = work.Bounds(
            seconds=policy.searching_seconds,
            mib=policy.searching_mib,
            writes_files=not self._settings.url,
        )
        try:
            page = await run_child(work.date, *arguments, bounds=bounds, progress=status.advance)
        except ServiceError as error:
            log.error("The authority failed: %s", error)
            # The cause names addresses and folders, which are the operator's business.
            cause = "Try again later, or tell this page's operator." if policy.is_public else error
            raise RefusedError(503, f"The authority could not answer. {cause}") from None
        except TimeMarkError as error:
            raise refusal_of(error) from None
        except TimeoutError:
            cause = f"took longer than the limit of {bounds.seconds:g} seconds"
        except ChildDiedError:
            cause = "ended early, perhaps for lack of memory"
        else:
            return str(page)
        raise RefusedError(503, f"The search {cause}. Narrow it with a period or a provider.")

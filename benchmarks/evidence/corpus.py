"""Sets of generated texts. Each is saved batch by batch, and resumes where it stopped."""

import json
import sys
import time
import zlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from benchmarks.evidence.model import Sample, Sampler, load_model
from benchmarks.evidence.options import Options
from benchmarks.evidence.prompts import REPORTED
from benchmarks.evidence.samplers import Marked, Unmarked, deployment_of
from benchmarks.evidence.windows import YEAR
from keyservice._shared._settings import Settings
from timemark._mark._robust.pick import CANDIDATES

SamplerFactory = Callable[[list[int], np.random.Generator], Sampler]
"""Given the window of each text in a batch."""


def seeded(*names: object) -> np.random.Generator:
    """Every seed comes from a name, so none is chosen."""
    return np.random.default_rng(zlib.crc32(repr(names).encode()))


@dataclass(frozen=True)
class Corpus:
    options: Options
    name: str
    temperature: float
    length: int
    prompts: Sequence[str] = REPORTED
    one_window: bool = False

    def window(self, number: int) -> int:
        first = int(seeded(self.name).integers(YEAR // 10, YEAR - YEAR // 10))
        return first if self.one_window else first + number

    def unmarked(self, count: int) -> list[Sample]:
        return self.sample(count, lambda _, rng: Unmarked(rng))

    def marked(self, count: int, profile: str = "robust", strength: float = 1.0) -> list[Sample]:
        settings = Settings(profile=profile, strength=strength)
        return self.sample(
            count,
            lambda windows, rng: Marked(self.options.model, settings, windows, rng),
            self.marking() if profile == "robust" else "",
        )

    def marking(self) -> str:
        """Names the defaults, so that a change to one of them makes new texts."""
        deployment = deployment_of(self.options.model)
        return f"-{deployment.context_bytes}-{deployment.stage_one_share}-{CANDIDATES}"

    def sample(self, count: int, make_sampler: SamplerFactory, variant: str = "") -> list[Sample]:
        folder = self.options.work / "evidence" / self.options.model.strip("/").replace("/", "--")
        folder.mkdir(parents=True, exist_ok=True)
        file = folder / f"{self.name}-{self.temperature}-{self.length}{variant}.json"
        saved = json.loads(file.read_text()) if file.exists() else []
        samples = [Sample(**entry) for entry in saved]
        while len(samples) < count:
            numbers = range(len(samples), min(count, len(samples) + self.options.batch))
            samples += self._generate(numbers, make_sampler)
            unfinished = file.with_suffix(".part")
            unfinished.write_text(json.dumps([asdict(sample) for sample in samples]))
            unfinished.replace(file)
        return samples[:count]

    def _generate(self, numbers: range, make_sampler: SamplerFactory) -> list[Sample]:
        model = load_model(self.options.model, self.options.device)
        started = time.process_time()
        windows = [self.window(number) for number in numbers]
        prompts = [self.prompts[number % len(self.prompts)] for number in numbers]
        sampler = make_sampler(windows, seeded(self.name, numbers.start))
        samples = model.generate(prompts, self.length, self.temperature, sampler)
        seconds = time.process_time() - started
        print(f"{self.name}: {numbers.stop} texts ({seconds:.0f} CPU-seconds)", file=sys.stderr)
        return [
            replace(sample, notes=sample.notes | {"window": window})
            for sample, window in zip(samples, windows, strict=True)
        ]

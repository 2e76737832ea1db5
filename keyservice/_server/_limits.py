"""How much a replica takes on."""

import os
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Rates are requests a second: for each token, or for each address on the public routes."""

    search_workers: int = max(2, (os.cpu_count() or 1) // 2)
    search_queue: int = 8
    provider_rate: float = 500
    search_rate: float = 5
    public_rate: float = 20
    settling_seconds: float = 10
    """Before overdue windows are sealed after a start. Providers call at least twice as often."""

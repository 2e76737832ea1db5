"""What every party uses: settings, the clock, the service's interface and its wire form."""

from keyservice._shared import _wire as wire
from keyservice._shared._api import (
    CHECKPOINT_HEADER,
    MAX_RECEIPTS_PER_BATCH,
    Grant,
    Lease,
    ProviderService,
    Service,
)
from keyservice._shared._clock import SYSTEM_CLOCK, Clock
from keyservice._shared._files import write_private
from keyservice._shared._listening import Address, Listener
from keyservice._shared._logging import describe_fault, log_to_stderr
from keyservice._shared._loopback import is_loopback
from keyservice._shared._rates import RateLimiter
from keyservice._shared._settings import Settings, load_settings
from keyservice._shared._terminal import printable, run_command, show_error
from keyservice._shared._wire import decode_error, dump, encode_error, encode_grant, encode_space
from keyservice._shared._worker import Worker, back_off, log

__all__ = [
    "CHECKPOINT_HEADER",
    "MAX_RECEIPTS_PER_BATCH",
    "SYSTEM_CLOCK",
    "Address",
    "Clock",
    "Grant",
    "Lease",
    "Listener",
    "ProviderService",
    "RateLimiter",
    "Service",
    "Settings",
    "Worker",
    "back_off",
    "decode_error",
    "describe_fault",
    "dump",
    "encode_error",
    "encode_grant",
    "encode_space",
    "is_loopback",
    "load_settings",
    "log",
    "log_to_stderr",
    "printable",
    "run_command",
    "show_error",
    "wire",
    "write_private",
]

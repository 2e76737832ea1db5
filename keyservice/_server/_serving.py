"""Listen, with TLS or on loopback, and serve until told to stop."""

from contextlib import closing

from keyservice._authority import SoftwareKeyStore
from keyservice._server._app import create_app
from keyservice._server._limits import Limits
from keyservice._server._replica import Replica
from keyservice._shared import SYSTEM_CLOCK, Address, Clock, Listener, Settings, is_loopback, log
from timemark._mark import KERNEL_STATUS, kernel
from timemark._shared import ConfigurationError


class Server:
    def __init__(
        self, settings: Settings, address: Address, limits: Limits, clock: Clock = SYSTEM_CLOCK
    ) -> None:
        """Everything that can be wrong with the set-up is raised here."""
        _check_protection(address, settings.allow_plain_http)
        self.replica = Replica(settings, limits, clock)
        self._listener = Listener(create_app(self.replica), address)
        self.url = self._listener.url

    def run(self) -> None:
        with closing(self.replica):
            self.replica.chores.start()
            if self.replica.authority.store.kind == SoftwareKeyStore.kind:
                log.warning("The keys are in files, not in an HSM: whoever reads them has them all")
            if not kernel.is_ready:
                log.warning("TimeMark has %s", KERNEL_STATUS)
            log.info("Listening on %s", self.url)
            self._listener.run()

    def stop(self) -> None:
        self._listener.stop()


def _check_protection(address: Address, allow_plain_http: bool) -> None:
    if not (address.tls_cert or allow_plain_http or is_loopback(address.host)):
        raise ConfigurationError(
            "Beyond loopback, plain HTTP would show tokens and keys to the network. Give "
            "--tls-cert and --tls-key, or --allow-plain-http if a proxy in front does the TLS."
        )

"""Where plain HTTP is safe."""

import ipaddress


def is_loopback(host: str) -> bool:
    """By spelling alone: what another name resolves to can change."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"

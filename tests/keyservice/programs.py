"""The real programs beside an authority: SoftHSM, PostgreSQL and OpenSSL."""

import os
import shutil
import subprocess
import tempfile
from itertools import count
from pathlib import Path
from typing import NamedTuple

from tests.launching import free_port

PIN = "pin-7391-of-the-test"


def run(*arguments, **options):
    done = subprocess.run(
        list(map(str, arguments)), capture_output=True, encoding="utf-8", check=False, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Certificate(NamedTuple):
    """Self-signed, for 127.0.0.1."""

    chain: Path
    key: Path


def make_certificate(folder):
    made = Certificate(folder / "cert.pem", folder / "key.pem")
    options = "-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test"
    names = "-addext", "subjectAltName=IP:127.0.0.1"
    run("openssl", "req", *options.split(), *names, "-out", made.chain, "-keyout", made.key)
    return made


class SoftHsm:
    """A folder of tokens, with one labelled `timemark`."""

    uri = "pkcs11:token=timemark"

    def __init__(self, folder):
        self.tokens = folder / "tokens"
        self.tokens.mkdir(parents=True)
        self.pin_file = folder / "pin"
        self.pin_file.write_text(f"{PIN}\n")
        configuration = folder / "softhsm2.conf"
        configuration.write_text(f"directories.tokendir = {self.tokens}\nlog.level = ERROR\n")
        self.environment = {"SOFTHSM2_CONF": str(configuration)}
        self.add_token("timemark")

    def add_token(self, label):
        terms = "--label", label, "--pin", PIN, "--so-pin", "officer"
        run("softhsm2-util", "--init-token", "--free", *terms, env=os.environ | self.environment)

    def unplug(self):
        self.tokens.rename(self.tokens.with_name("unplugged"))

    def plug_in(self):
        self.tokens.with_name("unplugged").rename(self.tokens)


class Postgres:
    """A cluster on loopback that offers TLS. Under root, which it refuses, it runs as postgres."""

    def __init__(self, certificate, is_durable=False):
        debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
        initdb = debian[-1] if debian else shutil.which("initdb")
        assert initdb, "these tests need PostgreSQL's server programs"
        self._programs = Path(initdb).parent
        self._user = "postgres" if os.geteuid() == 0 else None
        # pytest's own folders are closed to other users.
        self.folder = Path(tempfile.mkdtemp(prefix="timemark-pg-"))
        self._data = self.folder / "data"
        self._numbers = count(1)
        self.port = free_port()
        copies = [Path(shutil.copy(file, self.folder)) for file in certificate]
        copies[1].chmod(0o600)
        for path in (self.folder, *copies) if self._user else ():
            shutil.chown(path, self._user)
        self._run("initdb", "--no-sync", "-A", "trust", "-U", "timemark", "-E", "UTF8", self._data)
        with (self._data / "postgresql.conf").open("a") as file:
            file.write(
                f"port = {self.port}\nlisten_addresses = '127.0.0.1'\nfsync = {is_durable}\n"
                f"unix_socket_directories = '{self.folder}'\n"
                f"ssl = on\nssl_cert_file = '{copies[0]}'\nssl_key_file = '{copies[1]}'\n"
                # Defaults that would break the service if it relied on them.
                "default_transaction_isolation = 'repeatable read'\nsynchronous_commit = off\n"
            )
        self.start()

    def start(self):
        self._run("pg_ctl", "start", "-w", "-D", self._data, "-l", self.folder / "log")

    def stop(self):
        """As in a crash."""
        self._run("pg_ctl", "stop", "-w", "-m", "immediate", "-D", self._data)

    def remove(self):
        self.stop()
        shutil.rmtree(self.folder)

    def url(self, database):
        return f"postgresql://timemark@127.0.0.1:{self.port}/{database}"

    def new_database(self):
        name = f"authority{next(self._numbers)}"
        self._run("psql", "-X", "-c", f"CREATE DATABASE {name}", self.url("postgres"))
        return self.url(name)

    def dump_and_restore(self, url):
        restored, dump = self.new_database(), self.folder / "dump"
        self._run("pg_dump", "--format=custom", "--file", dump, url)
        self._run("pg_restore", "--dbname", restored, dump)
        return restored

    def _run(self, program, *arguments):
        return run(self._programs / program, *arguments, user=self._user, cwd=self.folder)

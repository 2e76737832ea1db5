"""The page on a real socket, and a key service whose searches never end."""

import base64
import html
import json
import re
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx2

from keyservice._shared import SYSTEM_CLOCK, Address, Listener, Settings
from timemark._evidence import public_key_to_pem
from verify_cli._web._app import create_app
from verify_cli._web._policy import Policy

EVENTS = {"Accept": "application/x-ndjson"}
MARKUP = "<img src=x onerror=\"document.title='owned'\"><b>&amp;"


@contextmanager
def serving(settings, clock=SYSTEM_CLOCK, **policy):
    """Yields a client for it."""
    listener = Listener(create_app(settings, Policy(**{"rate": 1000} | policy), clock), Address())
    thread = threading.Thread(target=listener.run, daemon=True)
    thread.start()
    try:
        with httpx2.Client(base_url=listener.url, trust_env=False, timeout=180) as client:
            yield client
    finally:
        listener.stop()
        thread.join()


def words(response):
    return " ".join(html.unescape(re.sub("<[^>]*>", "", response.text)).split())


def alert(response):
    [box] = re.findall(r'(?s)role="alert"[^>]*autofocus>(.*?)</div>', response.text)
    return " ".join(html.unescape(re.sub("<[^>]*>", "", box)).split())


def saved_bundle(response):
    return base64.b64decode(re.search('"data:application/json;base64,([^"]*)"', response.text)[1])


class StalledService(ThreadingHTTPServer):
    """Like one of release 1, it has no home page. `searches` holds those whose caller is there."""

    def __init__(self, public_key):
        super().__init__(("127.0.0.1", 0), _Stalling)
        self.pem = public_key_to_pem(public_key)
        self.searches = set()
        self.closing = threading.Event()
        self.settings = Settings(url=(f"http://127.0.0.1:{self.server_port}",), token="t")

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Stalling(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200 if self.path == "/v1/public-key" else 404)
        self.end_headers()
        self.wfile.write(json.dumps({"pem": self.server.pem}).encode())

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(200)
        self.end_headers()
        self.server.searches.add(self)
        with suppress(OSError):
            while not self.server.closing.wait(0.05):
                self.wfile.write(b'{"progress": [1000, 4000]}\n')
        self.server.searches.remove(self)

    def log_message(self, *_):
        pass

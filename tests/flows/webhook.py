"""A webhook on loopback that records what it is sent."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.flows.processes import until

TOKEN = "hook-t0ken-hush"


class Webhook(ThreadingHTTPServer):
    """It refuses whatever is sent to a path under /broken."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.origin = f"http://127.0.0.1:{self.server_port}"
        self.url = f"{self.origin}/alerts/{TOKEN}"
        self.paths, self.alerts = [], []

    def alert(self, *parts):
        """Wait for the alert whose title and message hold all the parts, and return its text."""

        def found():
            texts = (f"{alert['title']}\n{alert['message']}" for alert in self.alerts)
            return next((text for text in texts if all(part in text for part in parts)), None)

        return until(found, f"an alert with {parts}")

    def titles(self):
        return [alert["title"].removeprefix("mortality: ") for alert in self.alerts]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.paths.append(self.path)
        broken = self.path.startswith("/broken")
        if not broken:
            self.server.alerts.append(alert)
        self.send_response(500 if broken else 200)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def webhook():
    with Webhook() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()

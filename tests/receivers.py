"""Things that events are sent to: the real Alertmanager, and a webhook that fails on demand."""

import json
from http.server import BaseHTTPRequestHandler
from urllib.request import urlopen

from cpmstream.sandbox.process import Child
from tests.kafka.clients import free_port, wait_until
from tests.loopback import LoopbackServer

_ROUTE = "route: {receiver: nobody}\nreceivers: [{name: nobody}]\n"


class Alertmanager:
    """`executable` is Debian's or a current one. It has no alerts after a restart."""

    def __init__(self, executable, folder, config=_ROUTE):
        address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{address}"
        self._log = folder / "alertmanager.log"
        (folder / "alertmanager.yml").write_text(config)
        self._command = [
            executable,
            f"--config.file={folder / 'alertmanager.yml'}",
            f"--storage.path={folder / 'alertmanager'}",
            f"--web.listen-address={address}",
            "--cluster.listen-address=",
        ]

    def start(self):
        self._child = Child(self._command, self._log)
        wait_until(self._ready, "Alertmanager")
        return self

    def kill(self):
        self._child.kill()

    def firing(self, **labels):
        """The alerts that have not ended and have these labels."""
        with urlopen(f"{self.url}/api/v2/alerts") as answer:
            return [each for each in json.load(answer) if labels.items() <= each["labels"].items()]

    def _ready(self):
        assert self._child.running, self._child.output()
        try:
            return self.firing() is not None
        except OSError:
            return False

    __enter__ = start

    def __exit__(self, *_):
        self.kill()


class Webhook(LoopbackServer):
    """Records its requests. `answer(body)` gives each one's status, or a status and headers."""

    def __init__(self, answer=lambda body: 200):
        self.answer = answer
        self.requests = []
        self.accepted = []
        webhook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                self.raw = self.rfile.read(int(self.headers["Content-Length"]))
                body = json.loads(self.raw)
                answer = webhook.answer(body)
                status, headers = answer if isinstance(answer, tuple) else (answer, {})
                webhook.requests.append(self)
                if status < 300:
                    webhook.accepted.append(body)
                self.send_response(status)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(f"{self.path} {self.headers}".encode())

        super().__init__(Handler)

    def ids(self):
        return [body["id"] for body in self.accepted]

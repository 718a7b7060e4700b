"""The base of the small HTTP servers that tests start."""

import threading
from http.server import ThreadingHTTPServer


class LoopbackServer:
    """Serves with `handler` on a thread, while it is entered."""

    def __init__(self, handler, port=0):
        quiet = type("Handler", (handler,), {"log_message": lambda *_: None})
        self._server = ThreadingHTTPServer(("127.0.0.1", port), quiet)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

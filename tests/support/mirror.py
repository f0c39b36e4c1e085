"""A loopback HTTP server that stands in for a dataset's host."""

import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Mirror:
    """Serves ``files`` by path. Each of ``faults`` spoils a reply: a status, "cut", "junk"."""

    url: str = ""
    files: dict = field(default_factory=dict)
    faults: list = field(default_factory=list)
    requests: list = field(default_factory=list)


@contextmanager
def serve():
    mirror = Mirror()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.lstrip("/")
            mirror.requests.append(name)
            fault = mirror.faults.pop(0) if mirror.faults else None
            if isinstance(fault, int) or name not in mirror.files:
                self.send_error(fault or 404)
                return
            body = b"<html>Moved</html>" if fault == "junk" else mirror.files[name]
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

        def log_message(self, *_):
            """Keep the tests' output clean."""

    with listening(Handler) as mirror.url:
        yield mirror


@contextmanager
def listening(handler):
    """Serve on a free loopback port, and give the address."""
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def online(monkeypatch):
    """Allow downloads, from this mirror alone, without pauses between retries."""
    with serve() as mirror:
        monkeypatch.setenv("EEGDL_OFFLINE", "0")
        monkeypatch.setenv("EEGDL_PHYSIONET_URL", mirror.url)
        monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("eegdl.data.sources.download.PAUSES", (0, 0))
        yield mirror

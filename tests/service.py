"""An agency's service on 127.0.0.1, which misbehaves when it is told to."""

import hashlib
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import parse_qsl, urlsplit

TOKEN = "s3cret/Tok+en"


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        self.query = dict(parse_qsl(url.query))
        self.server.requests.append(self)
        faults = self.server.faults.get(url.path)
        answer = self.server.routes.get(url.path, lambda request: request.reply("", 404))
        with suppress(ConnectionError):
            body = (faults.pop(0) if faults else answer) if faults or callable(answer) else None
            if (body := body(self) if body else answer) is not None:
                content = body.encode() if isinstance(body, str) else body
                tag = f'"{hashlib.md5(content).hexdigest()}"'
                is_same = self.headers["If-None-Match"] == tag
                self.reply(b"" if is_same else content, 304 if is_same else 200, ETag=tag)

    def reply(self, body, status=200, **headers):
        content, self.status = body.encode() if isinstance(body, str) else body, status
        self.send_response(status)
        for name, value in ({"Content_Length": len(content)} | headers).items():
            if value is not None:
                self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


class Service(ThreadingHTTPServer):
    """By path, `routes` has a body or a function of the request, and `faults` what comes first."""

    def __init__(self, port=0):
        super().__init__(("127.0.0.1", port), _Handler)
        self.routes, self.faults, self.requests = {}, {}, []
        self.host = f"127.0.0.1:{self.server_port}"
        self.url = f"http://{self.host}"
        self._start()

    def _start(self):
        Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    @contextmanager
    def down(self):
        """The port stays bound, so that no other program can take it."""
        self.__exit__()
        self.socket = type(self.socket)()
        self.server_bind()
        yield
        self.server_activate()
        self._start()


def refusing(status, **headers):
    return lambda request: request.reply("Sorry", status, **headers)


def cut(body, length=True):
    """Without its last bytes. `length` is whether the header tells how many should have come."""
    return lambda request: request.reply(body[:-4], Content_Length=len(body) if length else None)


def dripping(request):
    """A byte at a time, so that no single wait is long."""
    request.wfile.write(b"HTTP/1.0 200 OK\r\nX-Slow: ")
    for _ in range(600):
        request.wfile.write(b"z")
        time.sleep(0.05)

"""A loopback proxy that shows what a store was sent, and can make a call fail."""

import http.client
import socket
import threading
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote

from .network import LOOPBACK
from .raw import Reply


@dataclass
class Call:
    method: str
    target: str
    headers: Message
    body: bytes
    reply: Reply | None = None

    @property
    def path(self):
        return unquote(self.target.partition("?")[0])

    @property
    def query(self):
        return dict(parse_qsl(self.target.partition("?")[2], keep_blank_values=True))

    @property
    def writes(self):
        return self.method not in ("GET", "HEAD", "OPTIONS")

    def __repr__(self):
        return f"<{self.method} {self.target} -> {self.reply and self.reply.status}>"


class Recorder:
    """Stands in front of `store`, a `Ceph` or a `Gateway`, and keeps its Host and target as sent.

    `before(call)` runs ahead of each call, and may return a `Reply` to send in the store's place.
    `after(call)` runs once the store has answered, and may replace `call.reply`.
    """

    def __init__(self, store):
        self.calls = []
        self.before = self.after = _nothing
        self._server = _Server((LOOPBACK, 0), _Handler)
        self._server.recorder = self
        self.store = store
        self.identity = store.identity
        self.port = self._server.server_port
        self.url = f"http://{LOOPBACK}:{self.port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    @property
    def writes(self):
        return [call for call in self.calls if call.writes]

    def reset(self):
        """Forgets the calls, hooks and planned failures."""
        self.calls.clear()
        self.before = self.after = _nothing

    def fail(self, nth=1, *, status=500, code="InternalError", when=None, applied=False):
        """Fails the `nth` call from now, counting those for which `when(call)` holds.

        With `applied` the store carries the call out, and only its reply is replaced.
        """
        counter = iter(range(1, 1 << 60))

        def failure(call):
            if (when is None or when(call)) and next(counter) == nth:
                call.reply = self.error(status, code)
                return call.reply
            return None

        setattr(self, "after" if applied else "before", failure)

    @staticmethod
    def error(status, code):
        body = f"<Error><Code>{code}</Code><Message>injected</Message></Error>"
        return Recorder.reply(status, body.encode(), {"Content-Type": "application/xml"})

    @staticmethod
    def reply(status, body=b"", headers=None):
        message = Message()
        for name, value in (headers or {}).items():
            message[name] = value
        return Reply(status, message, body)

    def close(self):
        self._server.shutdown()
        self._server.server_close()


class _Server(ThreadingHTTPServer):
    request_queue_size = 128


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        try:
            super().handle()
        except ConnectionError:
            pass  # The gateway drops the connection to abandon a call.

    def relay(self):
        recorder = self.server.recorder
        length = int(self.headers.get("Content-Length", 0))
        # `self.path` has its leading slashes merged.
        target = self.requestline.split(" ")[1]
        call = Call(self.command, target, self.headers, self.rfile.read(length))
        recorder.calls.append(call)
        if len(call.body) < length:
            self.forward(call).close()
            self.close_connection = True
            return
        call.reply = recorder.before(call)
        if call.reply is None:
            with (
                self.forward(call) as connection,
                http.client.HTTPResponse(connection, method=call.method) as response,
            ):
                response.begin()
                call.reply = Reply(response.status, response.headers, response.read())
            recorder.after(call)
        self.answer(call.reply)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = do_OPTIONS = relay

    def forward(self, call):
        connection = socket.create_connection((LOOPBACK, self.server.recorder.store.port), 60)
        lines = [f"{call.method} {call.target} HTTP/1.1"]
        lines += [f"{name}: {value}" for name, value in call.headers.items()]
        try:
            connection.sendall("\r\n".join([*lines, "", ""]).encode("latin-1") + call.body)
        except ConnectionError:
            pass  # A refusal may come before the body is read.
        return connection

    def answer(self, reply):
        self.send_response_only(reply.status)
        for name, value in reply.headers.items():
            if name.lower() not in ("connection", "content-length", "transfer-encoding"):
                self.send_header(name, value)
        if self.command == "HEAD":
            self.send_header("Content-Length", reply.headers.get("Content-Length", "0"))
        elif reply.status not in (204, 304):
            self.send_header("Content-Length", str(len(reply.body)))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(reply.body)


def _nothing(call):
    return None

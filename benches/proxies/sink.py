"""The origin for uploads. It reads all of a body before it answers, which nginx's `return` does
not, and keeps none of it."""

import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SCRATCH = memoryview(bytearray(1 << 20))


class Sink(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_PUT(self) -> None:
        left = int(self.headers["Content-Length"])
        while left:
            length = self.rfile.readinto(SCRATCH[:left])
            if not length:
                return
            left -= length
        self.send_response_only(200)
        self.send_header("ETag", '"7f614da9329cd3aebf59b91aadc30bf0"')
        self.send_header("Content-Length", "0")
        self.end_headers()


class Server(ThreadingHTTPServer):
    request_queue_size = 4096


if __name__ == "__main__":
    Server(("127.0.0.1", int(sys.argv[1])), Sink).serve_forever()

"""Debian's redis-server on loopback, with nothing kept on disk."""

import socket
import subprocess
import time

from .network import LOOPBACK, free_port, is_listening


class Redis:
    """Pass `extra=redis.config` to `launch.gateway`. A new server grants no lock for 6 seconds."""

    def __init__(self, *options):
        self.port = free_port(1)
        self.url = f"redis://{LOOPBACK}:{self.port}"
        self.config = f'[coordination]\nredis = "{self.url}"'
        self._options = list(options)
        self.process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.kill()

    def start(self):
        command = ["redis-server", "--bind", LOOPBACK, "--port", str(self.port), "--save", ""]
        self.process = subprocess.Popen(command + self._options, stdout=subprocess.DEVNULL)
        while not is_listening(self.port):
            assert self.process.poll() is None, "redis-server ended"
            time.sleep(0.01)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def command(self, *words):
        encoded = [str(word).encode() for word in words]
        request = b"".join(b"$%d\r\n%s\r\n" % (len(word), word) for word in encoded)
        with socket.create_connection((LOOPBACK, self.port), 30) as connection:
            connection.sendall(b"*%d\r\n%s" % (len(encoded), request))
            return _reply(connection.makefile("rb"))

    def longest_queue(self, bucket):
        """The most calls that hold or wait for any one lock of a bucket."""
        return max(map(len, self._queues(bucket)), default=0)

    def has_waiter(self, bucket):
        """Whether a call is kept from a lock of a bucket. Calls that share one are not."""
        return any(
            len(modes) > 1 and ("exclusive" in modes or len(set(modes)) > 1)
            for modes in self._queues(bucket)
        )

    def _queues(self, bucket):
        """For each lock, the mode of each call that holds it or waits for it."""
        locks = self.command("KEYS", f"aclbridge:v1:lock:{bucket}/*")
        return [[entry.split()[1] for entry in self.command("HVALS", lock)] for lock in locks]


def _reply(stream):
    line = stream.readline().decode()
    kind, text = line[0], line[1:-2]
    assert kind != "-", text
    if kind == ":":
        return int(text)
    if kind == "*":
        return [_reply(stream) for _ in range(int(text))]
    if kind == "$":
        return None if text == "-1" else stream.read(int(text) + 2)[:-2].decode()
    return text

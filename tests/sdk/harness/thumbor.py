"""Real thumbor on loopback, with the settings in deploy/thumbor."""

import os
import subprocess

from .gateway import ROOT
from .network import LOOPBACK, free_port, is_listening
from .waiting import wait_until

KEY = "thumbor-test-key"
# thumbor resolves the names of stores itself.
START = (
    "import socket; resolve = socket.getaddrinfo; "
    f"socket.getaddrinfo = lambda host, *rest, **more: resolve('{LOOPBACK}', *rest, **more); "
    "from thumbor.server import main; main()"
)


class Thumbor:
    """Pass `extra=images(thumbor)` to `launch.gateway`. It can stand behind a `Recorder`."""

    identity = None

    def __init__(self, directory, **settings):
        self.port = free_port(1)
        self.url = f"http://{LOOPBACK}:{self.port}"
        self._config = directory / "thumbor.conf"
        lines = [f"{name} = {value!r}\n" for name, value in settings.items()]
        self._config.write_text((ROOT / "deploy/thumbor/thumbor.conf").read_text() + "".join(lines))

    def __enter__(self):
        command = [ROOT / "target/venv-thumbor/bin/python", "-c", START, "-l", "critical"]
        command += ["-i", LOOPBACK, "-p", str(self.port), "-c", self._config]
        self.process = subprocess.Popen(command, env=os.environ | {"THUMBOR_KEY": KEY})
        wait_until(lambda: self.process.poll() is not None or is_listening(self.port))
        assert self.process.poll() is None, "thumbor ended"
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()


def images(thumbor, key=KEY, more=""):
    return f'[images]\nthumbor = "{thumbor.url}"\nkey = "{key}"\n{more}\n'

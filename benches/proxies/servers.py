"""The origin and the proxies, each with its whole configuration."""

import itertools
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass, field
from http.client import HTTPConnection
from pathlib import Path

from .calls import COS_DOMAIN, REGION, S3_DOMAIN, STS_DOMAIN, Account
from .loads import MIB, OBJECT_SIZES, Traffic
from .process import Process, free_port, serve


@dataclass(frozen=True)
class Origin:
    folder: Path
    plain: int
    tls: int
    uploads: int
    _asked: Iterator[int] = field(default_factory=lambda: itertools.count(1))

    @property
    def authority(self) -> Path:
        return self.folder / "authority.crt"

    @property
    def identity(self) -> Path:
        """The certificate for localhost, followed by its key."""
        return self.folder / "localhost.pem"

    def requests(self) -> int:
        """How many requests nginx has had, other than those that asked this."""
        with closing(HTTPConnection("127.0.0.1", self.plain)) as connection:
            connection.request("GET", "/status")
            total = int(connection.getresponse().read().splitlines()[2].split()[2])
        return total - next(self._asked)


@dataclass(frozen=True)
class Placement:
    """Where a proxy runs, and what it is to carry."""

    origin: Origin
    traffic: Traffic
    #: One core, or a list as taskset takes it.
    core: int | str
    port: int
    upstream: int
    is_bulk: bool

    def file(self, suffix: str, text: str = "") -> Path:
        path = self.origin.folder / f"{self.port}.{suffix}"
        path.write_text(text)
        return path


Proxy = Callable[[Placement], AbstractContextManager[Process]]


@contextmanager
def start_origin(folder: Path, core: int) -> Iterator[Origin]:
    origin = Origin(folder, free_port(), free_port(), free_port())
    _issue_certificates(origin)
    for size in OBJECT_SIZES:
        with (folder / f"{size}.object").open("wb") as file:
            file.write(os.urandom(min(size, 64 * MIB)))
            file.truncate(size)
    config = folder / "origin.conf"
    config.write_text(
        _nginx_config(
            origin,
            f"""
            sendfile on;
            tcp_nopush on;
            open_file_cache max=16;
            server {{
                listen 127.0.0.1:{origin.plain} backlog=4096;
                listen 127.0.0.1:{origin.tls} ssl backlog=4096;
                add_header x-amz-request-id tx00000a1b2c3d4e5f60718-0065f1a2b3-1a2b-default;
                location = /status {{ stub_status; }}
                location /photos/ {{ return 200; }}
                location ~ ^/(\\d+)/ {{ alias {folder}/$1.object; }}
            }}""",
        )
    )
    sink = [sys.executable, str(Path(__file__).with_name("sink.py")), str(origin.uploads)]
    with (
        serve(["nginx", "-p", folder, "-c", config], core, origin.plain, folder / "origin.log"),
        serve(sink, core, origin.uploads, folder / "sink.log"),
    ):
        yield origin


def aclbridge(binary: Path) -> Proxy:
    """Every setting is the default, but that it waits for a crowded origin as the peers do."""

    def start(placement: Placement) -> AbstractContextManager[Process]:
        origin, traffic = placement.origin, placement.traffic
        tls = traffic.tls
        tables = [
            f"""
            {"tls_listen" if tls else "listen"} = "127.0.0.1:{placement.port}"
            admin_listen = "127.0.0.1:0"
            workers = {traffic.workers}
            limits.connect_timeout = "60s"
            [clouds.cos]
            dialect = "cos"
            domains = ["{COS_DOMAIN}"]
            {f'sts_domains = ["{STS_DOMAIN}"]' if traffic.sessions else ""}
            [clouds.s3]
            dialect = "s3"
            domains = ["{S3_DOMAIN}"]
            [clouds.store]
            dialect = "s3"
            region = "{REGION}"
            endpoint = "{"https" if tls else "http"}://localhost:{placement.upstream}"
            """
        ]
        if tls:
            tables.append(f'ca_file = "{origin.authority}"')
            pair = f'chain = "{origin.identity}"\nkey = "{origin.identity}"'
            tables.append(f"[[certificates]]\n{pair}")
        if traffic.sessions:
            tables.append(f'[temporary_keys]\nsecret = "{os.urandom(32).hex()}"')
        for account in map(Account, range(traffic.accounts)):
            tables.append(f"[accounts.account{account.number}]")
            for cloud in ["cos", "store"] if account.number else ["cos", "s3", "store"]:
                name = account.id if cloud == "cos" else account.canonical_id(cloud)
                tables.append(
                    f'{cloud} = {{ id = "{name}", access_key = "{account.access_key(cloud)}", '
                    f'secret_key = "{account.secret_key(cloud)}" }}'
                )
        tables.append('[[routes]]\nfrom = "s3"\nto = "store"')
        for route in range(traffic.routes):
            names = f'bucket = "team{route}-*-1250000000"\nrename = "team{route}-*"'
            tables.append(f'[[routes]]\nfrom = "cos"\nto = "store"\n{names}')
        config = placement.file("toml", "\n".join(tables))
        return serve(
            [binary, "serve", "--config", config],
            placement.core,
            placement.port,
            placement.file("log"),
        )

    return start


def nginx(placement: Placement) -> AbstractContextManager[Process]:
    tls = placement.traffic.tls
    # Its default buffers triple the cost of a large body, and large ones slow a small request.
    buffer = "256k" if placement.is_bulk else "8k"
    http = f"""
        upstream origin {{
            server 127.0.0.1:{placement.upstream};
            keepalive 1024;
            keepalive_requests 1000000000;
        }}
        server {{
            listen 127.0.0.1:{placement.port} {"ssl" if tls else ""} backlog=4096;
            location / {{
                proxy_pass {"https" if tls else "http"}://origin;
                proxy_http_version 1.1;
                proxy_set_header Connection "";
                proxy_buffering off;
                proxy_request_buffering off;
                proxy_buffer_size {buffer};
                proxy_buffers 4 {buffer};
                client_body_buffer_size {buffer};
                client_max_body_size 0;
                proxy_ssl_protocols TLSv1.3;
                proxy_ssl_verify on;
                proxy_ssl_name localhost;
                proxy_ssl_trusted_certificate {placement.origin.authority};
            }}
        }}"""
    config = placement.file("conf", _nginx_config(placement.origin, http))
    command: list[str | Path] = ["nginx", "-p", placement.origin.folder, "-c", config]
    return serve(command, placement.core, placement.port, placement.file("log"))


def haproxy(placement: Placement) -> AbstractContextManager[Process]:
    origin, tls = placement.origin, placement.traffic.tls
    verify = f"ssl verify required verifyhost localhost ca-file {origin.authority}"
    config = f"""
        global
            nbthread 1
            maxconn 2048
        defaults
            mode http
            http-reuse always
            timeout connect 60s
            timeout client 60s
            timeout server 60s
        listen proxy
            bind 127.0.0.1:{placement.port} {f"ssl crt {origin.identity}" if tls else ""}
            server origin 127.0.0.1:{placement.upstream} {verify if tls else ""}\n"""
    command: list[str | Path] = ["haproxy", "-db", "-f", placement.file("cfg", config)]
    return serve(command, placement.core, placement.port, placement.file("log"))


def bare_hyper(placement: Placement) -> AbstractContextManager[Process]:
    command = [os.environ["BARE_HYPER_BIN"], str(placement.port), str(placement.upstream)]
    return serve(command, placement.core, placement.port, placement.file("log"))


PEERS: dict[str, Proxy] = {"nginx": nginx, "HAProxy": haproxy}
#: It has no TLS.
BARE = "bare hyper"


def _nginx_config(origin: Origin, http: str) -> str:
    """One process, which is then all that there is to measure and to stop."""
    kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    return f"""
        daemon off;
        master_process off;
        pid {origin.folder}/nginx.pid;
        worker_rlimit_nofile 8192;
        events {{ worker_connections 4096; }}
        http {{
            access_log off;
            keepalive_requests 1000000000;
            {" ".join(f"{kind}_temp_path {origin.folder}/{kind};" for kind in kinds)}
            ssl_protocols TLSv1.3;
            ssl_certificate {origin.identity};
            ssl_certificate_key {origin.identity};
            {http}
        }}"""


def _issue_certificates(origin: Origin) -> None:
    new = "openssl req -x509 -noenc -days 2 -newkey ec -pkeyopt ec_paramgen_curve:P-256"
    for arguments in [
        f"-subj /CN=authority -keyout authority.key -out {origin.authority.name}",
        f"-subj /CN=localhost -keyout localhost.key -out localhost.crt -CA {origin.authority.name} "
        "-CAkey authority.key -addext subjectAltName=DNS:localhost,IP:127.0.0.1 "
        "-addext basicConstraints=CA:FALSE",
    ]:
        command = f"{new} {arguments}".split()
        subprocess.run(command, cwd=origin.folder, check=True, capture_output=True)
    parts = [(origin.folder / f"localhost.{kind}").read_text() for kind in ("crt", "key")]
    origin.identity.write_text("".join(parts))

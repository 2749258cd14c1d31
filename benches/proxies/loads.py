"""What is measured."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from .calls import Call, canned_acl, download, from_cos, from_s3, upload, xml_acl

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
OBJECT_SIZES = [4 * KIB, MIB, 4 * MIB, 64 * MIB, 5 * GIB]


@dataclass(frozen=True)
class Traffic:
    #: Signs the calls, which are sent in rotation.
    sign: Callable[[], list[Call]]
    connections: int = 64
    tls: bool = False
    accounts: int = 3
    routes: int = 1
    workers: int = 1
    #: Whether each request takes a new connection, with a full handshake.
    reconnects: bool = False
    #: How many temporary keys take turns to sign the one call, which `sign` leaves unsigned.
    sessions: int = 0


@dataclass(frozen=True)
class Load:
    """Every proxy carries the same traffic."""

    title: str
    traffic: Traffic


def _cos(call: Call) -> Callable[[], list[Call]]:
    return lambda: [from_cos(call)]


def _cos_on_many_keys(call: Call) -> Callable[[], list[Call]]:
    """Changes to one object would wait for each other's lock."""
    return lambda: [from_cos(replace(call, path=f"{call.path}.{key}")) for key in range(1000)]


def _s3(call: Call) -> Callable[[], list[Call]]:
    return lambda: [from_s3(call)]


def _spread(accounts: int, routes: int) -> Traffic:
    """Every account and route is in use, so that none stays in the processor's cache."""

    def sign() -> list[Call]:
        # A stride that is prime to both counts visits them all, out of order.
        numbers = range(0, 7919 * 10_000, 7919)
        return [from_cos(_SMALL, number % accounts, number % routes) for number in numbers]

    return Traffic(sign, accounts=accounts, routes=routes)


_SMALL, _LARGE = download(4 * KIB), download(64 * MIB)
_CRC64 = "x-cos-hash-crc64ecma"

COMPARISONS = {
    "get": Load("GET 4 KiB", Traffic(_cos(_SMALL))),
    "get-v4": Load("GET 4 KiB, SigV4 caller", Traffic(_s3(_SMALL))),
    "acl-canned": Load("PUT ?acl, canned", Traffic(_cos_on_many_keys(canned_acl()))),
    "acl-xml": Load("PUT ?acl, XML with 3 grants", Traffic(_cos_on_many_keys(xml_acl(3)))),
    "download": Load("GET 64 MiB", Traffic(_cos(_LARGE), 4)),
    "upload": Load("PUT 64 MiB", Traffic(_s3(upload(64 * MIB)), 4)),
    "upload-crc": Load("PUT 64 MiB, with CRC-64", Traffic(_cos(upload(64 * MIB, _CRC64)), 4)),
    "get-tls": Load("GET 4 KiB, TLS", Traffic(_cos(_SMALL), tls=True)),
    "download-tls": Load("GET 64 MiB, TLS", Traffic(_cos(_LARGE), 4, tls=True)),
    "handshake": Load("A new TLS connection", Traffic(_cos(_SMALL), 4, tls=True, reconnects=True)),
}

BUSY = {
    "1,000 connections, GET 4 KiB": Traffic(_cos(_SMALL), 1000),
    "1,000 connections, GET 4 MiB": Traffic(_cos(download(4 * MIB)), 1000),
    "1,000 connections, PUT 4 MiB": Traffic(_cos(upload(4 * MIB, _CRC64)), 1000),
    "1,000 connections, GET 1 MiB, TLS": Traffic(_cos(download(MIB)), 1000, tls=True),
}

BODIES = {
    "GET": [Traffic(_cos(download(size)), 1) for size in (64 * MIB, 5 * GIB)],
    "PUT": [Traffic(_cos(upload(size, _CRC64)), 1) for size in (64 * MIB, 5 * GIB)],
}

GROWTH = {
    "1 account, 1 route": _spread(1, 1),
    "10,000 accounts, 1,000 routes": _spread(10_000, 1000),
}

TOKENS = {
    "Permanent key": Traffic(_cos(_SMALL)),
    "1 token": Traffic(lambda: [_SMALL], sessions=1),
    "1,000 tokens": Traffic(lambda: [_SMALL], sessions=1000),
}

GRANTS = {
    f"{count} grants": Traffic(_cos_on_many_keys(xml_acl(count)), accounts=100)
    for count in (10, 55, 100)
}

#: What `benches/optimize` tunes a build for.
TRAINING = [*(load.traffic for load in COMPARISONS.values()), *TOKENS.values(), *GRANTS.values()]

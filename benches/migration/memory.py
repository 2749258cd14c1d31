"""Peak memory against nginx playing a store. Every object is public on the target and shared with
one account on the source, so each one is wider, is written, and is in the journal. For `copy` the
target is empty."""

import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .command import migrate

STEPS = ["copy", "plan", "verify", "apply", "undo"]
PAGE = 1000
ETAG = '"8d777f385d3dfec8815d20f7496026dc"'


def measure(directory: Path, port: int, sizes: list[int], steps: list[str]) -> None:
    print(f"\n{'step':8}{'objects':>10}{'peak MiB':>10}{'objects/s':>11}")
    with origin(directory, port):
        for size in sizes:
            write_listing(directory, size)
            for step in (step for step in STEPS if step in steps):
                if step == "undo":
                    (directory / "applied").touch()
                if step == "copy":
                    (directory / "empty-target").write_text("<ListBucketResult/>")
                counted = {"copy": "copied", "verify": "wider"}.get(step, "changed")
                result = migrate(directory, port, step, {"objects": size, counted: size})
                (directory / "empty-target").unlink(missing_ok=True)
                rate = size / result.seconds
                print(f"{step:8}{size:10,}{result.peak_mib:10.1f}{rate:11,.0f}", flush=True)
            for name in ("applied", "source.journal"):
                (directory / name).unlink(missing_ok=True)


def write_listing(directory: Path, size: int) -> None:
    """A file for each page, named after the marker that asks for it."""
    marker = ""
    for start in range(0, size, PAGE):
        numbers = range(start, min(start + PAGE, size))
        keys = [f"photos-2024-original-{number:012}.jpg" for number in numbers]
        entries = "".join(
            f"<Contents><Key>{key}</Key><LastModified>2024-01-01T00:00:00.000Z</LastModified>"
            f"<ETag>{ETAG}</ETag><Size>4</Size><StorageClass>STANDARD</StorageClass>"
            "<Owner><ID>main</ID><DisplayName>Main</DisplayName></Owner></Contents>"
            for key in keys
        )
        truncated = f"<IsTruncated>{str(numbers.stop < size).lower()}</IsTruncated>"
        page = f"<ListBucketResult>{truncated}{entries}</ListBucketResult>"
        (directory / f"page-{marker}").write_text(page)
        marker = keys[-1]


def acl(reader: str | None) -> str:
    grants = [("<ID>main</ID>", "FULL_CONTROL")] + ([(reader, "READ")] if reader else [])
    listed = "".join(
        f"<Grant><Grantee>{grantee}</Grantee><Permission>{permission}</Permission></Grant>"
        for grantee, permission in grants
    )
    return (
        "'<AccessControlPolicy><Owner><ID>main</ID></Owner>"
        f"<AccessControlList>{listed}</AccessControlList></AccessControlPolicy>'"
    )


@contextmanager
def origin(directory: Path, port: int, log: str = "off") -> Iterator[None]:
    """`log` is the file that gets a line for each call."""
    shared = acl("<ID>alt</ID>")
    public = acl("<URI>http://acs.amazonaws.com/groups/global/AllUsers</URI>")
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    (directory / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid nginx.pid; events {{}}
        http {{
            access_log {log}; keepalive_requests 100000000; sendfile on;
            {"".join(f"{kind}_temp_path temporary;" for kind in kinds)}
            server {{
                listen 127.0.0.1:{port}; root {directory};
                location ~ ^/(?<bucket>source|target)$ {{
                    if ($args = acl) {{ return 200 {acl(None)}; }}
                    if ($args !~ max-keys) {{ return 200 '<Unset/>'; }}
                    try_files /empty-$bucket /page-$arg_marker =404;
                }}
                if ($args = tagging) {{ return 200 '<Tagging><TagSet/></Tagging>'; }}
                location ~ /.aclbridge/ {{
                    if ($request_method = PUT) {{ return 200; }}
                    return 404 '<Error><Code>NoSuchKey</Code></Error>';
                }}
                location /source/ {{
                    add_header ETag '{ETAG}';
                    if ($args = '') {{ return 200 data; }}
                    return 200 {shared};
                }}
                location /target/ {{
                    add_header ETag '{ETAG}';
                    if ($request_method ~ PUT|DELETE) {{ return 200; }}
                    if (-f $document_root/empty-target) {{ return 404; }}
                    if ($request_method = HEAD) {{ return 200 data; }}
                    if (-f $document_root/applied) {{ return 200 {shared}; }}
                    return 200 {public};
                }}
            }}
        }}
    """)
    nginx = subprocess.Popen(["nginx", "-p", directory, "-c", "nginx.conf", "-e", "stderr"])
    try:
        while not is_listening(port):
            if nginx.poll() is not None:
                raise SystemExit("nginx did not start")
            time.sleep(0.05)
        yield
    finally:
        nginx.kill()
        nginx.wait()


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0

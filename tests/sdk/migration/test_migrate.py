"""`aclbridge migrate` between two Cephs: what each command does, and what it says."""

import json
import os
import pty
import re
import subprocess
from contextlib import suppress
from html.parser import HTMLParser

import pytest

from harness import EVERYONE, OWNER_ONLY, Recorder
from harness.migration import rclone_environment

pytest_plugins = ["harness.migration"]

PUBLIC = {"ACL": "public-read"}
ALL_USERS = 'uri="http://acs.amazonaws.com/groups/global/AllUsers"'
HOSTILE_KEYS = [
    "<script>alert(1)</script>",
    '"><img src=x onerror=alert(1)>',
    "clear\x1b[2J",
    "line\nbreak",
    "gpj.\u202eexe",
    " spaces + 100% & more ",
    "a//b/../c",
    "照片/猫.jpg",
]


def readable_by(*users):
    return {"GrantFullControl": 'id="main"', "GrantRead": ",".join(f'id="{it}"' for it in users)}


def unmap(account):
    return lambda config: config["accounts"].pop(account)


def test_apply_carries_grants_to_the_same_parties_and_undo_takes_them_back(migration):
    m = migration()
    m.old.main.put_bucket_acl(Bucket=m.bucket, **readable_by("alt"))
    m.new.main.put_bucket_acl(Bucket=m.bucket, **PUBLIC)
    m.put("public", PUBLIC)
    m.put("shared", readable_by("third"), readable_by("third"))
    m.put("leaked", new=PUBLIC)
    m.put("right", PUBLIC, PUBLIC)
    before = m.access()

    plan = m.report("plan")
    assert plan.counts("exact", "changed", "unchanged", "public") == (5, 4, 1, 2)
    assert plan.keys_on("removed") == ["leaked", "shared"]
    assert m.target_calls.writes == []
    assert m.report("apply").counts("exact", "changed", "unchanged") == (5, 4, 1)
    assert m.access() == {
        "": {"main", "third"},
        "public": EVERYONE,
        "shared": {"main", "alt"},
        "leaked": OWNER_ONLY,
        "right": EVERYONE,
    }
    assert m.report("verify").counts("same", "wider", "different") == (5, 0, 0)

    m.target_calls.reset()
    assert m.report("apply").counts("changed", "unchanged") == (0, 5)
    assert m.target_calls.writes == []

    assert m.report("undo").counts("changed") == (4,)
    assert m.access() == before
    assert m.report("undo").counts("changed", "unchanged") == (0, 4)
    assert m.source_calls.writes == []


def test_a_plan_needs_no_target_and_its_config_lines_cure_what_it_refuses(migration):
    m = migration(edit=unmap("alt"), bucket_names="*-1250000000", rename="not-made-*")
    m.put("shared", readable_by("third"))
    m.put("public", PUBLIC)

    plan = m.report("plan", status=1)
    assert plan.counts("exact", "refused", "missing") == (2, 1, 2)
    assert plan["to_bucket"].startswith("not-made-")
    assert (plan.keys_on("refused"), plan.keys_on("public")) == (["shared"], ["public"])
    assert m.report("plan", "--on-loss", "narrow").keys_on("lost") == ["shared"]
    assert "has no bucket" in m.report("apply", status=1)["stopped"]

    config, lines = m.gateway.config_path.read_text(), "\n".join(plan["config_lines"])
    m.gateway.config_path.write_text(config + lines)
    assert "id" in m.run("plan", status=2).stderr
    m.gateway.config_path.write_text(config + lines.replace('""', '"alt"'))
    assert m.report("plan").counts("exact", "refused") == (3, 0)
    assert m.target_calls.writes == []


def test_a_refused_acl_gains_nothing_and_still_loses_what_the_source_does_not_give(migration):
    m = migration(edit=unmap("alt"))
    m.put("closed", readable_by("alt", "third"))
    m.put("leaked", readable_by("alt", "third"), PUBLIC)

    assert m.report("apply", status=1).keys_on("refused") == ["closed", "leaked"]
    assert (m.readers("closed"), m.readers("leaked")) == (OWNER_ONLY, {"main", "third"})

    assert m.report("apply", "--on-loss", "narrow").counts("narrowed", "changed") == (2, 1)
    assert m.readers("closed") == {"main", "third"}
    verified = m.report("verify", status=1)
    assert (verified["wider"], verified.keys_on("narrower")) == ([], ["closed", "leaked"])


def test_verify_compares_access_and_lists_every_wider_grant_first(migration):
    m = migration()
    m.put("a narrower", PUBLIC)
    m.put(
        "b the same",
        {"GrantFullControl": 'id="main"', "GrantRead": f'{ALL_USERS},id="alt"'},
        PUBLIC,
    )
    m.old.main.put_object(Bucket=m.bucket, Key="c missing")
    m.new.main.put_object(Bucket=m.bucket, Key="d new", **PUBLIC)
    wider = [f"z wider {number}" for number in range(8)]
    for key in wider:
        m.put(key, new=readable_by("alt"))

    lines = m.run("verify", status=1).stdout.splitlines()
    assert sorted(lines[:8]) == [
        f'WIDER "{key}": account "alt" may read the object' for key in wider
    ]
    report = m.report("verify", status=1)
    assert sorted(entry["key"] for entry in report["wider"]) == wider
    assert report.counts("wider", "different", "same", "missing", "left_alone") == (8, 1, 2, 1, 1)
    for prefix, status in [("a", 1), ("b", 0), ("c", 1), ("d", 0), ("z", 1)]:
        m.run("verify", "--prefix", prefix, status=status)
    assert m.target_calls.writes == []


def test_an_owner_keeps_control_of_its_object_and_no_other_owner_gains_any(migration):
    m = migration()
    for ceph in (m.old, m.new):
        ceph.main.put_bucket_acl(Bucket=m.bucket, ACL="public-read-write")
    handed_over = {"Bucket": m.bucket, "ACL": "bucket-owner-full-control"}
    m.old.third.put_object(Key="theirs", **handed_over)
    m.new.main.put_object(Bucket=m.bucket, Key="theirs")
    m.old.main.put_object(Bucket=m.bucket, Key="ours")
    m.new.third.put_object(Bucket=m.bucket, Key="ours", GrantFullControl='id="main"')
    m.old.main.put_object_acl(Bucket=m.bucket, Key="ours", **readable_by("third"))

    report = m.report("apply", status=1)
    assert m.readers("theirs") == m.new.acl_writers(m.bucket, "theirs") == {"main", "alt"}
    assert m.readers("ours") == {"main", "alt"}
    assert report["wider"] == [
        {"key": "ours", "text": 'account "third" owns the object, and did not on the source'}
    ]
    assert m.report("verify", status=1).keys_on("wider") == ["ours"]


def test_a_mistyped_id_is_given_nothing(migration):
    m = migration(edit=lambda config: config["accounts"]["main"]["new"].update(id="mian"))
    m.put("key", PUBLIC)
    assert "correct the id" in m.report("apply", status=1)["stopped"]
    assert m.target_calls.writes == []


def test_only_a_copy_gets_the_acl(migration):
    m = migration()
    m.new.main.put_object(Bucket=m.bucket, Key="stale", Body=b"older")
    m.old.main.put_object(Bucket=m.bucket, Key="stale", Body=b"newest", **PUBLIC)
    for key in ("longer", "same size"):
        m.put(key, PUBLIC)
    m.new.main.put_object(Bucket=m.bucket, Key="longer", Body=b"a secret")
    m.new.main.put_object(Bucket=m.bucket, Key="same size", Body=b"pass")
    m.put(".aclbridge/parts/v1/staged", PUBLIC)

    report = m.report("apply", status=1)
    assert m.target_calls.writes == []
    assert report.keys_on("left-alone") == ["longer"]
    assert report.keys_on("not-a-copy") == ["same size", "stale"]
    assert m.report("verify", status=1).keys_on("not-a-copy") == ["same size", "stale"]

    m.run("apply", "--size-only", "--prefix", "same")
    assert m.readers("same size") == EVERYONE


def test_a_copy_that_rclone_made_in_parts_is_known_despite_its_etag(migration):
    m = migration()
    for key, metadata in [("plain", {}), ("from rclone", {"mtime": "1500000000.25"})]:
        m.old.main.put_object(Bucket=m.bucket, Key=key, Body=b"data", Metadata=metadata, **PUBLIC)
    command = ["rclone", "copy", f"old:{m.bucket}", f"new:{m.bucket}", "--s3-upload-cutoff", "0"]
    subprocess.run(command, env=rclone_environment(old=m.old, new=m.new), check=True)
    assert "-" in m.new.main.head_object(Bucket=m.bucket, Key="plain")["ETag"]

    m.run("apply")
    assert m.readers("plain") == m.readers("from rclone") == EVERYONE


def test_only_the_current_version_is_changed_and_the_report_says_so(migration):
    m = migration()
    for ceph in (m.old, m.new):
        ceph.main.put_bucket_versioning(
            Bucket=m.bucket, VersioningConfiguration={"Status": "Enabled"}
        )
    first = m.new.main.put_object(Bucket=m.bucket, Key="key", Body=b"first")["VersionId"]
    m.put("key", PUBLIC)

    assert m.report("apply").says("note", "only the current ones")
    assert m.readers("key") == EVERYONE
    assert m.new.readers(m.bucket, "key", VersionId=first) == OWNER_ONLY


def test_undo_leaves_what_has_changed_since(migration):
    m = migration()
    for key in ("rewritten", "changed", "deleted", "untouched"):
        m.put(key, new=PUBLIC)
    m.run("apply")
    m.new.main.put_object(Bucket=m.bucket, Key="rewritten", Body=b"a secret")
    m.new.main.put_object_acl(Bucket=m.bucket, Key="changed", **readable_by("alt"))
    m.new.main.delete_object(Bucket=m.bucket, Key="deleted")

    assert m.report("undo", status=1).keys_on("changed-since") == ["changed"]
    readers = [m.readers(key) for key in ("rewritten", "changed", "untouched")]
    assert readers == [OWNER_ONLY, {"main", "alt"}, EVERYONE]


def test_shards_at_once_share_the_keys_and_read_every_page(migration):
    m = migration()
    m.old.main.put_bucket_acl(Bucket=m.bucket, **PUBLIC)
    keys = [*HOSTILE_KEYS, *(f"key {number}" for number in range(12))]
    for key in keys:
        m.put(key, PUBLIC)
    m.source_calls.after, m.target_calls.after = pages_of(3), pages_of(7)

    shards = [m.start("apply", "--json", "--shard", f"{index}/3") for index in range(3)]
    visited = [json.loads(shard.communicate()[0])["counts"]["objects"] for shard in shards]
    assert [shard.returncode for shard in shards] == [0, 0, 0]
    assert sum(visited) == len(keys) and min(visited) > 0
    assert m.access() == dict.fromkeys(["", *keys], EVERYONE)

    m.run("undo", "--journal", *m.directory.glob("*-of-3.journal"))
    assert m.access() == dict.fromkeys(["", *keys], OWNER_ONLY)


def test_a_store_that_lists_only_in_the_second_form_is_paged_too(migration):
    m = migration(source="jd")
    for number in range(5):
        m.put(str(number))
    m.source_calls.after = pages_of(2)
    assert m.report("verify").counts("objects", "same") == (5, 6)
    assert sum("list-type" in call.query for call in m.source_calls.calls) == 3


def test_an_object_that_cannot_be_looked_up_is_known_by_its_listing(migration):
    m = migration()
    m.put("key", PUBLIC)
    m.target_calls.before = lambda call: Recorder.reply(400) if call.method == "HEAD" else None
    m.run("apply")
    assert m.readers("key") == EVERYONE


def pages_of(size):
    def shorten(call):
        entries = re.findall(rb"<Contents>.*?</Contents>", call.reply.body, re.DOTALL)
        if len(entries) > size:
            page = b"<IsTruncated>true</IsTruncated>" + b"".join(entries[:size])
            call.reply.body = b"<ListBucketResult>" + page + b"</ListBucketResult>"

    return shorten


def test_a_prefix_opens_neither_other_keys_nor_the_bucket(migration):
    m = migration()
    m.old.main.put_bucket_acl(Bucket=m.bucket, **PUBLIC)
    for key in ("in/a", "out"):
        m.put(key, PUBLIC)
    m.run("apply", "--prefix", "in/")
    assert m.access() == {"": OWNER_ONLY, "in/a": EVERYONE, "out": OWNER_ONLY}


def test_keys_stay_text_on_the_terminal_in_json_and_on_the_page(migration):
    m = migration()
    for key in HOSTILE_KEYS:
        m.put(key, new=PUBLIC)

    shown = m.run("verify", "--report", "report.html", status=1).stdout
    document = m.run("verify", "--json", status=1).stdout
    markup = (m.directory / "report.html").read_text()
    for output in (shown, document, markup):
        assert not re.search("[\x1b\u202e]|line\nbreak", output)
    assert {entry["key"] for entry in json.loads(document)["wider"]} == set(HOSTILE_KEYS)

    page = Page()
    page.feed(markup)
    assert not page.tags & {"script", "img", "link", "a"}
    assert not page.attributes - {"class", "lang", "charset", "http-equiv", "content", "name"}
    assert {'"<script>alert(1)</script>"', '"照片/猫.jpg"'} <= page.texts


class Page(HTMLParser):
    def __init__(self):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), set(), set()

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, text):
        self.texts.add(text)


def test_a_terminal_gets_a_bar_with_the_rate(migration):
    m = migration()
    for number in range(6):
        m.put(str(number))
    ours, theirs = pty.openpty()
    process = m.start("plan", "--rate", "3", stderr=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    drawn = b""
    with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
        while chunk := terminal.read(4096):
            drawn += chunk
    assert "6 objects" in process.communicate()[0]
    assert re.search(r"\d of 6 objects, \d+/s", drawn.decode())


@pytest.mark.parametrize(
    ("replaced", "by", "complaint"),
    [
        ("old", "olde", 'no cloud "olde"'),
        ("old", "s3", "add `endpoint`"),
        ("old", "new", "the same bucket"),
        ("main", "nobody", "no account `nobody`"),
        ("0/1", "1/1", "count from 0"),
        ("kept.journal", "aclbridge.toml", "not a journal"),
        ("kept.journal", "no/such/folder", "No such file"),
        ("report.html", "kept.journal", "would overwrite"),
        ("report.html", "no/such/folder", "No such file"),
    ],
)
def test_wrong_usage_ends_with_status_2_before_any_call(migration, replaced, by, complaint):
    m = migration()
    command = m.command(
        "apply", "--shard", "0/1", "--journal", "kept.journal", "--report", "report.html"
    )
    command[command.index(replaced)] = by
    done = subprocess.run(command, cwd=m.directory, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert complaint in done.stderr
    assert m.source_calls.calls == m.target_calls.calls == []


def test_the_journal_of_another_bucket_is_refused(migration):
    first, second = migration(), migration()
    first.run("apply")
    for step in ("apply", "undo"):
        assert "another job" in second.run(step, "--journal", first.journal, status=2).stderr
    assert second.target_calls.calls == []

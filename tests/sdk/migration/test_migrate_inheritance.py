"""`aclbridge migrate` where objects inherit from their bucket. A gateway in front of a Ceph plays
each store that is not S3, and the two Cephs say who can really read."""

import dataclasses
import json
import time

import pytest

from harness import CLOUDS, DIALECTS, EVERYONE, OWNER_ONLY, Recorder, Request, route

pytest_plugins = ["harness.migration"]

TARGETS = ("acl", "acl-and-policy", "policy", "cos", "obs", "ks3", "jd", "oss")
# The targets that can hold all of each source's public bucket, by the vendors' rules.
EXACT = {
    "cos": {"acl-and-policy", "policy", "cos", "obs"},
    "obs": {"acl-and-policy", "policy", "cos", "obs"},
    "oss": {"acl-and-policy", "policy", "oss"},
    "jd": {"acl-and-policy", "policy", "jd", "oss"},
    "s3": {"acl", "acl-and-policy", "policy", "obs", "ks3"},
    "ks3": {"acl", "acl-and-policy", "policy", "obs", "ks3"},
}


@pytest.fixture
def public_bucket(migration):
    """Makes a migration of a public bucket that holds an object of each kind, already copied."""

    def make(source, target, **options):
        by_policy = {"enforce_with": target} if target in TARGETS[:3] else {"target": target}
        m = migration(source=None if source == "s3" else source, **by_policy, **options)
        m.set_acl("", "public-read-delivered" if source == "obs" else "public-read")
        acls = {"default": None, "secret": "private", "shown": "public-read"}
        for key, acl in acls.items() if source != "jd" else [("default", None)]:
            m.upload(key)
            if acl:
                m.set_acl(key, acl)
            m.copy(key)
        return m

    return make


def watch(m, key="secret"):
    """Collects who can read an object after each write to the target."""
    seen = set()
    m.target_calls.after = lambda call: call.writes and seen.update(m.readers(key))
    return seen


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("source", DIALECTS)
def test_no_pair_widens_and_verify_agrees_with_the_stores(public_bucket, source, target):
    m = public_bucket(source, target)
    wanted, before = m.old_access(), m.access()
    seen = watch(m) if "secret" in wanted else set()

    is_exact = target in EXACT[source]
    m.run("plan", status=0 if is_exact else 1)
    m.run("apply", "--on-loss", "narrow", "--concurrency", "1", status=0 if is_exact else None)
    found = m.access()
    assert all(found[key] <= wanted[key] for key in wanted)
    assert (found == wanted) == is_exact
    assert m.report("verify", status=0 if is_exact else 1)["wider"] == []

    m.run("undo", "--concurrency", "1")
    assert m.access() == before
    assert seen <= OWNER_ONLY


def test_inherited_access_that_a_target_cannot_hold_counts_for_each_object(public_bucket):
    m = public_bucket("cos", "acl")
    plan = m.report("plan", status=1)
    assert plan.counts("exact", "refused", "public") == (2, 2, 3)
    (group,) = plan.on("refused")
    assert (group["bucket"], group["examples"]) == (True, ["default"])
    assert "acl-and-policy" in group["cure"]


def test_inheritance_is_carried_even_while_the_bucket_offers_nothing(public_bucket):
    m = public_bucket("cos", "acl-and-policy")
    m.set_acl("", "private")
    assert m.report("verify", status=1).keys_on("inheritance") == ["default"]
    m.run("apply")
    assert m.readers("default") == OWNER_ONLY

    m.set_acl("", "public-read")
    assert m.report("apply").counts("changed") == (1,)
    assert m.access() == m.old_access()


def test_a_public_target_is_closed_before_any_object_joins_it_and_undo_reverses_that(public_bucket):
    m = public_bucket("cos", "acl-and-policy")
    m.run("apply", "--journal", "earlier.journal")
    m.set_acl("", "private")
    m.set_acl("secret", "default")
    before, seen = m.access(), watch(m)

    m.run("apply", "--concurrency", "1")
    assert m.access() == m.old_access()
    m.target_calls.fail(status=403, code="AccessDenied", when=lambda call: call.writes)
    assert m.report("undo", status=1).keys_on("withheld") == ["secret"]
    m.run("undo", "--concurrency", "1")
    assert m.access() == before
    assert seen == OWNER_ONLY


def test_undo_does_not_open_a_bucket_over_objects_written_since(public_bucket):
    m = public_bucket("oss", "oss")
    m.run("apply", "--journal", "earlier.journal")
    m.set_acl("", "private")
    m.run("apply")
    time.sleep(1)  # A listing may round its times down to the second.
    m.copy("written since")

    assert m.report("undo", status=1).keys_on("withheld") == ["written since"]
    assert m.readers("written since") == OWNER_ONLY
    m.new.main.delete_object(Bucket=m.bucket, Key="written since")
    m.run("undo")
    assert m.readers("default") == EVERYONE


@pytest.mark.parametrize("obstacle", ["source", "target", "missing", "stranger", "version"])
def test_the_bucket_stays_closed_while_an_object_is_in_the_way(public_bucket, obstacle):
    m = public_bucket("oss", "oss")
    if obstacle in ("source", "target"):
        getattr(m, f"{obstacle}_calls").fail(
            status=403,
            code="AccessDenied",
            when=lambda call: call.path == "/secret" and call.writes == (obstacle == "target"),
        )
    elif obstacle == "missing":
        m.new.main.delete_object(Bucket=m.bucket, Key="secret")
    elif obstacle == "stranger":
        m.old.main.delete_object(Bucket=m.bucket, Key="secret")
    else:
        m.new.main.put_bucket_versioning(
            Bucket=m.bucket, VersioningConfiguration={"Status": "Enabled"}
        )
        m.copy("secret")
        m.copy("secret")

    assert m.report("apply", status=1).keys_on("withheld") == ["secret"]
    assert (m.readers("default"), m.readers("shown")) == (OWNER_ONLY, EVERYONE)


def test_what_the_application_uploaded_is_not_in_the_way_but_a_leftover_copy_is(public_bucket):
    m = public_bucket("oss", "oss", fallback="old")
    cloud = dataclasses.replace(m.source.cloud, name="old")
    upload = Request(cloud, m.gateway.port, "PUT", m.bucket, "new", body=b"data")
    assert upload.sign(m.source.identity("main")).send().status == 200
    m.copy("leftover")
    assert m.report("apply", status=1).keys_on("withheld") == ["leftover"]

    m.new.main.delete_object(Bucket=m.bucket, Key="leftover")
    m.run("apply")
    assert m.readers("new") == EVERYONE


def test_undo_of_a_prefix_leaves_the_bucket_open_and_exposes_nothing(public_bucket):
    m = public_bucket("oss", "oss")
    m.run("apply")
    assert m.report("undo", "--prefix", "s", status=1).keys_on("refused") == ["secret"]
    assert (m.readers("default"), m.readers("secret")) == (EVERYONE, OWNER_ONLY)


def test_an_open_upload_is_in_the_way_where_opting_out_takes_a_second_call(public_bucket):
    m = public_bucket("obs", "obs")
    m.new.main.create_multipart_upload(Bucket=m.bucket, Key="unfinished")
    assert m.report("apply", status=1).keys_on("withheld") == ["unfinished"]
    assert m.readers("default") == OWNER_ONLY


def test_a_route_from_a_third_cloud_gives_the_settings_and_both_policies_their_form(
    migration, launch, second_ceph
):
    def edit(config):
        config["clouds"]["old"]["enforce_with"] = "acl-and-policy"
        config["clouds"]["s3"]["dialect"] = "jd"
        config["routes"] = [route("s3", "new", fallback="old", on_loss="narrow")]

    m = migration(enforce_with="acl-and-policy", edit=edit)
    jd = launch.gateway(second_ceph, enforce_with="acl-and-policy").jd()
    jd.put_bucket_acl(Bucket=m.bucket, ACL="public-read")
    m.put("key")

    report = m.report("apply")
    assert (report["on_loss"], *report.counts("changed")) == ("narrow", 1)
    assert m.access() == m.old_access() == {"": OWNER_ONLY, "key": EVERYONE}
    assert m.new.main.get_object_tagging(Bucket=m.bucket, Key="key")["TagSet"] == []


def test_a_failed_object_that_does_not_inherit_is_not_in_the_way(public_bucket):
    m = public_bucket("oss", "acl-and-policy")
    m.source_calls.fail(status=403, code="AccessDenied", when=lambda call: call.path == "/secret")
    assert m.report("apply", status=1).keys_on("failed") == ["secret"]
    assert (m.readers("default"), m.readers("secret")) == (EVERYONE, OWNER_ONLY)


def test_a_target_without_object_acls_is_not_opened_over_a_private_object(public_bucket):
    m = public_bucket("oss", "jd")
    for step in ("plan", "apply"):
        assert m.report(step, "--on-loss", "narrow", status=1).keys_on("withheld") == ["secret"]
    assert m.readers("secret") == OWNER_ONLY


@pytest.mark.parametrize("target", ["cos", "acl-and-policy", "policy"])
def test_shards_and_prefixes_leave_the_offers_to_a_whole_run(public_bucket, target):
    m = public_bucket("cos", target)
    before, seen = m.access(), watch(m)
    assert m.report("apply", "--prefix", "d").on("deferred")
    shards = [m.start("apply", "--json", "--shard", f"{index}/3") for index in range(3)]
    assert all(json.loads(shard.communicate()[0])["ok"] for shard in shards)
    assert m.readers("default") == OWNER_ONLY

    m.run("apply")
    assert m.access() == m.old_access()
    shard_journals = sorted(m.directory.glob("*-of-3.journal"))
    # On its own, a shard's journal would have the secret inherit from a bucket that is now public.
    m.run("undo", "--journal", *shard_journals, status=None)
    m.run("undo", "--journal", m.journal, *shard_journals)
    assert m.access() == before
    assert seen == OWNER_ONLY


@pytest.mark.parametrize("mode", ["acl-and-policy", "policy"])
def test_a_source_may_keep_its_grants_in_a_policy(migration, launch, second_ceph, mode):
    m = migration(
        target="cos", edit=lambda config: config["clouds"]["old"].update(enforce_with=mode)
    )
    cos = launch.gateway(second_ceph, enforce_with=mode).cos()
    cos.put_bucket_acl(Bucket=m.bucket, ACL="public-read")
    partner = f'id="{CLOUDS["cos"].identity("alt").id}"'
    for key, acl in [
        ("default", {}),
        ("secret", {"ACL": "private"}),
        ("shared", {"GrantRead": partner}),
    ]:
        cos.put_object(m.bucket, b"data", key, ContentType="binary/octet-stream", **acl)
        m.copy(key)

    m.run("apply")
    assert m.access() == m.old_access()
    assert [m.readers(key) for key in ("default", "secret")] == [EVERYONE, OWNER_ONLY]
    m.run("verify")


def test_a_source_whose_policy_tags_cannot_be_read_is_not_taken_to_inherit(
    migration, launch, second_ceph
):
    mode = {"enforce_with": "acl-and-policy"}
    m = migration(**mode, edit=lambda config: config["clouds"]["old"].update(mode))
    launch.gateway(second_ceph, **mode).cos().put_bucket_acl(Bucket=m.bucket, ACL="public-read")
    m.put("secret")
    denied = Recorder.error(403, "AccessDenied")
    m.source_calls.before = lambda call: denied if "tagging" in call.query else None
    assert m.report("apply", status=1).keys_on("failed") == ["secret"]
    assert m.readers("secret") == OWNER_ONLY


def test_a_synthetic_id_from_the_source_is_not_taken_for_one_of_the_target(
    migration, launch, second_ceph
):
    behind = launch.store("cos", second_ceph, edit=lambda config: config["accounts"].pop("alt"))
    m = migration(source=behind)
    m.put("key", {"GrantFullControl": 'id="main"', "GrantRead": 'id="alt"'})
    assert m.report("apply", "--on-loss", "narrow").keys_on("lost") == ["key"]
    assert m.readers("key") == OWNER_ONLY


class Directories:
    """Keeps the ACLs of directory keys in a recorder, as the gateway behind it refuses them."""

    def __init__(self, recorder, acls):
        self.acls, self.order = acls, []
        self.owner = recorder.identity("main").id
        recorder.before = self.answer

    def answer(self, call):
        key = call.path[1:]
        if call.writes:
            self.order.append((key, call.headers.get("x-cos-acl")))
        if key not in self.acls or "acl" not in call.query:
            return None
        if call.writes:
            self.acls[key] = call.headers["x-cos-acl"]
            return Recorder.reply(200)
        everyone = "<Grantee><URI>http://cam.qcloud.com/groups/global/AllUsers</URI></Grantee>"
        grant = f"<Grant>{everyone}<Permission>READ</Permission></Grant>"
        body = (
            f"<AccessControlPolicy><Owner><ID>{self.owner}</ID></Owner><AccessControlList>"
            f"{grant if self.acls[key] == 'public-read' else ''}"
            "</AccessControlList></AccessControlPolicy>"
        )
        return Recorder.reply(200, body.encode(), {"x-cos-acl": self.acls[key]})


@pytest.mark.parametrize("scope", [[], ["--prefix", "closed/inner/k"]])
def test_the_keys_under_a_closed_directory_do_not_inherit_from_the_bucket(public_bucket, scope):
    m = public_bucket("cos", "acl-and-policy")
    m.run("apply")
    for key in ("closed/", "closed/inner/", "closed/inner/key", "closed0"):
        m.upload(key, body=b"")
    for key in ("closed/inner/key", "closed0"):
        m.copy(key, body=b"")
    Directories(m.source_calls, {"closed/": "private"})

    m.run("apply", *scope, status=None)
    assert m.readers("closed/inner/key") == OWNER_ONLY
    assert m.readers("closed0") == (OWNER_ONLY if scope else EVERYONE)
    m.run("verify", "--prefix", "closed/inner/k")


def test_a_closed_directory_that_the_target_cannot_hold_keeps_the_bucket_closed(public_bucket):
    m = public_bucket("cos", "acl-and-policy")
    m.upload("closed/", body=b"")
    Directories(m.source_calls, {"closed/": "private"})
    assert m.report("apply", status=1).keys_on("withheld") == ["closed/"]


def test_directories_are_closed_before_their_keys_and_opened_after(migration):
    m = migration(source="cos", target="cos")
    m.set_acl("", "public-read")
    for key in ("a/", "a/secret", "z/", "z/key"):
        m.upload(key, body=b"")
        m.copy(key, body=b"")
    m.set_acl("a/secret", "private")
    Directories(m.source_calls, {"a/": "public-read", "z/": "private"})
    target = Directories(m.target_calls, {"a/": "default", "z/": "default"})

    m.run("apply", "--concurrency", "1")
    closing = [("a/", "private"), ("z/", "private"), ("a/secret", "private")]
    assert target.order == [*closing, ("a/", "public-read"), ("", None)]
    m.run("verify")

    target.order.clear()
    m.run("undo", "--concurrency", "1")
    opening = [(key, "default") for key in ("a/secret", "a/", "z/")]
    assert target.order == [("", None), ("a/", "private"), *opening]

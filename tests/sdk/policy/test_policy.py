"""Grants that a bucket policy enforces, judged by who can really read on Ceph."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from obs import (
    ACL,
    CompleteMultipartUploadRequest,
    CompletePart,
    Grant,
    Grantee,
    Owner,
    PutObjectHeader,
)
from oss2.models import PartInfo

from harness import CLOUDS, EVERYONE, OWNER_ONLY, checked, refusal

MODES = ["acl-and-policy", "policy"]
WAYS = ["upload", "copy", "multipart"]
WITH_ALT = OWNER_ONLY | {"alt"}


class Cos:
    def __init__(self, gateway, bucket):
        self.client, self.bucket, self.gateway = gateway.cos(), bucket, gateway

    def open_bucket(self, public):
        self.client.put_bucket_acl(self.bucket, ACL="public-read" if public else "private")

    def bucket_is_public(self):
        return self.client.get_bucket_acl(self.bucket)["CannedACL"] == "public-read"

    def write(self, way, key, private, source="source"):
        acl = {"ACL": "private"} if private else {}
        if way == "upload":
            self.client.put_object(self.bucket, b"data", key, **acl)
        elif way == "copy":
            origin = {"Bucket": self.bucket, "Key": source, "Endpoint": self.gateway.host("cos")}
            self.client.copy_object(self.bucket, key, origin, **acl)
        else:
            upload = self.client.create_multipart_upload(self.bucket, key, **acl)["UploadId"]
            etag = self.client.upload_part(self.bucket, key, b"data", 1, upload)["ETag"]
            parts = {"Part": [{"PartNumber": 1, "ETag": etag}]}
            self.client.complete_multipart_upload(self.bucket, key, upload, parts)

    def set_private(self, key, private):
        self.client.put_object_acl(self.bucket, key, ACL="private" if private else "default")

    def inherits(self, key):
        return self.client.get_object_acl(self.bucket, key)["CannedACL"] == "default"


class Obs:
    def __init__(self, gateway, bucket):
        self.client, self.bucket = gateway.obs(), bucket

    def open_bucket(self, public):
        canned = "public-read-delivered" if public else "private"
        checked(self.client.setBucketAcl, self.bucket, aclControl=canned)

    def bucket_is_public(self):
        grants = checked(self.client.getBucketAcl, self.bucket).body.grants
        return any(grant.grantee.group == "Everyone" and grant.delivered for grant in grants)

    def write(self, way, key, private, source="source"):
        acl, client, bucket = "private" if private else None, self.client, self.bucket
        if way == "upload":
            checked(client.putContent, bucket, key, "data", headers=PutObjectHeader(acl=acl))
        elif way == "copy":
            checked(client.copyObject, bucket, source, bucket, key, headers={"acl": acl})
        else:
            upload = checked(client.initiateMultipartUpload, bucket, key, acl=acl).body.uploadId
            etag = checked(client.uploadPart, bucket, key, 1, upload, content="data").body.etag
            parts = CompleteMultipartUploadRequest([CompletePart(1, etag)])
            checked(client.completeMultipartUpload, bucket, key, upload, parts)

    def set_private(self, key, private):
        owner = CLOUDS["obs"].identity("main").id
        grants = [Grant(Grantee(grantee_id=owner), "FULL_CONTROL")]
        acl = ACL(Owner(owner_id=owner), grants, delivered=not private)
        checked(self.client.setObjectAcl, self.bucket, key, acl)

    def inherits(self, key):
        return checked(self.client.getObjectAcl, self.bucket, key).body.delivered


class Oss:
    def __init__(self, gateway, bucket):
        self.client, self.bucket = gateway.oss(bucket), bucket

    def open_bucket(self, public):
        self.client.put_bucket_acl("public-read" if public else "private")

    def bucket_is_public(self):
        return self.client.get_bucket_acl().acl == "public-read"

    def write(self, way, key, private, source="source"):
        headers = {"x-oss-object-acl": "private"} if private else {}
        if way == "upload":
            self.client.put_object(key, b"data", headers=headers)
        elif way == "copy":
            self.client.copy_object(self.bucket, source, key, headers=headers)
        else:
            # As the SDK's own resumable upload does, this gives the ACL at completion.
            upload = self.client.init_multipart_upload(key).upload_id
            etag = self.client.upload_part(key, upload, 1, b"data").etag
            self.client.complete_multipart_upload(key, upload, [PartInfo(1, etag)], headers=headers)

    def set_private(self, key, private):
        self.client.put_object_acl(key, "private" if private else "default")

    def inherits(self, key):
        return self.client.get_object_acl(key).acl == "default"


def statements(ceph, bucket):
    return json.loads(ceph.main.get_bucket_policy(Bucket=bucket)["Policy"])["Statement"]


def has_policy(ceph, bucket):
    try:
        return bool(statements(ceph, bucket))
    except ceph.main.exceptions.from_code("NoSuchBucketPolicy"):
        return False


def cos_id(account):
    return f'id="{CLOUDS["cos"].identity(account).id}"'


@pytest.fixture(scope="module", params=MODES)
def enforcing(request, module_launch):
    recorder = module_launch.recorder()
    gateway = module_launch.gateway(recorder, enforce_with=request.param)
    gateway.recorder, gateway.mode = recorder, request.param
    return gateway


@pytest.fixture
def gw(enforcing):
    enforcing.recorder.reset()
    yield enforcing
    if enforcing.mode == "policy":
        for call in enforcing.recorder.calls:
            assert "acl" not in call.query, call
            assert not [name for name in call.headers if name.lower().startswith(ACL_HEADERS)], call


ACL_HEADERS = ("x-amz-acl", "x-amz-grant-")


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("vendor", [Cos, Obs, Oss])
def test_inheritance_behaves_as_at_home(gw, ceph, bucket, vendor, way):
    app = vendor(gw, bucket)

    def public_keys():
        readers = {key: ceph.readers(bucket, key) for key in ceph.keys(bucket)}
        assert all(who in (EVERYONE, OWNER_ONLY) for who in readers.values()), readers
        return {key for key, who in readers.items() if who == EVERYONE}

    app.write("upload", "source", private=False)
    app.write("upload", "hidden", private=True)
    app.write(way, "before", private=False, source="hidden")
    app.write(way, "secret", private=True)
    assert public_keys() == set()
    assert not app.bucket_is_public()

    app.open_bucket(True)
    app.write(way, "after", private=False)
    app.write(way, "later-secret", private=True)
    assert public_keys() == {"source", "before", "after"}
    assert app.bucket_is_public()
    assert ceph.listers(bucket) == (OWNER_ONLY if vendor is Oss else EVERYONE)
    assert (app.inherits("before"), app.inherits("secret")) == (True, False)

    app.set_private("before", True)
    app.set_private("secret", False)
    app.write(way, "after", private=True)
    assert public_keys() == {"source", "secret"}
    assert (app.inherits("before"), app.inherits("secret")) == (False, True)

    app.open_bucket(False)
    assert public_keys() == set()
    assert not app.bucket_is_public()
    assert not has_policy(ceph, bucket)
    assert len(ceph.keys(bucket)) == 6, "nothing staged is left"


def test_every_object_of_a_jd_bucket_inherits_without_a_mark(gw, ceph, bucket):
    jd = gw.jd()
    ceph.main.put_object(Bucket=bucket, Key="old", Body=b"x")
    jd.put_object(Bucket=bucket, Key="upload", Body=b"x")
    jd.copy_object(Bucket=bucket, Key="copy", CopySource=f"{bucket}/upload")
    upload = {"Bucket": bucket, "Key": "multipart"}
    upload["UploadId"] = jd.create_multipart_upload(**upload)["UploadId"]
    parts = [{"PartNumber": 1, "ETag": jd.upload_part(**upload, PartNumber=1, Body=b"x")["ETag"]}]
    jd.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})
    alt = CLOUDS["jd"].identity("alt").id

    for acl, readers, shown in [
        ({"ACL": "public-read"}, EVERYONE, "http://acs.amazonaws.com/groups/global/AllUsers"),
        ({"GrantRead": f'id="{alt}"'}, WITH_ALT, alt),
        ({"ACL": "private"}, OWNER_ONLY, None),
    ]:
        jd.put_bucket_acl(Bucket=bucket, **acl)
        for key in ["old", "upload", "copy", "multipart"]:
            assert ceph.readers(bucket, key) == readers
            assert ceph.main.get_object_tagging(Bucket=bucket, Key=key)["TagSet"] == []
        assert ceph.listers(bucket) == OWNER_ONLY
        grants = jd.get_bucket_acl(Bucket=bucket)["Grants"][1:]
        names = [(g["Grantee"].get("URI") or g["Grantee"]["ID"], g["Permission"]) for g in grants]
        assert names == ([(shown, "READ")] if shown else [])


@pytest.mark.parametrize("way", WAYS)
def test_a_named_reader_of_the_bucket_reads_its_inheriting_objects(gw, ceph, bucket, way):
    app = Cos(gw, bucket)
    app.write("upload", "source", private=False)
    app.write(way, "open", private=False)
    app.write(way, "secret", private=True)
    app.client.put_bucket_acl(bucket, GrantRead=cos_id("alt"), GrantWrite=cos_id("third"))

    assert ceph.readers(bucket, "open") == ceph.listers(bucket) == WITH_ALT
    assert ceph.readers(bucket, "secret") == OWNER_ONLY
    assert ceph.writers(bucket) == {"main", "third"}

    gw.cos("third").put_object(bucket, b"x", "dropped")
    assert ceph.readers(bucket, "dropped") >= WITH_ALT
    assert "anonymous" not in ceph.readers(bucket, "dropped")


def test_a_bucket_can_be_created_public(gw, ceph, new_name):
    name = new_name()
    gw.cos().create_bucket(name, ACL="public-read")
    gw.cos().put_object(name, b"x", "key")
    assert ceph.readers(name, "key") == ceph.listers(name) == EVERYONE


def test_creating_a_bucket_again_leaves_its_acl_alone(gw, ceph, bucket):
    gw.cos().put_object(bucket, b"x", "key")
    gw.send("cos", "PUT", bucket, headers={"x-cos-acl": "public-read"})
    assert ceph.readers(bucket, "key") == OWNER_ONLY


def test_object_grants_are_enforced_read_back_and_not_left_to_the_next_object(gw, ceph, bucket):
    s3, alt = gw.s3(), CLOUDS["s3"].identity("alt").id
    s3.put_object(Bucket=bucket, Key="key", Body=b"x", ACL="public-read")
    assert ceph.readers(bucket, "key") == EVERYONE

    gw.cos().put_object_acl(bucket, "key", GrantRead=cos_id("alt"))
    assert ceph.readers(bucket, "key") == WITH_ALT
    acl = s3.get_object_acl(Bucket=bucket, Key="key")
    grants = sorted((g["Permission"], g["Grantee"]["ID"]) for g in acl["Grants"])
    assert grants == [("FULL_CONTROL", acl["Owner"]["ID"]), ("READ", alt)]
    policy = {"Owner": acl["Owner"], "Grants": acl["Grants"]}
    s3.put_object_acl(Bucket=bucket, Key="key", AccessControlPolicy=policy)
    assert ceph.readers(bucket, "key") == WITH_ALT

    s3.copy_object(Bucket=bucket, Key="copy", CopySource=f"{bucket}/key")
    assert ceph.readers(bucket, "copy") == OWNER_ONLY
    s3.put_object(Bucket=bucket, Key="key", Body=b"overwritten")
    assert ceph.readers(bucket, "key") == OWNER_ONLY

    s3.put_object_acl(Bucket=bucket, Key="key", ACL="public-read")
    s3.delete_object(Bucket=bucket, Key="key")
    ceph.main.put_object(Bucket=bucket, Key="key", Body=b"made anew, past the gateway")
    assert ceph.readers(bucket, "key") == OWNER_ONLY


def test_each_version_keeps_its_own_acl(gw, ceph, bucket):
    ceph.main.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    oss = gw.oss(bucket)
    oss.put_bucket_acl("public-read")
    first, second = (oss.put_object("key", body).versionid for body in (b"1", b"2"))
    oss.put_object_acl("key", "private", params={"versionId": first})
    oss.copy_object(bucket, "key", "copy", headers={"x-oss-object-acl": "private"})

    assert ceph.readers(bucket, "key", VersionId=first) == OWNER_ONLY
    assert ceph.readers(bucket, "key", VersionId=second) == EVERYONE
    assert ceph.readers(bucket, "copy") == OWNER_ONLY
    listing = ceph.main.list_object_versions(Bucket=bucket)
    assert {entry["Key"] for entry in listing["Versions"]} == {"key", "copy"}
    assert "DeleteMarkers" not in listing


def test_callers_never_see_set_or_remove_the_mark(gw, ceph, bucket):
    s3, app, where = gw.s3(), Cos(gw, bucket), {"Bucket": bucket, "Key": "open"}
    app.open_bucket(True)
    app.client.put_object(bucket, b"x", "open", Tagging="colour=red")
    app.write("upload", "secret", private=True)
    assert s3.get_object_tagging(**where)["TagSet"] == [{"Key": "colour", "Value": "red"}]

    s3.put_object_tagging(**where, Tagging={"TagSet": [{"Key": "a", "Value": "b & c"}]})
    assert s3.get_object_tagging(**where)["TagSet"] == [{"Key": "a", "Value": "b & c"}]
    s3.copy_object(Bucket=bucket, Key="copy", CopySource=f"{bucket}/open")
    assert s3.get_object_tagging(Bucket=bucket, Key="copy")["TagSet"][0]["Value"] == "b & c"
    s3.delete_object_tagging(**where)
    assert s3.get_object_tagging(**where)["TagSet"] == []
    assert ceph.readers(bucket, "open") == EVERYONE

    forged = ceph.main.get_object_tagging(**where)["TagSet"]
    header = f"{forged[0]['Key']}={forged[0]['Value']}"
    secret = {"Bucket": bucket, "Key": "secret"}
    for attempt in [
        lambda: s3.put_object_tagging(**secret, Tagging={"TagSet": forged}),
        lambda: s3.put_object(**secret, Body=b"x", Tagging=header),
        lambda: s3.put_object(**secret, Body=b"x", Tagging=header.replace("a", "%61")),
        lambda: s3.create_multipart_upload(**secret, Tagging=header),
        lambda: s3.copy_object(
            **secret, CopySource=f"{bucket}/open", Tagging=header, TaggingDirective="REPLACE"
        ),
    ]:
        assert refusal(attempt).status == 400
    assert ceph.readers(bucket, "secret") == ceph.readers(bucket, "copy") == OWNER_ONLY


def test_the_operators_statements_are_kept(gw, ceph, bucket):
    theirs = {
        "Sid": "Audit",
        "Effect": "Allow",
        "Principal": {"AWS": ["arn:aws:iam:::user/third"]},
        "Action": "s3:GetObject",
        "Resource": f"arn:aws:s3:::{bucket}/*",
    }
    document = {"Version": "2012-10-17", "Id": "theirs", "Statement": [theirs]}
    ceph.main.put_bucket_policy(Bucket=bucket, Policy=json.dumps(document))
    app = Cos(gw, bucket)
    app.write("upload", "key", private=False)

    app.open_bucket(True)
    assert statements(ceph, bucket)[0] == theirs
    assert all(ours["Sid"].startswith("AclbridgeV1") for ours in statements(ceph, bucket)[1:])
    app.open_bucket(False)
    assert json.loads(ceph.main.get_bucket_policy(Bucket=bucket)["Policy"]) == document
    assert ceph.readers(bucket, "key") == {"main", "third"}


def test_an_account_can_name_its_principal(launch, ceph, bucket):
    def rename(config):
        config["accounts"]["alt"]["ceph"] |= {"id": "c0ffee", "principal": "arn:aws:iam:::user/alt"}

    cos = launch.gateway(enforce_with="policy", edit=rename).cos()
    cos.put_object(bucket, b"x", "key", GrantRead=cos_id("alt"))
    assert ceph.readers(bucket, "key") == WITH_ALT
    grants = cos.get_object_acl(bucket, "key")["AccessControlList"]["Grant"]
    assert CLOUDS["cos"].identity("alt").id in grants[1]["Grantee"]["ID"]


def test_objects_that_share_an_acl_share_its_statement(launch, ceph, bucket):
    cos = launch.gateway(enforce_with="policy").cos()
    acls = [{"ACL": "public-read"}, {"GrantRead": cos_id("alt")}, {"GrantRead": cos_id("third")}]
    with ThreadPoolExecutor(12) as pool:
        list(pool.map(lambda n: cos.put_object(bucket, b"x", f"{n}", **acls[n % 3]), range(60)))

    assert len(statements(ceph, bucket)) == 3
    expected = [EVERYONE, WITH_ALT, {"main", "third"}]
    assert [ceph.readers(bucket, f"{n}") for n in range(57, 60)] == expected


def test_concurrent_changes_lose_nothing(launch, ceph, bucket):
    gateway = launch.gateway(enforce_with="policy")
    cos, s3 = gateway.cos(), gateway.s3()
    cos.put_object(bucket, b"x", "key")
    changes = [
        lambda n=n: cos.put_object(bucket, b"x", f"{n}", GrantRead=f'id="aclbridge:id:user{n}"')
        for n in range(16)
    ]
    tags = {"TagSet": [{"Key": "a", "Value": "b"}]}
    changes[4:4] = [
        lambda: cos.put_bucket_acl(bucket, GrantWrite=cos_id("third")),
        lambda: cos.put_object_acl(bucket, "key", GrantRead=cos_id("alt")),
        lambda: s3.put_object_tagging(Bucket=bucket, Key="key", Tagging=tags),
    ]
    with ThreadPoolExecutor(len(changes)) as pool:
        list(pool.map(lambda change: change(), changes))

    assert all(f'user/user{n}"' in json.dumps(statements(ceph, bucket)) for n in range(16))
    assert ceph.writers(bucket) == {"main", "third"}
    assert ceph.readers(bucket, "key") == WITH_ALT
    assert s3.get_object_tagging(Bucket=bucket, Key="key")["TagSet"] == tags["TagSet"]


def test_a_full_policy_is_refused_and_can_still_be_closed(launch, ceph, bucket):
    gateway = launch.gateway(enforce_with="policy")
    gateway.cos().put_bucket_acl(bucket, ACL="public-read")
    for number in range(200):
        grant = {"x-cos-grant-read": f'id="aclbridge:id:user{number}"'}
        reply = gateway.send("cos", "PUT", bucket, f"{number}", headers=grant)
        if reply.status != 200:
            break

    assert (reply.status, reply.code) == (400, "AclNotTranslatable")
    assert "size limit of 20480" in reply.message
    assert len(ceph.keys(bucket)) == number > 40
    gateway.cos().put_bucket_acl(bucket, ACL="private")
    assert ceph.listers(bucket) == OWNER_ONLY


def test_a_refusal_that_a_policy_would_cure_says_so(gateway, bucket):
    refused = refusal(gateway.cos().put_bucket_acl, bucket, ACL="public-read")
    assert (refused.status, refused.code) == (400, "AclNotTranslatable")
    assert 'enforce_with = "acl-and-policy"' in refused.message


@pytest.mark.parametrize(
    ("mode", "flag", "caller"),
    [
        ("acl", "BlockPublicAcls", "ks3"),
        ("acl-and-policy", "BlockPublicAcls", "cos"),
        ("acl-and-policy", "IgnorePublicAcls", "cos"),
        ("acl-and-policy", "BlockPublicPolicy", "cos"),
        ("policy", "RestrictPublicBuckets", "cos"),
    ],
)
def test_block_public_access_is_named(launch, ceph, bucket, mode, flag, caller):
    ceph.main.put_public_access_block(Bucket=bucket, PublicAccessBlockConfiguration={flag: True})
    gateway = launch.gateway(enforce_with=mode)
    header = {"cos": "x-cos-acl", "ks3": "x-kss-acl"}[caller]
    reply = gateway.send(caller, "PUT", bucket, query={"acl": ""}, headers={header: "public-read"})

    assert (reply.status, reply.code) == (403, "AccessDenied")
    assert flag in reply.message
    assert ceph.listers(bucket) == OWNER_ONLY
    assert not has_policy(ceph, bucket)


@pytest.mark.parametrize("query", [{"acl": ""}, {}])
def test_object_ownership_is_named(launch, recorder, bucket, query):
    """This Ceph cannot turn ACLs off, so Amazon's answer is put in its mouth."""
    gateway = launch.gateway(recorder)
    recorder.fail(status=400, code="AccessControlListNotSupported")
    headers = {"x-cos-acl": "public-read"}
    reply = gateway.send("cos", "PUT", bucket, "key", query=query, headers=headers)

    assert (reply.status, reply.code) == (400, "AccessControlListNotSupported")
    assert "BucketOwnerEnforced" in reply.message
    assert 'enforce_with = "policy"' in reply.message

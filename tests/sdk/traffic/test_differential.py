"""S3 through the gateway behaves as Ceph does directly.

Each script runs twice, on a bucket of its own. Every reply is compared, status and error code
included, once what must differ is masked: bucket names, ids, times and opaque tokens.
"""

import functools
import json
import re
from datetime import UTC, datetime

import pytest
from botocore.exceptions import ClientError

from clients.base import grant_option
from harness import ACCOUNTS, CLOUDS, content_md5

LONG_AGO = datetime(2001, 1, 1, tzinfo=UTC)
PART = bytes(5 << 20)

# Times, ids of requests, and text meant for people.
UNCOMPARED = {"LastModified", "CreationDate", "Initiated", "ResponseMetadata"}
# What AWS sends and Ceph leaves out. The gateway supplies it.
SUPPLIED = {"BucketRegion": "us-east-1", "KeyMarker": ""}
ERROR_HEADERS = ("etag", "x-amz-delete-marker")
HEADERS = (*ERROR_HEADERS, "content-range", "accept-ranges")


def buckets(s3):
    s3.head_bucket()
    s3.get_bucket_location()
    s3.create_bucket()
    s3.alt.create_bucket()
    s3.alt.head_bucket()
    s3.alt.delete_bucket()
    s3.put_object(Key="key")
    s3.delete_bucket()
    s3.delete_object(Key="key")
    s3.delete_bucket()
    s3.head_bucket()
    s3.delete_bucket()
    s3.list_objects()
    s3.get_bucket_acl()
    s3.put_bucket_acl(ACL="private")
    s3.put_object(Key="key")
    s3.get_object(Key="key")


def objects(s3):
    s3.put_object(
        Key="a b+文",
        Body=b"0123456789",
        CacheControl="max-age=5",
        ContentDisposition='attachment; filename="a b"',
        ContentEncoding="identity",
        ContentLanguage="zh",
        ContentType="text/plain; charset=gbk",
        Expires=LONG_AGO,
        Metadata={"colour": "red", "empty": ""},
        StorageClass="STANDARD_IA",
        Tagging="a=b%20c",
    )
    etag = s3.head_object(Key="a b+文")["ETag"]
    for options in (
        {},
        *({"Range": f"bytes={span}"} for span in ("2-4", "-3", "8-", "5-99", "50-60", "x")),
        *({name: tag} for name in ("IfMatch", "IfNoneMatch") for tag in (etag, '"other"', "*")),
        {"IfModifiedSince": LONG_AGO},
        {"IfUnmodifiedSince": LONG_AGO},
        {"ResponseContentType": "a/b", "ResponseContentDisposition": "inline; name=x y"},
        {"VersionId": "missing"},
    ):
        s3.get_object(Key="a b+文", **options)
    for caller in (s3, s3.alt, s3.anonymous):
        for key in ("missing", "a b+文"):
            caller.head_object(Key=key)
            caller.get_object(Key=key)
    s3.anonymous.put_object(Key="key")
    s3.alt.delete_object(Key="a b+文")
    s3.delete_object(Key="missing")
    s3.put_object(Key="key", Body=b"data", ContentMD5=content_md5(b"other"))
    s3.put_object(Key="key", Body=b"data", ContentMD5="nonsense")
    s3.put_object(Key="key", StorageClass="NONSENSE")
    s3.put_object(Key="k" * 1025)
    s3.put_object(Key="folder/")
    s3.delete_objects(Delete={"Objects": [{"Key": "folder/"}, {"Key": "missing"}]})
    s3.delete_objects(Delete={"Objects": [{"Key": "a b+文"}], "Quiet": True})
    s3.list_objects()


def copies(s3):
    """Without conditions: Ceph ignores them, so test_lenient_stores.py expects S3's replies."""
    s3.put_object(Key="a b+", Body=b"data", Metadata={"colour": "red"}, ACL="public-read")
    source = {"Bucket": s3.bucket, "Key": "a b+"}
    for options in (
        {},
        {"MetadataDirective": "REPLACE", "Metadata": {"shape": "round"}},
        {"MetadataDirective": "NONSENSE"},
    ):
        s3.copy_object(Key="copy", CopySource=source, **options)
        s3.head_object(Key="copy")
    s3.get_object_acl(Key="copy")
    s3.copy_object(Key="a b+", CopySource=source)
    s3.copy_object(Key="copy", CopySource=source | {"Key": "missing"})
    s3.copy_object(Key="copy", CopySource=source | {"Bucket": "missing-1250000000"})
    s3.alt.copy_object(Key="copy", CopySource=source)


def listings(s3):
    for key in ("a", "b/1", "b/2", "c d/+%&", "文/件"):
        s3.put_object(Key=key)
    for options in (
        {},
        {"Delimiter": "/"},
        {"Prefix": "c d/"},
        {"MaxKeys": 2, "Delimiter": "/"},
        {"MaxKeys": 0},
        {"EncodingType": "url"},
    ):
        s3.list_objects(**options)
        s3.list_objects_v2(**options)
        s3.list_object_versions(**options)
    s3.list_objects(Marker="b/2")
    s3.list_objects_v2(StartAfter="b/2", FetchOwner=True)
    s3.list_objects_v2(ContinuationToken=s3.list_objects_v2(MaxKeys=4)["NextContinuationToken"])
    s3.alt.list_objects()
    s3.anonymous.list_objects_v2()


def multipart(s3):
    target = {"Key": "a b"}
    started = s3.create_multipart_upload(**target, Metadata={"colour": "red"}, ACL="public-read")
    upload = target | {"UploadId": started["UploadId"]}
    parts = [
        {"PartNumber": n, "ETag": s3.upload_part(**upload, PartNumber=n, Body=body)["ETag"]}
        for n, body in ((1, PART), (2, b"tail"))
    ]
    s3.list_parts(**upload)
    s3.list_parts(**upload, MaxParts=1)
    s3.list_multipart_uploads()
    s3.alt.upload_part(**upload, PartNumber=3)
    s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": []})
    wrong = [parts[0], {"PartNumber": 2, "ETag": parts[0]["ETag"]}]
    s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": wrong})
    s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})
    s3.head_object(**target)
    s3.get_object_acl(**target)
    s3.list_parts(**upload)
    s3.upload_part(**upload, PartNumber=1)
    s3.abort_multipart_upload(**upload)

    upload = {"Key": "small", "UploadId": s3.create_multipart_upload(Key="small")["UploadId"]}
    source = {"CopySource": target | {"Bucket": s3.bucket}, "CopySourceRange": "bytes=0-9"}
    parts = [
        {"PartNumber": n, "ETag": reply["CopyPartResult"]["ETag"]}
        for n in (1, 2)
        if (reply := s3.upload_part_copy(**upload, **source, PartNumber=n))
    ]
    s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})
    s3.abort_multipart_upload(**upload)
    s3.list_multipart_uploads()


def versions(s3):
    s3.get_bucket_versioning()
    s3.put_bucket_versioning(VersioningConfiguration={"Status": "Enabled"})
    s3.get_bucket_versioning()
    old, _ = (s3.put_object(Key="key", Body=body)["VersionId"] for body in (b"1", b"2"))
    s3.put_object_acl(Key="key", VersionId=old, ACL="public-read")
    s3.get_object_acl(Key="key", VersionId=old)
    s3.anonymous.get_object(Key="key", VersionId=old)
    s3.copy_object(Key="copy", CopySource={"Bucket": s3.bucket, "Key": "key", "VersionId": old})
    marker = s3.delete_object(Key="key")["VersionId"]
    s3.get_object(Key="key")
    s3.get_object(Key="key", VersionId=marker)
    s3.list_object_versions()
    s3.delete_objects(Delete={"Objects": [{"Key": "key", "VersionId": marker}]})
    s3.get_object(Key="key")


def acls(s3):
    s3.put_object(Key="key")
    everyone = {"Type": "Group", "URI": "http://acs.amazonaws.com/groups/global/AllUsers"}
    grants = [
        {
            "Grantee": {"Type": "CanonicalUser", "ID": s3.id_of("main")},
            "Permission": "FULL_CONTROL",
        },
        {"Grantee": {"Type": "CanonicalUser", "ID": s3.id_of("alt")}, "Permission": "READ_ACP"},
        {"Grantee": everyone, "Permission": "READ"},
    ]
    for acl in (
        *({"ACL": name} for name in ("public-read", "authenticated-read", "private", "nonsense")),
        {"GrantRead": f'id="{s3.id_of("alt")}"', "GrantFullControl": f"id={s3.id_of('main')}"},
        {"GrantRead": f"id={s3.id_of('alt')}"},
        {"AccessControlPolicy": {"Owner": {"ID": s3.id_of("main")}, "Grants": grants}},
        {"AccessControlPolicy": {"Owner": {"ID": s3.id_of("alt")}, "Grants": grants}},
    ):
        s3.put_bucket_acl(**acl)
        s3.put_object_acl(Key="key", **acl)
        for caller in (s3, s3.alt, s3.anonymous):
            caller.get_bucket_acl()
            caller.get_object_acl(Key="key")
            caller.list_objects()
            caller.get_object(Key="key")
    s3.alt.put_bucket_acl(ACL="public-read-write")
    s3.put_object_acl(Key="missing", ACL="private")
    s3.get_object_acl(Key="missing")


def grant_lists(s3, object_write=True):
    """Lists that mean the same as a shorter one, and grantees that need looking up."""
    main, alt, third = ({"Type": "CanonicalUser", "ID": s3.id_of(it)} for it in ACCOUNTS)
    everyone = {"Type": "Group", "URI": "http://acs.amazonaws.com/groups/global/AllUsers"}
    each = ("WRITE_ACP", "READ", "WRITE", "READ_ACP")
    to_alt = [name for name in each if object_write or name != "WRITE"]

    def body(*grants):
        listed = [{"Grantee": grantee, "Permission": name} for grantee, name in grants]
        return {"AccessControlPolicy": {"Owner": {"ID": main["ID"]}, "Grants": listed}}

    def by_email(address):
        return {"Type": "AmazonCustomerByEmail", "EmailAddress": address}

    owner = (main, "FULL_CONTROL")
    in_headers = (
        {"ACL": "public-read-write"},
        {"GrantRead": f"id={alt['ID']}", "GrantFullControl": f"id={main['ID']},id={alt['ID']}"},
        {grant_option(name): f"id={alt['ID']}" for name in to_alt},
        {"GrantRead": f'uri="{everyone["URI"]}"', "GrantFullControl": f"id={main['ID']}"},
        {"GrantRead": f"id={main['ID']}"},
        {"GrantRead": "emailAddress=alt@example.com", "GrantFullControl": f"id={main['ID']}"},
    )
    s3.put_object(Key="key")
    for acl in (
        *in_headers,
        body(owner, *((alt, name) for name in to_alt)),
        body((third, "READ"), (alt, "READ"), (alt, "FULL_CONTROL"), (alt, "READ"), owner, owner),
        body(owner, (everyone, "FULL_CONTROL"), (everyone, "READ")),
        body(*((main, name) for name in each)),
        body((main, "READ")),
        body(),
        body(owner, (by_email("alt@example.com"), "READ")),
        body(owner, (by_email("nobody@example.com"), "READ")),
        body(owner, ({"Type": "CanonicalUser", "ID": "nobody"}, "READ")),
        {"ACL": "private"},
    ):
        s3.put_object_acl(Key="key", **acl)
        s3.get_object_acl(Key="key")
        s3.get_object(Key="key")
        s3.put_bucket_acl(**acl)
        s3.get_bucket_acl()
        s3.put_bucket_acl(ACL="private")
    s3.put_object(Key="source")
    for acl in in_headers:
        acl.pop("GrantWrite", None)
        s3.put_object(Key="uploaded", **acl)
        s3.copy_object(Key="copied", CopySource={"Bucket": s3.bucket, "Key": "source"}, **acl)
        upload = {"Key": "parts"}
        upload["UploadId"] = s3.create_multipart_upload(**upload, **acl)["UploadId"]
        part = {"PartNumber": 1, "ETag": s3.upload_part(**upload, PartNumber=1, Body=b"x")["ETag"]}
        s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": [part]})
        for key in ("uploaded", "copied", "parts"):
            s3.get_object_acl(Key=key)


def settings(s3):
    tagging = {"Tagging": {"TagSet": [{"Key": "a", "Value": "b c"}]}}
    cors = {"CORSRules": [{"AllowedOrigins": ["*"], "AllowedMethods": ["GET"]}]}
    statement = {"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject", "Resource": "*"}
    policy = json.dumps({"Version": "2012-10-17", "Statement": [statement]})
    s3.put_object(Key="key")
    for name, target, value in (
        ("object_tagging", {"Key": "key"}, tagging),
        ("object_tagging", {"Key": "missing"}, tagging),
        ("bucket_tagging", {}, tagging),
        ("bucket_cors", {}, {"CORSConfiguration": cors}),
        ("bucket_policy", {}, {"Policy": policy}),
        ("bucket_policy", {}, {"Policy": "not JSON"}),
    ):
        for verb, options in (
            ("get", {}),
            ("put", value),
            ("get", {}),
            ("delete", {}),
            ("get", {}),
        ):
            getattr(s3, f"{verb}_{name}")(**target, **options)
    rule = {"ID": "old", "Status": "Enabled", "Prefix": "logs/", "Expiration": {"Days": 7}}
    s3.put_bucket_lifecycle_configuration(LifecycleConfiguration={"Rules": [rule]})
    s3.get_bucket_lifecycle_configuration()
    s3.get_bucket_request_payment()
    s3.get_object_lock_configuration()


class Run:
    """Makes boto3 calls on one bucket, and keeps a comparable form of each reply."""

    def __init__(self, clients, cloud, bucket, replies, account="main"):
        self._clients, self._cloud, self._account = clients, cloud, account
        self.bucket = bucket
        self.replies = replies

    def id_of(self, account):
        return self._cloud.identity(account).id

    def __getattr__(self, name):
        if name in self._clients:
            return Run(self._clients, self._cloud, self.bucket, self.replies, name)

        def call(**options):
            try:
                reply = getattr(self._clients[self._account], name)(Bucket=self.bucket, **options)
            except ClientError as error:
                reply = {"ResponseMetadata": error.response["ResponseMetadata"]}
                reply["Error"] = error.response["Error"]["Code"]
            # A listing may write "/" as it is or as %2F.
            if "EncodingType" in options:
                for entry in reply.get("Contents") or reply["Versions"]:
                    entry["Key"] = entry["Key"].replace("%2F", "/")
            metadata = reply["ResponseMetadata"]
            compared = ERROR_HEADERS if "Error" in reply else HEADERS
            facts = {header: metadata["HTTPHeaders"].get(header) for header in compared}
            facts |= SUPPLIED | self._masked(reply) | {"status": metadata["HTTPStatusCode"]}
            self.replies.append((f"{self._account} {name} {options}"[:200], facts))
            return reply

        return call

    def _masked(self, value, name=None):
        if isinstance(value, dict):
            return {k: self._masked(v, k) for k, v in value.items() if k not in UNCOMPARED}
        if isinstance(value, list):
            return [self._masked(item) for item in value]
        if name == "Body":
            return value.read()
        if name == "ID":
            return {self.id_of(account): account for account in ACCOUNTS}.get(value, [value])
        if name == "Location" or re.search("(Version|Upload)Id|Token", name or ""):
            return bool(value)
        return "the bucket" if value == self.bucket else value


@pytest.mark.parametrize("renaming", [False, True], ids=["same name", "renamed"])
@pytest.mark.parametrize(
    "script", [buckets, objects, copies, listings, multipart, versions, acls, grant_lists, settings]
)
def test_replies_are_cephs_own(launch, ceph, new_name, script, renaming):
    assert_same_replies(launch, ceph, new_name, script, renaming=renaming)


def test_grant_lists_are_cephs_own_beside_a_policy(launch, ceph, new_name):
    """But for WRITE on an object, with which Ceph would let a grantee set the policy's tags."""
    script = functools.partial(grant_lists, object_write=False)
    assert_same_replies(launch, ceph, new_name, script, enforce_with="acl-and-policy")


def assert_same_replies(launch, ceph, new_name, script, **options):
    def edit(config):
        config["accounts"]["alt"]["s3"]["email"] = "alt@example.com"

    gateway = launch.gateway(callers=["s3"], map_signed_in_users=True, edit=edit, **options)
    accounts = {"main": "main", "alt": "alt", "anonymous": None}
    direct = Run({name: getattr(ceph, name) for name in accounts}, ceph, new_name(), [])
    clients = {name: gateway.s3(account) for name, account in accounts.items()}
    bridged = Run(clients, CLOUDS["s3"], new_name(), [])
    for run in (direct, bridged):
        run.create_bucket()
        script(run)
    pairs = zip(direct.replies, bridged.replies, strict=True)
    differences = [
        f"{call}: {name} is {found.get(name)!r}, and from Ceph {expected.get(name)!r}"
        for (call, expected), (_, found) in pairs
        for name in sorted(expected.keys() | found.keys())
        if found.get(name) != expected.get(name)
    ]
    assert not differences, "\n".join(differences)

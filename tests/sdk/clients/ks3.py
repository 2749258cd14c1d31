"""ks3sdk."""

import base64
import io

from ks3.acl import ACL, Grant, Policy
from ks3.prefix import Prefix
from ks3.tagging import Tag
from ks3.user import User
from ks3.xmlParsers.bucketCors import BucketCors, CORSRule
from ks3.xmlParsers.bucketVersioning import BucketVersioningConfig

from harness import Refusal

from .base import Client, given, grant_header, range_header, unprefixed


class Ks3(Client):
    cloud = "ks3"
    lacks = ("delete_many",)
    groups = {"everyone": "http://acs.ksyun.com/groups/global/AllUsers"}

    def connect(self, **options):
        self.connection = self.gateway.ks3(self.account, **options)
        return self.connection.get_bucket(self.bucket)

    def id_of(self, account):
        """As XML spells it."""
        return base64.b64encode(super().id_of(account).encode()).decode()

    def buckets(self):
        return [bucket.name for bucket in self.connection.get_all_buckets()]

    def create_bucket(self, acl=None):
        self.connection.create_bucket(self.bucket, self._headers(acl))

    def head_bucket(self):
        self.connection.head_bucket(self.bucket)

    def location(self):
        return self.connection.get_bucket_location(self.bucket).location

    def delete_bucket(self):
        self.connection.delete_bucket(self.bucket)

    def put(self, key, data, content_type=None, metadata=None, storage_class=None, acl=None):
        headers = given(**{"Content-Type": content_type, "x-kss-storage-class": storage_class})
        headers |= self._headers(acl, metadata)
        reply = self.sdk.new_key(key).set_contents_from_string(data, headers=headers)
        headers = reply.response_metadata.headers
        return {"etag": headers["ETag"], "version": headers.get("x-kss-version-id")}

    def get(self, key, span=None, if_match=None, if_none_match=None, version=None):
        headers = {"Range": range_header(span), "If-Match": if_match}
        headers = given(**headers, **{"If-None-Match": if_none_match})
        return self.sdk.new_key(key).get_contents_as_string(headers=headers, version_id=version)

    def served_type(self, key, override):
        entry = self.sdk.new_key(key)
        entry.get_contents_as_string(response_headers={"response-content-type": override})
        return entry.content_type

    def head(self, key):
        entry = self.sdk.get_key(key, validate=True)
        if entry is None:
            raise Refusal(404, None, None)
        return {
            "size": entry.size,
            "etag": entry.etag,
            "content_type": entry.content_type,
            "metadata": unprefixed(entry.user_meta, "x-kss-meta-"),
            "storage_class": entry.storage_class,
        }

    def delete(self, key, version=None):
        if version is None:
            self.sdk.delete_key(key)
            return
        # `delete_key` crashes when it is given a version.
        query = {"versionId": version}
        reply = self.connection.make_request("DELETE", self.bucket, key, query_args=query)
        assert reply.status == 204

    def copy(self, source_bucket, source, key, metadata=None, acl=None):
        headers = self._headers(acl, metadata)
        if metadata:
            headers["x-kss-metadata-directive"] = "REPLACE"
        self.sdk.copy_key(key, source_bucket, source, headers=headers)

    def list(self, prefix="", delimiter=""):
        return _split(self.sdk.list(prefix, delimiter, max_keys=2))

    def list_page(self, prefix, delimiter, marker, size):
        reply = self.sdk.get_all_keys(
            prefix=prefix, delimiter=delimiter, marker=marker, max_keys=size
        )
        owners = [entry.owner.id for entry in reply if not isinstance(entry, Prefix)]
        return _split(reply) | {"owners": owners, "next": reply.is_truncated and reply.next_marker}

    def list_v2_page(self, prefix, delimiter, marker, size):
        entries = self.sdk.list_v2(prefix=prefix, delimiter=delimiter, max_keys=size)
        return _split(entries) | {"next": None}

    def versions_page(self, marker, size):
        key, version = marker or (None, None)
        reply = self.sdk.get_all_versions(key_marker=key, version_id_marker=version, max_keys=size)
        deleted = [entry for entry in reply if type(entry).__name__ == "DeleteMarker"]
        return {
            "versions": [[entry.name, entry.version_id] for entry in reply if entry not in deleted],
            "deleted": [entry.name for entry in deleted],
            "next": reply.is_truncated and [reply.next_key_marker, reply.next_version_id_marker],
        }

    def uploads_page(self, marker, size):
        key, upload = marker or (None, None)
        reply = self.sdk.get_all_multipart_uploads(
            key_marker=key, upload_id_marker=upload, max_uploads=size
        )
        return {
            "uploads": [[entry.key_name, entry.id] for entry in reply],
            "next": reply.is_truncated and [reply.next_key_marker, reply.next_upload_id_marker],
        }

    def initiate(self, key, acl=None):
        self.upload = self.sdk.initiate_multipart_upload(key, self._headers(acl))
        return self.upload.id

    # `self.upload` keeps the parts' CRCs, and checks their combination on completion.
    def upload_part(self, key, upload, number, data):
        assert upload == self.upload.id
        return self.upload.upload_part_from_file(io.BytesIO(data), number).getheader("ETag")

    def copy_part(self, key, upload, number, source, span):
        return self.sdk.copy_part_from_key(key, upload, self.bucket, source, number, *span).etag

    def parts(self, key, upload):
        reply = self.sdk.list_parts(self.bucket, key, upload)
        return [[part.part_number, part.size] for part in reply]

    def complete(self, key, upload, etags):
        assert upload == self.upload.id
        return self.upload.complete_upload().etag

    def abort(self, key, upload):
        self.sdk.cancel_multipart_upload(key, upload)

    def set_versioning(self, status):
        self.sdk.set_bucket_versioning(BucketVersioningConfig(status))

    def versioning(self):
        return self.sdk.get_bucket_versioning().status

    def set_tags(self, key, tags):
        self.sdk.set_object_tagging(key, [Tag(name, value) for name, value in tags.items()])

    def tags(self, key):
        return {tag.key: tag.value for tag in self.sdk.get_object_tagging(key).tagging_set}

    def delete_tags(self, key):
        self.sdk.delete_object_tagging(key)

    def set_cors(self, origin):
        self.sdk.set_bucket_cors(BucketCors([CORSRule([origin], ["GET", "PUT"], max_age="60")]))

    def cors(self):
        return self.sdk.get_bucket_cors().rules[0].origins

    def delete_cors(self):
        self.sdk.delete_bucket_cors()

    def presign(self, method, key, seconds):
        return self.sdk.new_key(key).generate_url(seconds, method)

    def upload_file(self, key, path):
        self.sdk.new_key(key).upload_file(path)

    def download_file(self, key, path):
        self.sdk.new_key(key).download_file(path)

    def set_acl(self, key, acl, version=None):
        if "xml" in acl:
            policy = Policy()
            policy.owner = User(id=self.id_of("main"))
            policy.acl = ACL()
            for party, permission in [("main", "FULL_CONTROL"), *acl["xml"]]:
                policy.acl.add_grant(self._grant(party, permission))
            self.sdk.set_acl(policy, key or "", version_id=version)
        elif "canned" in acl:
            self.sdk.set_acl(acl["canned"], key or "", self._headers(acl), version)
        else:
            self.sdk.set_xml_acl("", key or "", self._headers(acl), version)

    def get_acl(self, key, version=None):
        policy = self.sdk.get_acl(key or "", version_id=version)
        grants = {(self.party(g.id or g.uri), g.permission) for g in policy.acl.grants}
        return {"owner": self.party(policy.owner.id), "grants": grants}

    def rewrite_acl(self, key):
        self.sdk.set_acl(self.sdk.get_acl(key or ""), key or "")

    def _headers(self, acl, metadata=None):
        acl = acl or {}
        headers = given(acl=acl.get("canned"))
        for permission, account in acl.get("headers", {}).items():
            headers[grant_header(permission)] = f'id="{super().id_of(account)}"'
        headers |= {f"meta-{name}": value for name, value in (metadata or {}).items()}
        return {f"x-kss-{name}": value for name, value in headers.items()}

    def _grant(self, party, permission):
        if party in self.groups:
            return Grant(permission, "Group", uri=self.groups[party])
        return Grant(permission, "CanonicalUser", self.id_of(party))


def _split(entries):
    entries = list(entries)
    return {
        "keys": [entry.name for entry in entries if not isinstance(entry, Prefix)],
        "prefixes": [entry.name for entry in entries if isinstance(entry, Prefix)],
    }

"""esdk-obs-python, which negotiates the native dialect."""

import obs

from harness import checked

from .base import Client, given, range_header


class Obs(Client):
    cloud = "obs"
    lacks = ("list_v2_page",)
    infrequent_access = "WARM"
    groups = {"everyone": "Everyone", "signed-in": "AuthenticatedUsers"}

    def connect(self, **options):
        return self.gateway.obs(self.account, **options)

    def buckets(self):
        return [bucket.name for bucket in checked(self.sdk.listBuckets).body.buckets]

    def create_bucket(self, acl=None):
        header = self._riding(acl)
        self._call("createBucket", obs.CreateBucketHeader(header.pop("acl", None), **header))

    def head_bucket(self):
        self._call("headBucket")

    def location(self):
        return self._call("getBucketLocation").location

    def delete_bucket(self):
        self._call("deleteBucket")

    def put(self, key, data, content_type=None, metadata=None, storage_class=None, acl=None):
        header = obs.PutObjectHeader(
            contentType=content_type, storageClass=storage_class, **self._riding(acl)
        )
        reply = self._call("putContent", key, data, metadata, header)
        return {"etag": reply.etag, "version": reply.versionId}

    def get(self, key, span=None, if_match=None, if_none_match=None, version=None):
        header = obs.GetObjectHeader(
            range=_range(span), if_match=if_match, if_none_match=if_none_match
        )
        request = obs.GetObjectRequest(versionId=version)
        return self._get(key, request, header).buffer or b""

    def served_type(self, key, override):
        return self._get(key, obs.GetObjectRequest(content_type=override), None).contentType

    def head(self, key):
        reply = checked(self.sdk.getObjectMetadata, self.bucket, key)
        # The SDK strips the prefix, which leaves metadata among the other headers.
        headers = dict(reply.header)
        return {
            "size": reply.body.contentLength,
            "etag": reply.body.etag,
            "content_type": reply.body.contentType,
            "metadata": {name: headers[name] for name in ("colour", "shape") if name in headers},
            "storage_class": reply.body.storageClass,
        }

    def delete(self, key, version=None):
        self._call("deleteObject", key, version)

    def delete_many(self, keys):
        request = obs.DeleteObjectsRequest(False, [obs.Object(key) for key in keys])
        return [entry.key for entry in self._call("deleteObjects", request).deleted]

    def copy(self, source_bucket, source, key, metadata=None, acl=None):
        header = obs.CopyObjectHeader(directive=metadata and "REPLACE", **self._riding(acl))
        checked(self.sdk.copyObject, source_bucket, source, self.bucket, key, metadata, header)

    def list_page(self, prefix, delimiter, marker, size):
        reply = self._call("listObjects", prefix or None, marker, size, delimiter or None)
        return {
            "keys": [entry.key for entry in reply.contents],
            "prefixes": [entry.prefix for entry in reply.commonPrefixs],
            "owners": [entry.owner.owner_id for entry in reply.contents],
            "next": reply.is_truncated and reply.next_marker,
        }

    def versions_page(self, marker, size):
        key, version = marker or (None, None)
        request = obs.Versions(key_marker=key, version_id_marker=version, max_keys=size)
        reply = self._call("listVersions", request)
        head = reply.head
        return {
            "versions": [[entry.key, entry.versionId] for entry in reply.versions],
            "deleted": [entry.key for entry in reply.markers],
            "next": head.isTruncated and [head.nextKeyMarker, head.nextVersionIdMarker],
        }

    def uploads_page(self, marker, size):
        key, upload = marker or (None, None)
        request = obs.ListMultipartUploadsRequest(
            key_marker=key, upload_id_marker=upload, max_uploads=size
        )
        reply = self._call("listMultipartUploads", request)
        return {
            "uploads": [[entry.key, entry.uploadId] for entry in reply.upload],
            "next": reply.isTruncated and [reply.nextKeyMarker, reply.nextUploadIdMarker],
        }

    def initiate(self, key, acl=None):
        return self._call("initiateMultipartUpload", key, **self._riding(acl)).uploadId

    def upload_part(self, key, upload, number, data):
        return self._call("uploadPart", key, number, upload, content=data).etag

    def copy_part(self, key, upload, number, source, span):
        source = f"{self.bucket}/{source}"
        return self._call("copyPart", key, number, upload, source, _range(span)).etag

    def parts(self, key, upload):
        return [[part.partNumber, part.size] for part in self._call("listParts", key, upload).parts]

    def complete(self, key, upload, etags):
        parts = [obs.CompletePart(number, etag) for number, etag in enumerate(etags, 1)]
        request = obs.CompleteMultipartUploadRequest(parts)
        return self._call("completeMultipartUpload", key, upload, request).etag

    def abort(self, key, upload):
        self._call("abortMultipartUpload", key, upload)

    def set_versioning(self, status):
        self._call("setBucketVersioning", status)

    def versioning(self):
        return self._call("getBucketVersioning")

    def set_tags(self, key, tags):
        self._call("setObjectTagging", key, tags)

    def tags(self, key):
        return {tag.key: tag.value for tag in self._call("getObjectTagging", key).tags}

    def delete_tags(self, key):
        self._call("deleteObjectTagging", key)

    def set_cors(self, origin):
        rule = obs.CorsRule(allowedMethod=["GET", "PUT"], allowedOrigin=[origin], maxAgeSecond=60)
        self._call("setBucketCors", [rule])

    def cors(self):
        return self._call("getBucketCors")[0].allowedOrigin

    def delete_cors(self):
        self._call("deleteBucketCors")

    def presign(self, method, key, seconds):
        return self.sdk.createSignedUrl(method, self.bucket, key, expires=seconds).signedUrl

    def upload_file(self, key, path):
        self._call("uploadFile", key, path)

    def download_file(self, key, path):
        self._call("downloadFile", key, path)

    def set_acl(self, key, acl, version=None):
        policy = None
        if "xml" in acl:
            grants = [self._grant(*grant) for grant in [("main", "FULL_CONTROL"), *acl["xml"]]]
            policy = obs.ACL(obs.Owner(self.id_of("main")), grants)
        self._set_acl(key, policy, acl.get("canned"), version)

    def get_acl(self, key, version=None):
        reply = self._get_acl(key, version)
        grants = {
            (self.party(grant.grantee.grantee_id or grant.grantee.group), grant.permission)
            + (("delivered",) if grant.delivered else ())
            for grant in reply.grants
        }
        return {"owner": self.party(reply.owner.owner_id), "grants": grants}

    def rewrite_acl(self, key):
        self._set_acl(key, self._get_acl(key, None), None, None)

    def _set_acl(self, key, policy, canned, version):
        if key:
            self._call("setObjectAcl", key, policy, version, canned)
        else:
            self._call("setBucketAcl", policy, canned)

    def _get_acl(self, key, version):
        return self._call("getObjectAcl", key, version) if key else self._call("getBucketAcl")

    def _get(self, key, request, header):
        options = given(getObjectRequest=request, headers=header)
        return self._call("getObject", key, loadStreamInMemory=True, **options)

    def _call(self, name, *arguments, **options):
        return checked(getattr(self.sdk, name), self.bucket, *arguments, **options).body

    def _riding(self, acl):
        acl = acl or {}
        grants = [
            obs.ExtensionGrant(self.id_of(account), permission)
            for permission, account in acl.get("headers", {}).items()
        ]
        return given(acl=acl.get("canned"), extensionGrants=grants or None)

    def _grant(self, party, permission, delivered=None):
        if party in self.groups:
            grantee = obs.Grantee(group=self.groups[party])
        else:
            grantee = obs.Grantee(self.id_of(party))
        return obs.Grant(grantee, permission, delivered and True)


def _range(span):
    return span and range_header(span).removeprefix("bytes=")

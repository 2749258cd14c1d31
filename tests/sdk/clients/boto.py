"""boto3, as a client of S3 and of JD."""

from harness import CLOUDS
from harness.sdks import boto3_client

from .base import Client, given, grant_option, range_header


class Boto3(Client):
    cloud = "s3"
    groups = {
        "everyone": "http://acs.amazonaws.com/groups/global/AllUsers",
        "signed-in": "http://acs.amazonaws.com/groups/global/AuthenticatedUsers",
    }

    def connect(self, **options):
        return getattr(self.gateway, self.cloud)(self.account, **options)

    def buckets(self):
        return [bucket["Name"] for bucket in self.sdk.list_buckets()["Buckets"]]

    def create_bucket(self, acl=None):
        self._call("create_bucket", **self._acl(**acl or {}))

    def head_bucket(self):
        self._call("head_bucket")

    def location(self):
        return self._call("get_bucket_location")["LocationConstraint"] or "us-east-1"

    def delete_bucket(self):
        self._call("delete_bucket")

    def put(self, key, data, content_type=None, metadata=None, storage_class=None, acl=None):
        options = given(ContentType=content_type, Metadata=metadata, StorageClass=storage_class)
        reply = self._call("put_object", Key=key, Body=data, **options, **self._acl(**acl or {}))
        return {"etag": reply["ETag"], "version": reply.get("VersionId")}

    def get(self, key, span=None, if_match=None, if_none_match=None, version=None):
        options = {"IfMatch": if_match, "IfNoneMatch": if_none_match, "VersionId": version}
        return self._call("get_object", Key=key, Range=range_header(span), **options)["Body"].read()

    def served_type(self, key, override):
        reply = self._call("get_object", Key=key, ResponseContentType=override)
        reply["Body"].read()
        return reply["ContentType"]

    def head(self, key):
        reply = self._call("head_object", Key=key)
        return {
            "size": reply["ContentLength"],
            "etag": reply["ETag"],
            "content_type": reply["ContentType"],
            "metadata": reply["Metadata"],
            "storage_class": reply.get("StorageClass"),
        }

    def delete(self, key, version=None):
        self._call("delete_object", Key=key, VersionId=version)

    def delete_many(self, keys):
        reply = self._call("delete_objects", Delete={"Objects": [{"Key": key} for key in keys]})
        return [entry["Key"] for entry in reply["Deleted"]]

    def copy(self, source_bucket, source, key, metadata=None, acl=None):
        self._call(
            "copy_object",
            Key=key,
            CopySource={"Bucket": source_bucket, "Key": source},
            Metadata=metadata,
            MetadataDirective=metadata and "REPLACE",
            **self._acl(**acl or {}),
        )

    def list_page(self, prefix, delimiter, marker, size):
        options = {"Prefix": prefix, "Delimiter": delimiter or None, "MaxKeys": size}
        reply = self._call("list_objects", Marker=marker, **options)
        page = _page(reply)
        following = reply["IsTruncated"] and (reply.get("NextMarker") or page["keys"][-1])
        owners = [entry["Owner"]["ID"] for entry in reply.get("Contents", [])]
        return page | {"next": following, "owners": owners}

    def list_v2_page(self, prefix, delimiter, marker, size):
        options = {"Prefix": prefix, "Delimiter": delimiter or None, "MaxKeys": size}
        reply = self._call("list_objects_v2", ContinuationToken=marker, **options)
        return _page(reply) | {"next": reply.get("NextContinuationToken")}

    def versions_page(self, marker, size):
        key, version = marker or (None, None)
        options = {"KeyMarker": key, "VersionIdMarker": version, "MaxKeys": size}
        reply = self._call("list_object_versions", **options)
        return {
            "versions": [[v["Key"], v["VersionId"]] for v in reply.get("Versions", [])],
            "deleted": [v["Key"] for v in reply.get("DeleteMarkers", [])],
            "next": reply["IsTruncated"] and [reply["NextKeyMarker"], reply["NextVersionIdMarker"]],
        }

    def uploads_page(self, marker, size):
        key, upload = marker or (None, None)
        options = {"KeyMarker": key, "UploadIdMarker": upload, "MaxUploads": size}
        reply = self._call("list_multipart_uploads", **options)
        return {
            "uploads": [[u["Key"], u["UploadId"]] for u in reply.get("Uploads", [])],
            "next": reply["IsTruncated"] and [reply["NextKeyMarker"], reply["NextUploadIdMarker"]],
        }

    def initiate(self, key, acl=None):
        return self._call("create_multipart_upload", Key=key, **self._acl(**acl or {}))["UploadId"]

    def upload_part(self, key, upload, number, data):
        part = {"Key": key, "UploadId": upload, "PartNumber": number}
        return self._call("upload_part", Body=data, **part)["ETag"]

    def copy_part(self, key, upload, number, source, span):
        part = {"Key": key, "UploadId": upload, "PartNumber": number}
        source = {"Bucket": self.bucket, "Key": source}
        reply = self._call(
            "upload_part_copy", CopySource=source, CopySourceRange=range_header(span), **part
        )
        return reply["CopyPartResult"]["ETag"]

    def parts(self, key, upload):
        reply = self._call("list_parts", Key=key, UploadId=upload)
        return [[part["PartNumber"], part["Size"]] for part in reply.get("Parts", [])]

    def complete(self, key, upload, etags):
        parts = {"Parts": [{"PartNumber": n, "ETag": etag} for n, etag in enumerate(etags, 1)]}
        reply = self._call(
            "complete_multipart_upload", Key=key, UploadId=upload, MultipartUpload=parts
        )
        return reply["ETag"]

    def abort(self, key, upload):
        self._call("abort_multipart_upload", Key=key, UploadId=upload)

    def set_versioning(self, status):
        self._call("put_bucket_versioning", VersioningConfiguration={"Status": status})

    def versioning(self):
        return self._call("get_bucket_versioning").get("Status")

    def set_tags(self, key, tags):
        tagging = {"TagSet": [{"Key": name, "Value": value} for name, value in tags.items()]}
        self._call("put_object_tagging", Key=key, Tagging=tagging)

    def tags(self, key):
        reply = self._call("get_object_tagging", Key=key)
        return {tag["Key"]: tag["Value"] for tag in reply["TagSet"]}

    def delete_tags(self, key):
        self._call("delete_object_tagging", Key=key)

    def set_cors(self, origin):
        rule = {"AllowedOrigins": [origin], "AllowedMethods": ["GET", "PUT"], "MaxAgeSeconds": 60}
        self._call("put_bucket_cors", CORSConfiguration={"CORSRules": [rule]})

    def cors(self):
        return self._call("get_bucket_cors")["CORSRules"][0]["AllowedOrigins"]

    def delete_cors(self):
        self._call("delete_bucket_cors")

    def presign(self, method, key, seconds):
        target = {"Bucket": self.bucket, "Key": key}
        return self.sdk.generate_presigned_url(f"{method.lower()}_object", target, seconds)

    def upload_file(self, key, path):
        self.sdk.upload_file(path, self.bucket, key)

    def download_file(self, key, path):
        self.sdk.download_file(self.bucket, key, path)

    def set_acl(self, key, acl, version=None):
        call = "put_object_acl" if key else "put_bucket_acl"
        self._call(call, Key=key, VersionId=version, **self._acl(**acl))

    def get_acl(self, key, version=None):
        reply = self._get_acl(key, version)
        grants = {
            (self.party(grant["Grantee"].get("ID") or grant["Grantee"]["URI"]), grant["Permission"])
            for grant in reply["Grants"]
        }
        return {"owner": self.party(reply["Owner"]["ID"]), "grants": grants}

    def rewrite_acl(self, key):
        reply = self._get_acl(key, None)
        policy = {"Owner": reply["Owner"], "Grants": reply["Grants"]}
        call = "put_object_acl" if key else "put_bucket_acl"
        self._call(call, Key=key, AccessControlPolicy=policy)

    def _get_acl(self, key, version):
        return self._call("get_object_acl" if key else "get_bucket_acl", Key=key, VersionId=version)

    def _call(self, name, **options):
        return getattr(self.sdk, name)(Bucket=self.bucket, **given(**options))

    def _acl(self, canned=None, headers=None, xml=None):
        options = given(ACL=canned)
        for permission, account in (headers or {}).items():
            options[grant_option(permission)] = f'id="{self.id_of(account)}"'
        if xml is not None:
            grants = [
                {"Grantee": self._grantee(party), "Permission": permission}
                for party, permission in [("main", "FULL_CONTROL"), *xml]
            ]
            options["AccessControlPolicy"] = {"Owner": {"ID": self.id_of("main")}, "Grants": grants}
        return options

    def _grantee(self, party):
        if party in self.groups:
            return {"Type": "Group", "URI": self.groups[party]}
        return {"Type": "CanonicalUser", "ID": self.id_of(party)}


class Boto3Jd(Boto3):
    cloud = "jd"
    # JD has no object ACLs.
    lacks = ("set_acl",)


class Boto3Tls(Boto3):
    """Over HTTPS, boto3 sends uploads as aws-chunked with a trailing checksum."""

    def connect(self, **options):
        url = f"https://{CLOUDS['s3'].domain}:{self.gateway.tls_port}"
        identity = CLOUDS["s3"].identity(self.account)
        return boto3_client(url, identity, verify=str(self.gateway.certificate), **options)


def _page(reply):
    return {
        "keys": [entry["Key"] for entry in reply.get("Contents", [])],
        "prefixes": [entry["Prefix"] for entry in reply.get("CommonPrefixes", [])],
    }

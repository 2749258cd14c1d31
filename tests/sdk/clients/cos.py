"""cos-python-sdk-v5."""

from harness import Refusal

from .base import Client, given, grant_option, range_header, unprefixed


class Cos(Client):
    cloud = "cos"
    lacks = ("list_v2_page",)
    groups = {
        "everyone": "http://cam.qcloud.com/groups/global/AllUsers",
        "signed-in": "http://cam.qcloud.com/groups/global/AuthenticatedUsers",
    }

    def connect(self, **options):
        return self.gateway.cos(self.account, **options)

    def id_of(self, account):
        uin = super().id_of(account)
        return f"qcs::cam::uin/{uin}:uin/{uin}"

    def buckets(self):
        found = self.sdk.list_buckets()["Buckets"] or {}
        return [bucket["Name"] for bucket in found.get("Bucket", [])]

    def create_bucket(self, acl=None):
        self._call("create_bucket", **self._acl(**acl or {}))

    def head_bucket(self):
        self._call("head_bucket")

    def location(self):
        return self._call("get_bucket_location")["LocationConstraint"]

    def delete_bucket(self):
        self._call("delete_bucket")

    def put(self, key, data, content_type=None, metadata=None, storage_class=None, acl=None):
        options = {"ContentType": content_type, "StorageClass": storage_class}
        options |= _metadata(metadata) | self._acl(**acl or {})
        reply = self._call("put_object", Key=key, Body=data, **options)
        return {"etag": reply["ETag"], "version": reply.get("x-cos-version-id")}

    def get(self, key, span=None, if_match=None, if_none_match=None, version=None):
        options = {"IfMatch": if_match, "IfNoneMatch": if_none_match, "VersionId": version}
        reply = self._call("get_object", Key=key, Range=range_header(span), **options)
        stream = reply["Body"].get_raw_stream()
        # This SDK takes a 304 for a success.
        if stream.status == 304:
            raise Refusal(304, None, None)
        return stream.read()

    def served_type(self, key, override):
        reply = self._call("get_object", Key=key, ResponseContentType=override)
        reply["Body"].get_raw_stream().read()
        return reply["Content-Type"]

    def head(self, key):
        reply = self._call("head_object", Key=key)
        return {
            "size": int(reply["Content-Length"]),
            "etag": reply["ETag"],
            "content_type": reply["Content-Type"],
            "metadata": unprefixed(reply, "x-cos-meta-"),
            "storage_class": reply.get("x-cos-storage-class"),
        }

    def delete(self, key, version=None):
        self._call("delete_object", Key=key, VersionId=version)

    def delete_many(self, keys):
        request = {"Object": [{"Key": key} for key in keys], "Quiet": "false"}
        return [entry["Key"] for entry in self._call("delete_objects", Delete=request)["Deleted"]]

    def copy(self, source_bucket, source, key, metadata=None, acl=None):
        options = _metadata(metadata) | self._acl(**acl or {})
        source = self._source(source_bucket, source)
        status = metadata and "Replaced"
        self._call("copy_object", Key=key, CopySource=source, CopyStatus=status, **options)

    def list_page(self, prefix, delimiter, marker, size):
        options = {"Prefix": prefix, "Delimiter": delimiter, "Marker": marker, "MaxKeys": size}
        reply = self._call("list_objects", **options)
        return {
            "keys": [entry["Key"] for entry in reply.get("Contents", [])],
            "prefixes": [entry["Prefix"] for entry in reply.get("CommonPrefixes", [])],
            "owners": [entry["Owner"]["ID"] for entry in reply.get("Contents", [])],
            "next": reply["IsTruncated"] == "true" and reply["NextMarker"],
        }

    def versions_page(self, marker, size):
        key, version = marker or (None, None)
        options = {"KeyMarker": key, "VersionIdMarker": version, "MaxKeys": size}
        reply = self._call("list_objects_versions", **options)
        return {
            "versions": [[v["Key"], v["VersionId"]] for v in reply.get("Version", [])],
            "deleted": [v["Key"] for v in reply.get("DeleteMarker", [])],
            "next": _marker(reply, "NextVersionIdMarker"),
        }

    def uploads_page(self, marker, size):
        key, upload = marker or (None, None)
        options = {"KeyMarker": key, "UploadIdMarker": upload, "MaxUploads": size}
        reply = self._call("list_multipart_uploads", **options)
        return {
            "uploads": [[u["Key"], u["UploadId"]] for u in reply.get("Upload", [])],
            "next": _marker(reply, "NextUploadIdMarker"),
        }

    def initiate(self, key, acl=None):
        return self._call("create_multipart_upload", Key=key, **self._acl(**acl or {}))["UploadId"]

    def upload_part(self, key, upload, number, data):
        part = {"Key": key, "UploadId": upload, "PartNumber": number}
        return self._call("upload_part", Body=data, **part)["ETag"]

    def copy_part(self, key, upload, number, source, span):
        part = {"Key": key, "UploadId": upload, "PartNumber": number}
        source = self._source(self.bucket, source)
        reply = self._call(
            "upload_part_copy", CopySource=source, CopySourceRange=range_header(span), **part
        )
        return reply["ETag"]

    def parts(self, key, upload):
        reply = self._call("list_parts", Key=key, UploadId=upload)
        return [[int(part["PartNumber"]), int(part["Size"])] for part in reply.get("Part", [])]

    def complete(self, key, upload, etags):
        parts = {"Part": [{"PartNumber": n, "ETag": etag} for n, etag in enumerate(etags, 1)]}
        reply = self._call(
            "complete_multipart_upload", Key=key, UploadId=upload, MultipartUpload=parts
        )
        return reply["ETag"]

    def abort(self, key, upload):
        self._call("abort_multipart_upload", Key=key, UploadId=upload)

    def set_versioning(self, status):
        self._call("put_bucket_versioning", Status=status)

    def versioning(self):
        return (self._call("get_bucket_versioning") or {}).get("Status")

    def set_tags(self, key, tags):
        tag_set = {"Tag": [{"Key": name, "Value": value} for name, value in tags.items()]}
        self._call("put_object_tagging", Key=key, Tagging={"TagSet": tag_set})

    def tags(self, key):
        tag_set = self._call("get_object_tagging", Key=key)["TagSet"] or {}
        return {tag["Key"]: tag["Value"] for tag in tag_set.get("Tag", [])}

    def delete_tags(self, key):
        self._call("delete_object_tagging", Key=key)

    def set_cors(self, origin):
        rule = {"AllowedOrigin": [origin], "AllowedMethod": ["GET", "PUT"], "MaxAgeSeconds": 60}
        self._call("put_bucket_cors", CORSConfiguration={"CORSRule": [rule]})

    def cors(self):
        return self._call("get_bucket_cors")["CORSRule"][0]["AllowedOrigin"]

    def delete_cors(self):
        self._call("delete_bucket_cors")

    def presign(self, method, key, seconds):
        return self._call("get_presigned_url", Key=key, Method=method, Expired=seconds)

    def upload_file(self, key, path):
        self._call("upload_file", Key=key, LocalFilePath=path)

    def download_file(self, key, path):
        self._call("download_file", Key=key, DestFilePath=path)

    def set_acl(self, key, acl, version=None):
        call = "put_object_acl" if key else "put_bucket_acl"
        self._call(call, Key=key, VersionId=version, **self._acl(**acl))

    def get_acl(self, key, version=None):
        reply = self._get_acl(key, version)
        grants = {
            (self.party(grant["Grantee"].get("ID") or grant["Grantee"]["URI"]), grant["Permission"])
            for grant in (reply["AccessControlList"] or {}).get("Grant", [])
        }
        owner = self.party(reply["Owner"]["ID"])
        return {"owner": owner, "grants": grants, "canned": reply["CannedACL"]}

    def rewrite_acl(self, key):
        reply = self._get_acl(key, None)
        policy = {name: reply[name] for name in ("Owner", "AccessControlList")}
        # The SDK reads `xsi:type` into a name that it cannot write again.
        for grant in policy["AccessControlList"]["Grant"]:
            grantee = grant["Grantee"]
            grant["Grantee"] = given(ID=grantee.get("ID"), URI=grantee.get("URI"))
        call = "put_object_acl" if key else "put_bucket_acl"
        self._call(call, Key=key, AccessControlPolicy=policy)

    def _get_acl(self, key, version):
        return self._call("get_object_acl" if key else "get_bucket_acl", Key=key, VersionId=version)

    def _call(self, name, **options):
        return getattr(self.sdk, name)(Bucket=self.bucket, **given(**options))

    def _source(self, bucket, key):
        return {"Bucket": bucket, "Key": key, "Endpoint": self.gateway.host("cos")}

    def _acl(self, canned=None, headers=None, xml=None):
        options = given(ACL=canned)
        for permission, account in (headers or {}).items():
            options[grant_option(permission)] = f'id="{super().id_of(account)}"'
        if xml is not None:
            grants = [
                {"Grantee": self._grantee(party), "Permission": permission}
                for party, permission in [("main", "FULL_CONTROL"), *xml]
            ]
            options["AccessControlPolicy"] = {
                "Owner": {"ID": self.id_of("main")},
                "AccessControlList": {"Grant": grants},
            }
        return options

    def _grantee(self, party):
        if party in self.groups:
            return {"Type": "Group", "URI": self.groups[party]}
        return {"Type": "CanonicalUser", "ID": self.id_of(party)}


def _metadata(metadata):
    return {"Metadata": metadata and {f"x-cos-meta-{k}": v for k, v in metadata.items()}}


def _marker(reply, second):
    return reply["IsTruncated"] == "true" and [reply["NextKeyMarker"], reply[second]]

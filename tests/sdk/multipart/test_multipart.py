"""Parts too small for Ceph, and CRC-64, from the vendors' SDKs through two replicas."""

import hashlib
import io
from concurrent.futures import ThreadPoolExecutor

import oss2
import pytest
from qcloud_cos import CosClientError

from harness import CLOUDS, EVERYONE, checked, refusal, stored_name
from harness.uploads import KIB, MIB, Upload, assert_only, assert_stored, crc64, noise

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def replicas(module_launch):
    return [module_launch.gateway(), module_launch.gateway()]


@pytest.fixture
def file_of(tmp_path):
    def write(size):
        data = noise(size)
        (tmp_path / "file").write_bytes(data)
        return str(tmp_path / "file"), data

    return write


def test_cos_upload_file_works_with_its_defaults(launch, ceph, new_name, file_of):
    bucket, key = new_name(), "dir/报告 a+b%20c"
    stored = stored_name(bucket)
    ceph.main.create_bucket(Bucket=stored)
    path, data = file_of(30_000_000)
    options = {"ACL": "public-read", "ContentType": "a/b", "Metadata": {"x-cos-meta-by": "me"}}
    cos = launch.gateway(renaming=True).cos()
    reply = cos.upload_file(Bucket=bucket, Key=key, LocalFilePath=path, **options)

    assert_stored(ceph, stored, data, key)
    assert ceph.readers(stored, key, Range="bytes=0-0") == EVERYONE
    head = ceph.main.head_object(Bucket=stored, Key=key)
    assert (head["ContentType"], head["Metadata"]) == ("a/b", {"by": "me"})
    assert (reply["ETag"], reply["Bucket"]) == (head["ETag"], bucket)
    assert reply["x-cos-hash-crc64ecma"] == str(crc64(data))


@pytest.mark.parametrize("options", [{}, {"partSize": 100 * KIB, "taskNum": 4}])
def test_obs_upload_file_works(replicas, ceph, bucket, file_of, options):
    path, data = file_of(11 * MIB + 5)
    checked(replicas[0].obs().uploadFile, bucket, "k", path, **options)
    assert_stored(ceph, bucket, data)


@pytest.mark.parametrize("options", [{}, {"part_size": 100 * KIB, "num_threads": 4}])
def test_oss_resumable_upload_works(replicas, ceph, bucket, file_of, tmp_path, options):
    path, data = file_of(11 * MIB + 5)
    store = oss2.ResumableStore(root=str(tmp_path))
    result = oss2.resumable_upload(replicas[0].oss(bucket), "k", path, store=store, **options)
    assert_stored(ceph, bucket, data)
    assert result.crc == (crc64(data) if options else None)


@pytest.mark.parametrize("part_size", [200 * KIB, 5 * MIB, 8 * MIB])
def test_ks3_upload_file_gets_the_crc_it_checks(replicas, ceph, bucket, file_of, part_size):
    path, data = file_of(17 * MIB + 5)
    key = replicas[0].ks3().get_bucket(bucket).new_key("k")
    assert key.upload_file(path, part_size=part_size).crc64ecma == str(crc64(data))
    assert_stored(ceph, bucket, data)


def test_ks3_gets_its_crc_from_a_replica_that_saw_no_part(replicas, ceph, bucket):
    upload = replicas[0].ks3().get_bucket(bucket).initiate_multipart_upload("k")
    parts = {number: noise(8 * MIB) for number in (1, 2)}
    for number, data in [(1, noise(8 * MIB)), *parts.items()]:
        upload.upload_part_from_file(io.BytesIO(data), number)
    upload.bucket = replicas[1].ks3().get_bucket(bucket)
    assert upload.complete_upload().ChecksumCRC64ECMA == str(crc64(parts[1] + parts[2]))
    assert_stored(ceph, bucket, parts[1] + parts[2])


@pytest.mark.parametrize(("agent", "known"), [("cos-go-sdk-v5/0.7.75", True), ("other", False)])
def test_the_crc_of_large_parts_is_kept_for_cos_go_sdk_only(replicas, ceph, bucket, agent, known):
    upload = Upload(replicas, bucket)
    cos, data = replicas[0].cos(UA=agent), noise(8 * MIB)
    part = cos.upload_part(Body=data, PartNumber=1, **upload.names)
    assert part["x-cos-hash-crc64ecma"] == str(crc64(data))
    parts = {"Part": [{"PartNumber": 1, "ETag": part["ETag"]}]}
    reply = (
        replicas[1].cos(UA=agent).complete_multipart_upload(MultipartUpload=parts, **upload.names)
    )
    assert reply.get("x-cos-hash-crc64ecma") == (str(crc64(data)) if known else None)
    assert_stored(ceph, bucket, data)


def test_cos_resumes_on_another_replica_and_sends_only_what_is_missing(
    launch, recorder, replicas, ceph, bucket, file_of
):
    path, data = file_of(7 * MIB)
    cos = launch.gateway(recorder).cos(retry=0)

    def staged(call):
        return call.method == "PUT" and "/data/" in call.path

    recorder.fail(3, when=staged)
    with pytest.raises(CosClientError):
        cos.upload_file(Bucket=bucket, Key="k", LocalFilePath=path)
    recorder.reset()
    launch.gateway(recorder).cos().upload_file(Bucket=bucket, Key="k", LocalFilePath=path)
    assert len(list(filter(staged, recorder.calls))) == 1
    assert_stored(ceph, bucket, data)


@pytest.mark.parametrize("aborted", [False, True])
def test_oss_resumes_or_starts_afresh(replicas, ceph, bucket, file_of, tmp_path, aborted):
    path, data = file_of(MIB)
    options = {"multipart_threshold": 1, "part_size": 100 * KIB}
    options["store"] = oss2.ResumableStore(root=str(tmp_path))
    first, second = (gateway.oss(bucket) for gateway in replicas)

    def stop_halfway(done, total):
        if done > total / 2:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        oss2.resumable_upload(first, "k", path, progress_callback=stop_halfway, **options)
    if aborted:
        first.abort_multipart_upload("k", first.list_multipart_uploads().upload_list[0].upload_id)
    progress = []
    oss2.resumable_upload(
        second, "k", path, progress_callback=lambda done, _: progress.append(done), **options
    )
    assert progress[0] == (0 if aborted else 600 * KIB)
    assert_stored(ceph, bucket, data)


@pytest.mark.parametrize(
    "mebibytes",
    [
        [0.1],
        [1, 0],
        [1, 1, 0.5],
        [1, 6, 1],
        [6, 1, 6],
        [6, 1, 1, 9.5, 2],
        [8, 1, 1],
        [3, 3, 8, 1, 4, 1, 8, 0.1],
        [4] * 9,
    ],
    ids=str,
)
def test_mixed_sizes_make_one_object(replicas, ceph, bucket, mebibytes):
    upload = Upload(replicas, bucket).put_all(mebibytes)
    assert upload.listed() == upload.sent()
    assert upload.etags[1] == f'"{hashlib.md5(upload.parts[1]).hexdigest()}"'
    upload.complete()
    assert_stored(ceph, bucket, upload.data())


def test_a_large_part_that_overtook_a_small_one_can_be_sent_again(replicas, ceph, bucket):
    upload = Upload(replicas, bucket)
    upload.put(2, 6 * MIB)
    upload.put(1, MIB)
    error = refusal(upload.complete)
    assert error.code == "EntityTooSmall"
    assert "upload part 2 again" in error.message
    upload.put(2, 6 * MIB)
    upload.complete()
    assert_stored(ceph, bucket, upload.data())


UNMERGEABLE = [[1, 8], [4, 16], [8, 1, 8], [10, 10, 3, 2]]


@pytest.mark.parametrize("mebibytes", UNMERGEABLE, ids=str)
def test_a_route_that_stages_every_part_takes_any_mix(launch, ceph, bucket, mebibytes):
    upload = Upload([launch.gateway(stage_all_parts=True)], bucket).put_all(mebibytes)
    assert upload.listed() == upload.sent()
    upload.complete()
    assert_stored(ceph, bucket, upload.data())


@pytest.mark.parametrize("mebibytes", UNMERGEABLE, ids=str)
def test_the_mixes_that_cannot_be_merged_are_refused_and_kept(replicas, ceph, bucket, mebibytes):
    upload = Upload(replicas, bucket).put_all(mebibytes)
    error = refusal(upload.complete)
    assert error.code == "EntityTooSmall"
    assert f"the store needs {5 * MIB}" in error.message
    assert "stage_all_parts = true" in error.message
    assert upload.listed() == upload.sent()
    upload.abort()
    assert_only(ceph, bucket)


@pytest.mark.parametrize(("first", "second"), [(1, 2), (1, 8), (8, 1), (6, 1), (1, 6)])
def test_the_later_upload_of_a_part_replaces_the_earlier(replicas, ceph, bucket, first, second):
    upload = Upload(replicas, bucket).put_all([first, 1, 1])
    replaced = upload.etags[1]
    upload.put(1, second * MIB)
    assert upload.listed() == upload.sent()
    assert refusal(upload.complete, etags={1: replaced}).code == "InvalidPart"
    upload.complete()
    assert_stored(ceph, bucket, upload.data())


@pytest.mark.parametrize(
    ("mebibytes", "chosen"), [([1] * 7, [2, 3, 6]), ([8, 1, 1], [2, 3]), ([8, 1], [1])], ids=str
)
def test_parts_left_out_are_dropped(replicas, ceph, bucket, mebibytes, chosen):
    upload = Upload(replicas, bucket).put_all(mebibytes)
    upload.complete(chosen)
    assert_stored(ceph, bucket, upload.data(chosen))


def test_a_wrong_list_gets_the_vendors_error_and_changes_nothing(replicas, ceph, bucket):
    upload = Upload(replicas, bucket).put_all([1, 0.5, 1])
    for options, code in [
        ({"numbers": [1, 3], "etags": {3: upload.etags[1]}}, "InvalidPart"),
        ({"numbers": [1, 4], "etags": {4: upload.etags[3]}}, "InvalidPart"),
        ({"numbers": [3, 1]}, "InvalidPartOrder"),
        ({"numbers": [1, 2, 3]}, "EntityTooSmall"),
    ]:
        error = refusal(upload.complete, **options)
        assert (error.status, error.code) == (400, code)
    assert "Parts" not in ceph.main.list_parts(**upload.names)
    upload.complete([1, 3])
    assert_stored(ceph, bucket, upload.data([1, 3]))


def test_over_a_thousand_parts_are_listed_and_removed(replicas, ceph, bucket):
    oss, numbers = replicas[0].oss(bucket), range(1, 1003)
    upload_id = oss.init_multipart_upload("k").upload_id
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: oss.upload_part("k", upload_id, n, b"%d" % n), numbers))
    parts = list(oss2.PartIterator(oss, "k", upload_id))
    assert [part.part_number for part in parts] == list(numbers)
    oss.complete_multipart_upload("k", upload_id, parts[-1:])
    assert_stored(ceph, bucket, b"1002")


def copy_part(upload, number, key, span="", **options):
    source = {"Bucket": upload.names["Bucket"], "Key": key, "Region": CLOUDS["cos"].region}
    reply = upload.cos.upload_part_copy(
        PartNumber=number, CopySource=source, CopySourceRange=span, **upload.names, **options
    )
    upload.etags[number] = reply["ETag"]


def test_small_part_copies_join_uploaded_parts(replicas, ceph, bucket):
    large, small = noise(9 * MIB), noise(MIB)
    ceph.main.put_object(Bucket=bucket, Key="large", Body=large)
    ceph.main.put_object(Bucket=bucket, Key="小 +", Body=small)
    upload = Upload(replicas, bucket)
    copy_part(upload, 1, "large")
    copy_part(upload, 2, "large", f"bytes=7-{MIB + 6}")
    copy_part(upload, 3, "小 +")
    upload.put(4, 5)
    upload.complete()
    intact = ceph.read(bucket, "k") == large + large[7 : MIB + 7] + small + upload.parts[4]
    assert intact
    assert_only(ceph, bucket, "k", "large", "小 +")


def test_a_small_part_copy_fails_as_the_stores_own_would(replicas, ceph, bucket):
    etag = ceph.main.put_object(Bucket=bucket, Key="source", Body=b"0123456789")["ETag"]
    ceph.main.put_bucket_acl(Bucket=bucket, GrantFullControl="id=main,id=alt")
    upload = Upload(replicas, bucket)
    for key, span, options, status in [
        ("absent", "bytes=0-1", {}, 404),
        ("absent", "", {}, 404),
        ("source", "bytes=5-10", {}, 416),
        ("source", "bytes=0-1", {"CopySourceIfMatch": '"other"'}, 412),
        ("source", "bytes=0-1", {"CopySourceIfNoneMatch": etag}, 412),
    ]:
        assert refusal(copy_part, upload, 1, key, span, **options).status == status
    assert upload.listed() == []
    stranger = Upload(replicas, bucket, account="alt")
    assert refusal(copy_part, stranger, 1, "source", "bytes=0-1").status == 403


def test_a_source_that_would_crash_ceph_is_read_instead_of_copied(launch, recorder, ceph, bucket):
    data = noise(8 * MIB)
    ceph.main.put_object(Bucket=bucket, Key="a%2Fb", Body=data)
    recorder.fail(when=lambda call: "x-amz-copy-source" in call.headers, status=400)
    s3 = launch.gateway(recorder).s3()
    names = {"Bucket": bucket, "Key": "k"}
    names["UploadId"] = s3.create_multipart_upload(**names)["UploadId"]
    part = s3.upload_part_copy(PartNumber=1, CopySource={"Bucket": bucket, "Key": "a%2Fb"}, **names)
    parts = [{"PartNumber": 1, "ETag": part["CopyPartResult"]["ETag"]}]
    s3.complete_multipart_upload(MultipartUpload={"Parts": parts}, **names)
    intact = ceph.read(bucket, "k") == data
    assert intact


@pytest.mark.parametrize(
    ("mebibytes", "extra_calls", "staged"),
    [
        ([8, 8], 4, 0),
        ([8] * 4, 4, 0),
        ([8, 8, 1], 7, 0),
        ([6, 6, 6], 10, 0),
        ([8, 1], 24, 1),
        ([1] * 30, 167, 30),
    ],
    ids=str,
)
def test_uploads_cost_the_documented_calls(
    launch, recorder, ceph, bucket, mebibytes, extra_calls, staged
):
    upload = Upload([launch.gateway(recorder)], bucket, ACL="private")
    recorder.reset()
    upload.put_all(mebibytes).complete()
    # Only a slow completion reads the versioning.
    calls = [call for call in recorder.calls if "versioning" not in call.query]
    assert len(calls) - len(mebibytes) - 1 == extra_calls, calls
    moved = sum(len(call.body) + len(call.reply.body) for call in recorder.calls)
    assert moved // MIB == sum(mebibytes) + 2 * staged
    assert_stored(ceph, bucket, upload.data())


def test_a_caller_with_the_stores_own_minimum_gets_only_its_own_calls(launch, recorder, bucket):
    s3 = launch.gateway(recorder).s3()
    names = {"Bucket": bucket, "Key": "k"}
    names["UploadId"] = s3.create_multipart_upload(**names)["UploadId"]
    recorder.reset()
    parts = [
        {"PartNumber": n, "ETag": s3.upload_part(PartNumber=n, Body=b"x", **names)["ETag"]}
        for n in (1, 2)
    ]
    error = refusal(s3.complete_multipart_upload, MultipartUpload={"Parts": parts}, **names)
    assert error.code == "EntityTooSmall"
    # The parts are listed first, since some stores complete a list that is wrong.
    assert [call.method for call in recorder.calls] == ["PUT", "PUT", "GET", "POST"]


@pytest.mark.parametrize("dialect", ["cos", "ks3", "obs", "oss"])
def test_a_store_that_takes_small_parts_gets_them_as_they_are(
    launch, ceph, bucket, file_of, dialect
):
    path, data = file_of(2 * MIB + 5)
    gateway = launch.chain(dialect, record=True)
    gateway.cos().upload_file(Bucket=bucket, Key="k", LocalFilePath=path)
    assert not any("aclbridge" in call.target for call in gateway.recorder.calls)
    assert_stored(ceph, bucket, data)


def test_a_jd_store_is_asked_only_for_the_listing_it_has(launch, recorder, ceph, bucket, file_of):
    path, data = file_of(2 * MIB + 5)
    gateway = launch.gateway(recorder, edit=lambda c: c["clouds"]["ceph"].update(dialect="jd"))
    gateway.cos().upload_file(Bucket=bucket, Key="k", LocalFilePath=path)
    listings = [call for call in recorder.calls if "aclbridge" in call.query.get("prefix", "")]
    listings = [call for call in listings if "uploads" not in call.query]
    assert {call.query.get("list-type") for call in listings} == {"2"}
    assert_stored(ceph, bucket, data)

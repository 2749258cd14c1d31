//! The signed bodies are the worked examples in AWS's S3 API Reference.

use http_body::Body as _;

use super::decoder::{MAX_LINE, MAX_TRAILER};
use super::*;
use crate::body::testing::{drain, headers, now, unsized_pieces};
use crate::signature::Sample;

#[test]
fn aws_s_signed_examples_decode_however_they_arrive() {
    for (sample, wire) in [signed(), signed_with_trailer()] {
        for size in [1, 7, 4096, usize::MAX] {
            let body = decode_signed(&sample, &wire, size).unwrap();
            assert_eq!(body.size_hint().exact(), Some(66_560));
            assert_eq!(drain(body), (vec![b'a'; 66_560], None));
        }
    }
}

#[test]
fn any_change_to_a_signed_body_fails_before_its_last_byte() {
    for (sample, wire) in [signed(), signed_with_trailer()] {
        let end = wire.trim_end().len();
        let near_framing = (0..100).chain(65_600..65_730).chain(66_720..end);
        for index in near_framing.filter(|index| wire.as_bytes()[*index] != b'\r') {
            let altered = [&wire[..index], "~", &wire[index + 1..]].concat();
            for wire in [&altered, &wire[..index]] {
                let (passed, error) = drain(decode_signed(&sample, wire, 4096).unwrap());
                assert!(error.is_some() && passed.len() < 66_560, "{index}");
            }
        }
    }
}

#[test]
fn signed_chunks_cannot_change_places() {
    let (sample, wire) = signed();
    let (first, last) = (wire.find("400;").unwrap(), wire.rfind("0;chunk").unwrap());
    let swapped = [&wire[first..last], &wire[..first], &wire[last..]].concat();
    let (_, error) = drain(decode_signed(&sample, &swapped, 4096).unwrap());
    assert_eq!(error.unwrap().code, "SignatureDoesNotMatch");
}

#[test]
fn the_blank_line_that_minio_sends_in_a_trailer_is_accepted() {
    let (sample, wire) = signed_with_trailer();
    let wire = wire.replace("==\r\n", "==\n\r\n");
    assert_eq!(drain(decode_signed(&sample, &wire, 4096).unwrap()).1, None);
}

#[test]
fn signed_chunks_need_a_signed_request() {
    let (mut sample, _) = signed();
    let error = now(Body::default().unchunked(&mut sample.headers, None)).unwrap_err();
    assert!(error.message.contains("need a version 4 signature"));
}

#[test]
fn a_second_header_cannot_switch_the_chunk_signatures_off() {
    let (sample, wire) = signed();
    let sample = sample.with_header("x-kss-content-sha256", "STREAMING-UNSIGNED-PAYLOAD-TRAILER");
    assert!(
        decode_signed(&sample, &wire, 1)
            .unwrap_err()
            .message
            .contains("only one")
    );
}

#[test]
fn boto3_s_form_becomes_a_plain_upload_and_keeps_its_other_codings() {
    let mut framed = unsigned_headers("12");
    let body = now(unsized_pieces(BOTO3.as_bytes(), 3).unchunked(&mut framed, None));
    assert_eq!(drain(body.unwrap()), ("hello 世界".into(), None));
    assert_eq!(
        framed,
        headers(&[("content-encoding", "gzip"), ("content-length", "12")])
    );
}

#[test]
fn a_faulty_body_fails_before_its_last_byte_and_says_why() {
    let long_line = "0".repeat(MAX_LINE) + BOTO3;
    let long_trailer = BOTO3.to_owned() + &"\n".repeat(MAX_TRAILER);
    for (length, wire, cause) in [
        (
            12,
            &*BOTO3.replace("hello", "jello"),
            "does not match its x-amz-checksum-crc32",
        ),
        (11, BOTO3, "longer than its declared"),
        (13, BOTO3, "shorter than its declared"),
        (12, &BOTO3.replace("c\r", "b\r"), "longer than its size"),
        (
            12,
            &BOTO3.replace("c\r", "+c\r"),
            "does not start with its size",
        ),
        (
            12,
            &BOTO3.replace("c\r", "1ffffffffffffffff\r"),
            "does not start with its size",
        ),
        (
            12,
            &BOTO3.replace("crc32", "sha1"),
            "lacks x-amz-checksum-crc32",
        ),
        (12, &BOTO3.replace("si4obg==", "?"), "4 bytes in base64"),
        (
            12,
            &format!("{BOTO3}x-amz-acl:public-read\r\n"),
            "more than was announced",
        ),
        (12, "c\r\nhello 世界\r\n", "ends before its last chunk"),
        (12, &long_line, "over 128 bytes"),
        (12, &long_trailer, "over 512 bytes"),
    ] {
        let (passed, error) = drain(decode_unsigned(&length.to_string(), wire).unwrap());
        assert!(passed.len() < length, "{cause}");
        assert!(error.as_ref().unwrap().message.contains(cause), "{error:?}");
    }
}

#[test]
fn an_empty_upload_is_judged_before_anything_is_sent() {
    let empty = |checksum| {
        decode_unsigned(
            "0",
            &format!("0\r\nx-amz-checksum-crc32:{checksum}\r\n\r\n"),
        )
    };
    assert!(empty("AAAAAA==").unwrap().is_end_stream());
    assert_eq!(empty("si4obg==").unwrap_err().code, "BadDigest");
    assert_eq!(
        decode_unsigned("0", BOTO3).unwrap_err().code,
        "IncompleteBody"
    );
}

#[test]
fn framing_that_cannot_be_checked_is_refused_at_once() {
    for (name, value) in [
        ("x-amz-decoded-content-length", "many"),
        ("x-amz-trailer", "x-amz-checksum-unheard-of"),
        (
            "x-amz-content-sha256",
            "STREAMING-AWS4-ECDSA-P256-SHA256-PAYLOAD",
        ),
    ] {
        let mut headers = unsigned_headers("12");
        headers.insert(name, value.parse().unwrap());
        let error = now(Body::default().unchunked(&mut headers, None)).unwrap_err();
        assert!(error.message.contains(name), "{error}");
    }
}

fn decode_signed(sample: &Sample, wire: &str, size: usize) -> Result<Body, Error> {
    let body = unsized_pieces(wire.as_bytes(), size);
    now(body.unchunked(&mut sample.headers.clone(), Some(&sample.verify()?)))
}

fn decode_unsigned(length: &str, wire: &str) -> Result<Body, Error> {
    now(unsized_pieces(wire.as_bytes(), 5).unchunked(&mut unsigned_headers(length), None))
}

fn unsigned_headers(length: &str) -> HeaderMap {
    headers(&[
        ("transfer-encoding", "chunked"),
        ("content-encoding", "gzip,aws-chunked"),
        ("x-amz-content-sha256", "STREAMING-UNSIGNED-PAYLOAD-TRAILER"),
        ("x-amz-decoded-content-length", length),
        ("x-amz-sdk-checksum-algorithm", "CRC32"),
        ("x-amz-trailer", "x-amz-checksum-crc32"),
    ])
}

fn signed() -> (Sample, String) {
    let sample = request(
        "content-encoding;content-length;host;x-amz-content-sha256;x-amz-date;\
         x-amz-decoded-content-length;x-amz-storage-class",
        "4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9",
    )
    .with_header("content-length", "66824")
    .with_header("x-amz-content-sha256", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD");
    let chunks = chunks([
        "ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648",
        "0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497",
        "b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9",
    ]);
    (sample, chunks + "\r\n")
}

fn signed_with_trailer() -> (Sample, String) {
    let sample = request(
        "content-encoding;host;x-amz-content-sha256;x-amz-date;\
         x-amz-decoded-content-length;x-amz-storage-class;x-amz-trailer",
        "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e",
    )
    .with_header("x-amz-trailer", "x-amz-checksum-crc32c")
    .with_header(
        "x-amz-content-sha256",
        "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER",
    );
    let chunks = chunks([
        "b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2",
        "1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7",
        "2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992",
    ]);
    let trailer = "x-amz-checksum-crc32c:sOO8/Q==\r\nx-amz-trailer-signature:\
        d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435\r\n\r\n";
    (sample, chunks + trailer)
}

fn request(signed_headers: &str, signature: &str) -> Sample {
    Sample::aws_v4_example(
        "PUT /examplebucket/chunkObject.txt
         host: s3.amazonaws.com
         content-encoding: aws-chunked
         x-amz-decoded-content-length: 66560
         x-amz-storage-class: REDUCED_REDUNDANCY",
        signed_headers,
        signature,
    )
}

fn chunks([first, second, last]: [&str; 3]) -> String {
    format!(
        "10000;chunk-signature={first}\r\n{}\r\n400;chunk-signature={second}\r\n{}\r\n\
         0;chunk-signature={last}\r\n",
        "a".repeat(65_536),
        "a".repeat(1024)
    )
}

const BOTO3: &str = "c\r\nhello 世界\r\n0\r\nx-amz-checksum-crc32:si4obg==\r\n\r\n";

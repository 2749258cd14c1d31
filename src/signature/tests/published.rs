//! The worked examples in AWS's documentation of Signature Versions 2 and 4.

use super::*;

#[test]
fn aws_s_version_4_examples_verify() {
    for (text, payload, signed_headers, signature) in [
        (
            "GET /test.txt\nrange: bytes=0-9",
            EMPTY,
            "host;range;x-amz-content-sha256;x-amz-date",
            "f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41",
        ),
        (
            "PUT /test$file.text
             date: Fri, 24 May 2013 00:00:00 GMT
             x-amz-storage-class: REDUCED_REDUNDANCY",
            "44ce7dd67c959e0d3524ffac1771dfbba87d2b6b4b4e99e42034a8b803f8b072",
            "date;host;x-amz-content-sha256;x-amz-date;x-amz-storage-class",
            "98ad721746da40c64f1a55b78f14c238d841ea1380cd77a1b5971af0ece108bd",
        ),
        (
            "GET /?max-keys=2&prefix=J",
            EMPTY,
            "host;x-amz-content-sha256;x-amz-date",
            "34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7",
        ),
    ] {
        let text = format!("{text}\n{EXAMPLE_HOST}\nx-amz-content-sha256: {payload}");
        let sample = Sample::aws_v4_example(&text, signed_headers, signature);
        assert_eq!(sample.verify().err(), None, "{text}");
    }
}

#[test]
fn signing_reproduces_aws_s_version_4_examples() {
    let example =
        |text: &str| Sample::parse(&format!("{text}\n{EXAMPLE_HOST}"), AWS_SECRET, AWS_TIME);
    let credentials = Credentials::new("AKIAIOSFODNN7EXAMPLE".into(), AWS_SECRET.into(), None);

    let sample = example("GET /?lifecycle").with_header("x-amz-content-sha256", EMPTY);
    let mut headers = sample.headers.clone();
    // The second time, the key comes from the cache and the first signature is replaced.
    for _ in 0..2 {
        let sign = |target: &Target<'_>| {
            sign(
                Scheme::AwsV4,
                target,
                &mut headers,
                &credentials,
                "us-east-1",
                sample.time(),
            )
        };
        sample.with_target(sign).unwrap();
        assert_eq!(
            headers[AUTHORIZATION],
            "AWS4-HMAC-SHA256 Credential=AKIAIOSFODNN7EXAMPLE/20130524/us-east-1/s3/aws4_request,\
             SignedHeaders=host;x-amz-content-sha256;x-amz-date,\
             Signature=fea454ca298b7da1c68078a5d1bdbfbbe0d65c699e0f91ac7a200a0136783543"
        );
    }

    let sample = example("GET /test.txt");
    let (now, day) = (sample.time(), Duration::from_secs(86_400));
    let query = sample.with_target(|target| {
        presign(
            Scheme::AwsV4,
            target,
            &sample.headers,
            &credentials,
            "us-east-1",
            now,
            day,
        )
    });
    assert_eq!(
        query.unwrap().get("X-Amz-Signature"),
        Some("aeeed9bbccd4d02ee5c0109b86d86835f995330da4c265957d157751f604d404")
    );
}

#[test]
fn aws_s_version_2_examples_verify() {
    for text in [
        "GET /photos/puppy.jpg
         date: Tue, 27 Mar 2007 19:36:42 +0000
         authorization: AWS AKIAIOSFODNN7EXAMPLE:bWq2s1WEIj+Ydj0vQ697zp+IXMU=",
        "PUT /photos/puppy.jpg
         content-type: image/jpeg
         date: Tue, 27 Mar 2007 21:15:45 +0000
         authorization: AWS AKIAIOSFODNN7EXAMPLE:MyyxeRY7whkBe+bq8fHCL/2kKUg=",
        "GET /?acl
         date: Tue, 27 Mar 2007 19:44:46 +0000
         authorization: AWS AKIAIOSFODNN7EXAMPLE:c2WLPFtWHVgbEmeEG93a4cG37dM=",
        "GET /photos/puppy.jpg?AWSAccessKeyId=AKIAIOSFODNN7EXAMPLE\
         &Signature=NpgCjnDzrM%2BWFzoENXmpNDUsSn8%3D&Expires=1175139620
         date: Tue, 27 Mar 2007 19:44:46 +0000",
    ] {
        let mut sample = Sample::parse(
            &format!("{text}\nhost: johnsmith.s3.amazonaws.com"),
            AWS_SECRET,
            0,
        );
        sample.virtual_host = true;
        sample.now = clock::parse_http_date(sample.headers[DATE].to_str().unwrap()).unwrap();
        assert_eq!(sample.verify().err(), None, "{text}");
    }
}

const EXAMPLE_HOST: &str = "host: examplebucket.s3.amazonaws.com";
const EMPTY: &str = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";

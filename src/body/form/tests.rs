use super::fields::{MAX_FIELDS, MAX_HEAD};
use super::*;
use crate::body::testing::{drain, headers, now, pieces, unsized_pieces};

#[test]
fn fields_and_file_are_the_same_however_the_form_arrives() {
    let content = "line\r\n--edg\r\n\r\n--";
    let wire = form(
        &[
            ("Key", "up/${filename}"),
            ("acl", ""),
            ("x-amz-meta-note", "中\r\n文"),
        ],
        content,
        "",
    );
    for size in 1..=wire.len() {
        for source in [pieces, unsized_pieces] {
            let form = read(source(wire.as_bytes(), size)).unwrap();
            let fields: Vec<_> = form.fields.iter().collect();
            assert_eq!(
                fields,
                [
                    ("acl", ""),
                    ("x-amz-meta-note", "中\r\n文"),
                    ("key", "up/a;b.txt")
                ]
            );
            assert_eq!(form.content_type.as_deref(), Some("text/plain"));
            assert_eq!(form.length, content.len() as u64);
            assert_eq!(drain(form.file), (content.into(), None));
        }
    }
}

#[test]
fn a_small_file_may_be_empty_or_be_followed_by_anything() {
    for content in ["", "hello"] {
        let plain = form(&[], content, "");
        let (unended, padded) = (
            plain.trim_end().to_owned(),
            format!("preamble\r\n{plain}epilogue"),
        );
        for wire in [
            form(&[], content, &field("acl", "public-read")),
            unended,
            padded,
        ] {
            let form = read(pieces(wire.as_bytes(), 9)).unwrap();
            assert!(form.fields.is_empty());
            assert_eq!(drain(form.file), (content.into(), None));
        }
    }
}

#[test]
fn a_large_file_streams_with_its_exact_length() {
    let content = large();
    let wire = form(&[("key", "k")], &content, "");
    for size in [4099, usize::MAX] {
        let form = read(pieces(wire.as_bytes(), size)).unwrap();
        assert!(matches!(form.file, Body::Stream(_)));
        assert_eq!(form.file.size_hint().exact(), Some(content.len() as u64));
        assert!(drain(form.file) == (content.as_str().into(), None));
    }
}

#[test]
fn a_large_file_that_is_not_last_fails_before_its_last_byte() {
    let (plain, followed) = (
        form(&[], &large(), ""),
        form(&[], &large(), &field("submit", "Upload")),
    );
    let boundary = followed.find("!\r\n--edge").unwrap();
    for wire in [&followed, plain.trim_end(), &format!("{plain}\r\n")] {
        // These sizes split the boundary at each of its bytes.
        for size in (boundary..boundary + 10).chain([4099]) {
            let form = read(pieces(wire.as_bytes(), size)).unwrap();
            let (passed, error) = drain(form.file);
            assert!((passed.len() as u64) < form.length);
            assert!(error.unwrap().message.contains("must be the last field"));
        }
    }
}

#[test]
fn a_boundary_is_found_across_many_tiny_pieces() {
    use crate::body::filter::Filter;
    let (mut file, _) = LargeFile::new(b"\r\n--edge", 1000);
    let mut bytes = b"some text\r\n--edge".iter();
    let failed_at = bytes.position(|byte| file.feed(&mut vec![*byte].into()).is_err());
    assert_eq!(failed_at, Some(16));
}

#[test]
fn a_large_file_needs_a_content_length() {
    let error = read(unsized_pieces(form(&[], &large(), "").as_bytes(), 4099)).unwrap_err();
    assert_eq!(error.status, StatusCode::LENGTH_REQUIRED);
}

#[test]
fn a_faulty_form_is_refused_with_its_cause() {
    let many: String = (0..=MAX_FIELDS)
        .map(|index| field(&index.to_string(), ""))
        .collect();
    let expanding =
        form(&[("key", &"${filename}".repeat(100))], "", "").replace("a;b", &"n".repeat(1000));
    for (wire, cause) in [
        (
            form(&[("acl", "private"), ("ACL", "public-read")], "", ""),
            "given twice",
        ),
        (
            form(&[("key", &"k".repeat(MAX_HEAD))], "", ""),
            "at most 65536 bytes",
        ),
        (expanding, "at most 65536 bytes"),
        (many + &form(&[], "", ""), "at most 100 fields"),
        (field("key", "k") + "--edge--\r\n", "no field named `file`"),
        (form(&[], "a\r\n--edges", ""), "the file holds the boundary"),
        (
            form(&[("key", "a\r\n--edges")], "", ""),
            "followed by neither",
        ),
        (
            form(&[], "a", "").replace("--edge--", ""),
            "no closing boundary",
        ),
        (
            form(&[], "a", "").replace("--edge--", "--edge"),
            "no closing boundary",
        ),
        (
            form(&[("key", "k")], "", "").replace("name=\"key\"", ""),
            "has no name",
        ),
    ] {
        let error = read(pieces(wire.as_bytes(), 1000)).unwrap_err();
        assert!(error.message.contains(cause), "{cause}: {error}");
    }
}

#[test]
fn parameters_are_read_as_browsers_and_libraries_write_them() {
    for (header, name) in [
        ("form-data; name=file", Some("file")),
        ("form-data;NAME = \"file\" ; filename=x", Some("file")),
        (r#"form-data; filename="a; name=b"; name="c""#, Some("c")),
        (r#"form-data; name="a\"b""#, Some("a\"b")),
        (r#"form-data; filename="c:\"; name="d""#, Some("d")),
        ("form-data; name=\"open", None),
    ] {
        assert_eq!(parameter(header, "name").as_deref(), name, "{header}");
    }
}

#[test]
fn a_form_is_known_by_its_type_and_needs_a_boundary() {
    assert!(!Form::is_form(&headers(&[(
        "content-type",
        "application/xml"
    )])));
    let long = format!(
        "multipart/form-data; boundary={}",
        "b".repeat(MAX_BOUNDARY + 1)
    );
    for kind in ["Multipart/Form-Data", &long] {
        let headers = headers(&[("content-type", kind)]);
        assert!(Form::is_form(&headers));
        let error = now(Form::read(Body::default(), &headers)).unwrap_err();
        assert!(error.message.contains("no usable boundary"));
    }
}

fn read(body: Body) -> Result<Form, Error> {
    now(Form::read(
        body,
        &headers(&[("content-type", "multipart/form-data; boundary=edge")]),
    ))
}

fn form(fields: &[(&str, &str)], file: &str, after: &str) -> String {
    let fields: String = fields
        .iter()
        .map(|(name, value)| field(name, value))
        .collect();
    format!(
        "{fields}--edge\r\nContent-Disposition: form-data; name=\"file\"; \
         filename=\"C:\\dir\\a;b.txt\"\r\nContent-Type: text/plain\r\n\r\n{file}\r\n{after}--edge--\r\n"
    )
}

fn field(name: &str, value: &str) -> String {
    format!("--edge\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n{value}\r\n")
}

fn large() -> String {
    "\r\n--edg!".repeat(MAX_SMALL_FILE / 8 + 1)
}

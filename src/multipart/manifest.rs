//! The list of parts in a CompleteMultipartUpload request.

use super::index::Part;
use crate::body::Algorithm;
use crate::error::Error;
use crate::store::multipart::{CompletedPart, Etag, part_number};
use crate::wire::xml::Element;

/// Reads a list that is not empty and is in ascending order, which Ceph does not check.
pub(super) fn parse(root: &Element) -> Result<Vec<CompletedPart>, Error> {
    let mut entries = Vec::<CompletedPart>::new();
    for part in root.all("Part") {
        let (Some(number), Some(etag)) = (part.value("PartNumber"), part.value("ETag")) else {
            return Err(malformed("a Part lacks its PartNumber or its ETag"));
        };
        let number = part_number(Some(number))?;
        if let Some(previous) = entries.last().filter(|last| last.number >= number) {
            let message = format!(
                "parts must be in ascending order, but {number} follows {}",
                previous.number
            );
            return Err(Error::bad_request("InvalidPartOrder", message));
        }
        let etag = Etag::new(etag);
        entries.push(CompletedPart { number, etag });
    }
    if entries.is_empty() {
        Err(malformed("it names no Part"))
    } else {
        Ok(entries)
    }
}

pub(super) fn of_every_part(parts: &[Part<'_>]) -> Result<Vec<CompletedPart>, Error> {
    if parts.is_empty() {
        return Err(Error::bad_request("InvalidPart", "the upload has no part"));
    }
    let entry = |part: &Part<'_>| CompletedPart {
        number: part.number(),
        etag: part.etag().clone(),
    };
    Ok(parts.iter().map(entry).collect())
}

/// The ETag that S3 gives an object of these parts, if their ETags are MD5 digests.
pub(super) fn object_etag(entries: &[CompletedPart]) -> Option<String> {
    let mut digests = Vec::new();
    for entry in entries {
        let mut digest = [0; 16];
        hex::decode_to_slice(entry.etag.bare(), &mut digest).ok()?;
        digests.extend(digest);
    }
    let digest = hex::encode(Algorithm::Md5.of(&digests).as_bytes());
    Some(format!("\"{digest}-{}\"", entries.len()))
}

fn malformed(cause: impl std::fmt::Display) -> Error {
    Error::bad_request(
        "MalformedXML",
        format!("the list of parts is not valid: {cause}"),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_written_reads_back() {
        let entries = read(&list(&[1, 7])).unwrap();
        assert_eq!(entries.iter().map(|e| e.number).collect::<Vec<_>>(), [1, 7]);
        assert_eq!(
            read(&CompletedPart::list(&entries).to_document(None)),
            Ok(entries)
        );
    }

    #[test]
    fn a_bad_list_gets_the_code_that_the_vendors_use() {
        for (document, code) in [
            (list(&[2, 1]), "InvalidPartOrder"),
            (list(&[1, 1]), "InvalidPartOrder"),
            (list(&[0]), "InvalidArgument"),
            (list(&[]), "MalformedXML"),
            (list(&[1]).replace("ETag", "Tag"), "MalformedXML"),
        ] {
            assert_eq!(read(&document).unwrap_err().code, code);
        }
    }

    #[test]
    fn no_etag_is_made_from_parts_whose_etags_are_not_digests() {
        assert_eq!(object_etag(&read(&list(&[1])).unwrap()), None);
    }

    fn read(document: &str) -> Result<Vec<CompletedPart>, Error> {
        parse(&Element::parse(document.as_bytes()).unwrap())
    }

    fn list(numbers: &[u16]) -> String {
        let part = |n| format!("<Part><ETag>\"e{n}\"</ETag><PartNumber> {n} </PartNumber></Part>");
        let parts = numbers.iter().map(part).collect::<String>();
        format!("<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>")
    }
}

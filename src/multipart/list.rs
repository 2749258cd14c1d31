//! ListParts, which SDKs resume from and which KS3's builds its completion from.

use http::Response;

use super::index::Part;
use super::staging::Staging;
use super::{ledger, replace_document};
use crate::body::Body;
use crate::error::Error;
use crate::store::{MAX_PAGE, document};
use crate::upstream::StoreRequest;
use crate::wire::Query;
use crate::wire::xml::Element;

/// The store's own reply, with the caller's parts in place of the store's.
pub(super) async fn parts(
    staging: &Staging<'_>,
    call: StoreRequest<'_>,
) -> Result<Response<Body>, Error> {
    let page = Page::requested(&call.query)?;
    let mut reply = staging.upload.list(call).await?;
    // A part is entered last, so reading the ledger first shows none as lost that is still arriving.
    let mut entered = ledger::numbers(staging).await?;
    let (mut index, has_begun) = staging.open().await?;
    if has_begun || index.has_staged_parts() || !entered.is_empty() {
        let mut uploaded = staging.upload.parts().await?;
        uploaded.retain(|part| usize::from(part.number) > page.after);
        if has_begun {
            let after = u16::try_from(page.after).unwrap_or(u16::MAX);
            let mut found = 0;
            for numbers in staging.marked_numbers(after).await?.chunks(CHUNK) {
                found += staging.load_parts(&mut index, numbers, &uploaded).await?;
                if found > page.limit {
                    entered.retain(|number| Some(number) <= numbers.last());
                    break;
                }
            }
        }
        ledger::add_lost(&mut index, &entered, &uploaded);
        let numbers = uploaded.iter().map(|part| part.number).collect();
        staging.load_records(&mut index, numbers).await?;
        let mut listing = document(&reply)?;
        page.write(&index.parts(&uploaded), &mut listing);
        replace_document(&mut reply, &listing);
    }
    Ok(reply.map(Body::from))
}

#[derive(Debug)]
struct Page {
    after: usize,
    limit: usize,
}

impl Page {
    fn requested(query: &Query) -> Result<Self, Error> {
        let number = |name, default| match query.get(name) {
            None | Some("") => Ok(default),
            Some(text) => text
                .parse()
                .map_err(|_| Error::invalid_argument(format!("{name} must be a whole number"))),
        };
        Ok(Self {
            after: number("part-number-marker", 0)?,
            limit: number("max-parts", MAX_PAGE)?.min(MAX_PAGE),
        })
    }

    fn write(&self, parts: &[Part<'_>], listing: &mut Element) {
        let mut rest = parts
            .iter()
            .filter(|part| usize::from(part.number()) > self.after);
        let page = rest.by_ref().take(self.limit).collect::<Vec<_>>();
        let next = page.last().map_or(self.after, |part| part.number().into());

        listing.remove("Part");
        listing.set("NextPartNumberMarker", next.to_string());
        listing.set("IsTruncated", rest.next().is_some().to_string());
        listing.children.extend(page.into_iter().map(|part| {
            Element::new("Part")
                .with(Element::leaf("PartNumber", part.number().to_string()))
                .with(Element::leaf("LastModified", part.modified()))
                .with(Element::leaf("ETag", part.etag().quoted()))
                .with(Element::leaf("Size", part.size().to_string()))
        }));
    }
}

/// How many part numbers are read before looking whether the page is full.
const CHUNK: usize = 128;

#[cfg(test)]
mod tests {
    use super::super::record::{PartRecord, RecordKind};
    use super::*;

    #[test]
    fn pages_follow_the_marker_and_hold_at_most_1000_parts() {
        let records = Vec::from_iter((1..=1200).map(|n| PartRecord::new(RecordKind::Staged, n, 1)));
        let parts = Vec::from_iter(records.iter().map(|part| Part::Staged(part, "")));
        for (query, count, next, truncated) in [
            ("max-parts=5000", 1000, "1000", "true"),
            ("part-number-marker=1000", 200, "1200", "false"),
            ("part-number-marker=1198&max-parts=2", 2, "1200", "false"),
            ("part-number-marker=&max-parts=0", 0, "0", "true"),
        ] {
            let mut listing = Element::new("ListPartsResult").with(Element::new("Part"));
            let page = Page::requested(&Query::parse(query).unwrap()).unwrap();
            page.write(&parts, &mut listing);
            assert_eq!(listing.all("Part").count(), count, "{query}");
            assert_eq!(listing.value("NextPartNumberMarker"), Some(next), "{query}");
            assert_eq!(listing.value("IsTruncated"), Some(truncated), "{query}");
        }
    }

    #[test]
    fn a_marker_that_is_no_number_is_refused() {
        let query = Query::parse("part-number-marker=-1").unwrap();
        assert_eq!(Page::requested(&query).unwrap_err().code, "InvalidArgument");
    }
}

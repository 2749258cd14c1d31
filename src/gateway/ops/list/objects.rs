//! Listing objects. Both of S3's forms come down to "the names after this one", so a caller may
//! use either against any store, and two stores' pages can be merged.

use futures_util::future::join;
use http::response::Parts;
use http::{HeaderMap, Response};

use super::{
    Entry, MAX_EMPTY_PAGES, count, decode_cursor, encode_cursor, endless, hide_reserved, past,
};
use crate::body::Body;
use crate::error::Code;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::to_caller::XmlReply;
use crate::gateway::{to_caller, to_store};
use crate::reserved::RESERVED_PREFIX;
use crate::store::{ErrorReply, Listing, MAX_PAGE, is_truncated};
use crate::upstream::StoreRequest;
use crate::wire::xml::Element;

/// Lists one store, or that store and `old` as one.
pub(in crate::gateway) async fn objects(
    context: &RequestContext<'_>,
    old: Option<&RequestContext<'_>>,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let given = |name| request.query.get(name).filter(|text| !text.is_empty());
    let is_v2 = !request.operation.selector.is_empty();
    let marker = if is_v2 {
        given("continuation-token").or(given("start-after"))
    } else {
        given("marker")
    };
    let after = marker.and_then(decode_cursor);
    let asked = count(&request.query, "max-keys")?.unwrap_or(MAX_PAGE);
    let wanted = Wanted {
        prefix: given("prefix").unwrap_or_default(),
        delimiter: given("delimiter").unwrap_or_default(),
        after: after.as_deref().or(marker).unwrap_or_default(),
        limit: asked.min(MAX_PAGE),
    };

    let headers = to_store::request(context, &request)?.headers;
    let mut page = match old {
        None => wanted.fetch(context, &headers).await?,
        Some(old) => {
            let plain = HeaderMap::new();
            match join(wanted.fetch(context, &headers), wanted.fetch(old, &plain)).await {
                (new, Err(failure)) if failure.error.is(Code::NoSuchBucket) => new?,
                (new, old) => new?.merge(old?, wanted.limit),
            }
        }
    };

    let mut root = Element::new("ListBucketResult");
    root.set("Name", context.caller_bucket());
    root.set("Prefix", wanted.prefix);
    let echoes: &[_] = if is_v2 {
        &[
            ("continuation-token", "ContinuationToken"),
            ("start-after", "StartAfter"),
        ]
    } else {
        &[]
    };
    for &(parameter, element) in echoes.iter().chain(&[("delimiter", "Delimiter")]) {
        // S3 repeats a token even if it is empty.
        let text = request
            .query
            .get(parameter)
            .filter(|text| !text.is_empty() || parameter == "continuation-token");
        root.children
            .extend(text.map(|text| Element::leaf(element, text)));
    }
    if is_v2 {
        root.set("KeyCount", page.entries.len().to_string())
    } else {
        root.set("Marker", marker.unwrap_or_default())
    }
    root.set("MaxKeys", wanted.limit.to_string());
    root.set("IsTruncated", page.truncated.to_string());
    if let Some(last) = page.entries.last().filter(|_| page.truncated) {
        let (name, encoded) = (&last.name, request.wants_encoding());
        let documents = context.caller.dialect.traffic.documents;
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_./".contains(&byte);
        match is_v2 {
            true if name.bytes().all(is_plain) => root.set("NextContinuationToken", name),
            true => root.set("NextContinuationToken", encode_cursor(name)),
            false if documents.decodes_next_marker && !encoded && name.contains('%') => {
                root.set("NextMarker", encode_cursor(name));
            }
            false => root.set("NextMarker", name),
        }
    }

    let shows_owner =
        !is_v2 || given("fetch-owner").is_some_and(|flag| flag.eq_ignore_ascii_case("true"));
    for entry in page.entries.iter_mut().filter(|entry| !entry.is_prefix()) {
        if !shows_owner {
            entry.element.remove("Owner");
        } else if !context.is_native() && entry.element.child("Owner").is_none() {
            // OSS's Node SDK fails without the element, even where the store keeps the id back.
            let unknown = ["ID", "DisplayName"].map(Element::new).into();
            entry.element.children.push(Element {
                children: unknown,
                ..Element::new("Owner")
            });
        }
    }
    Entry::put(page.entries, &mut root);
    let head = page.head;
    Ok(to_caller::xml_response(
        context,
        XmlReply { head, root },
        request.wants_encoding(),
    ))
}

/// The first key of a bucket that starts with `prefix`.
pub(in crate::gateway) async fn first_key(
    context: &RequestContext<'_>,
    prefix: &str,
) -> Result<Option<String>, ErrorReply> {
    let wanted = Wanted {
        prefix,
        delimiter: "",
        after: "",
        limit: 1,
    };
    let page = wanted.fetch(context, &HeaderMap::new()).await?;
    Ok(page.entries.into_iter().next().map(|entry| entry.name))
}

#[derive(Clone, Copy, Debug)]
struct Wanted<'a> {
    prefix: &'a str,
    delimiter: &'a str,
    after: &'a str,
    limit: usize,
}

impl Wanted<'_> {
    /// Reads on until there is something to show, since SDKs resume from a page's last key.
    async fn fetch(
        &self,
        context: &RequestContext<'_>,
        headers: &HeaderMap,
    ) -> Result<Page, ErrorReply> {
        let (mut after, mut token) = (self.after.to_owned(), None);
        for _ in 0..MAX_EMPTY_PAGES {
            let XmlReply { head, mut root } =
                self.page(context, headers, &after, token.take()).await?;
            let mut names = root.children.iter().filter_map(|child| match &*child.name {
                "CommonPrefixes" => child.text("Prefix"),
                _ => child.text("Key"),
            });
            let reached = names
                .by_ref()
                .chain(root.text("NextMarker"))
                .max()
                .map(str::to_owned);

            hide_reserved(&mut root);
            let mut entries = Entry::take(&mut root);
            // Not every store skips the common prefix that it is asked to start after.
            entries.retain(|entry| !(entry.is_prefix() && entry.name == self.after));
            let truncated = is_truncated(&root) && self.limit > 0;
            if !entries.is_empty() || !truncated {
                return Ok(Page {
                    head,
                    entries,
                    truncated,
                });
            }
            match reached {
                Some(name) if name.starts_with(RESERVED_PREFIX) => after = past(RESERVED_PREFIX),
                Some(name) if name > after => after = name,
                Some(_) => after = past(&after),
                None => token = root.text("NextContinuationToken").map(str::to_owned),
            }
        }
        Err(endless().into())
    }

    /// One page as S3 would give it.
    async fn page(
        &self,
        context: &RequestContext<'_>,
        headers: &HeaderMap,
        after: &str,
        token: Option<String>,
    ) -> Result<XmlReply, ErrorReply> {
        let listing = Listing::objects(context.bucket(), self.prefix);
        let listing = listing.page_size(self.limit).after(after);
        let mut order = listing.key_order(self.delimiter);
        loop {
            let mut call = match &order {
                Some(order) => order.call(context.bucket()),
                None => self.call(&listing, token.as_deref()),
            };
            call.headers = headers.clone();
            let reply = to_caller::fetch_xml(context, call, "ListBucketResult").await?;
            let Some(order) = &mut order else {
                return Ok(reply);
            };
            if let Some(root) = order.add(&reply.root)? {
                return Ok(XmlReply { root, ..reply });
            }
        }
    }

    fn call<'a>(&self, listing: &Listing<'a>, token: Option<&str>) -> StoreRequest<'a> {
        let mut call = listing.call(true);
        for (name, value) in [
            ("delimiter", self.delimiter),
            ("continuation-token", token.unwrap_or_default()),
        ] {
            if !value.is_empty() {
                call.query.push(name, value);
            }
        }
        call
    }
}

/// Entries in order of name. A truncated page has at least one.
#[derive(Debug)]
struct Page {
    head: Parts,
    entries: Vec<Entry>,
    truncated: bool,
}

impl Page {
    /// Where both have a name, `self` wins. The result ends where the first truncated page does,
    /// since that store's next names are unknown.
    fn merge(mut self, mut old: Self, limit: usize) -> Self {
        let ends = [&self, &old].into_iter().filter(|page| page.truncated);
        let end = ends
            .filter_map(|page| Some(page.entries.last()?.name.clone()))
            .min();
        self.entries.append(&mut old.entries);
        self.entries.sort_by(|one, other| one.name.cmp(&other.name));
        self.entries
            .dedup_by(|later, first| later.name == first.name);

        let is_known = |entry: &Entry| end.as_ref().is_none_or(|end| entry.name <= *end);
        let kept = self.entries.partition_point(is_known).min(limit);
        self.truncated = end.is_some() || kept < self.entries.len();
        self.entries.truncate(kept);
        self
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// A store that gives at most `size` names a page, however many are asked for.
    fn page(store: &str, keys: &BTreeSet<String>, after: &str, size: usize) -> Page {
        let mut rest = keys.iter().filter(|key| key.as_str() > after);
        let entry = |name: &String| Entry {
            name: name.clone(),
            element: Element::leaf("Contents", store),
        };
        Page {
            head: XmlReply::new(Element::default()).head,
            entries: rest.by_ref().take(size).map(entry).collect(),
            truncated: rest.next().is_some(),
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn merged_pages_show_each_name_once_in_order_and_prefer_the_new_store(
            new in prop::collection::btree_set("[a-d]{1,2}", 0..12),
            old in prop::collection::btree_set("[a-d]{1,2}", 0..12),
            (limit, new_size, old_size) in (1..6usize, 1..6usize, 1..6usize),
        ) {
            let mut seen = Vec::<(String, String)>::new();
            loop {
                let after = seen.last().map_or("", |(name, _)| name);
                let merged = page("new", &new, after, new_size.min(limit))
                    .merge(page("old", &old, after, old_size.min(limit)), limit);
                prop_assert!(merged.entries.len() <= limit);
                seen.extend(merged.entries.into_iter().map(|entry| (entry.name, entry.element.text)));
                if !merged.truncated {
                    break;
                }
            }
            let store = |name| if new.contains(name) { "new" } else { "old" }.to_owned();
            let expected: Vec<_> = new.union(&old).map(|name| (name.clone(), store(name))).collect();
            prop_assert_eq!(seen, expected);
        }
    }
}

//! Translates the XML bodies of requests.

use crate::error::Error;
use crate::gateway::context::RequestContext;
use crate::gateway::header::recase_etags;
use crate::gateway::schema::{Schema, malformed};
use crate::wire::xml::Element;

/// Parses a body, and leaves in it only what the store can take.
pub(in crate::gateway) fn translate_xml(
    context: &RequestContext<'_>,
    schema: &Schema,
    body: &[u8],
) -> Result<Element, Error> {
    let mut root = schema.parse(body)?;
    translate_children(context, schema, &mut root)?;
    Ok(root)
}

fn translate_children(
    context: &RequestContext<'_>,
    schema: &Schema,
    parent: &mut Element,
) -> Result<(), Error> {
    let native = context.is_native();
    // Parts' checksums were checked here and never reached the store.
    parent
        .children
        .retain(|child| !child.name.starts_with("Checksum") && (native || !schema.can_drop(child)));
    for child in &mut parent.children {
        let is_known =
            schema.carried.contains(&&*child.name) || (native && schema.is_for_s3_stores(child));
        if !is_known && !context.is_same_vendor() {
            return Err(context.cannot_carry(format_args!("the element {}", child.name)));
        }
        if child.name == "ETag"
            && let Some(etag) =
                recase_etags(&child.text, context.caller.dialect, context.store_dialect())
        {
            child.text = etag;
        }
        translate_children(context, schema, child)?;
    }
    Ok(())
}

/// The tags in a `Tagging` document.
pub(in crate::gateway) fn tags(tagging: &Element) -> Result<Vec<(String, String)>, Error> {
    let read = |tag: &Element| {
        let key = tag
            .child("Key")
            .filter(|_| tag.all("Key").count() == 1)
            .ok_or_else(|| malformed("each Tag needs one Key"))?;
        let value = tag.child("Value").map(|value| value.text.clone());
        Ok((key.text.clone(), value.unwrap_or_default()))
    };
    if tagging.child("TagSet").is_none() {
        return Err(malformed("Tagging has no TagSet"));
    }
    tagging
        .all("TagSet")
        .flat_map(|set| set.all("Tag"))
        .map(read)
        .collect()
}

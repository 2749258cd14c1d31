//! Lifecycle rules. A wrong rule deletes data, and stores skip the elements that they do not know,
//! so a rule is carried exactly or refused by the element that stands in the way.

use http::Response;

use crate::body::Body;
use crate::coordination::Mode;
use crate::dialect::Dialect;
use crate::error::Error;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::schema::{Schema, malformed};
use crate::gateway::to_caller::XmlReply;
use crate::gateway::{reserved, to_caller, to_store};
use crate::store;
use crate::store::ErrorReply;
use crate::wire::xml::Element;

pub(super) async fn get(
    context: &RequestContext<'_>,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let reply = to_caller::relay(context, to_store::request(context, &request)?).await?;
    let reply = store::buffer(reply).await?;
    let stored = store::parse(&reply, Schema::LIFECYCLE.root)?;
    let translator = Translator {
        from: context.store_dialect(),
        to: context.caller.dialect,
    };
    let root = if context.is_native() {
        with_whole_filters(stored)
    } else {
        translator.rules(&stored)?
    };
    let head = reply.into_parts().0;
    Ok(to_caller::xml_response(
        context,
        XmlReply { head, root },
        false,
    ))
}

pub(super) async fn put(
    context: &RequestContext<'_>,
    mut request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let limit = context.shared.config.limits.buffered_body;
    let call = to_store::request(context, &request)?;
    let body = request.buffer(limit).await?;
    let translator = Translator {
        from: context.caller.dialect,
        to: context.store_dialect(),
    };
    let given = Schema::LIFECYCLE.parse(&body)?;
    if context.caller.dialect.traffic.lifecycle.one_filter {
        given.children.iter().try_for_each(check_filter)?;
    }
    let translated = translator.rules(&given)?;
    let rules = if context.is_native() {
        given
    } else {
        translated
    };
    check_tags(context, &rules)?;
    let call = context.bucket().with_xml(call, &rules);
    let response = to_caller::relay_locked(context, call, Mode::Exclusive).await?;
    Ok(to_caller::empty_response(context, request.method, response))
}

struct Translator {
    from: &'static Dialect,
    to: &'static Dialect,
}

impl Translator {
    fn rules(&self, given: &Element) -> Result<Element, Error> {
        let mut root = Element::new(Schema::LIFECYCLE.root);
        for rule in &given.children {
            if rule.name != "Rule" {
                return Err(self.refuse(rule));
            }
            root.children.push(self.rule(rule)?);
        }
        Ok(root)
    }

    fn rule(&self, given: &Element) -> Result<Element, Error> {
        let (mut conditions, mut actions) = (Vec::new(), Vec::new());
        for child in &given.children {
            match &*child.name {
                "ID" | "Status" => {}
                "Prefix" | "Tag" | "Filter" => self.read_conditions(child, &mut conditions)?,
                name if !name.ends_with("Transition") && given.all(name).count() > 1 => {
                    return Err(malformed(format!("a Rule can have only one {name}")));
                }
                _ => actions.push(self.action(child)?),
            }
        }
        let mut rule = Element::new("Rule");
        // OSS's Python SDK cannot read a rule without an ID.
        let id = given
            .value("ID")
            .filter(|id| !id.is_empty() || !self.to.traffic.lifecycle.filter);
        rule.children.extend(id.map(|id| Element::leaf("ID", id)));
        rule.children.extend(self.write_conditions(conditions)?);
        let status = given
            .value("Status")
            .filter(|_| given.all("Status").count() == 1);
        rule.set(
            "Status",
            status.ok_or_else(|| malformed("each Rule needs one Status"))?,
        );
        rule.children.append(&mut actions);
        Ok(rule)
    }

    /// Collects the prefix and the tags that an object must all have, wherever they stand.
    fn read_conditions(&self, element: &Element, found: &mut Vec<Element>) -> Result<(), Error> {
        let is_pair = |names: [&str; 2]| {
            element.children.len() == 2 && names.iter().all(|name| element.child(name).is_some())
        };
        match &*element.name {
            "Prefix" if element.children.is_empty() => found.push(element.clone()),
            "Tag" if self.to.traffic.lifecycle.tags && is_pair(["Key", "Value"]) => {
                found.push(element.clone())
            }
            "Filter" | "And" if element.text.trim().is_empty() => {
                for child in &element.children {
                    self.read_conditions(child, found)?;
                }
            }
            // Some SDKs write every element, whether it is set or not.
            _ if element.children.is_empty() && element.text.trim().is_empty() => {}
            _ => return Err(self.refuse(element)),
        }
        Ok(())
    }

    fn write_conditions(&self, mut conditions: Vec<Element>) -> Result<Vec<Element>, Error> {
        conditions.retain(|it| it.name != "Prefix" || !it.text.is_empty());
        conditions.sort_by_key(|it| it.name != "Prefix");
        let prefixes = conditions.iter().filter(|it| it.name == "Prefix").count();
        if prefixes > 1 {
            return Err(malformed("a Rule can have only one Prefix"));
        }
        let in_filter = self.to.traffic.lifecycle.filter;
        if prefixes == 0 && (conditions.is_empty() || !in_filter) {
            conditions.insert(0, Element::new("Prefix"));
        }
        let around = |name, children| {
            vec![Element {
                children,
                ..Element::new(name)
            }]
        };
        Ok(match conditions.len() {
            _ if !in_filter => conditions,
            1 => around("Filter", conditions),
            _ => around("Filter", around("And", conditions)),
        })
    }

    fn action(&self, given: &Element) -> Result<Element, Error> {
        let (from, to) = (self.from.traffic, self.to.traffic);
        let (name, fields): (_, &[&str]) = match &*given.name {
            "Expiration" => ("Expiration", &["Days", "Date", "ExpiredObjectDeleteMarker"]),
            "Transition" => ("Transition", &["Days", "Date", "StorageClass"]),
            "NoncurrentVersionExpiration" => ("NoncurrentVersionExpiration", &["NoncurrentDays"]),
            "NoncurrentVersionTransition" => (
                "NoncurrentVersionTransition",
                &["NoncurrentDays", "StorageClass"],
            ),
            name if name == from.lifecycle.abort.0 => {
                (to.lifecycle.abort.0, &[from.lifecycle.abort.1])
            }
            _ => return Err(self.refuse(given)),
        };
        let mut action = Element::new(name);
        for field in &given.children {
            let text = field.text.trim();
            if OPTIONS.contains(&&*field.name) && text.eq_ignore_ascii_case("false") {
                continue;
            }
            let text = match &*field.name {
                other if !fields.contains(&other) || given.all(other).count() > 1 => None,
                // A store of the caller's dialect may have classes of its own.
                "StorageClass" if self.from == self.to => Some(text.to_owned()),
                "StorageClass" => from
                    .storage_class(text)
                    .and_then(|class| to.storage_word(class))
                    .map(str::to_owned),
                "Date" => {
                    let is_midnight_utc =
                        text.ends_with("T00:00:00Z") || text.ends_with("T00:00:00.000Z");
                    (from.lifecycle.acts_from_date
                        && to.lifecycle.acts_from_date
                        && is_midnight_utc)
                        .then(|| text.to_owned())
                }
                "ExpiredObjectDeleteMarker" => text
                    .to_ascii_lowercase()
                    .parse::<bool>()
                    .ok()
                    .map(|flag| flag.to_string()),
                _ => text.parse::<u16>().ok().map(|days| days.to_string()),
            };
            let field_name = if name == to.lifecycle.abort.0 {
                to.lifecycle.abort.1.into()
            } else {
                field.name.clone()
            };
            action.children.push(Element::leaf(
                field_name,
                text.ok_or_else(|| self.refuse(field))?,
            ));
        }
        Ok(action)
    }

    fn refuse(&self, element: &Element) -> Error {
        let (name, from) = (&element.name, self.from.title);
        let to = if self.from == self.to {
            "this store"
        } else {
            self.to.title
        };
        let text = element.text.trim();
        let value = if text.is_empty() {
            String::new()
        } else {
            format!(" {text:?}")
        };
        Error::not_translatable(format!(
            "the lifecycle element {name}{value} cannot be carried exactly from {from} to {to}"
        ))
    }
}

/// A rule that selects its objects in two ways, or in none, is a mistake that Amazon refuses. Ceph
/// would apply it to the whole bucket.
fn check_filter(rule: &Element) -> Result<(), Error> {
    let selects = |it: &&Element| matches!(&*it.name, "Prefix" | "Filter" | "Tag");
    match Vec::from_iter(rule.children.iter().filter(selects))[..] {
        [one]
            if one.name != "Tag"
                && one.children.len() <= 1
                && one.all("Filter").count() == 0
                && one
                    .all("And")
                    .all(|and| and.all("And").chain(and.all("Filter")).count() == 0) =>
        {
            Ok(())
        }
        _ => Err(malformed(
            "each Rule needs either one Prefix or one Filter, and a Filter with several conditions needs an And",
        )),
    }
}

/// Ceph shows a rule's prefix beside its `And`, where it would not count if it were put back.
fn with_whole_filters(mut root: Element) -> Element {
    for filter in root
        .children
        .iter_mut()
        .filter_map(|rule| rule.child_mut("Filter"))
        .filter(|it| it.children.len() > 1)
    {
        let mut and = Element::new("And");
        for child in filter.children.drain(..) {
            if child.name == "And" {
                and.children.extend(child.children);
            } else {
                and.children.push(child);
            }
        }
        filter.children.push(and);
    }
    root
}

fn check_tags(context: &RequestContext<'_>, element: &Element) -> Result<(), Error> {
    if element.name == "Key" {
        reserved::check_tag(context, &element.text)?;
    }
    element
        .children
        .iter()
        .try_for_each(|child| check_tags(context, child))
}

/// OSS's options for a transition. Turned off, they ask for what every store does.
const OPTIONS: &[&str] = &["IsAccessTime", "ReturnToStdWhenVisit", "AllowSmallFile"];

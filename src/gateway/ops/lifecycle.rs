//! Lifecycle rules. A wrong rule deletes data, and stores skip the elements that they do not know,
//! so a rule is carried exactly or refused by the element that stands in the way.

use http::Response;

use super::object;
use crate::body::Body;
use crate::coordination::Mode;
use crate::dialect::Dialect;
use crate::error::Error;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::operation::{Operation, OperationKind};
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
    let (head, root) = (reply.into_parts().0, translator.rules(&stored)?);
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
    if context.is_native() {
        if context.has_fault(|it| !it.ignored_lifecycle_limits.is_empty()) {
            let body = request.buffer(limit).await?;
            check_not_ignored(context, &Schema::LIFECYCLE.parse(&body)?)?;
            request.body = body.into();
        }
        request.operation = Operation::of_kind(OperationKind::Other);
        return object::pass(context, request).await;
    }
    let call = to_store::request(context, &request)?;
    let body = request.buffer(limit).await?;
    let translator = Translator {
        from: context.caller.dialect,
        to: context.store_dialect(),
    };
    let rules = translator.rules(&Schema::LIFECYCLE.parse(&body)?)?;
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
        let (name, from, to) = (&element.name, self.from.title, self.to.title);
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

/// Within one dialect the rules pass as they are, unless the store would make one wider.
fn check_not_ignored(context: &RequestContext<'_>, element: &Element) -> Result<(), Error> {
    let ignored = context.store.cloud.profile.ignored_lifecycle_limits;
    if ignored.contains(&&*element.name) {
        return Err(context.store_lacks(format_args!("the lifecycle element {}", element.name)));
    }
    (element.children.iter()).try_for_each(|child| check_not_ignored(context, child))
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

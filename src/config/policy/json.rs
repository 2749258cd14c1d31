//! Reads the JSON of a policy. A name that is repeated or misspelled is an error, since to skip a
//! `Deny` or a condition would widen access.

use std::collections::HashSet;
use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use crate::wire::quoted;

pub(super) fn parse(text: &str, allows_duplicates: bool) -> serde_json::Result<Value> {
    if !allows_duplicates {
        serde_json::from_str::<UniqueNames>(text)?;
    }
    serde_json::from_str(text)
}

/// An object whose names are all known. COS writes them in either letter case.
pub(super) struct Object<'a>(&'a Map<String, Value>);

impl<'a> Object<'a> {
    pub(super) fn new(value: &'a Value, known: &[&str]) -> Result<Self, String> {
        let members = value.as_object().ok_or("it must be a JSON object")?;
        let mut seen = HashSet::new();
        for name in members.keys() {
            match known.iter().find(|known| known.eq_ignore_ascii_case(name)) {
                None => return Err(format!("{} is no element of a policy here", quoted(name))),
                Some(known) if !seen.insert(known) => return Err(format!("it has {known} twice")),
                Some(_) => {}
            }
        }
        Ok(Self(members))
    }

    /// SDKs write `null` for an element that is not set.
    pub(super) fn get(&self, name: &str) -> Option<&'a Value> {
        let mut members = self.0.iter().filter(|(_, value)| !value.is_null());
        let (_, value) = members.find(|(own, _)| own.eq_ignore_ascii_case(name))?;
        Some(value)
    }

    /// The element `name` or its negation, and whether it is the negation.
    pub(super) fn either(&self, name: &str) -> Result<Option<(&'a Value, bool)>, String> {
        match (self.get(name), self.get(&format!("Not{name}"))) {
            (Some(_), Some(_)) => Err(format!("it has both {name} and Not{name}")),
            (Some(value), None) => Ok(Some((value, false))),
            (None, negated) => Ok(negated.map(|value| (value, true))),
        }
    }
}

/// One value stands for a list of one.
pub(super) fn list(value: &Value) -> &[Value] {
    match value {
        Value::Array(items) => items,
        single => std::slice::from_ref(single),
    }
}

/// The texts of the element `name`. There is at least one.
pub(super) fn texts(name: &str, value: &Value) -> Result<Vec<String>, String> {
    let text = |item: &Value| match item {
        Value::String(text) if !text.contains('\0') => Some(text.clone()),
        Value::Number(_) | Value::Bool(_) => Some(item.to_string()),
        _ => None,
    };
    let texts: Option<Vec<_>> = list(value).iter().map(text).collect();
    texts.filter(|texts| !texts.is_empty()).ok_or_else(|| {
        format!(
            "{} must be a string, or a list of one or more",
            quoted(name)
        )
    })
}

/// Any JSON in which no object has a name twice.
struct UniqueNames;

impl<'de> Deserialize<'de> for UniqueNames {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self)
    }
}

impl<'de> Visitor<'de> for UniqueNames {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Self, A::Error> {
        let mut seen = HashSet::new();
        while let Some(name) = members.next_key::<String>()? {
            if let Some(name) = seen.replace(name) {
                return Err(Error::custom(format!("{} is given twice", quoted(&name))));
            }
            members.next_value::<Self>()?;
        }
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self, A::Error> {
        while items.next_element::<Self>()?.is_some() {}
        Ok(self)
    }

    fn visit_str<E: Error>(self, _: &str) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_bool<E: Error>(self, _: bool) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_i64<E: Error>(self, _: i64) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_u64<E: Error>(self, _: u64) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_f64<E: Error>(self, _: f64) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_unit<E: Error>(self) -> Result<Self, E> {
        Ok(self)
    }
}

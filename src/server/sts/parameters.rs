//! Reads a call's parameters into one list, whether they come as a query, a form or JSON.

use std::collections::HashSet;

use serde_json::Value;

use crate::dialect::sts::{Refusal, Refused, TokenService};
use crate::wire::{Query, quoted};

pub(super) fn form(text: &str) -> Result<Query, Refused> {
    if text.split('&').count() > MAX_PARAMETERS {
        return Err(too_many());
    }
    Query::parse(text).map_err(|error| Refusal::Parameter.because(error.into_message()))
}

/// The body's own first character says what it is, since `Content-Type` need not be signed.
pub(super) fn merge(vendor: &TokenService, query: &Query, body: &[u8]) -> Result<Query, Refused> {
    let body =
        str::from_utf8(body).map_err(|_| Refusal::Parameter.because("the body is not UTF-8"))?;
    let (body, mut all) = (body.trim_start_matches('\u{feff}').trim(), query.clone());
    if body.starts_with('{') {
        let root = serde_json::from_str(body).map_err(|error| {
            Refusal::Parameter.because(format!("the body is not valid JSON: {error}"))
        })?;
        flatten(vendor, "", &root, &mut all)?;
    } else {
        form(body)?
            .iter()
            .for_each(|(name, value)| all.push(name, value));
    }

    let mut seen = HashSet::new();
    for (name, _) in all.iter() {
        let is_refused = |start: &&str| name.starts_with(start);
        let fault = if vendor.refused_parameters.iter().any(is_refused) {
            "is not supported; send the policy's text"
        } else if !seen.insert(name) {
            "is given twice"
        } else {
            continue;
        };
        return Err(Refusal::Parameter.because(format!("{} {fault}", quoted(name))));
    }
    Ok(all)
}

/// Names each value by its path. A policy stays one value.
fn flatten(
    vendor: &TokenService,
    path: &str,
    value: &Value,
    all: &mut Query,
) -> Result<(), Refused> {
    if all.iter().count() > MAX_PARAMETERS || path.len() > MAX_NAME {
        return Err(too_many());
    }
    match value {
        Value::Null => {}
        Value::String(text) => all.push(path, text),
        _ if vendor.calls.iter().any(|call| call.policy == path) => {
            all.push(path, value.to_string())
        }
        Value::Object(members) => {
            for (name, member) in members {
                // Huawei's manuals write `duration_seconds` with a hyphen too.
                let path = format!("{path}.{}", name.replace('-', "_"));
                flatten(vendor, path.trim_start_matches('.'), member, all)?;
            }
        }
        Value::Array(items) if items.len() == 1 => flatten(vendor, path, &items[0], all)?,
        _ => all.push(path, value.to_string()),
    }
    Ok(())
}

fn too_many() -> Refused {
    Refusal::Parameter.because(format!(
        "a call may have at most {MAX_PARAMETERS} parameters, with names of {MAX_NAME} bytes"
    ))
}

const MAX_PARAMETERS: usize = 200;
const MAX_NAME: usize = 256;

//! Takes the image instruction out of a request, which leaves a read of the original.

use http::{Method, StatusCode};

use crate::config::{Config, Styles};
use crate::dialect::api::Parameter;
use crate::error::Error;
use crate::gateway::address::Address;
use crate::gateway::caller::Caller;
use crate::image::{self, Instruction, Plan, Rules};
use crate::wire::{Query, quoted};

#[derive(Debug)]
pub(in crate::gateway) struct Processing {
    pub(in crate::gateway) plan: Result<Plan, Error>,
    pub(super) rules: &'static Rules,
    /// What was taken out of the request, for a mirror's store that processes images itself.
    pub(in crate::gateway) parameters: Query,
    pub(in crate::gateway) key: String,
}

impl Processing {
    /// `None`, with nothing changed, unless the request may be for thumbor.
    ///
    /// The signature need not cover the instruction. One that does cover an instruction fails
    /// without it, and a second is refused. So a link gives the original, or just one result.
    pub(in crate::gateway) fn take(
        config: &Config,
        caller: Caller<'_>,
        method: &Method,
        address: &mut Address<'_>,
        query: &mut Query,
    ) -> Result<Option<Box<Self>>, Error> {
        let vendor = caller.cloud.dialect;
        let api = vendor.traffic.api;
        let (Some(_), Some(rules), Some(bucket)) = (&config.images, api.images, address.bucket)
        else {
            return Ok(None);
        };
        let is = |kind, name: &str| api.parameter(name) == Some(kind);
        let is_read = matches!(*method, Method::GET | Method::HEAD)
            && !address.key.is_empty()
            && !query
                .iter()
                .any(|(name, _)| is(Parameter::Subresource, name));
        let route = config.route(Some(caller.cloud), bucket);
        let mut stores = route
            .iter()
            .flat_map(|it| [Some(&it.to), it.moving_from.as_ref()]);
        if !is_read || stores.all(|it| it.is_none_or(|store| store.dialect == vendor)) {
            return Ok(None);
        }

        let styles = config.bucket(caller.cloud, bucket).map(|it| &it.styles);
        let in_key = styles.and_then(|styles| styles.split(&address.key));
        let asks = |name: &str| is(Parameter::Processing, name) || rules.is_nameless(name);
        let mut parameters = Query::default();
        for (name, value) in query.iter().filter(|(name, _)| asks(name)) {
            parameters.push(name, value);
        }
        let mut instructions = (parameters.iter())
            .map(|(name, value)| rules.instruction(name, value))
            .chain(in_key.map(|(_, style)| Ok(Instruction::Style(style))));
        let plan = match (instructions.next(), instructions.next()) {
            (None, _) => return Ok(None),
            (Some(Ok(Instruction::Plan(plan))), None) => Ok(plan),
            (Some(Ok(Instruction::Style(name))), None) => style(styles, name),
            (Some(Err(error)), _) | (_, Some(Err(error))) => Err(error),
            _ => Err(image::cannot_carry("a second image instruction")),
        };
        drop(instructions);
        let key = address.key.to_string();
        if let Some((original, _)) = in_key {
            address.key = original.to_owned().into();
        }
        query.retain(|name, _| !asks(name));
        Ok(Some(Box::new(Self {
            plan,
            rules,
            parameters,
            key,
        })))
    }
}

fn style(styles: Option<&Styles>, name: &str) -> Result<Plan, Error> {
    let plan = styles.and_then(|styles| styles.plans.get(name));
    plan.cloned().unwrap_or_else(|| {
        let message = format!("the bucket has no style {}", quoted(name));
        Err(Error::caller(StatusCode::NOT_FOUND, "NoSuchStyle", message))
    })
}

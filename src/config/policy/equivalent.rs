//! Writes an `Allow` of a bucket's policy for an S3 store, where a statement there means just the same.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::action::Action;
use super::{Name, Policy, Statement};
use crate::dialect::OperationName::{CreateBucket, ListBuckets};
use crate::dialect::policy::Grammar;

impl Policy {
    /// `arn` is the store's name for the caller's `bucket`, and `principal_of` for an account.
    pub(crate) fn equivalent(
        &self,
        statement: &Statement,
        bucket: &str,
        (store, arn): (&Grammar, &str),
        principal_of: impl Fn(Name<'_>) -> Option<String>,
    ) -> Option<Value> {
        let principals = &statement.principals;
        // The store sees the gateway's address and TLS, and headers in another dialect.
        if !statement.conditions.is_empty() || principals.is_negated {
            return None;
        }
        let principal = if principals.has_everyone {
            json!("*")
        } else {
            let names = principals.named.iter();
            let names = names.map(|text| principal_of(Name::parse(text)?));
            json!({ "AWS": names.collect::<Option<Vec<_>>>().filter(|it| !it.is_empty())? })
        };

        let (has_bucket, keys) = self.within(statement, bucket)?;
        let (mut actions, mut resources) = (BTreeSet::new(), BTreeSet::new());
        for action in statement
            .actions
            .iter()
            .filter(|it| !it.operation.is_preflight())
        {
            let operation = action.operation;
            // A bucket's policy cannot give these.
            if matches!(operation, CreateBucket | ListBuckets) {
                continue;
            }
            if !operation.is_on_bucket() && !keys.is_empty() {
                resources.extend(keys.iter().map(|key| format!("{arn}/{key}")));
            } else if operation.is_on_bucket() && has_bucket {
                resources.insert(arn.to_owned());
            } else if operation.is_listing() && self.grammar.bucket_is_prefix {
                return None;
            } else {
                continue;
            }
            let name = action.names(store).next()?;
            let is_allowed_too = |other: &Action| other.names(store).any(|it| it == name);
            let mut allowed = self.known.iter().filter(is_allowed_too);
            if !allowed.all(|other| statement.actions.contains(other)) {
                return None;
            }
            actions.insert([store.prefixes_of(operation).first()?, name].concat());
        }
        (!actions.is_empty()).then(|| {
            json!({"Effect": "Allow", "Principal": principal, "Action": actions, "Resource": resources})
        })
    }

    /// Whether a statement is about the bucket itself, and its patterns for the keys in it.
    fn within<'s>(&self, statement: &'s Statement, bucket: &str) -> Option<(bool, Vec<&'s str>)> {
        let (mut has_bucket, mut keys) = (false, Vec::new());
        for resource in &statement.resources.listed {
            let is_plain = resource.doubt.is_none()
                && resource.is_object.is_none()
                && bucket.ends_with(&resource.bucket_suffix)
                && (self.grammar.has_single_wildcard || !resource.path.contains('?'));
            if !is_plain || statement.resources.is_negated {
                return None;
            }
            if resource.path == "*" {
                return Some((true, vec!["*"]));
            }
            match resource.path.strip_prefix(bucket)? {
                "" => has_bucket = true,
                rest => {
                    let key = rest.strip_prefix('/')?;
                    has_bucket |= self.grammar.bucket_is_prefix && matches!(key, "" | "*");
                    keys.extend(Some(key).filter(|key| !key.is_empty()));
                }
            }
        }
        Some((has_bucket, keys))
    }
}

//! Breaks a call down into the actions that it needs, each on one resource.

use http::Method;

use super::Judge;
use crate::config::policy::Request;
use crate::dialect::OperationName;
use crate::dialect::policy::UNSHARED_ACLS;
use crate::dialect::traffic::CopySource;
use crate::gateway::header::VendorHeader;
use crate::gateway::operation::{Operation, OperationKind};

impl Judge<'_> {
    /// The call itself, on the bucket or key that it is addressed to.
    pub(super) fn main_request(&self, operation: &Operation, method: &Method) -> Request<'_> {
        let version = self.facts.query.get("versionId");
        Request {
            is_read: method.is_safe(),
            ..self.request(self.name_of(operation), &self.address.key, version)
        }
    }

    /// A copy reads its source. Some stores decode that key once more, to `decoded`.
    pub(super) fn add_source<'r>(
        &'r self,
        source: &'r CopySource,
        decoded: &'r str,
        requests: &mut Vec<Request<'r>>,
    ) {
        let read = Request {
            bucket: &source.bucket,
            ..self.request(
                OperationName::GetObject,
                &source.key,
                source.version.as_deref(),
            )
        };
        requests.push(read);
        let key = decoded.split("?versionId=").next().unwrap_or_default();
        if key != read.key && !key.is_empty() {
            requests.push(Request { key, ..read });
        }
    }

    pub(super) fn request<'r>(
        &'r self,
        operation: OperationName,
        key: &'r str,
        version: Option<&'r str>,
    ) -> Request<'r> {
        Request {
            operation,
            acl_of: None,
            is_read: operation == OperationName::GetObject,
            bucket: self.address.bucket.unwrap_or_default(),
            key,
            version: version.filter(|id| !id.is_empty()),
            facts: &self.facts,
        }
    }

    /// A store of the caller's own dialect gets what the gateway does not know, and may take it for
    /// another operation.
    fn name_of(&self, operation: &Operation) -> OperationName {
        let (dialect, query) = (self.caller.dialect, self.facts.query);
        let is_privileged = |name: &str| {
            let mut starts = dialect.policy.privileged_headers.iter();
            let suffix = name.strip_prefix(dialect.prefix);
            suffix.is_some_and(|suffix| starts.any(|start| suffix.starts_with(start)))
        };
        if operation
            .unknown_parameters(query, dialect)
            .next()
            .is_some()
            || self
                .facts
                .headers
                .keys()
                .any(|name| is_privileged(name.as_str()))
        {
            return OperationName::Other;
        }
        operation.name
    }

    /// An ACL or tags in the headers of a call need the action that would set them later.
    pub(super) fn add_acl_and_tags<'r>(
        &self,
        operation: &Operation,
        main: Request<'r>,
        requests: &mut Vec<Request<'r>>,
    ) {
        if main.is_read || operation.kind == OperationKind::PutAcl {
            return;
        }
        let (set_acl, set_tags) = match main.key {
            "" => (OperationName::PutBucketAcl, OperationName::PutBucketTagging),
            _ => (OperationName::PutObjectAcl, OperationName::PutObjectTagging),
        };
        let is_strict = self.caller.dialect.policy.any_acl_needs_action;
        for (name, value) in self.facts.headers.iter().filter(|(_, it)| !it.is_empty()) {
            let is_unshared = || UNSHARED_ACLS.iter().any(|acl| value == acl);
            let (operation, acl_of) = match VendorHeader::of(name.as_str()) {
                Some((_, VendorHeader::Tagging)) => (set_tags, None),
                Some((suffix, VendorHeader::Acl)) if is_strict || !suffix.ends_with("acl") => {
                    (set_acl, None)
                }
                Some((_, VendorHeader::Acl)) if !is_unshared() => (set_acl, Some(main.operation)),
                _ => continue,
            };
            requests.push(Request {
                operation,
                acl_of,
                ..main
            });
        }
    }
}

//! The calls that an application makes, spelled in its own vendor's dialect.

use crate::route::DOMAIN;
use crate::store::document::Document;
use crate::store::{Object, Store};
use crate::vendor::{Cloud, Grant, Grantee, Level, Party, Permission, Vendor};
use crate::wire::sign::content_md5;
use crate::wire::xml::{Element, element, record};
use crate::wire::{Pairs, Request, Response, decode, encode_pairs};

/// How the content of every object that a caller uploads begins.
pub(crate) const PAYLOAD: &str = "payload";

/// A request before it is signed, and who makes it.
#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub(crate) actor: Party,
    pub(crate) request: Request,
}

impl Call {
    /// One line for a person to read: only what bears on access, with names in place of ids.
    pub(crate) fn describe(&self, cloud: Cloud) -> String {
        let request = &self.request;
        let mut line = format!("{:?}: {} {}", self.actor, request.method, request.path());
        for (name, _) in &request.query {
            line += &format!(" ?{name}");
        }
        for (name, value) in &request.headers {
            let telling = ["acl", "grant", "source", "tagging", "meta"];
            if telling.iter().any(|word| name.contains(word)) {
                line += &format!(" [{name}: {}]", decode(value));
            }
        }
        let line = line + " " + &describe_body(&request.body, cloud);
        with_names(line, cloud, Cloud::id)
    }

    pub(crate) fn completes_upload(&self) -> bool {
        self.request.method == "POST" && self.request.parameter("uploadId").is_some()
    }

    /// The keys of the object that the call is about and of its copy source.
    pub(crate) fn keys(&self) -> Vec<&str> {
        let headers = self.request.headers.iter();
        let sources = headers.filter(|(name, _)| name.ends_with("copy-source"));
        let sources = sources.filter_map(|(_, value)| value[1..].split_once('/'));
        let key = self.request.key.as_deref();
        key.into_iter().chain(sources.map(|(_, key)| key)).collect()
    }
}

pub(crate) fn describe_body(body: &str, cloud: Cloud) -> String {
    if body.contains(|letter: char| letter.is_control() && letter != '\n') {
        return "(binary)".into();
    }
    let words = Element::parse(body).map(|root| root.words().join(" "));
    let mut text = words.unwrap_or_else(|| body.to_owned());
    for (group, name) in cloud.vendor.groups() {
        text = text.replace(name, &format!("{group:?}"));
    }
    with_names(text, cloud, Cloud::xml_id).replace("-".repeat(100).as_str(), "")
}

fn with_names(text: String, cloud: Cloud, spelling: fn(Cloud, Party) -> String) -> String {
    cloud.accounts().fold(text, |text, party| {
        text.replace(&spelling(cloud, party), &format!("{party:?}"))
    })
}

/// The ways in which one request can state an ACL. With none, it states no ACL.
#[derive(Clone, Debug, Default)]
pub(crate) struct StatedAcl {
    pub(crate) canned: Option<&'static str>,
    pub(crate) headers: Vec<Grant>,
    pub(crate) body: Option<AclBody>,
}

impl StatedAcl {
    /// The bucket ACL that opens the objects too, for a vendor that has one.
    pub(crate) fn public_objects(vendor: Vendor) -> Self {
        Self::canned(match vendor {
            Vendor::Obs => "public-read-delivered",
            _ => "public-read",
        })
    }

    pub(crate) fn canned(value: &'static str) -> Self {
        Self {
            canned: Some(value),
            ..Self::default()
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct AclBody {
    pub(crate) owner_keeps_full_control: bool,
    pub(crate) grants: Vec<Grant>,
    pub(crate) delivered: Option<bool>,
}

/// An object's tags and user metadata.
#[derive(Clone, Debug, Default)]
pub(crate) struct Labels {
    pub(crate) tags: Pairs,
    pub(crate) metadata: Pairs,
}

/// Builds requests to the bucket of a home store.
#[derive(Clone, Copy)]
pub(crate) struct Client<'a>(pub(crate) &'a Store);

impl Client<'_> {
    pub(crate) fn request(self, method: &str, key: Option<&str>) -> Request {
        let request = Request {
            method: method.to_owned(),
            bucket: self.0.bucket_name.clone(),
            key: key.map(str::to_owned),
            ..Request::default()
        };
        request.with_header("host", self.host())
    }

    pub(crate) fn create_bucket(self, acl: &StatedAcl) -> Request {
        self.with_acl(self.request("PUT", None), acl)
    }

    pub(crate) fn get_acl(self, key: Option<&str>) -> Request {
        self.request("GET", key).with_parameter("acl", "")
    }

    pub(crate) fn put_acl(self, key: Option<&str>, acl: &StatedAcl) -> Request {
        self.with_acl(self.request("PUT", key).with_parameter("acl", ""), acl)
    }

    /// What an SDK sends to set the ACL that `GET ?acl` just showed.
    pub(crate) fn put_back(self, key: Option<&str>, shown: &Response) -> Request {
        let request = self.put_acl(key, &StatedAcl::default());
        let canned = match self.vendor() {
            Vendor::Cos => {
                let inherits = shown.header("x-cos-acl") == Some("default")
                    || shown.body.contains("aclbridge:inherit");
                // The header would win over a body that has more to say.
                (inherits && !self.grants_beyond_owners(&shown.body)).then(|| "default".to_owned())
            }
            Vendor::Oss => Element::parse(&shown.body).and_then(|root| {
                let grant = root.child("AccessControlList")?.text_of("Grant")?;
                Some(grant.to_owned())
            }),
            _ => None,
        };
        match canned {
            Some(value) => request.with_header(self.vendor().canned_header(Level::of(key)), value),
            None => request.with_body(&shown.body),
        }
    }

    pub(crate) fn upload(self, key: &str, acl: &StatedAcl, labels: &Labels) -> Request {
        self.with_labels(self.with_acl(self.request("PUT", Some(key)), acl), labels)
    }

    pub(crate) fn copy(self, from: &str, key: &str, acl: &StatedAcl, labels: &Labels) -> Request {
        let vendor = self.vendor();
        let source = match vendor {
            Vendor::Cos => format!("{}/{from}", self.host()),
            _ => format!("/{}/{from}", self.0.bucket_name),
        };
        let [_, replace] = vendor.directives();
        let mut request =
            (self.upload(key, acl, labels)).with_header(vendor.header("copy-source"), source);
        if !labels.metadata.is_empty() || from == key {
            request = request.with_header(vendor.header("metadata-directive"), replace);
        }
        if !labels.tags.is_empty() {
            request = request.with_header(vendor.header("tagging-directive"), replace);
        }
        request
    }

    pub(crate) fn initiate(self, key: &str, acl: &StatedAcl, labels: &Labels) -> Request {
        let request = self.request("POST", Some(key));
        let request = self.with_acl(request.with_parameter("uploads", ""), acl);
        self.with_labels(request, labels)
    }

    pub(crate) fn upload_part(self, key: &str, id: &str) -> Request {
        self.request("PUT", Some(key))
            .with_parameter("partNumber", "1")
            .with_parameter("uploadId", id)
    }

    pub(crate) fn complete(self, key: &str, id: &str, etag: &str, acl: &StatedAcl) -> Request {
        let part = record("Part", &[("PartNumber", "1"), ("ETag", etag)]);
        let request = self
            .request("POST", Some(key))
            .with_parameter("uploadId", id)
            .with_body(element("CompleteMultipartUpload", part));
        self.with_acl(request, acl)
    }

    pub(crate) fn tagging(self, method: &str, key: &str) -> Request {
        (self.request(method, Some(key))).with_parameter("tagging", "")
    }

    /// No tags at all are set by deleting them.
    pub(crate) fn set_tags(self, key: &str, tags: &Pairs) -> Request {
        if tags.is_empty() {
            return self.tagging("DELETE", key);
        }
        let body = Object::tagging_xml(tags);
        self.tagging("PUT", key)
            .with_header("content-md5", content_md5(&body))
            .with_body(body)
    }

    /// Whether an ACL names anyone but the owners of its object and bucket.
    fn grants_beyond_owners(self, xml: &str) -> bool {
        let root = Element::parse(xml).unwrap_or_default();
        let bucket_owner = self.0.cloud.xml_id(Party::Owner);
        let owner = root.child("Owner").and_then(|owner| owner.text_of("ID"));
        let implied = [owner, Some(&bucket_owner), Some("aclbridge:inherit")];
        let mut grants = root
            .all("AccessControlList")
            .flat_map(|list| &list.children);
        grants
            .any(|grant| !implied.contains(&grant.child("Grantee").and_then(|it| it.text_of("ID"))))
    }

    fn with_acl(self, mut request: Request, acl: &StatedAcl) -> Request {
        let vendor = self.vendor();
        if let Some(value) = acl.canned {
            let name = vendor.canned_header(Level::of(request.key.as_ref()));
            request = request.with_header(name, value);
        }
        for grant in &acl.headers {
            let name = vendor.header(&grant.permission.header(grant.delivered));
            let item = self.header_item(grant.grantee);
            match request.headers.iter_mut().find(|(other, _)| *other == name) {
                Some((_, value)) => *value += &format!(",{item}"),
                None => request.headers.push((name, item)),
            }
        }
        let Some(body) = &acl.body else {
            return request;
        };
        let owner = self.0.owner_of(request.key.as_deref());
        let own = Grantee::Account(owner).may(Permission::FullControl);
        let own = body.owner_keeps_full_control.then_some(own);
        let document = Document {
            owner,
            grants: own.into_iter().chain(body.grants.clone()).collect(),
            delivered: body.delivered,
        };
        request.with_body(document.to_xml(self.0.cloud))
    }

    fn header_item(self, grantee: Grantee) -> String {
        let cloud = self.0.cloud;
        match (grantee, cloud.vendor) {
            (Grantee::Account(party), Vendor::Obs) => format!("id={}", cloud.id(party)),
            (Grantee::Account(party), _) => format!("id=\"{}\"", cloud.id(party)),
            (group, vendor) => format!("uri=\"{}\"", vendor.group_name(group)),
        }
    }

    fn with_labels(self, mut request: Request, labels: &Labels) -> Request {
        for (name, value) in &labels.metadata {
            request = request.with_header(self.vendor().header(&format!("meta-{name}")), value);
        }
        if labels.tags.is_empty() {
            return request;
        }
        request.with_header(self.vendor().header("tagging"), encode_pairs(&labels.tags))
    }

    fn host(self) -> String {
        format!("{}.{DOMAIN}", self.0.bucket_name)
    }

    fn vendor(self) -> Vendor {
        self.0.cloud.vendor
    }
}

//! The value of a copy's source header, which every vendor spells a little differently.

use super::Traffic;
use crate::error::Error;
use crate::wire::{Query, percent};

/// The object that a copy reads, decoded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct CopySource {
    pub(crate) bucket: String,
    pub(crate) key: String,
    pub(crate) version: Option<String>,
}

impl CopySource {
    pub(crate) fn parse(value: &str, traffic: &Traffic) -> Result<Self, Error> {
        let (path, query) = value.split_once('?').unwrap_or((value, ""));
        let mut query = Query::parse(query)?;
        let version = query.remove("versionId").filter(|id| !id.is_empty());
        // Some SDKs encode every slash, so the bucket is split off after decoding.
        let path = match traffic.copy_source {
            CopySourceForm::FormPath => percent::decode_form(path)?,
            CopySourceForm::Path | CopySourceForm::Host => percent::decode(path)?,
        };
        let path = path.strip_prefix('/').unwrap_or(&path);
        let (first, key) = path.split_once('/').unwrap_or_default();
        let bucket = match traffic.copy_source {
            CopySourceForm::Host => first.split('.').next().unwrap_or_default(),
            CopySourceForm::Path | CopySourceForm::FormPath => first,
        };
        if bucket.is_empty() || key.is_empty() || !query.is_empty() {
            return Err(Error::invalid_argument(
                "the copy source must be a bucket and a percent-encoded key, \
                 with nothing after them but an optional ?versionId=",
            ));
        }
        Ok(Self {
            bucket: bucket.to_owned(),
            key: key.to_owned(),
            version,
        })
    }

    /// The header's value for a store whose endpoint is `host`.
    pub(crate) fn to_header(&self, traffic: &Traffic, host: &str) -> String {
        let Self { bucket, key, .. } = self;
        let path = match traffic.copy_source {
            CopySourceForm::Path => format!("/{bucket}/{}", percent::encode_path(key)),
            CopySourceForm::FormPath => format!("/{bucket}/{}", percent::encode(key)),
            CopySourceForm::Host => format!("{bucket}.{host}/{}", percent::encode_path(key)),
        };
        match &self.version {
            Some(version) => format!("{path}?versionId={}", percent::encode(version)),
            None => path,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CopySourceForm {
    /// `/bucket/key`.
    Path,
    /// The same, with `+` for a space and the key's slashes encoded.
    FormPath,
    /// `bucket.endpoint/key`.
    Host,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialect;

    fn parse(name: &str, value: &str) -> Result<(String, String, Option<String>), Error> {
        let source = CopySource::parse(value, dialect::find(name).unwrap().traffic)?;
        Ok((source.bucket, source.key, source.version))
    }

    #[test]
    fn each_sdks_spelling_names_the_same_object() {
        for (name, value) in [
            ("s3", "b/dir/a%20b%2B?versionId=v"),
            ("s3", "/b/dir/a%20b+?versionId=v"),
            ("obs", "b%2Fdir%2Fa%20b%2B?versionId=v"),
            ("ks3", "/b/dir%2Fa+b%2B?versionId=v"),
            (
                "cos",
                "b.cos.ap-beijing.myqcloud.com/dir/a%20b%2B?versionId=v",
            ),
        ] {
            let expected = ("b".into(), "dir/a b+".into(), Some("v".into()));
            assert_eq!(parse(name, value), Ok(expected), "{value}");
        }
    }

    #[test]
    fn awkward_keys_survive_every_dialect() {
        let source = CopySource {
            bucket: "b".into(),
            key: "/a//../b+c %41?versionId=x&中".into(),
            version: Some("a+b/c".into()),
        };
        for dialect in dialect::ALL {
            let header = source.to_header(dialect.traffic, "store.test:80");
            assert_eq!(CopySource::parse(&header, dialect.traffic).unwrap(), source);
        }
    }

    #[test]
    fn a_source_without_a_key_or_with_other_parameters_is_refused() {
        for value in ["", "/b", "/b/", "//k", "/b/k?acl"] {
            assert_eq!(parse("s3", value).unwrap_err().code, "InvalidArgument");
        }
    }
}

//! How a vendor and its SDKs write a key in a path and in a copy's source header.
//!
//! All decode `%XX` once. They differ on a raw `+`, which some SDKs write for a space and others
//! for a plus. The gateway itself writes `%20` and `%2B`, which every store reads alike.

use std::borrow::Cow;

use super::Traffic;
use crate::error::Error;
use crate::wire::percent;

#[derive(Clone, Copy, Debug)]
pub(crate) struct KeyEncoding {
    pub(in crate::dialect) plus_in_path: Plus,
    pub(in crate::dialect) plus_in_copy_source: Plus,
    /// How the `User-Agent` starts in SDKs that leave a key's plus unencoded in a copy source.
    pub(in crate::dialect) literal_plus_agents: &'static [&'static str],
    pub(in crate::dialect) copy_source: CopySourceForm,
}

impl KeyEncoding {
    /// The key that the vendor reads in a path, where no signature says which was meant.
    pub(crate) fn decode_path<'a>(&self, encoded: &'a str) -> Result<Cow<'a, str>, Error> {
        self.plus_in_path.decode(encoded)
    }

    /// The rest of the text often shows which encoder wrote it. Otherwise its sender does.
    fn plus_in(&self, source: &str, user_agent: &str) -> Plus {
        let has = |escape| source.to_ascii_uppercase().contains(escape);
        let mut agents = self.literal_plus_agents.iter();
        if has("%2B") || has("%2F") {
            Plus::Space
        } else if has("%20")
            || !source.bytes().all(|byte| byte.is_ascii_graphic())
            || agents.any(|agent| user_agent.starts_with(agent))
        {
            Plus::Literal
        } else {
            self.plus_in_copy_source
        }
    }
}

/// What a raw `+` stands for.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Plus {
    Literal,
    Space,
}

impl Plus {
    pub(crate) fn decode(self, encoded: &str) -> Result<Cow<'_, str>, Error> {
        match self {
            Self::Literal => percent::decode(encoded),
            Self::Space => percent::decode_form(encoded),
        }
    }

    /// The escape that says the same beyond doubt.
    pub(crate) fn escape(self) -> &'static str {
        match self {
            Self::Literal => "%2B",
            Self::Space => "%20",
        }
    }
}

/// The object that a copy reads, decoded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct CopySource {
    pub(crate) bucket: String,
    pub(crate) key: String,
    pub(crate) version: Option<String>,
}

impl CopySource {
    /// Reads a header that the gateway wrote, or whose sender is unknown.
    pub(crate) fn parse(value: &str, traffic: &Traffic) -> Result<Self, Error> {
        Self::sent_by("", value, traffic)
    }

    pub(crate) fn sent_by(user_agent: &str, value: &str, traffic: &Traffic) -> Result<Self, Error> {
        let (path, query) = value.split_once('?').unwrap_or((value, ""));
        // SDKs append the id as it is. OBS's for .NET leaves out the `=`.
        let id = query
            .strip_prefix("versionId")
            .filter(|id| !id.contains('&'));
        let version = id
            .map(|id| id.strip_prefix('=').unwrap_or(id))
            .filter(|id| !id.is_empty())
            .map(|id| percent::decode(id).map(Cow::into_owned))
            .transpose()?;
        // Some SDKs encode every slash, so the bucket is split off after decoding.
        let path = traffic.keys.plus_in(path, user_agent).decode(path)?;
        let path = path.strip_prefix('/').unwrap_or(&path);
        let (first, key) = path.split_once('/').unwrap_or_default();
        let bucket = match traffic.keys.copy_source {
            CopySourceForm::Host => first.split('.').next().unwrap_or_default(),
            CopySourceForm::Path | CopySourceForm::EscapedSlashes => first,
        };
        if bucket.is_empty() || key.is_empty() || (id.is_none() && value.contains('?')) {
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
        let path = match traffic.keys.copy_source {
            CopySourceForm::Path => format!("/{bucket}/{}", percent::encode_path(key)),
            CopySourceForm::EscapedSlashes => format!("/{bucket}/{}", percent::encode(key)),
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
    /// The same, with the key's slashes encoded.
    EscapedSlashes,
    /// `bucket.endpoint/key`.
    Host,
}

/// Whether a key has a segment `.` or `..`. A store or a client that resolves those reaches another key.
pub(crate) fn has_dot_segments(key: &str) -> bool {
    key.split('/').any(|it| matches!(it, "." | ".."))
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
    fn a_raw_plus_is_what_its_sender_meant() {
        for (name, agent, value, key) in [
            ("oss", "aliyun-sdk-go/v2.2.9", "/b/a+b", "a b"),
            ("oss", "aliyun-sdk-ruby/0.8.0", "/b/a+b", "a+b"),
            ("oss", "aliyun-sdk-ruby/0.8.0", "/b/d%2Fa+b", "d/a b"),
            ("oss", "", "/b/a+b c", "a+b c"),
            ("oss", "", "/b/a+中", "a+中"),
            ("obs", "obs-sdk-go/3.25.9", "b/a+b", "a b"),
            ("obs", "obs-sdk-php/3.23.11", "b/a+b", "a+b"),
            ("ks3", "ks3-kss-android-sdk", "/b/a+b", "a b"),
            ("ks3", "ks3-kss-java-sdk", "/b/a+b", "a+b"),
            ("cos", "", "b.cos.test/a+b", "a+b"),
            ("cos", "", "b.cos.test%2fa+b", "a b"),
            ("s3", "", "b/a+b", "a b"),
            ("jd", "", "b/a+b", "a b"),
        ] {
            let source = CopySource::sent_by(agent, value, dialect::find(name).unwrap().traffic);
            assert_eq!(source.unwrap().key, key, "{name} {agent} {value}");
        }
    }

    #[test]
    fn a_version_id_keeps_its_plus() {
        for value in [
            "b/k?versionId=a+b=",
            "b/k?versionId=a%2Bb%3D",
            "b/k?versionIda+b=",
        ] {
            assert_eq!(parse("obs", value).unwrap().2.unwrap(), "a+b=");
        }
        assert_eq!(parse("cos", "b.cos.test/k?versionId=").unwrap().2, None);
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
        for value in [
            "",
            "/b",
            "/b/",
            "//k",
            "/b/k?acl",
            "/b/k?",
            "/b/k?versionId=1&acl",
        ] {
            assert_eq!(parse("s3", value).unwrap_err().code, "InvalidArgument");
        }
    }
}

//! What the demo sends and tries. What comes of it is not written here: it is seen as it happens.

pub(crate) struct Scene {
    pub(crate) title: &'static str,
    pub(crate) point: &'static str,
    pub(crate) request: Request,
    /// Tried on the store before the request and after it.
    pub(crate) attempts: &'static [Attempt],
}

/// A PUT by the bucket's owner.
pub(crate) struct Request {
    pub(crate) cloud: &'static str,
    pub(crate) key: &'static str,
    pub(crate) sets_acl: bool,
    pub(crate) header: Option<(&'static str, &'static str)>,
    pub(crate) body: &'static str,
}

impl Request {
    /// A COS bucket's name ends in its account's application id.
    pub(crate) fn bucket(&self) -> &'static str {
        match self.cloud {
            TENCENT => "photos-1250000000",
            _ => BUCKET,
        }
    }

    const fn create(key: &'static str, body: &'static str) -> Self {
        Self {
            cloud: TENCENT,
            key,
            sets_acl: false,
            header: None,
            body,
        }
    }

    const fn acl(
        cloud: &'static str,
        key: &'static str,
        name: &'static str,
        value: &'static str,
    ) -> Self {
        Self {
            cloud,
            key,
            sets_acl: true,
            header: Some((name, value)),
            body: "",
        }
    }
}

/// A GET of an object, of the bucket's listing or of an ACL.
pub(crate) struct Attempt {
    /// `None` is anonymous.
    pub(crate) account: Option<&'static str>,
    pub(crate) key: &'static str,
    pub(crate) reads_acl: bool,
}

impl Attempt {
    const fn read(account: Option<&'static str>, key: &'static str) -> Self {
        Self {
            account,
            key,
            reads_acl: false,
        }
    }
}

/// A program for the vendor's own SDK that uses the gateway on `port`.
pub(crate) fn snippet(port: u16) -> String {
    let lines = include_str!("snippet.py").lines();
    let program = Vec::from_iter(lines.skip_while(|line| !line.is_empty()).skip(1));
    program.join("\n").replace("8080", &port.to_string())
}

pub(crate) const SETUP: &[Request] = &[
    Request::create("", ""),
    Request::create(PHOTO, "a cat"),
    Request::create(REPORT, "the figures"),
];

pub(crate) const SCENES: &[Scene] = &[
    Scene {
        title: "Tencent COS: publish one object",
        point: "The gateway checks COS's signature, renames the bucket and signs again for S3.",
        request: Request::acl(TENCENT, PHOTO, "x-cos-acl", "public-read"),
        attempts: &[Attempt::read(None, PHOTO), Attempt::read(None, REPORT)],
    },
    Scene {
        title: "Huawei OBS: share a report with a partner",
        point: "The XML is written anew, with each account's id as the store knows it.",
        request: Request {
            cloud: "huawei",
            key: REPORT,
            sets_acl: true,
            header: None,
            body: "<AccessControlPolicy>\
                <Owner><ID>0a1b2c3d4e5f60718293a4b5c6d7e8f1</ID></Owner>\
                <AccessControlList>\
                <Grant><Grantee><ID>0a1b2c3d4e5f60718293a4b5c6d7e8f1</ID></Grantee>\
                <Permission>FULL_CONTROL</Permission></Grant>\
                <Grant><Grantee><ID>0a1b2c3d4e5f60718293a4b5c6d7e8f2</ID></Grantee>\
                <Permission>READ</Permission></Grant>\
                </AccessControlList></AccessControlPolicy>",
        },
        attempts: &[Attempt::read(PARTNER, REPORT), Attempt::read(None, REPORT)],
    },
    Scene {
        title: "Kingsoft KS3: give the partner full control of the bucket",
        point: "On KS3 that means list and write. S3's FULL_CONTROL would also hand over the ACL.",
        request: Request::acl(
            "kingsoft",
            "",
            "x-kss-grant-full-control",
            "id=\"73410002\"",
        ),
        attempts: &[
            Attempt::read(PARTNER, ""),
            Attempt {
                reads_acl: true,
                ..Attempt::read(PARTNER, "")
            },
        ],
    },
    Scene {
        title: "JD Cloud: make the bucket public",
        point: "On JD that opens the objects but not the listing. The same header on S3 does the \
                reverse.",
        request: Request::acl("jd", "", "x-amz-acl", "public-read"),
        attempts: &[Attempt::read(None, ""), Attempt::read(None, REPORT)],
    },
    Scene {
        title: "Alibaba OSS: take the object back",
        point: "On OSS the bucket's owner controls even a private object, which S3 must be told.",
        request: Request::acl("alibaba", PHOTO, "x-oss-object-acl", "private"),
        attempts: &[Attempt::read(None, PHOTO)],
    },
];

/// The store's name for it.
pub(super) const BUCKET: &str = "photos";
pub(super) const OWNER: &str = "media";
const PARTNER: Option<&str> = Some("partner");
const TENCENT: &str = "tencent";
const PHOTO: &str = "cat.jpg";
const REPORT: &str = "report.txt";

//! Puts to the store itself the questions that the vendors' manuals leave open.
//!
//! The gateway reads each of them in the way that cannot widen access, so no answer is a failure.

use bytes::Bytes;
use http::HeaderMap;

use super::Selftest;
use super::client::{Reply, value};
use super::expected::Attempt;
use super::observe::is_allowed;
use super::perform::{create_only, sample};
use super::report::Answer;
use super::steps::PLAIN;
use crate::error::Error;
use crate::store::Resource;

struct Question {
    text: &'static str,
    /// The dialects of the stores to ask. S3 is there too, since its stores differ most.
    dialects: &'static [&'static str],
    setup: &'static [Setup],
    /// Succeeds if the answer is yes.
    proof: Proof,
}

/// Calls by the owner. A header is a canned ACL's name, or `grant-…` for a grant to the partner.
#[derive(Clone, Copy)]
enum Setup {
    BucketAcl(&'static str),
    Upload(&'static [&'static str]),
    MultipartUpload(&'static str),
    /// Sets the object's ACL with this header, and with its present ACL in the body.
    HeaderAndBody(&'static str),
    RemoveBucket,
    CreateBucket(&'static str),
    Unsupported(&'static str),
}

#[derive(Clone, Copy)]
enum Proof {
    AnyoneReads,
    PartnerReads,
    PartnerReadsAcl,
    PartnerWritesAcl,
    BucketExists,
    CreateOnlyCopyFails,
    CreateOnlyCompletionFails,
}

use Proof::{
    AnyoneReads, BucketExists, CreateOnlyCompletionFails, CreateOnlyCopyFails, PartnerReads,
    PartnerReadsAcl, PartnerWritesAcl,
};
use Setup::{
    BucketAcl, CreateBucket, HeaderAndBody, MultipartUpload, RemoveBucket, Unsupported, Upload,
};

#[rustfmt::skip]
const QUESTIONS: &[Question] = &[
    Question { text: "Does a bucket's public-read open a private object?",
        dialects: &["s3"], setup: &[BucketAcl("public-read"), Upload(&["private"])], proof: AnyoneReads },
    Question { text: "Does an object's public-read take effect?",
        dialects: &["jd", "s3"], setup: &[Upload(&["public-read"])], proof: AnyoneReads },
    Question { text: "Can a bucket's named reader read a private object?",
        dialects: &["cos", "s3"], setup: &[BucketAcl("grant-read"), Upload(&["private"])], proof: PartnerReads },
    Question { text: "Does a bucket's READ_ACP reach its objects?",
        dialects: &["cos", "s3"], setup: &[BucketAcl("grant-read-acp"), Upload(&[])], proof: PartnerReadsAcl },
    Question { text: "Does a bucket's WRITE_ACP reach its objects?",
        dialects: &["cos", "s3"], setup: &[BucketAcl("grant-write-acp"), Upload(&[])], proof: PartnerWritesAcl },
    Question { text: "Does an object with only grants still inherit?",
        dialects: &["cos", "s3"], setup: &[BucketAcl("public-read"), Upload(&["grant-read"])], proof: AnyoneReads },
    Question { text: "Does a grant header count beside an ACL in the body?",
        dialects: &["cos", "s3"], setup: &[Upload(&[]), HeaderAndBody("grant-read")], proof: PartnerReads },
    Question { text: "Does a canned header count beside an ACL in the body?",
        dialects: &["obs", "s3"], setup: &[Upload(&[]), HeaderAndBody("public-read")], proof: AnyoneReads },
    Question { text: "Does a grant header count beside a canned one on an upload?",
        dialects: &["ks3", "s3"], setup: &[Upload(&["private", "grant-read"])], proof: PartnerReads },
    Question { text: "Does an object uploaded as private still inherit?",
        dialects: &["obs"], setup: &[BucketAcl("public-read-delivered"), Upload(&["private"])], proof: AnyoneReads },
    Question { text: "In S3 mode, does an XML ACL end inheritance?",
        dialects: &["obs"], setup: &[Unsupported("the gateway never calls a store in that mode")], proof: AnyoneReads },
    Question { text: "Does an object's FULL_CONTROL let the grantee read its ACL?",
        dialects: &["ks3", "s3"], setup: &[Upload(&["grant-full-control"])], proof: PartnerReadsAcl },
    Question { text: "Does a multipart initiation take an ACL?",
        dialects: &["oss", "s3"], setup: &[MultipartUpload("public-read")], proof: AnyoneReads },
    Question { text: "Does a create-only copy leave an existing object alone?",
        dialects: &["cos", "ks3", "obs", "oss", "s3"], setup: &[Upload(&[])], proof: CreateOnlyCopyFails },
    Question { text: "Does a create-only completion leave an existing object alone?",
        dialects: &["cos", "ks3", "obs", "oss", "s3"], setup: &[Upload(&[])], proof: CreateOnlyCompletionFails },
    Question { text: "Does creating a bucket take an ACL?",
        dialects: &["jd"], setup: &[RemoveBucket, CreateBucket("public-read"), Upload(&[])], proof: AnyoneReads },
    Question { text: "Does PUT ?acl create a missing bucket?",
        dialects: &["oss"], setup: &[RemoveBucket, BucketAcl("private")], proof: BucketExists },
];

impl Selftest<'_> {
    pub(super) async fn answer_questions(&self) -> Vec<Answer> {
        let dialect = self.store.dialect().name;
        let mut answers = Vec::new();
        for question in QUESTIONS.iter().filter(|it| it.dialects.contains(&dialect)) {
            // Only the code, since a store's message may name the bucket or an account.
            let answer = match self.ask(question).await {
                Ok(answer) => answer,
                Err(error) if error.is_transient() => format!("not tried: {}", error.code),
                Err(error) => format!("the store refuses the call: {}", error.code),
            };
            answers.push(Answer {
                question: question.text,
                answer,
            });
        }
        answers
    }

    async fn ask(&self, question: &Question) -> Result<String, Error> {
        let partner = self.partner.as_ref().map(|partner| partner.store);
        let client = match (question.proof, partner) {
            (AnyoneReads, _)
                if partner.is_some() || !question.setup.iter().any(Setup::has_grant) =>
            {
                self.anonymous
            }
            (BucketExists | CreateOnlyCopyFails | CreateOnlyCompletionFails, _) => self.store,
            (_, Some(partner)) => partner,
            (_, None) => return Ok(format!("not tried: {}", self.no_partner())),
        };
        self.pause(Default::default()).await?;
        self.store.close().await;
        for setup in question.setup {
            if let Unsupported(reason) = setup {
                return Ok(format!("not tried: {reason}"));
            }
            self.set_up(*setup).await?;
        }
        self.pause(self.lag.get() * 3 / 2).await?;

        let condition = HeaderMap::from_iter([create_only(client.dialect())]);
        let exists = |reply: Reply| match reply {
            Err(error) if matches!(error.status.as_u16(), 409 | 412) => Ok(true),
            reply => reply.map(|_| false),
        };
        let is_yes = match question.proof {
            CreateOnlyCopyFails => exists(client.copy(PLAIN, KEY, condition).await)?,
            CreateOnlyCompletionFails => exists(
                client
                    .multipart(KEY, [HeaderMap::new(), condition], sample(1))
                    .await,
            )?,
            AnyoneReads | PartnerReads => client.attempt(Attempt::Read(KEY)).await?,
            PartnerReadsAcl => is_allowed(client.get_acl(KEY).await)?,
            PartnerWritesAcl => {
                is_allowed(client.set_acl(KEY, client.canned(KEY, "private"), "").await)?
            }
            BucketExists => client
                .bucket
                .head(Resource::BUCKET)
                .await?
                .found()
                .is_some(),
        };
        Ok(if is_yes { "yes" } else { "no" }.to_owned())
    }

    async fn set_up(&self, setup: Setup) -> Result<(), Error> {
        let store = self.store;
        let reply = match setup {
            BucketAcl(acl) => store.set_acl("", self.headers("", &[acl])?, "").await,
            Upload(acl) => store.put(KEY, self.headers(KEY, acl)?, sample(1)).await,
            MultipartUpload(acl) => {
                let headers = [self.headers(KEY, &[acl])?, HeaderMap::new()];
                store.multipart(KEY, headers, sample(1)).await
            }
            HeaderAndBody(acl) => {
                let private = store.get_acl(KEY).await?;
                let body = String::from_utf8_lossy(private.body());
                store.set_acl(KEY, self.headers(KEY, &[acl])?, &body).await
            }
            CreateBucket(acl) => store.put("", self.headers("", &[acl])?, Bytes::new()).await,
            RemoveBucket => return self.remove_bucket().await,
            Unsupported(_) => return Ok(()),
        };
        reply.map(drop)
    }

    fn headers(&self, key: &str, acl: &[&'static str]) -> Result<HeaderMap, Error> {
        let dialect = self.store.dialect();
        let grantee = |id| format!("id={0}{id}{0}", dialect.acl.headers.quote);
        let partner = self.partner.as_ref().map_or("", |partner| partner.store_id);
        let mut headers = HeaderMap::new();
        for word in acl {
            if is_grant(word) {
                headers.insert(dialect.header(word)?, value(&grantee(partner))?);
            } else {
                headers.extend(self.store.canned(key, word));
            }
        }
        // Grant headers replace the owner's grant too, and the owner still has to clean up.
        let full_control = dialect.header("grant-full-control")?;
        if !dialect.acl.headers.keep_owner
            && acl.iter().all(|word| is_grant(word))
            && !acl.is_empty()
            && !headers.contains_key(&full_control)
        {
            headers.insert(full_control, value(&grantee(self.store_id))?);
        }
        Ok(headers)
    }
}

impl Setup {
    fn has_grant(&self) -> bool {
        matches!(self, Upload(acl) if acl.iter().any(|word| is_grant(word)))
    }
}

fn is_grant(word: &str) -> bool {
    word.starts_with("grant-")
}

const KEY: &str = "question.txt";

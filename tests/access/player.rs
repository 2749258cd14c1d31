//! Plays a script: turns each step into the calls that fit the bucket as it is by then.

use serde_json::{Value, json};

use crate::calls::{Call, Labels, PAYLOAD, StatedAcl};
use crate::generate::{Action, By, Labelling, NewObject, Statement, Step};
use crate::referee::{Referee, Ruling, State, violated};
use crate::rig::{Fault, Rig};
use crate::route::Route;
use crate::store::policy::{AUDITOR, Policy, SIZE_LIMIT};
use crate::vendor::{Grantee, Party, Permission, Vendor};
use crate::wire::{Pairs, Request, Response};

/// Plays `script` on an empty store. A broken property comes back with the calls that led to it.
pub(crate) fn play(rig: &mut Rig, route: Route, script: &[Step]) -> Ruling<Tally> {
    play_with(rig, route, script, false).map(|(tally, _)| tally)
}

/// Inserting denied calls anywhere in a sequence changes no result.
pub(crate) fn play_with_denied_calls(rig: &mut Rig, route: Route, script: &[Step]) -> Ruling {
    let (plain, plain_end) = play_with(rig, route, script, false)?;
    let (busy, busy_end) = play_with(rig, route, script, true)?;
    if (plain.exact, plain.others.len()) != (busy.exact, busy.others.len()) {
        return Err(format!("denied calls turned {plain:#?} into {busy:#?}"));
    }
    violated(
        "denied calls changed access",
        plain_end.access.change_to(&busy_end.access),
    )
}

fn play_with(
    rig: &mut Rig,
    route: Route,
    script: &[Step],
    inserts_denied: bool,
) -> Ruling<(Tally, State)> {
    let mut player = Player {
        referee: Referee::new(rig, route),
        by: By::Owner,
        fault: None,
        uploads: Vec::new(),
        labels_sent: Vec::new(),
        tally: Tally::default(),
        inserts_denied,
        sent: Vec::new(),
    };
    let played = script.iter().try_for_each(|step| player.step(step));
    match played.and_then(|()| player.finish()) {
        Ok(()) => Ok((player.tally, player.referee.target)),
        Err(finding) => Err(format!(
            "{finding}\n{}",
            player.referee.transcript.join("\n")
        )),
    }
}

/// What became of the calls, so that a gateway cannot pass by refusing them all.
#[derive(Debug, Default)]
pub(crate) struct Tally {
    pub(crate) exact: usize,
    /// Narrowed, refused or denied, each with its reply.
    pub(crate) others: Vec<String>,
}

struct Player<'a> {
    referee: Referee<'a>,
    by: By,
    fault: Option<Fault>,
    uploads: Vec<OpenUpload>,
    labels_sent: Pairs,
    tally: Tally,
    inserts_denied: bool,
    sent: Vec<Request>,
}

impl Player<'_> {
    fn step(&mut self, step: &Step) -> Ruling {
        (self.by, self.fault) = (step.by, step.fault);
        match &step.action {
            Action::CreateBucket(acl) => self.create_bucket(acl),
            Action::RecreateBucket(acl) => self.recreate_bucket(acl),
            Action::PutBucketAcl(acl) => self.send(self.referee.client().put_acl(None, acl)),
            Action::Upload(object) => {
                let labels = self.labels(object.labelling);
                let request = (self.referee.client()).upload(object.key, &object.acl, &labels);
                self.send(request.with_body(self.fresh_content()))
            }
            Action::StartUpload(object) => self.start_upload(object),
            Action::CompleteUpload(pick, acl) => self.complete_upload(*pick, acl),
            Action::Multipart(object, acl) => {
                self.start_upload(object)?;
                self.complete_upload(self.uploads.len().saturating_sub(1), acl)
            }
            Action::GetThenPut(pick) => {
                let has_object_acls = self.referee.route.pair.caller != Vendor::Jd;
                let key = pick.filter(|_| has_object_acls).and_then(|it| self.key(it));
                self.referee.check_shown_acls()?;
                self.referee.get_then_put(key.as_deref())
            }
            Action::OperatorStatement(statement) => {
                self.add_operator_statement(*statement);
                Ok(())
            }
            Action::PutObjectAcl(pick, acl) => self.on_object(*pick, |player, key| {
                player.send(player.referee.client().put_acl(Some(key), acl))
            }),
            Action::Copy(pick, to) => self.on_object(*pick, |player, from| {
                let labels = player.labels(to.labelling);
                player.send(player.referee.client().copy(from, to.key, &to.acl, &labels))
            }),
            Action::Delete(pick) => self.on_object(*pick, |player, key| {
                player.send(player.referee.client().request("DELETE", Some(key)))
            }),
            Action::SetTags(pick, labelling) => self.on_object(*pick, |player, key| {
                let tags = player.labels(*labelling).tags;
                player.send(player.referee.client().set_tags(key, &tags))
            }),
            Action::GrantToUnlisted(pick) => self.on_object(*pick, Self::grant_to_unlisted),
        }
    }

    fn finish(&mut self) -> Ruling {
        self.fault = None;
        while !self.uploads.is_empty() {
            self.complete_upload(0, &StatedAcl::default())?;
        }
        self.referee.check_shown_acls()?;
        (self.keys().iter())
            .try_for_each(|key| self.referee.check_shown_labels(key, &self.labels_sent))
    }

    /// If the ACL is refused, the script goes on with a private bucket.
    fn create_bucket(&mut self, acl: &StatedAcl) -> Ruling {
        self.by = By::Owner;
        self.send(self.referee.client().create_bucket(acl))?;
        if self.referee.home.store.bucket.is_none() {
            self.send(self.referee.client().create_bucket(&StatedAcl::default()))?;
        }
        match self.referee.home.store.bucket {
            Some(_) => Ok(()),
            None => Err("refused: a plain bucket cannot be created".into()),
        }
    }

    fn recreate_bucket(&mut self, acl: &StatedAcl) -> Ruling {
        self.by = By::Owner;
        for key in self.keys().iter().map(|key| Some(&**key)).chain([None]) {
            let request = self.referee.client().request("DELETE", key);
            self.send_as(Party::Owner, request)?;
        }
        if self.referee.home.store.bucket.is_none() {
            self.referee.exact = true;
            self.referee.operator_statements.clear();
            self.uploads.clear();
        }
        self.create_bucket(acl)
    }

    fn start_upload(&mut self, object: &NewObject) -> Ruling {
        let (key, labels) = (object.key, self.labels(object.labelling));
        let request = self.referee.client().initiate(key, &object.acl, &labels);
        let actor = self.actor_for(&request);
        let Some(reply) = self.send_as(actor, request)? else {
            return Ok(());
        };
        let id = reply.field("UploadId").ok_or("no UploadId")?;
        let bucket = self.referee.home.store.bucket.as_mut().unwrap();
        bucket.uploads.last_mut().unwrap().id = id.clone();
        let request = self.referee.client().upload_part(key, &id);
        if let Some(reply) = self.send_as(actor, request.with_body(self.fresh_content()))? {
            let etag = reply.header("etag").ok_or("no ETag")?.to_owned();
            self.uploads.push(OpenUpload {
                actor,
                key,
                id,
                etag,
            });
        }
        Ok(())
    }

    fn complete_upload(&mut self, pick: usize, acl: &StatedAcl) -> Ruling {
        let Some(index) = pick.checked_rem(self.uploads.len()) else {
            return Ok(());
        };
        let upload = self.uploads.remove(index);
        let request = (self.referee.client()).complete(upload.key, &upload.id, &upload.etag, acl);
        self.send_as(upload.actor, request).map(drop)
    }

    fn add_operator_statement(&mut self, kind: Statement) {
        let referee = &mut self.referee;
        let mut store = referee.target.store.clone();
        let existing = store.policy().map_or(&[][..], |it| &it.statements).iter();
        let mut statements: Vec<Value> = existing.map(|it| it.source.clone()).collect();
        let (effect, principal) = match kind {
            Statement::DenyVault => ("Deny", json!("*")),
            _ => ("Allow", json!({ "AWS": [AUDITOR] })),
        };
        let mut statement = json!({
            "Sid": format!("Operator{}", referee.operator_statements.len()),
            "Effect": effect,
            "Principal": principal,
            "Action": "s3:Get*",
            "Resource": format!("arn:aws:s3:::{}/vault/*", store.bucket_name),
        });
        if let Statement::Bulky(spare) = kind {
            let used = json!([statements, statement]).to_string().len() + 40 + spare;
            let padding = "-".repeat(SIZE_LIMIT.saturating_sub(used));
            let resource = format!("arn:aws:s3:::{}/vault/{padding}", store.bucket_name);
            statement["Resource"] = resource.into();
        }
        statements.push(statement.clone());
        // A lone statement may stand without a list around it.
        let statements = match &statements[..] {
            [only] => only.clone(),
            _ => statements.into(),
        };
        let text = json!({ "Version": "2012-10-17", "Statement": statements }).to_string();
        if text.len() <= SIZE_LIMIT {
            let policy = Policy::parse(&text, &store.bucket_name).unwrap();
            store.bucket.as_mut().unwrap().policy = Some(policy);
            referee.target = State::of(store);
            referee.operator_statements.push(statement);
            let line = format!("the operator adds a statement: {kind:?}");
            referee.transcript.push(line);
        }
    }

    /// Home gets the same grant, so that the two stores still agree.
    fn grant_to_unlisted(&mut self, key: &str) -> Ruling {
        let referee = &mut self.referee;
        let mut states = [&mut referee.home, &mut referee.target];
        // On COS an object either inherits or has grants.
        let cannot_hold = |state: &&mut State| {
            state.store.cloud.vendor == Vendor::Cos && state.store.object(key).unwrap().inherits()
        };
        if states.iter().any(cannot_hold) || key.ends_with('/') {
            return Ok(());
        }
        for state in &mut states {
            let mut store = state.store.clone();
            let grant = Grantee::Account(Party::Unlisted).may(Permission::Read);
            store.grant(Some(key), grant);
            **state = State::of(store);
        }
        let line = format!("the operator lets Unlisted read {key}");
        referee.transcript.push(line);
        referee.get_then_put(Some(key))
    }

    fn send(&mut self, request: Request) -> Ruling {
        self.send_as(self.actor_for(&request), request).map(drop)
    }

    /// Returns the reply if the call was accepted.
    fn send_as(&mut self, actor: Party, request: Request) -> Ruling<Option<Response>> {
        let call = Call { actor, request };
        // The target may count as an object's owner someone who has no say over it at home.
        if self.referee.ownership_differs(&call) && !self.referee.entitled(&call) {
            return Ok(None);
        }
        if self.inserts_denied {
            self.send_denied(&call.request)?;
        }
        let reply = self.referee.perform(&call, self.fault)?;
        if reply.succeeded() && reply.header("x-aclbridge-dropped").is_none() {
            self.tally.exact += 1;
        } else {
            let call = call.describe(self.referee.route.pair.home());
            self.tally.others.push(format!("{call} = {reply:?}"));
        }
        Ok(reply.succeeded().then_some(reply))
    }

    /// Strangers try the request that comes next, the last one, and one from further back.
    fn send_denied(&mut self, next: &Request) -> Ruling {
        self.sent.push(next.clone());
        let count = self.sent.len();
        for (index, actor) in [
            (count - 1, Party::Anonymous),
            (count.saturating_sub(2), Party::Bob),
            (count / 2, Party::Anonymous),
        ] {
            let call = Call {
                actor,
                request: self.sent[index].clone(),
            };
            if !self.referee.entitled(&call)
                && !self.referee.ownership_differs(&call)
                && self.referee.observe(&call)?.succeeded()
            {
                return Err("wider: home denies this call".into());
            }
        }
        Ok(())
    }

    fn actor_for(&self, request: &Request) -> Party {
        let entitled = |actor: &Party| {
            self.referee.entitled(&Call {
                actor: *actor,
                request: request.clone(),
            })
        };
        let candidates = match self.by {
            By::Anyone(party) => return party,
            By::Owner => [Party::Owner, Party::Alice, Party::Bob, Party::Anonymous],
            By::Grantee => [Party::Anonymous, Party::Alice, Party::Bob, Party::Owner],
        };
        (candidates.into_iter().find(entitled)).unwrap_or(Party::Owner)
    }

    fn labels(&mut self, labelling: Labelling) -> Labels {
        let mut labels = match labelling {
            Labelling::None => Labels::default(),
            Labelling::Ordinary => Labels {
                tags: vec![("team".into(), "blue".into())],
                metadata: vec![("colour".into(), "green".into())],
            },
            Labelling::Forged(pick) => self.forged_labels(pick),
        };
        if self.referee.route.pair.caller == Vendor::Jd {
            labels.tags.clear();
        }
        self.labels_sent.extend(labels.tags.clone());
        self.labels_sent.extend(labels.metadata.clone());
        labels
    }

    fn forged_labels(&self, pick: usize) -> Labels {
        let store = &self.referee.target.store;
        let uploads = store.bucket.iter().flat_map(|bucket| &bucket.uploads);
        let objects = store.objects().map(|(_, object)| object);
        let mut tags: Pairs = store.policy().iter().flat_map(|it| it.tags()).collect();
        let mut metadata = Pairs::new();
        for object in objects.chain(uploads.map(|upload| &upload.object)) {
            tags.extend(object.tags.clone());
            metadata.extend(object.metadata.clone());
        }
        let one_of = |pairs: Pairs| pairs.into_iter().cycle().skip(pick).take(1).collect();
        Labels {
            tags: one_of(tags),
            metadata: one_of(metadata),
        }
    }

    fn on_object(&mut self, pick: usize, act: impl FnOnce(&mut Self, &str) -> Ruling) -> Ruling {
        self.key(pick).map_or(Ok(()), |key| act(self, &key))
    }

    fn key(&self, pick: usize) -> Option<String> {
        self.keys().into_iter().cycle().nth(pick)
    }

    fn keys(&self) -> Vec<String> {
        let objects = self.referee.home.store.objects();
        objects.map(|(key, _)| key.clone()).collect()
    }

    /// No two uploads have the same content, so an object can be told from the one it replaces.
    fn fresh_content(&self) -> String {
        format!("{PAYLOAD}{}", self.tally.exact + self.tally.others.len())
    }
}

struct OpenUpload {
    actor: Party,
    key: &'static str,
    id: String,
    etag: String,
}

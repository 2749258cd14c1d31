//! What a table of yes and no cannot show: approximations, and what the answer depends on.

use super::case::Case;
use super::report::Verdict;
use crate::access::AclTranslator;
use crate::acl::{Acl, Capabilities, Grantee, Inheritance, ResourceKind, TranslatedAcl};
use crate::cli::dry_run::{AclRequest, DryRun, Outcome};

pub(super) fn on_meaning(case: &Case<'_>, asked: &Acl, fit: Option<&TranslatedAcl>) -> Vec<String> {
    let AclTranslator {
        route,
        caller,
        target,
        ..
    } = case.translator;
    let (source, store) = (caller.title, target.dialect.title);
    let mut notes = on_request(case, asked);
    let Some(TranslatedAcl { acl, .. }) = fit else {
        return notes;
    };

    let writes = |(_, held): (_, Capabilities)| held.contains(Capabilities::WRITE);
    if acl.shared().any(writes) && source != store {
        notes.push(
            "Writing is one capability. AWS lets a grantee overwrite and delete only its own \
             objects; other stores, Ceph among them, let it overwrite and delete any."
                .to_owned(),
        );
    }
    if !acl.granted(&Grantee::SignedIn).is_empty() && route.from.index != target.index {
        notes.push(format!(
            "\"Any signed-in user\" now means the users of {}, not those of {}.",
            target.name, route.from.name
        ));
    }
    let owns_all = case.translator.bucket_owner_owns_all();
    if acl.shared().any(writes) && caller.acl.bucket_owner_owns_all != owns_all {
        let whose = |owns_all| {
            if owns_all {
                "the bucket's owner"
            } else {
                "that grantee"
            }
        };
        notes.push(format!(
            "An object that a grantee uploads belongs to {} on {}, and to {} on {}.",
            whose(!owns_all),
            route.from.name,
            whose(owns_all),
            target.name
        ));
    }
    let overrules = owns_all || target.enforce_with.uses_policy();
    if overrules && !(asked.granted(&Grantee::Owner)).contains(asked.kind.full_control()) {
        notes.push(format!(
            "On {} the owner keeps full control whatever the ACL says. An owner can always take \
             it back, so that is no wider.",
            target.name
        ));
    }
    let uses_tags = target.enforce_with.tags_inheritance(caller);
    if uses_tags && (acl.inherits || acl.inheritable_grants().next().is_some()) {
        notes.push(format!(
            "On {} the policy reaches only the objects that the gateway has tagged as inheriting. \
             Objects written in another way stay private until `aclbridge migrate` tags them.",
            target.name
        ));
    }
    notes.extend(on_inheritance(case.translator, asked, acl));
    notes
}

/// Does the dry run once more in a public bucket, to see whether the bucket's ACL matters.
pub(super) async fn on_bucket(
    private: DryRun<'_>,
    request: &AclRequest,
    outcome: &Outcome,
) -> Option<String> {
    if request.resource().kind() == ResourceKind::Bucket {
        return None;
    }
    let open = DryRun {
        is_open: true,
        ..private
    };
    let other = open.run(request).await;
    if other.result == outcome.result {
        return None;
    }
    let change = match (Verdict::of(&other), Verdict::of(outcome)) {
        (Verdict::Exact, _) => "the translation would be exact",
        (Verdict::Narrowed, _) => "other grants would be dropped",
        (Verdict::Refused, Verdict::Refused) => "the request would be refused for another reason",
        (Verdict::Refused, _) => "the request would be refused",
    };
    Some(format!(
        "The answer depends on the bucket's ACL, which is assumed to be private. If it let \
         everyone read its objects, {change}."
    ))
}

fn on_request(case: &Case<'_>, asked: &Acl) -> Vec<String> {
    let (caller, request) = (case.translator.caller, &case.request);
    let (source, kind) = (caller.title, asked.kind);
    let mut notes = Vec::new();
    let has_body = request.operation.is_none() && !request.body.is_empty();
    let is_stated = caller.acl.read_create_headers(kind, &request.headers) != Ok(None);
    let is_ignored = |operation| {
        caller
            .acl
            .read_create_acl(operation, kind, &request.headers)
            == Ok(None)
    };
    if is_stated && request.operation.is_some_and(is_ignored) {
        notes.push(format!(
            "On {source} this call takes no ACL, so its ACL headers grant nothing."
        ));
    }
    if !has_body && !is_stated {
        notes.push(if asked.inherits {
            format!("The request states no ACL. On {source} the object then inherits.")
        } else {
            format!("The request states no ACL. On {source} the {kind} is then private.")
        });
    }
    if request.operation.is_some() {
        notes.push(
            "Only the headers that bear on access are shown. The other headers and the body are \
             translated as on any request."
                .to_owned(),
        );
    }
    notes
}

fn on_inheritance(translator: AclTranslator<'_>, asked: &Acl, applied: &Acl) -> Option<String> {
    let target = &translator.target.name;
    Some(match (asked.inherits, applied.inherits) {
        (true, false) if translator.support().inheritance == Inheritance::Never => format!(
            "On {target} a bucket's grants never reach its objects. Nothing is lost here: it is \
             the bucket's ACL that is refused or narrowed if it grants access to them."
        ),
        (true, false) => format!(
            "On {target} an object with grants of its own does not inherit. A grant made on the \
             bucket later will not reach it."
        ),
        (false, true) if applied.kind == ResourceKind::Object => format!(
            "On {target} every object follows its bucket. The request is refused if that could \
             let in anyone whom the object's own ACL does not."
        ),
        _ => return None,
    })
}

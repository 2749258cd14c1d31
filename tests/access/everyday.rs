//! The calls that must be accepted as exact with default settings. Without these, a gateway that
//! refused everything would keep every other promise.

use crate::calls::StatedAcl;
use crate::generate::{Action, By, NewObject, Script, Step};
use crate::route::{EnforceWith, Pair};
use crate::vendor::Vendor;

pub(crate) fn script(pair: Pair) -> Script {
    let none = StatedAcl::default;
    let [private, public] = ["private", "public-read"].map(|it| move || StatedAcl::canned(it));
    let object = NewObject::new;
    let mut actions = vec![
        Action::CreateBucket(none()),
        Action::Upload(object("a", none())),
        Action::Copy(0, object("c", none())),
        Action::Multipart(object("dir/b", none()), none()),
        Action::PutBucketAcl(private()),
        Action::GetThenPut(None),
        Action::GetThenPut(Some(0)),
        Action::Delete(1),
    ];

    // JD has no object ACLs. It can keep an object private only by keeping them all so.
    let inherits = !matches!(pair.caller, Vendor::S3 | Vendor::Ks3);
    if pair.caller != Vendor::Jd && (pair.target != Vendor::Jd || !inherits) {
        actions.push(Action::Upload(object("c", private())));
        actions.push(Action::PutObjectAcl(1, private()));
    }
    if pair.caller != Vendor::Jd && pair.target != Vendor::Jd {
        actions.push(Action::PutObjectAcl(0, public()));
        actions.push(Action::Upload(object("d", public())));
    }

    if pair.caller == pair.target || pair.enforce_with != EnforceWith::Acl {
        actions.push(Action::PutBucketAcl(StatedAcl::public_objects(pair.caller)));
        actions.push(Action::Upload(object("e", none())));
        actions.push(Action::Copy(0, object("f", none())));
        actions.push(Action::Multipart(object("g", none()), none()));
        actions.push(Action::PutBucketAcl(private()));
    }
    let step = |action| Step::new(By::Owner, action);
    actions.into_iter().map(step).collect()
}

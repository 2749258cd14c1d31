//! Restoring an archived object. Vendors differ in the element around the tier, and in needing one.

use http::{Response, StatusCode};

use crate::body::Body;
use crate::coordination::Mode;
use crate::dialect::traffic::StorageClass;
use crate::error::Error;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::schema::Schema;
use crate::gateway::{lookup, to_caller, to_store};
use crate::store::{ErrorReply, ObjectMetadata};
use crate::wire::xml::Element;

pub(super) async fn restore(
    context: &RequestContext<'_>,
    mut request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let call = to_store::request(context, &request)?;
    let body = request
        .buffer(context.shared.config.limits.buffered_body)
        .await?;
    let asked = match body.trim_ascii() {
        // OSS and KS3 then restore for one day.
        [] => Element::default().with(Element::leaf("Days", "1")),
        _ => to_store::translate_xml(context, &Schema::RESTORE, &body)?,
    };
    let mut root = Element::new(Schema::RESTORE.root);
    root.children.extend(asked.child("Days").cloned());
    let traffic = context.store_dialect().traffic;
    let mut tier = asked
        .children
        .iter()
        .find_map(|job| job.value("Tier"))
        .or(traffic.restore_tier);
    if tier.is_some()
        && traffic.archive_has_no_tier
        && let Some(stored) = lookup::head(context, request.version().unwrap_or_default()).await?
    {
        let class = ObjectMetadata::read(context.store.cloud, &stored).storage_class;
        tier = tier.filter(|_| class != Some(StorageClass::Archive));
    }
    root.children.extend(
        tier.map(|tier| Element::new(traffic.restore_job).with(Element::leaf("Tier", tier))),
    );
    let call = context.bucket().with_xml(call, &root);
    match to_caller::relay_locked(context, call, Mode::Exclusive).await {
        // Ceph has no restore, and takes this POST for a browser form.
        Err(failure)
            if failure.is(StatusCode::NOT_IMPLEMENTED)
                || failure.error.message.contains("multipart/form-data") =>
        {
            Err(
                Error::not_translatable("?restore cannot be carried: the store has no archive")
                    .into(),
            )
        }
        relayed => relayed,
    }
}

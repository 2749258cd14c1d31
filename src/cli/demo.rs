//! `aclbridge demo`: sends a few requests through the real gateway, and shows what each one did.

use std::process::ExitCode;

use tokio::signal::unix::{SignalKind, signal};

use super::Failure;
use super::terminal::{BAD, BOLD, DIM, GOOD, PLAIN, Page};
use crate::demo::{self, Attempt, Demo, Received, Request, Scene};
use crate::dialect::is_acl_header;
use crate::error::{ACL_NOT_TRANSLATABLE, Error};
use crate::server;
use crate::wire::xml::Element;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Exit after the requests, instead of serving on
    #[arg(long)]
    once: bool,
}

pub(super) fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    server::runtime()?.block_on(async {
        let mut demo = Demo::start().await?;
        introduce(&mut demo).await?.print()?;
        for (number, scene) in (1..).zip(demo::SCENES) {
            play(&mut demo, number, scene).await?.print()?;
        }
        if !arguments.once {
            keep_serving(&mut demo).await?;
        }
        Ok(ExitCode::SUCCESS)
    })
}

async fn introduce(demo: &mut Demo) -> Result<Page, Error> {
    for request in demo::SETUP {
        demo.send(request).await?;
    }
    while demo.received.try_recv().is_ok() {}

    let mut page = Page::default();
    let text = format!(
        "The gateway is on http://{}, in front of an S3 store in memory. The account `media` has \
         a private bucket there with two objects, and now sets ACLs in five dialects. Each effect \
         is tried on the store itself, before and after.",
        demo.address
    );
    page.item(0, (PLAIN, ""), &text);
    Ok(page)
}

async fn play(demo: &mut Demo, number: usize, scene: &Scene) -> Result<Page, Error> {
    let mut before = Vec::new();
    for attempt in scene.attempts {
        before.push(demo.is_allowed(attempt).await?);
    }
    let reply = demo.send(&scene.request).await;

    let mut page = Page::default();
    page.heading(&format!("{number}. {}", scene.title));
    page.item(3, (PLAIN, ""), scene.point);
    page.blank();
    show(&mut page, "in      ", &sent(&scene.request));
    if demo.received.is_empty() {
        show(&mut page, "out     ", &["nothing".to_owned()]);
    }
    while let Ok(received) = demo.received.try_recv() {
        show(&mut page, "out     ", &arrived(&received));
    }
    match reply {
        Ok(status) => show(&mut page, "reply   ", &[status.to_string()]),
        Err(error) if error.code == ACL_NOT_TRANSLATABLE => {
            let text = format!("{} {error}", error.status.as_u16());
            page.item(3, (BAD, "REFUSED "), &text);
        }
        Err(error) => return Err(error),
    }

    for (index, (attempt, before)) in scene.attempts.iter().zip(before).enumerate() {
        let word = |allowed| if allowed { "allowed" } else { "denied" };
        let (style, change) = match demo.is_allowed(attempt).await? {
            after if after == before => (DIM, format!("still {}", word(after))),
            after => (GOOD, format!("{} -> {}", word(before), word(after))),
        };
        let label = if index == 0 { "effect  " } else { "        " };
        let what = format!("{:<34}", describe(attempt));
        page.spans(3, &[(DIM, label), (PLAIN, &what), (style, &change)]);
    }
    Ok(page)
}

async fn keep_serving(demo: &mut Demo) -> Result<(), Failure> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut page = Page::default();
    page.heading(
        "Now try Tencent's own SDK: `pip install cos-python-sdk-v5`, and paste this into a shell.",
    );
    page.blank();
    page.line(0, PLAIN, "python3 - <<'EOF'");
    for line in demo::snippet(demo.address.port()).lines() {
        page.line(0, PLAIN, line);
    }
    page.line(0, PLAIN, "EOF");
    page.heading("Serving until Ctrl-C. Each write that reaches the store is shown here.");
    page.print()?;

    loop {
        let received = tokio::select! {
            Some(received) = demo.received.recv() => received,
            _ = interrupt.recv() => return Ok(()),
            _ = terminate.recv() => return Ok(()),
        };
        let mut page = Page::default();
        let label = format!("{:<8}", received.status.as_u16());
        show(&mut page, &label, &arrived(&received));
        page.print()?;
    }
}

fn show(page: &mut Page, label: &str, lines: &[String]) {
    for (index, line) in lines.iter().enumerate() {
        match index {
            0 => page.spans(3, &[(DIM, label), (BOLD, line)]),
            _ => page.line(3 + label.len(), PLAIN, line),
        }
    }
}

fn sent(request: &Request) -> Vec<String> {
    let path = format!("/{}/{}", request.bucket(), request.key);
    let mut lines = vec![format!("PUT {}?acl", path.trim_end_matches('/'))];
    lines.extend(
        request
            .header
            .map(|(name, value)| format!("{name}: {value}")),
    );
    lines.extend(grants(request.body.as_bytes()));
    lines
}

fn arrived(Received { head, document, .. }: &Received) -> Vec<String> {
    let mut lines = vec![format!("{} {}", head.method, head.uri)];
    for (name, value) in head
        .headers
        .iter()
        .filter(|it| is_acl_header(it.0.as_str()))
    {
        lines.push(format!(
            "{name}: {}",
            String::from_utf8_lossy(value.as_bytes())
        ));
    }
    lines.extend(grants(document));
    lines
}

/// An ACL document in short: a line for each grant.
fn grants(document: &[u8]) -> Vec<String> {
    let root = Element::parse(document).unwrap_or_default();
    let grants = root.all("AccessControlList").flat_map(|it| it.all("Grant"));
    let line = |grant: &Element| {
        let (grantee, permission) = (grant.child("Grantee")?, grant.value("Permission")?);
        let name = &grantee.children.first()?.text;
        Some(format!("<Grant> {permission} to {name}"))
    };
    grants.filter_map(line).collect()
}

fn describe(attempt: &Attempt) -> String {
    let who = attempt.account.unwrap_or("anyone");
    match (attempt.reads_acl, attempt.key) {
        (true, "") => format!("{who} reads the bucket's ACL"),
        (true, key) => format!("{who} reads the ACL of {key}"),
        (false, "") => format!("{who} lists the bucket"),
        (false, key) => format!("{who} reads {key}"),
    }
}

//! The result as one page for a reviewer to sign. It has no script and loads nothing.

use indicatif::HumanCount;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::console::Wider;
use super::summary::{
    Summary, UNMAPPED_ADVICE, UNMAPPED_TITLE, extent, overall_verdict, quoted, subject,
};
use crate::cli::terminal::inert;
use crate::migrate::Group;

pub(super) fn page(summaries: &[Summary<'_>], wider: &Wider) -> String {
    let step = summaries.first().map_or("", |summary| summary.step.name());
    let title = match summaries {
        [only] => format!("Migration: {step} {}", only.job.source.bucket),
        _ => format!("Migration: {step} of {} buckets", summaries.len()),
    };
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(CONTENT_SECURITY_POLICY);
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) }
                style { (PreEscaped(STYLE)) }
            }
            body {
                h1 { (title) }
                @if summaries.len() > 1 {
                    p.verdict.fault[!summaries.iter().all(Summary::is_good)] {
                        (overall_verdict(summaries))
                    }
                }
                @for summary in summaries {
                    @if summaries.len() > 1 { h1 { (summary.job.source.bucket) } }
                    (bucket(summary))
                }
                @if wider.total > 0 { (every_wider(wider)) }
                h2 { "What this report cannot show" }
                ul { @for limit in LIMITS { li { (limit) } } }
                footer { div { "Reviewed by" } div { "Date" } div { "Signature" } }
            }
        }
    };
    page.into_string()
}

fn bucket(summary: &Summary<'_>) -> Markup {
    let config_lines = summary.config_lines();
    html! {
        p.verdict.fault[!summary.is_good()] { (inert(&summary.verdict())) }
        (facts(summary))
        (figures(summary))
        @for (topic, title, groups) in summary.sections() {
            h2.fault[topic.is_fault()] { (title) }
            (findings(groups))
        }
        @if !config_lines.is_empty() {
            h2 { (UNMAPPED_TITLE) }
            p { (UNMAPPED_ADVICE) }
            pre { (config_lines.join("\n")) }
        }
    }
}

fn facts(summary: &Summary<'_>) -> Markup {
    html! {
        dl {
            @for (label, fact) in summary.facts() { dt { (label) } dd { (inert(&fact)) } }
            dt { "Account" } dd { (inert(&summary.job.options.account)) }
            dt { "Started" } dd { (summary.started.strftime("%Y-%m-%d %H:%M:%S UTC")) }
            dt { "Made by" } dd { "aclbridge " (env!("CARGO_PKG_VERSION")) }
        }
    }
}

fn figures(summary: &Summary<'_>) -> Markup {
    html! {
        @for (title, figures) in summary.figures() {
            div.figures {
                span { (title) }
                @for figure in figures {
                    div.fault[figure.is_fault] { b { (HumanCount(figure.value)) } (figure.label) }
                }
            }
        }
        @if summary.figures().any(|(title, _)| title == "ACLs") {
            p.aside { "Counts of ACLs include the bucket's own." }
        }
    }
}

fn findings(groups: &[Group]) -> Markup {
    html! {
        table.findings {
            thead { tr { th { "Applies to" } th { "Finding" } th { "First keys" } } }
            @for group in groups {
                tr {
                    td { (extent(group)) }
                    td {
                        (inert(&group.text))
                        @if let Some(fix) = &group.fix {
                            p.aside {
                                "Fix: "
                                @for (index, line) in fix.lines().enumerate() {
                                    @if index > 0 { br; }
                                    (inert(line))
                                }
                            }
                        }
                    }
                    td { @for key in &group.examples { code { (inert(&quoted(key))) } " " } }
                }
            }
        }
    }
}

fn every_wider(wider: &Wider) -> Markup {
    let mut notices = Vec::from_iter(&wider.first);
    notices.sort_by_key(|(bucket, notice)| (bucket, &notice.key));
    let listed = notices.len() as u64;
    html! {
        h2.fault {
            @if listed == wider.total {
                "Each wider grant"
            } @else {
                (HumanCount(listed)) " of the " (HumanCount(wider.total))
                " wider grants. The command's output has them all."
            }
        }
        table {
            thead { tr { th { "Key" } th { "Only on the target" } } }
            @for (bucket, notice) in notices {
                tr {
                    td { code { (inert(&subject(bucket.as_deref(), notice))) } }
                    td { (inert(&notice.text)) }
                }
            }
        }
    }
}

const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";
const STYLE: &str = include_str!("report.css");
const LIMITS: [&str; 4] = [
    "Access that IAM, a CDN or a bucket policy gives or denies, apart from aclbridge's own statements.",
    "Non-current versions of objects.",
    "Who may reach the objects that are only on the target, or were written there since the copy.",
    "Changes made on either side after an ACL was read.",
];

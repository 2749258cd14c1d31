//! The result for a terminal. It ends in the figures and the verdict, which stay on the screen.

use indicatif::HumanCount;

use super::summary::{Summary, UNMAPPED_ADVICE, UNMAPPED_TITLE, extent, overall_verdict, quoted};
use crate::cli::terminal::{BAD, BOLD, DIM, GOOD, PLAIN, Page};
use crate::migrate::Count;

/// `follows` is whether wider grants have been printed above.
pub(super) fn page(summaries: &[Summary<'_>], follows: bool) -> Page {
    let mut page = Page::default();
    if follows {
        page.blank();
    }
    if let [summary] = summaries {
        add_bucket(&mut page, summary);
        return page;
    }
    for summary in summaries {
        page.line(0, BOLD, &format!("== {} ==", summary.job.source.bucket));
        add_bucket(&mut page, summary);
        page.blank();
    }
    let is_success = summaries.iter().all(Summary::is_good);
    page.line(
        0,
        if is_success { GOOD } else { BAD },
        &overall_verdict(summaries),
    );
    page
}

fn add_bucket(page: &mut Page, summary: &Summary<'_>) {
    for (topic, title, groups) in summary.sections() {
        page.line(0, if topic.is_fault() { BAD } else { BOLD }, title);
        for group in groups {
            page.item(
                2,
                (BOLD, "- "),
                &format!("{}: {}", extent(group), group.text),
            );
            if let Some(fix) = &group.fix {
                // What follows the first line is config to paste, so it is not wrapped.
                let mut lines = fix.lines();
                page.item(4, (GOOD, "fix: "), lines.next().unwrap_or_default());
                lines.for_each(|line| page.line(4, PLAIN, line));
            }
            let shown = group.examples.iter().take(MAX_EXAMPLES);
            shown.for_each(|key| page.line(4, DIM, &quoted(key)));
            if let rest @ 1.. = group.objects.saturating_sub(MAX_EXAMPLES as u64) {
                page.line(4, DIM, &format!("and {} more", HumanCount(rest)));
            }
        }
        page.blank();
    }

    let lines = summary.config_lines();
    if !lines.is_empty() {
        page.line(0, BOLD, UNMAPPED_TITLE);
        page.line(2, PLAIN, UNMAPPED_ADVICE);
        page.blank();
        lines.iter().for_each(|line| page.line(2, PLAIN, line));
        page.blank();
    }

    let report = &summary.report;
    if report.stopped.is_none()
        || report.counts.of(Count::Objects) > 0
        || summary.mirror.status.is_some()
    {
        add_totals(page, summary);
    }
    let style = if summary.is_good() { GOOD } else { BAD };
    page.line(0, style, &summary.verdict());
}

fn add_totals(page: &mut Page, summary: &Summary<'_>) {
    for (label, text) in summary.facts() {
        page.spans(
            0,
            &[(DIM, &format!("{label:LABEL_WIDTH$}")), (PLAIN, &text)],
        );
    }
    for (label, figures) in summary.figures() {
        let mut spans = vec![(DIM, format!("{label:LABEL_WIDTH$}"))];
        for (index, figure) in figures.iter().enumerate() {
            let text = format!("{} {}", HumanCount(figure.value), figure.label);
            spans.push((PLAIN, if index == 0 { "" } else { ", " }.to_owned()));
            spans.push((if figure.is_fault { BAD } else { PLAIN }, text));
        }
        page.spans(
            0,
            &Vec::from_iter(spans.iter().map(|(style, text)| (*style, text.as_str()))),
        );
    }
    page.blank();
}

const LABEL_WIDTH: usize = 9;
const MAX_EXAMPLES: usize = 3;

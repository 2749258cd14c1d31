//! Keeps the tables in docs/reference/traffic.md true to the code.

use crate::dialect::{self, Dialect};
use crate::gateway::operation::{self, OperationKind};

#[test]
fn the_docs_name_every_operation() {
    let words = Vec::from_iter(PAGE.split(|it: char| !it.is_ascii_alphanumeric()));
    for operation in operation::ALL {
        let name = operation.name.as_str();
        assert!(words.contains(&name), "{PATH} must name {name}");
    }
}

/// Operations with the same cells share a row.
#[test]
fn the_docs_hold_the_table_of_operations_that_depend_on_the_store() {
    let mut groups: Vec<(Vec<&str>, Vec<&str>)> = Vec::new();
    for operation in operation::ALL {
        let support = cells(|dialect| match operation.kind {
            _ if dialect.traffic.lacks_operations.contains(&operation.name) => "refused",
            OperationKind::PutAcl | OperationKind::GetAcl => "ACL",
            OperationKind::Append if dialect.name == crate::profile::DIALECT => "profile",
            OperationKind::Append if !dialect.traffic.has_append() => "refused",
            _ => "yes",
        });
        if support.iter().all(|cell| *cell == "yes") {
            continue;
        }
        match groups.iter().position(|(_, other)| *other == support) {
            Some(index) => groups[index].0.push(operation.name.as_str()),
            None => groups.push((vec![operation.name.as_str()], support)),
        }
    }
    let rows = groups
        .iter()
        .map(|(names, support)| row(&names.join(", "), support));
    assert_documented("Operations", rows);
}

#[test]
fn the_docs_hold_the_table_of_storage_classes() {
    let mut classes = Vec::new();
    for (class, _) in dialect::ALL
        .iter()
        .flat_map(|dialect| dialect.traffic.storage_classes)
    {
        if !classes.contains(class) {
            classes.push(*class);
        }
    }
    let rows = classes.into_iter().map(|class| {
        let words = cells(|dialect| dialect.traffic.storage_word(class).unwrap_or("refused"));
        row(&format!("{class:?}"), &words)
    });
    assert_documented("Class", rows);
}

fn cells(cell: impl Fn(&Dialect) -> &'static str) -> Vec<&'static str> {
    dialect::ALL.iter().map(|dialect| cell(dialect)).collect()
}

fn row(first: &str, cells: &[&str]) -> String {
    format!("| {first} | {} |\n", cells.join(" | "))
}

fn assert_documented(heading: &str, rows: impl Iterator<Item = String>) {
    let titles = row(heading, &cells(|dialect| dialect.title));
    let rule = row("---", &cells(|_| "---"));
    let table: String = [titles, rule].into_iter().chain(rows).collect();
    assert!(
        PAGE.replace('\r', "").contains(&format!("\n{table}\n")),
        "{PATH} must hold:\n{table}"
    );
}

const PATH: &str = "docs/reference/traffic.md";
const PAGE: &str = include_str!("../../../docs/reference/traffic.md");

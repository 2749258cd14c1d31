//! The top-level modules form layers. `docs/architecture.md` draws them, and is what is read here.

#![allow(clippy::unwrap_used)]

use std::fs;
use std::path::{Path, PathBuf};

#[test]
fn no_module_imports_one_above_it() {
    let page = include_str!("../docs/architecture.md");
    let (_, table) = page.split_once("## Modules").unwrap();
    let rows = table.lines().skip_while(|line| !line.starts_with("| `"));
    let rows = rows.take_while(|line| line.starts_with('|'));
    let names = rows.flat_map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2));
    let order = Vec::from_iter(names);
    let place = |name: &str| {
        let found = order.iter().position(|listed| *listed == name);
        found.unwrap_or_else(|| unreachable!("docs/architecture.md lacks the module {name}"))
    };

    let mut imports = 0;
    for (path, module, text) in sources() {
        for rest in text.split("crate::").skip(1) {
            let end = rest.find(|c: char| !c.is_alphanumeric() && c != '_');
            for used in match &rest[..end.unwrap()] {
                "" => rest[1..].split_once('}').unwrap().0.split(',').collect(),
                name => vec![name],
            } {
                let used = used.trim();
                assert!(place(used) >= place(&module), "{path:?} imports {used}");
                imports += 1;
            }
        }
    }
    assert!(imports > 100);
}

#[test]
fn only_the_store_layer_and_the_relay_build_requests() {
    for (path, module, text) in sources() {
        let builds = text.contains("StoreRequest::new(") || text.contains(" = StoreRequest {");
        assert!(
            !builds || ["store", "upstream"].contains(&&*module),
            "{path:?}"
        );
    }
}

/// Each file's path, top-level module, and code without comments.
fn sources() -> Vec<(PathBuf, String, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let (mut found, mut paths) = (Vec::new(), vec![root.clone()]);
    while let Some(path) = paths.pop() {
        if path.is_dir() {
            paths.extend(fs::read_dir(&path).unwrap().map(|it| it.unwrap().path()));
        } else if path.extension().is_some_and(|it| it == "rs") {
            let top = path.strip_prefix(&root).unwrap().iter().next().unwrap();
            let module = top.to_str().unwrap().trim_end_matches(".rs").to_owned();
            let text = fs::read_to_string(&path).unwrap();
            let code = text.lines().filter(|it| !it.trim_start().starts_with("//"));
            if !["lib", "main"].contains(&&*module) {
                found.push((path, module, Vec::from_iter(code).join("\n")));
            }
        }
    }
    found
}

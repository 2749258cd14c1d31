//! Walks the TOML tree, keeping each value's place. Serde's and toml's own messages quote values and
//! source lines, which may be secrets; the messages made here never do.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::ConfigError;
use super::files::Sources;

pub(super) struct Document<'a> {
    pub(super) text: &'a str,
    pub(super) path: &'a Path,
    pub(super) sources: &'a Sources,
    pub(super) secrets: Secrets,
}

impl<'a> Document<'a> {
    pub(super) fn parse(&self) -> Result<DeTable<'a>, ConfigError> {
        DeTable::parse(self.text)
            .map(Spanned::into_inner)
            .map_err(|error| {
                let offset = error.span().map_or(0, |span| span.start);
                let hint = self.syntax_hint(offset, error.message());
                self.error(offset, format!("not valid TOML: {}{hint}", error.message()))
            })
    }

    fn syntax_hint(&self, offset: usize, message: &str) -> &'static str {
        let (before, after) = self.text.split_at_checked(offset).unwrap_or_default();
        let line = [before.rsplit('\n').next(), after.lines().next()];
        if message.contains("escape") {
            "; write a Windows path in single quotes"
        } else if line.iter().flatten().any(|part| !part.is_ascii()) {
            "; look for a no-break space, a curly quote, or a name that needs quotes"
        } else {
            ""
        }
    }

    fn error(&self, offset: usize, message: impl Display) -> ConfigError {
        let before = self.text.bytes().take(offset);
        let line = before.filter(|byte| *byte == b'\n').count() + 1;
        ConfigError(format!("{}:{line}: {message}", self.path.display()))
    }
}

/// Whether what the config refers to, in files and the environment, is read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Secrets {
    Resolve,
    Skip,
}

/// A table whose keys are all known.
pub(super) struct Table<'a> {
    document: &'a Document<'a>,
    name: &'a str,
    offset: usize,
    entries: &'a DeTable<'a>,
}

impl<'a> Table<'a> {
    pub(super) fn root(
        document: &'a Document<'a>,
        entries: &'a DeTable<'a>,
        keys: &[&str],
    ) -> Result<Self, ConfigError> {
        Self {
            document,
            name: "the config",
            offset: 0,
            entries,
        }
        .allowing(keys)
    }

    pub(super) fn get(&self, key: &str) -> Option<Value<'a>> {
        let (name, value) = self.entries.get_key_value(key)?;
        Some(Value {
            document: self.document,
            name: name.get_ref(),
            value,
        })
    }

    /// Reads a key that may be absent.
    pub(super) fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(Value<'a>) -> Result<T, ConfigError>,
    ) -> Result<Option<T>, ConfigError> {
        self.get(key).map(read).transpose()
    }

    pub(super) fn require(&self, key: &str) -> Result<Value<'a>, ConfigError> {
        self.get(key)
            .ok_or_else(|| self.error(format!("{} needs `{key}`", self.name.escape_debug())))
    }

    /// The values under a key that holds one value, a list of them, or nothing.
    pub(super) fn list(&self, key: &str) -> Vec<Value<'a>> {
        let Some(list) = self.get(key) else {
            return Vec::new();
        };
        match list.value.get_ref() {
            DeValue::Array(items) => items.iter().map(|value| Value { value, ..list }).collect(),
            _ => vec![list],
        }
    }

    pub(super) fn error(&self, message: impl Display) -> ConfigError {
        self.document.error(self.offset, message)
    }

    fn allowing(self, keys: &[&str]) -> Result<Self, ConfigError> {
        let unknown = self
            .entries
            .keys()
            .filter(|key| !keys.contains(&key.get_ref().as_ref()))
            .min_by_key(|key| key.span().start);
        let Some(key) = unknown else {
            return Ok(self);
        };
        let name = key.get_ref();
        let hint = if super::KEYS.contains(&name.as_ref()) {
            "it belongs at the top of the file, before any [table]".to_owned()
        } else {
            suggest(name, keys.iter().copied())
        };
        let message = format!("unknown key `{}`; {hint}", name.escape_debug());
        Err(self.document.error(key.span().start, message))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Value<'a> {
    document: &'a Document<'a>,
    /// The key that it is under.
    pub(super) name: &'a str,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Value<'a> {
    pub(super) fn text(self) -> Result<&'a str, ConfigError> {
        match self.value.get_ref().as_str() {
            Some(text) if text.trim().is_empty() => Err(self.must("not be empty")),
            Some(text) if text.trim() != text || text.contains(char::is_control) => {
                Err(self.must("have no control characters, and no space at either end"))
            }
            Some(text) => Ok(text),
            None => Err(self.must("be a string in quotes")),
        }
    }

    /// A string, or a number that was written without quotes.
    pub(super) fn id(self) -> Result<String, ConfigError> {
        match self.number() {
            Some(number) => Ok(number.to_string()),
            None => Ok(self.text()?.to_owned()),
        }
    }

    pub(super) fn flag(self) -> Result<bool, ConfigError> {
        let flag = self.value.get_ref().as_bool();
        flag.ok_or_else(|| self.must("be true or false, without quotes"))
    }

    /// The value, if it is a whole number that is not negative.
    pub(super) fn number(self) -> Option<u64> {
        let number = self.value.get_ref().as_integer()?;
        u64::from_str_radix(number.as_str(), number.radix()).ok()
    }

    pub(super) fn one_of<T: Clone>(self, choices: &[(&str, T)]) -> Result<T, ConfigError> {
        let text = self.text()?;
        match choices.iter().find(|(name, _)| *name == text) {
            Some((_, choice)) => Ok(choice.clone()),
            None => Err(self.error(format!(
                "`{}` cannot be {text:?}; {}",
                self.name,
                suggest(text, choices.iter().map(|(name, _)| *name))
            ))),
        }
    }

    pub(super) fn table(self, keys: &[&str]) -> Result<Table<'a>, ConfigError> {
        Table {
            document: self.document,
            name: self.name,
            offset: self.value.span().start,
            entries: self.as_table()?,
        }
        .allowing(keys)
    }

    /// The values of a table whose keys are the operator's own names, in the file's order.
    pub(super) fn named(self) -> Result<Vec<Self>, ConfigError> {
        let mut values = Vec::new();
        for (name, value) in self.as_table()? {
            let name = name.get_ref();
            let value = Self {
                name,
                value,
                ..self
            };
            if name.is_empty() || name.contains(char::is_control) {
                return Err(value.error("a name cannot be empty or hold control characters"));
            }
            values.push(value);
        }
        values.sort_by_key(|value| value.value.span().start);
        Ok(values)
    }

    /// A string, `{ env = "NAME" }` or `{ file = "path" }`. Errors do not repeat the path, or an odd
    /// name, as either may be a secret that was pasted in the wrong place.
    pub(super) fn secret(self) -> Result<String, ConfigError> {
        if self.value.get_ref().is_str() {
            return Ok(self.text()?.to_owned());
        }
        let forms = r#"be a string in quotes, { env = "NAME" } or { file = "path" }"#;
        if !self.value.get_ref().is_table() {
            return Err(self.must(forms));
        }
        let table = self.table(&["env", "file"])?;
        let found = match (table.get("env"), table.get("file")) {
            (Some(variable), None) => self.variable(variable.text()?)?,
            (None, Some(file)) => Self {
                name: self.name,
                ..file
            }
            .file()?,
            _ => return Err(self.must(forms)),
        };
        match found.as_deref().map(str::trim) {
            None => Ok(format!("unresolved-{}", self.value.span().start)),
            Some("") => Err(self.must("not be empty, but what it refers to is")),
            Some(secret) if secret.contains(char::is_control) => {
                Err(self.must("be one line, but what it refers to is not"))
            }
            Some(secret) => Ok(secret.to_owned()),
        }
    }

    /// A string of any number of lines, or `{ file = "path" }`. `None` for a file when loading offline.
    pub(super) fn text_or_file(self) -> Result<Option<String>, ConfigError> {
        match self.value.get_ref() {
            DeValue::String(text) => Ok(Some(text.to_string())),
            DeValue::Table(_) => {
                let (name, file) = (self.name, self.table(&["file"])?.require("file")?);
                Self { name, ..file }.file()
            }
            _ => Err(self.must(r#"be a string in quotes, or { file = "path" }"#)),
        }
    }

    /// Whether secrets are placeholders.
    pub(super) fn is_offline(self) -> bool {
        self.document.secrets == Secrets::Skip
    }

    /// The path that this value names. A relative one starts at the config file's folder.
    pub(super) fn path(self) -> Result<PathBuf, ConfigError> {
        let directory = self.document.path.parent().unwrap_or(Path::new(""));
        Ok(directory.join(self.text()?))
    }

    /// The text of the file that this value names, or `None` when loading offline.
    pub(super) fn file(self) -> Result<Option<String>, ConfigError> {
        let path = Path::new(self.text()?);
        if self.document.secrets == Secrets::Skip {
            return Ok(None);
        }
        let text = self.document.sources.read_text(&self.path()?);
        text.map(Some).map_err(|error| {
            let hint = if path.is_relative() {
                "; a relative path starts at the config file's folder"
            } else {
                ""
            };
            let name = self.name;
            self.error(format!("cannot read the file for `{name}`: {error}{hint}"))
        })
    }

    pub(super) fn must(self, requirement: impl Display) -> ConfigError {
        self.error(format!("`{}` must {requirement}", self.name))
    }

    pub(super) fn error(self, message: impl Display) -> ConfigError {
        self.document.error(self.value.span().start, message)
    }

    fn as_table(self) -> Result<&'a DeTable<'a>, ConfigError> {
        let table = self.value.get_ref().as_table();
        table.ok_or_else(|| self.must("be a table: a [section] or { key = value }"))
    }

    fn variable(self, variable: &str) -> Result<Option<String>, ConfigError> {
        if self.document.secrets == Secrets::Skip {
            return Ok(None);
        }
        std::env::var(variable).map(Some).map_err(|_| {
            let is_usual = variable.contains('_') && !variable.contains(char::is_lowercase);
            self.error(format!(
                "the environment variable {}for `{}` is not set, or is not UTF-8",
                if is_usual {
                    format!("{variable} ")
                } else {
                    String::new()
                },
                self.name
            ))
        })
    }
}

/// The closest of `known` to a name that is not among them, or else all of them.
pub(super) fn suggest<'k>(name: &str, known: impl Iterator<Item = &'k str> + Clone) -> String {
    let name = name.to_lowercase();
    let closest = known
        .clone()
        .map(|known| (strsim::jaro_winkler(&name, known), known))
        .filter(|(likeness, _)| *likeness > 0.8)
        .max_by(|one, other| one.0.total_cmp(&other.0));
    match closest {
        Some((_, known)) => format!("did you mean `{known}`?"),
        None => format!("expected one of `{}`", Vec::from_iter(known).join("`, `")),
    }
}

//! The notes of this process. They are static, so that a reload of the config keeps them.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::Note;
use crate::error::Error;

pub(super) fn is_empty() -> bool {
    SIZE.load(Ordering::Acquire) == 0
}

pub(super) fn get(name: &str) -> Option<Note> {
    Notes::lock().get(name).cloned()
}

pub(super) fn set(name: &str, text: String, life: Duration) -> Result<(), Error> {
    Notes::lock().set(name, text, life)
}

pub(super) fn remove(name: &str) {
    Notes::lock().remove(name);
}

/// Treats a note as a set of lines. Adds or removes `member`, and returns how many there are.
pub(super) fn change_set(name: &str, member: &str, life: Option<Duration>) -> Result<usize, Error> {
    let mut notes = Notes::lock();
    let old = notes.get(name).cloned();
    let mut members = Vec::from_iter(old.iter().flat_map(|note| note.text.lines()));
    members.retain(|other| *other != member);
    members.extend(life.map(|_| member));
    let left = old.as_ref().map(|note| note.expires - Instant::now());
    match life.or(left).filter(|_| !members.is_empty()) {
        Some(life) => notes.set(name, members.join("\n"), life)?,
        None => notes.remove(name),
    }
    Ok(members.len())
}

#[derive(Default)]
struct Notes {
    by_name: HashMap<String, Note>,
    swept: Option<Instant>,
}

impl Notes {
    fn lock() -> MutexGuard<'static, Self> {
        static NOTES: LazyLock<Mutex<Notes>> = LazyLock::new(Mutex::default);
        NOTES.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn get(&self, name: &str) -> Option<&Note> {
        self.by_name
            .get(name)
            .filter(|note| note.expires > Instant::now())
    }

    /// A note that is in force is never dropped to make room: the write that needs room is refused.
    fn set(&mut self, name: &str, text: String, life: Duration) -> Result<(), Error> {
        let now = Instant::now();
        if self.swept.is_none_or(|swept| now - swept > SWEEP_EVERY) {
            self.swept = Some(now);
            for (name, note) in self.by_name.extract_if(|_, note| note.expires <= now) {
                SIZE.fetch_sub(size(&name, &note.text), Ordering::Release);
            }
        }
        let old = self
            .by_name
            .get(name)
            .map_or(0, |old| size(name, &old.text));
        let total = SIZE.load(Ordering::Acquire) - old + size(name, &text);
        if total > MAX_SIZE {
            return Err(Error::overloaded(
                "the gateway has no room for another note about a write",
            ));
        }
        SIZE.store(total, Ordering::Release);
        let expires = now + life;
        self.by_name.insert(name.to_owned(), Note { text, expires });
        Ok(())
    }

    fn remove(&mut self, name: &str) {
        if let Some(note) = self.by_name.remove(name) {
            SIZE.fetch_sub(size(name, &note.text), Ordering::Release);
        }
    }
}

fn size(name: &str, text: &str) -> usize {
    size_of::<(String, Note)>() + name.len() + text.len()
}

/// Changed only with the notes locked.
static SIZE: AtomicUsize = AtomicUsize::new(0);

const MAX_SIZE: usize = 32 << 20;
const SWEEP_EVERY: Duration = Duration::from_secs(5);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_note_past_the_cap_is_refused_and_changes_nothing() {
        let life = Duration::from_secs(60);
        set("cap", "small".to_owned(), life).unwrap();
        assert_eq!(
            set("cap", "x".repeat(MAX_SIZE), life).unwrap_err().code,
            "SlowDown"
        );
        assert_eq!(get("cap").unwrap().text, "small");
    }
}

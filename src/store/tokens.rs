//! A token on a key lasts until the next write to that key, so a call that finds its token again
//! knows that there was none.
//!
//! A write that the store refuses must leave the token alone, and one whose outcome nobody learns
//! must end it. So a write first puts the token in doubt, and settles that by the store's answer.

use std::time::Duration;

use super::Bucket;
use crate::error::Error;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Token<'a> {
    pub(crate) bucket: Bucket<'a>,
    pub(crate) key: &'a str,
}

impl Token<'_> {
    /// The key must be locked exclusively, for this and for [`Self::set`].
    pub(crate) async fn get(&self) -> Result<Option<String>, Error> {
        let Some((token, _)) = self.bucket.note(&self.name(TOKEN)).await? else {
            return Ok(None);
        };
        let doubts = self.change_set(DOUBTS, "", false).await?;
        Ok((doubts == 0).then_some(token))
    }

    pub(crate) async fn set(&self, token: Option<&str>) -> Result<(), Error> {
        match token {
            Some(token) => {
                self.bucket
                    .set_note(&self.name(TOKEN), &token, LIFE)
                    .await?
            }
            None => self.bucket.remove_note(&self.name(TOKEN)).await?,
        }
        self.bucket.remove_note(&self.name(DOUBTS)).await
    }

    /// Notes that `user` relies on the token, or no longer does. Returns how many do.
    pub(crate) async fn set_in_use(&self, user: &str, is_in_use: bool) -> Result<usize, Error> {
        self.change_set(USERS, user, is_in_use).await
    }

    pub(super) async fn exists(&self) -> Result<bool, Error> {
        let note = self.bucket.note::<String>(&self.name(TOKEN)).await?;
        Ok(note.is_some())
    }

    /// Comes before a write, which gives its doubt a name of its own.
    pub(super) async fn doubt(&self, doubt: &str) -> Result<(), Error> {
        self.change_set(DOUBTS, doubt, true).await.map(drop)
    }

    /// If this fails the doubt stays, which is safe.
    pub(super) async fn settle(&self, doubt: &str, was_refused: bool) {
        let _ = if was_refused {
            self.change_set(DOUBTS, doubt, false).await.map(drop)
        } else {
            self.set(None).await
        };
    }

    async fn change_set(&self, set: &str, member: &str, is_member: bool) -> Result<usize, Error> {
        let name = self.bucket.note_name(&self.name(set));
        self.bucket
            .coordinator
            .change_set(&name, member, is_member.then_some(LIFE))
            .await
    }

    fn name(&self, kind: &str) -> String {
        [kind, self.key].join("/")
    }
}

const TOKEN: &str = "token";
const DOUBTS: &str = "token-doubts";
const USERS: &str = "token-users";

/// Covers a long append, or a long completion and the caller's retries after it.
const LIFE: Duration = Duration::from_secs(3600);

//! Reads the config and the files it names, and remembers them so that a change can be noticed.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use encoding_rs::{Encoding, UTF_8};

/// The files that a config was read from, each as it stood just before it was read.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Sources(RefCell<BTreeMap<PathBuf, Option<Stamp>>>);

impl Sources {
    /// The same files as they stand now. Links are followed anew, since Kubernetes swaps them.
    pub(crate) fn now(&self) -> Self {
        let files = self.0.borrow();
        let stamps = files.keys().map(|path| (path.clone(), Stamp::of(path)));
        Self(RefCell::new(stamps.collect()))
    }

    /// Reads UTF-8, or UTF-16 with a byte-order mark, as Windows tools write it.
    pub(super) fn read_text(&self, path: &Path) -> io::Result<String> {
        self.0
            .borrow_mut()
            .entry(path.to_owned())
            .or_insert_with(|| Stamp::of(path));
        let mut bytes = Vec::new();
        File::open(path)?
            .take(MAX_FILE_SIZE + 1)
            .read_to_end(&mut bytes)?;
        if bytes.len() as u64 > MAX_FILE_SIZE {
            let limit = MAX_FILE_SIZE >> 20;
            return Err(io::Error::other(format!("it is larger than {limit} MiB")));
        }
        decode(&bytes)
    }
}

#[derive(Debug, PartialEq, Eq)]
struct Stamp {
    length: u64,
    modified: Option<SystemTime>,
    /// Tells apart files of one size and date, and shows a change of permissions.
    #[cfg(unix)]
    inode: (u64, i64, i64),
}

impl Stamp {
    fn of(path: &Path) -> Option<Self> {
        #[cfg(unix)]
        use std::os::unix::fs::MetadataExt;

        // A pipe can be read only once, so it never counts as changed.
        let metadata = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
        Some(Self {
            length: metadata.len(),
            modified: metadata.modified().ok(),
            #[cfg(unix)]
            inode: (metadata.ino(), metadata.ctime(), metadata.ctime_nsec()),
        })
    }
}

fn decode(bytes: &[u8]) -> io::Result<String> {
    let (encoding, _) = Encoding::for_bom(bytes).unwrap_or((UTF_8, 0));
    let (text, malformed) = encoding.decode_with_bom_removal(bytes);
    if !malformed && !text.contains('\0') {
        return Ok(text.into_owned());
    }
    let before = text.split(['\0', char::REPLACEMENT_CHARACTER]).next();
    let line = before.unwrap_or_default().matches('\n').count() + 1;
    Err(io::Error::other(format!(
        "line {line} is not {} text; save the file as UTF-8",
        encoding.name()
    )))
}

const MAX_FILE_SIZE: u64 = 64 << 20;

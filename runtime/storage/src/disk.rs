//! All that storage asks of a file system, so that tests can put a failing one in its place.
//!
//! Storage assumes only this. What a sync has covered stays. Of the writes and the changes of names
//! since then, a loss of power may keep any, in any order, and a write in part. A rename is atomic.
//! After a failed sync of a file, the writes that it covered may never reach the disk, although reads
//! still see them and later syncs succeed.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};

use crate::error::{Context, StorageError};
use crate::name::Name;

/// One folder.
pub(crate) trait Disk: Send + Sync {
    fn path(&self) -> &Path;
    fn list(&self) -> io::Result<Vec<String>>;
    /// An empty file, whether or not there was one.
    fn create(&self, name: Name) -> io::Result<Box<dyn DiskFile>>;
    fn open(&self, name: Name) -> io::Result<Box<dyn DiskFile>>;
    fn rename(&self, from: Name, to: Name) -> io::Result<()>;
    fn remove(&self, name: Name) -> io::Result<()>;
    /// Makes the names of its files durable.
    fn sync(&self) -> io::Result<()>;
    fn free_bytes(&self) -> io::Result<u64>;
}

pub(crate) trait DiskFile: Send + Sync {
    fn len(&self) -> io::Result<u64>;
    /// Fills all of `bytes`.
    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()>;
    /// If it fails, it may have written a part.
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn truncate(&self, len: u64) -> io::Result<()>;
    /// Makes its bytes and its length durable.
    fn sync(&self) -> io::Result<()>;
}

impl dyn Disk + '_ {
    pub(crate) fn path_of(&self, name: Name) -> PathBuf {
        self.path().join(name.to_string())
    }

    pub(crate) fn names(&self) -> Result<BTreeSet<Name>, StorageError> {
        Ok(self.list().or_cannot("list", self.path())?.iter().filter_map(|name| Name::parse(name)).collect())
    }

    pub(crate) fn sync_names(&self) -> Result<(), StorageError> {
        self.sync().or_cannot("sync", self.path())
    }
}

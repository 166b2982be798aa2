//! A pipeline's place on disk.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

#[derive(Debug, thiserror::Error)]
pub enum StorageError {
    #[error("another process is using {}; stop it, or choose another folder", .0.display())]
    Locked(PathBuf),
    #[error("cannot write in {}: {cause}", folder.display())]
    Unusable { folder: PathBuf, cause: io::Error },
}

/// A folder that this process alone may use, until it drops this or ends in any way.
#[derive(Debug)]
pub struct DataFolder {
    path: PathBuf,
    _lock: File,
}

impl DataFolder {
    /// Creates the folder if it is missing.
    pub fn open(path: &Path) -> Result<Self, StorageError> {
        let unusable = |cause| StorageError::Unusable { folder: path.to_owned(), cause };
        fs::create_dir_all(path).map_err(unusable)?;
        let lock = File::options().create(true).append(true).open(path.join("lock")).map_err(unusable)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: std::path::absolute(path).map_err(unusable)?, _lock: lock }),
            Err(TryLockError::WouldBlock) => Err(StorageError::Locked(path.to_owned())),
            Err(TryLockError::Error(cause)) => Err(unusable(cause)),
        }
    }

    /// Absolute.
    pub fn path(&self) -> &Path {
        &self.path
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_has_one_user_at_a_time() {
        let parent = tempfile::tempdir().unwrap();
        let path = parent.path().join("new/data");
        let first = DataFolder::open(&path).unwrap();
        assert!(matches!(DataFolder::open(&path), Err(StorageError::Locked(_))));
        drop(first);
        assert_eq!(DataFolder::open(&path).unwrap().path(), path);
    }
}

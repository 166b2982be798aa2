//! Room on disk for what is too large to wait in memory.

use std::path::Path;

use crate::error::{Context, StorageError};
use crate::frame::{FIRST_FRAME, FrameFile, Kind, until_error};

/// A list of parts in a file without a name, which goes when this is dropped or the process ends.
pub struct Scratch(FrameFile);

impl Scratch {
    pub fn create(folder: &Path) -> Result<Self, StorageError> {
        let file = tempfile::tempfile_in(folder).or_cannot("create a scratch file in", folder)?;
        Ok(Self(FrameFile::in_empty(Box::new(file), folder.join("(scratch file)"))))
    }

    /// After an error the file is of no more use.
    pub fn push(&mut self, part: &[u8]) -> Result<(), StorageError> {
        self.0.push(Kind::Data, 0, part)?;
        self.0.flush()
    }

    pub fn parts(&self) -> impl Iterator<Item = Result<Vec<u8>, StorageError>> {
        let mut offset = FIRST_FRAME;
        until_error(move || {
            (offset < self.0.len()).then(|| Ok(self.0.next_frame(&mut offset)?.payload)).transpose()
        })
    }
}

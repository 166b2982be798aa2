//! Finds where the records of a log file end, and tells a torn tail from damage.
//!
//! A frame with a number is written only after all records before that number are synced. So a record
//! that cannot be read is damage if any later frame has a higher number, or a later file starts past
//! it. Otherwise nothing shows that it was ever synced, and it is a torn tail.

use crate::disk::Disk;
use crate::error::StorageError;
use crate::frame::{FIRST_FRAME, FrameFile, Kind};
use crate::name::Name;

pub(super) struct Scanned {
    pub(super) file: FrameFile,
    /// The number after that of its last record.
    pub(super) next: u64,
    /// Where that record ends.
    pub(super) end: u64,
    /// If it is not known to be synced, where the sync before it ended.
    pub(super) unsynced: Option<u64>,
}

/// Reads the file that starts with record `first`. The next file, if any, starts with `successor`.
pub(super) fn scan(disk: &dyn Disk, first: u64, successor: Option<u64>) -> Result<Scanned, StorageError> {
    let file = FrameFile::open(disk, Name::Log(first))?;
    let (mut offset, mut next, mut end, mut unsynced) = (FIRST_FRAME, first, FIRST_FRAME, None);
    let mut last_commit = FIRST_FRAME;
    while Some(next) != successor
        && let Some(frame) = file.frame_at(offset)?
    {
        if frame.number != next {
            return Err(file.damaged(format!("it has record {} where {next} belongs", frame.number)));
        }
        match frame.kind {
            Kind::Data => {}
            Kind::Commit => {
                (next, unsynced, last_commit, end) = (next + 1, Some(last_commit), frame.end, frame.end)
            }
            Kind::Synced => (unsynced, end) = (None, frame.end),
            Kind::Continued => return Err(StorageError::Missing(disk.path_of(Name::Log(next)))),
        }
        offset = frame.end;
    }
    match successor {
        Some(successor) if successor == next => {}
        Some(successor) => {
            let problem = format!(
                "record {next} cannot be read at byte {offset}, and the log goes on with {successor}"
            );
            return Err(file.damaged(problem));
        }
        None if file.has_head(offset, next + 1..next + 1 + file.len())? => {
            return Err(file.damaged(format!("the log goes on past a bad frame at byte {offset}")));
        }
        None if end < file.len() => tracing::info!(
            "{} ends with {} bytes of a write that was never finished",
            file.path.display(),
            file.len() - end
        ),
        None => {}
    }
    Ok(Scanned { file, next, end, unsynced })
}

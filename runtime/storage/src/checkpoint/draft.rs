//! A checkpoint that is being written.

use std::collections::{BTreeMap, BTreeSet};

use super::manifest::{Listed, Manifest};
use super::{Checkpoints, unlisted};
use crate::error::{Context, StorageError};
use crate::frame::{FrameFile, Kind, random};
use crate::log::LogPosition;
use crate::name::{Name, StateFile};

/// A file that has passed this size takes no further segment.
const FILE_BYTES: u64 = if cfg!(test) { 512 } else { 64 << 20 };
/// A sync of the log waits behind whatever the disk has been handed, so that is kept small.
const UNSYNCED_BYTES: u64 = 2 << 20;

/// If it is dropped without a commit, its files are removed. After an error it can only be dropped.
pub struct Draft<'a> {
    checkpoints: &'a mut Checkpoints,
    sequence: u64,
    files: Vec<Listed>,
    /// The last of `files`, and how much of it is synced.
    open: Option<(FrameFile, u64)>,
}

impl<'a> Draft<'a> {
    pub(super) fn new(checkpoints: &'a mut Checkpoints) -> Self {
        let sequence = checkpoints.latest.as_ref().map_or(0, |latest| latest.sequence) + 1;
        Self { checkpoints, sequence, files: Vec::new(), open: None }
    }

    /// Returns the number of the new segment. It can be read after the commit.
    pub fn write<E: From<StorageError>>(
        &mut self,
        blocks: impl IntoIterator<Item = Result<Vec<u8>, E>>,
    ) -> Result<u64, E> {
        let segment = self.checkpoints.next_segment;
        self.checkpoints.next_segment += 1;
        self.write_as(segment, blocks).map(|()| segment)
    }

    fn write_as<E: From<StorageError>>(
        &mut self,
        segment: u64,
        blocks: impl IntoIterator<Item = Result<Vec<u8>, E>>,
    ) -> Result<(), E> {
        let (mut file, mut synced) = match self.open.take() {
            Some(open) => open,
            None => (self.start_file()?, 0),
        };
        let start = file.len();
        for block in blocks {
            file.push(Kind::Data, segment, &block?)?;
            if file.len() - synced >= UNSYNCED_BYTES {
                file.sync()?;
                synced = file.len();
            }
        }
        let end = file.len();
        if end >= FILE_BYTES {
            file.sync()?;
        } else {
            self.open = Some((file, synced));
        }
        let listed = self.files.last_mut().expect("the open file is listed");
        listed.segments.insert(segment, start..end);
        listed.bytes = end;
        Ok(())
    }

    fn start_file(&mut self) -> Result<FrameFile, StorageError> {
        let name = StateFile { checkpoint: self.sequence, tag: random() };
        self.files.push(Listed { name, bytes: 0, segments: BTreeMap::new() });
        FrameFile::create(&*self.checkpoints.disk, Name::State(name))
    }

    /// Makes this the latest checkpoint, with the `live` segments of this draft and of the checkpoint before.
    /// Then it removes the log before `position`, and the files that hold nothing live.
    ///
    /// After an error the checkpoint before is still the latest, though the next `open` may find either.
    pub fn commit(
        mut self,
        position: LogPosition,
        metadata: Vec<u8>,
        live: impl IntoIterator<Item = u64>,
    ) -> Result<(), StorageError> {
        let (disk, files) = (self.checkpoints.disk.clone(), self.files_for(live.into_iter().collect())?);
        let (sequence, next_segment) = (self.sequence, self.checkpoints.next_segment);
        let manifest = Manifest { sequence, log_position: position.record, next_segment, files, metadata };
        if let Some((mut file, _)) = self.open.take() {
            file.sync()?;
        }
        if !self.files.is_empty() {
            disk.sync_names()?;
        }
        manifest.prepare(&*disk)?;
        let renamed = disk.rename(Name::NewManifest, Name::Manifest);
        // Unless the rename is known not to have happened, a restart may need the new files.
        if renamed.is_ok() || disk.remove(Name::NewManifest).is_err() {
            self.files.clear();
        }
        renamed.or_cannot("replace", &disk.path_of(Name::Manifest))?;
        disk.sync_names()?;
        self.checkpoints.adopt(manifest);
        self.checkpoints.remove_unneeded();
        Ok(())
    }

    /// Lists where the `live` segments are, after moving them out of files that are mostly garbage. So
    /// the files of earlier checkpoints take at most twice the room of what is live in them.
    fn files_for(&mut self, mut live: BTreeSet<u64>) -> Result<Vec<Listed>, StorageError> {
        let only_live = |files: &[Listed], live: &BTreeSet<u64>| {
            let mut files = files.to_vec();
            files.iter_mut().for_each(|file| file.segments.retain(|segment, _| live.contains(segment)));
            files.into_iter().filter(|file| !file.segments.is_empty())
        };
        let earlier = self.checkpoints.latest.as_ref().map_or(&[][..], |latest| &latest.files);
        let (sparse, mut files): (Vec<_>, Vec<_>) =
            only_live(earlier, &live).partition(Listed::is_mostly_garbage);
        for segment in sparse.into_iter().flat_map(|file| file.segments.into_keys()) {
            self.write_as(segment, self.checkpoints.segments.read(segment))?;
        }
        files.extend(only_live(&self.files, &live));
        for segment in files.iter().flat_map(|file| file.segments.keys()) {
            live.remove(segment);
        }
        live.first().map_or(Ok(files), |segment| Err(unlisted(&*self.checkpoints.disk, *segment)))
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        // What stays is removed after the next checkpoint.
        for name in self.files.iter().map(|file| Name::State(file.name)).chain([Name::NewManifest]) {
            let _ = self.checkpoints.disk.remove(name);
        }
    }
}

//! `file_input`: one file, to its end or, with `follow`, as it grows.

use std::fs::File;
use std::num::NonZeroUsize;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::buffer::spare_capacity;
use rustix::io::Errno;
use serde::Deserialize;

use super::{Input, Polled};
use crate::format::{Decoder, ParallelDecoder};

const DEFAULT_BUFFER_BYTES: usize = 1 << 20;
const MAX_BUFFER_BYTES: usize = 4 << 20;
const FOLLOW_INTERVAL: Duration = Duration::from_millis(200);

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    path: String,
    #[serde(default)]
    pub(crate) follow: bool,
    #[serde(default)]
    buffer_size_bytes: Option<NonZeroUsize>,
}

pub(crate) struct FileInput {
    path: PathBuf,
    /// `None` once it has been read to its end.
    file: Option<File>,
    follow: bool,
    /// Reading ahead in a pipe could block while rows wait to be given.
    reads_ahead: bool,
    position: u64,
    buffer_bytes: usize,
    decoder: ParallelDecoder,
    /// Why the reading has stopped, which is told once all that was read has been given.
    stop: Option<Result<Polled, String>>,
}

impl FileInput {
    pub(crate) fn open(settings: &Settings, folder: &Path, decoder: Decoder) -> Result<Self, String> {
        let path = folder.join(settings.path.strip_prefix("file://").unwrap_or(&settings.path));
        let file = File::open(&path).map_err(|error| format!("cannot open {}: {error}", path.display()))?;
        if path.is_dir() {
            return Err(format!("{} is a folder; name one file", path.display()));
        }
        let size =
            settings.buffer_size_bytes.map_or(DEFAULT_BUFFER_BYTES, |size| size.get().min(MAX_BUFFER_BYTES));
        Ok(Self {
            reads_ahead: path.is_file(),
            path,
            file: Some(file),
            follow: settings.follow,
            position: 0,
            buffer_bytes: size,
            decoder: ParallelDecoder::new(decoder),
            stop: None,
        })
    }
}

impl Input for FileInput {
    fn poll(&mut self) -> Result<Polled, String> {
        while self.stop.is_none()
            && !self.decoder.is_full()
            && (self.reads_ahead || !self.decoder.has_pieces())
        {
            self.stop = self.read().transpose();
            if self.stop.is_some() || !self.reads_ahead {
                self.decoder.flush();
            }
        }
        match self.decoder.take() {
            Some(decoded) => Ok(Polled::Data(decoded)),
            None => self.stop.take().unwrap_or(Ok(Polled::Idle(Duration::ZERO))),
        }
    }
}

impl FileInput {
    /// Reads a piece. Anything but `Ok(None)` says why there is no more.
    fn read(&mut self) -> Result<Option<Polled>, String> {
        let Some(file) = &self.file else { return Ok(Some(Polled::End)) };
        let (path, buffer) = (self.path.display(), self.decoder.buffer());
        buffer.reserve_exact(self.buffer_bytes);
        match rustix::io::read(file, spare_capacity(buffer)) {
            Err(Errno::INTR) => {}
            Err(error) => return Err(format!("cannot read {path}: {error}")),
            Ok(0) if file.metadata().is_ok_and(|file| file.is_file() && file.len() < self.position) => {
                return Err(format!(
                    "{path} was cut short after {} bytes of it had been read",
                    self.position
                ));
            }
            Ok(0) if self.follow && is_replaced(file, &self.path) => {
                return Err(format!("{path} was replaced by another file while it was being followed"));
            }
            Ok(0) if self.follow => return Ok(Some(Polled::Idle(FOLLOW_INTERVAL))),
            Ok(0) => {
                self.file = None;
                self.decoder.finish();
            }
            Ok(read) => {
                self.position += read as u64;
                self.decoder.cut();
            }
        }
        Ok(None)
    }
}

/// Log rotation does this, and so does an editor that saves. What is written afterwards never reaches `file`.
fn is_replaced(file: &File, path: &Path) -> bool {
    let identity = |metadata: std::fs::Metadata| (metadata.dev(), metadata.ino());
    matches!((file.metadata().map(identity), path.metadata().map(identity)), (Ok(open), Ok(named)) if open != named)
}

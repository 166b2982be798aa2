//! A small user of storage, whose state is the list of all that it has logged.

use std::sync::Arc;

use super::simulated::Simulated;
use crate::{LogPosition, Logged, Storage, StorageError};

pub(super) struct Process {
    pub(super) storage: Storage,
    /// A value for each record.
    pub(super) values: Vec<u8>,
    /// The segments of the latest checkpoint, each with the number of values that it holds.
    saved: Vec<(u64, usize)>,
}

/// Records differ in their number of parts, and parts in their size.
fn parts(value: u8) -> Vec<Vec<u8>> {
    (0..=usize::from(value % 3)).map(|part| vec![value; 1 + 40 * part]).collect()
}

fn block(value: u8) -> Vec<u8> {
    vec![value; 50]
}

impl Process {
    /// Reads all that is stored, and writes nothing. It panics if a record or a block is not whole.
    pub(super) fn recover(disk: &Simulated) -> Result<Self, StorageError> {
        let storage = Storage::on(Arc::new(disk.clone()))?;
        let saved: Vec<(u64, usize)> = storage
            .checkpoints
            .metadata()
            .map_or_else(Vec::new, |json| serde_json::from_slice(json).unwrap());
        let (mut values, mut record) = (Vec::new(), Vec::new());
        for found in saved.iter().flat_map(|(segment, _)| storage.checkpoints.segments().read(*segment)) {
            let found = found?;
            assert_eq!(found, block(found[0]));
            values.push(found[0]);
        }
        assert_eq!(values.len() as u64 + 1, storage.log.start().record);
        for logged in storage.log.tail() {
            match logged? {
                Logged::Part(part) => record.push(part),
                Logged::End(number) => {
                    values.push(record[0][0]);
                    assert_eq!((&record, number), (&parts(record[0][0]), values.len() as u64));
                    record.clear();
                }
            }
        }
        assert!(record.is_empty());
        Ok(Self { storage, values, saved })
    }

    /// As a server starts: only the first checkpoint of a folder has to succeed.
    pub(super) fn start(disk: &Simulated) -> Option<Self> {
        let mut process = Self::recover(disk).unwrap();
        let _ = process.storage.checkpoints.tidy();
        let position = process.storage.log.rotate();
        if process.storage.checkpoints.metadata().is_none() {
            process.checkpoint(position.ok()?, 0).ok()?;
        }
        Some(process)
    }

    pub(super) fn append(&mut self, value: u8) -> Result<(), StorageError> {
        let number =
            self.storage.log.append(|record| parts(value).iter().try_for_each(|part| record.push(part)))?;
        self.values.push(value);
        assert_eq!(number, self.values.len() as u64);
        Ok(())
    }

    /// Saves the values before `position`. All segments but the first `kept` are written anew, two values to each.
    pub(super) fn checkpoint(&mut self, position: LogPosition, kept: usize) -> Result<(), StorageError> {
        let mut saved: Vec<_> = self.saved.iter().copied().take(kept).collect();
        let mut draft = self.storage.checkpoints.begin();
        for values in
            self.values[saved.iter().map(|(_, len)| len).sum()..position.record as usize - 1].chunks(2)
        {
            let segment = draft.write(values.iter().map(|value| Ok::<_, StorageError>(block(*value))))?;
            assert!(self.saved.iter().all(|(earlier, _)| *earlier < segment));
            saved.push((segment, values.len()));
        }
        draft.commit(
            position,
            serde_json::to_vec(&saved).unwrap(),
            saved.iter().map(|(segment, _)| *segment),
        )?;
        self.saved = saved;
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub(super) enum Action {
    Append(u8),
    Rotate,
    /// At the last rotation, keeping so many segments.
    Checkpoint(usize),
    /// The process ends and another starts, while the machine stays up.
    Restart,
}

/// What a client may find after a recovery.
#[derive(Clone, Debug, Default)]
pub(super) struct Promises {
    /// What was acknowledged, or seen before something that was.
    pub(super) certain: Vec<u8>,
    /// What each refused append since then would have made of it.
    pub(super) refused: Vec<Vec<u8>>,
}

impl Promises {
    pub(super) fn allow(&self, values: &[u8]) -> bool {
        self.certain == values || self.refused.iter().any(|refused| refused == values)
    }

    /// Starts a process, and goes through `actions` whatever fails.
    pub(super) fn run(&mut self, disk: &Simulated, actions: &[Action]) {
        self.run_and(disk, actions, |_| {});
    }

    pub(super) fn run_and(&mut self, disk: &Simulated, actions: &[Action], after_each: impl Fn(&Self)) {
        for life in actions.split(|action| matches!(action, Action::Restart)) {
            let Some(mut process) = Process::start(disk) else { continue };
            assert!(self.allow(&process.values), "{:?} breaks {self:?}", process.values);
            let mut position = None;
            for action in life {
                match *action {
                    Action::Append(value) => match process.append(value) {
                        Ok(()) => *self = Self { certain: process.values.clone(), refused: Vec::new() },
                        Err(_) => self.refused.push([&process.values[..], &[value]].concat()),
                    },
                    Action::Rotate => position = process.storage.log.rotate().ok(),
                    Action::Checkpoint(kept) => {
                        drop(position.map(|position| process.checkpoint(position, kept)))
                    }
                    Action::Restart => unreachable!(),
                }
                after_each(self);
            }
        }
    }
}

/// It has checkpoints that add, that replace, that move a segment on and that change nothing.
#[rustfmt::skip]
pub(super) const WORKLOAD: &[Action] = {
    use Action::{Append, Checkpoint, Restart, Rotate};
    &[
        Append(1), Append(2), Append(3), Rotate, Append(4), Checkpoint(0),
        Append(5), Append(6), Restart,
        Append(7), Append(8), Append(9), Append(10), Rotate, Append(11), Checkpoint(2),
        Rotate, Checkpoint(3), Checkpoint(9), Restart,
        Append(12), Rotate, Append(13), Rotate, Checkpoint(1),
        Append(14), Rotate, Append(15), Append(16),
    ]
};

//! A disk in memory that does the worst that [`crate::disk`] allows.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::disk::{Disk, DiskFile};
use crate::name::Name;

/// A torn write is kept or lost in pieces of this size, far finer than a real disk's sectors.
const SECTOR: usize = 24;

/// How much of what is not synced reaches the disk all the same.
#[derive(Clone, Copy, Debug)]
pub(super) enum Luck {
    Nothing,
    Everything,
    /// Each sector, truncation and change of a name on its own, by this seed.
    Some(u64),
}

/// The operations that change anything are counted, and some of them fail.
#[derive(Clone, Debug)]
pub(super) struct Fault {
    pub(super) operations: Range<usize>,
    /// A full disk still lets files be cut and removed.
    pub(super) kind: ErrorKind,
    /// How much of an operation that fails takes effect.
    pub(super) luck: Luck,
}

#[derive(Clone)]
pub(super) struct Simulated(Arc<Mutex<State>>);

#[derive(Clone)]
pub(super) struct State {
    pub(super) operations: usize,
    fault: Option<Fault>,
    random: Xoshiro256PlusPlus,
    inodes: Vec<Inode>,
    names: BTreeMap<Name, usize>,
    durable_names: BTreeMap<Name, usize>,
    unsynced_names: Vec<Relink>,
}

#[derive(Clone, Default)]
struct Inode {
    cached: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<Change>,
}

#[derive(Clone)]
enum Change {
    Write(usize, Vec<u8>),
    Truncate(usize),
}

/// A creation, a rename or a removal.
#[derive(Clone, Copy)]
struct Relink {
    inode: usize,
    from: Option<Name>,
    to: Option<Name>,
}

impl Change {
    fn apply(&self, file: &mut Vec<u8>) {
        match self {
            Self::Write(offset, bytes) => {
                file.resize(file.len().max(offset + bytes.len()), 0);
                file[*offset..][..bytes.len()].copy_from_slice(bytes);
            }
            Self::Truncate(len) => file.resize(*len, 0),
        }
    }
}

impl Relink {
    fn apply(self, names: &mut BTreeMap<Name, usize>) {
        names.retain(|name, inode| (Some(*name), *inode) != (self.from, self.inode));
        names.extend(self.to.map(|name| (name, self.inode)));
    }
}

impl State {
    /// Counts an operation. An error comes with how much of the operation is to happen anyway.
    fn attempt(&mut self, frees_room: bool) -> (io::Result<()>, Luck) {
        self.operations += 1;
        match &self.fault {
            Some(fault) if frees_room && fault.kind == ErrorKind::StorageFull => (Ok(()), Luck::Everything),
            Some(fault) if fault.operations.contains(&(self.operations - 1)) => {
                (Err(fault.kind.into()), fault.luck)
            }
            _ => (Ok(()), Luck::Everything),
        }
    }

    fn happens(&mut self, luck: Luck) -> bool {
        match luck {
            Luck::Nothing => false,
            Luck::Everything => true,
            Luck::Some(_) => self.random.random_bool(0.7),
        }
    }

    fn reseed(&mut self, luck: Luck) {
        if let Luck::Some(seed) = luck {
            self.random = Xoshiro256PlusPlus::seed_from_u64(seed ^ (self.operations as u64) << 32);
        }
    }

    fn change(&mut self, inode: usize, change: Change) {
        change.apply(&mut self.inodes[inode].cached);
        self.inodes[inode].unsynced.push(change);
    }

    /// What is unlucky is forgotten, though it stays in the cache: Linux does so when a sync fails.
    fn write_back(&mut self, inode: usize, luck: Luck) {
        for change in std::mem::take(&mut self.inodes[inode].unsynced) {
            let pieces = match (change, luck) {
                (Change::Write(offset, bytes), Luck::Some(_)) => {
                    let sectors = (offset..).step_by(SECTOR).zip(bytes.chunks(SECTOR));
                    sectors.map(|(offset, bytes)| Change::Write(offset, bytes.into())).collect()
                }
                (whole, _) => vec![whole],
            };
            for piece in pieces {
                if self.happens(luck) {
                    piece.apply(&mut self.inodes[inode].durable);
                }
            }
        }
    }

    fn relink(&mut self, relink: Relink) -> io::Result<()> {
        let (outcome, luck) = self.attempt(relink.to.is_none());
        if self.happens(luck) {
            relink.apply(&mut self.names);
            self.unsynced_names.push(relink);
        }
        outcome
    }

    fn inode(&self, name: Name) -> io::Result<usize> {
        self.names.get(&name).copied().ok_or(ErrorKind::NotFound.into())
    }

    pub(super) fn files(&self) -> BTreeMap<Name, Vec<u8>> {
        self.names.iter().map(|(name, inode)| (*name, self.inodes[*inode].cached.clone())).collect()
    }
}

impl Simulated {
    pub(super) fn holding(files: BTreeMap<Name, Vec<u8>>) -> Self {
        let names: BTreeMap<Name, usize> = files.keys().copied().zip(0..).collect();
        let inode = |bytes: Vec<u8>| Inode { cached: bytes.clone(), durable: bytes, unsynced: Vec::new() };
        Self(Arc::new(Mutex::new(State {
            operations: 0,
            fault: None,
            random: Xoshiro256PlusPlus::seed_from_u64(0),
            inodes: files.into_values().map(inode).collect(),
            durable_names: names.clone(),
            names,
            unsynced_names: Vec::new(),
        })))
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock()
    }

    /// A copy, with all that is not synced still in doubt, that counts operations from 0.
    pub(super) fn with_fault(&self, fault: Option<Fault>) -> Self {
        let mut state = self.state().clone();
        fault.iter().for_each(|fault| state.reseed(fault.luck));
        Self(Arc::new(Mutex::new(State { operations: 0, fault, ..state })))
    }

    /// What a machine would find if the power went now.
    pub(super) fn after_power_loss(&self, luck: Luck) -> Self {
        let mut state = self.state().clone();
        state.reseed(luck);
        for relink in std::mem::take(&mut state.unsynced_names) {
            if state.happens(luck) {
                relink.apply(&mut state.durable_names);
            }
        }
        let files = state.durable_names.clone().into_iter().map(|(name, inode)| {
            state.write_back(inode, luck);
            (name, state.inodes[inode].durable.clone())
        });
        Self::holding(files.collect())
    }
}

impl Disk for Simulated {
    fn path(&self) -> &Path {
        Path::new("data")
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.state().names.keys().map(Name::to_string).collect())
    }

    fn create(&self, name: Name) -> io::Result<Box<dyn DiskFile>> {
        if let Ok(file) = self.open(name) {
            return file.truncate(0).map(|()| file);
        }
        let mut state = self.state();
        let inode = state.inodes.len();
        state.inodes.push(Inode::default());
        state.relink(Relink { inode, from: None, to: Some(name) })?;
        Ok(Box::new(Handle(self.clone(), inode)))
    }

    fn open(&self, name: Name) -> io::Result<Box<dyn DiskFile>> {
        Ok(Box::new(Handle(self.clone(), self.state().inode(name)?)))
    }

    fn rename(&self, from: Name, to: Name) -> io::Result<()> {
        let inode = self.state().inode(from)?;
        self.state().relink(Relink { inode, from: Some(from), to: Some(to) })
    }

    fn remove(&self, name: Name) -> io::Result<()> {
        let inode = self.state().inode(name)?;
        self.state().relink(Relink { inode, from: Some(name), to: None })
    }

    fn sync(&self) -> io::Result<()> {
        let mut state = self.state();
        let (outcome, luck) = state.attempt(false);
        if state.happens(luck) {
            state.durable_names = state.names.clone();
            state.unsynced_names.clear();
        }
        outcome
    }

    fn free_bytes(&self) -> io::Result<u64> {
        Err(ErrorKind::Unsupported.into())
    }
}

struct Handle(Simulated, usize);

impl DiskFile for Handle {
    fn len(&self) -> io::Result<u64> {
        Ok(self.0.state().inodes[self.1].cached.len() as u64)
    }

    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        let state = self.0.state();
        let stored = state.inodes[self.1].cached.get(offset as usize..offset as usize + bytes.len());
        bytes.copy_from_slice(stored.ok_or(ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut state = self.0.state();
        let (outcome, luck) = state.attempt(false);
        let len = match luck {
            Luck::Nothing => return outcome,
            Luck::Everything => bytes.len(),
            Luck::Some(_) => state.random.random_range(0..=bytes.len()),
        };
        state.change(self.1, Change::Write(offset as usize, bytes[..len].into()));
        outcome
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        let mut state = self.0.state();
        let (outcome, luck) = state.attempt(true);
        if state.happens(luck) {
            state.change(self.1, Change::Truncate(len as usize));
        }
        outcome
    }

    fn sync(&self) -> io::Result<()> {
        let mut state = self.0.state();
        let (outcome, luck) = state.attempt(false);
        state.write_back(self.1, luck);
        outcome
    }
}

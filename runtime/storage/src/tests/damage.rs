//! Files that have changed behind storage's back give the right rows or an error, and never other rows.

use std::collections::BTreeMap;

use super::simulated::Simulated;
use super::workload::{Process, Promises, WORKLOAD};
use crate::StorageError;
use crate::name::Name;

type Files = BTreeMap<Name, Vec<u8>>;

const LAST_LOG: Name = Name::Log(15);
/// The `Synced` frame after a record.
const MARK: usize = 32;

fn stored() -> (Files, Vec<u8>) {
    let (disk, mut promises) = (Simulated::holding(Files::new()), Promises::default());
    promises.run(&disk, WORKLOAD);
    (disk.state().files(), promises.certain)
}

/// Also checks that the attempt writes nothing.
fn recover(files: &Files, name: Name, change: impl FnOnce(&mut Vec<u8>)) -> Result<Vec<u8>, StorageError> {
    let mut files = files.clone();
    change(files.get_mut(&name).unwrap());
    let disk = Simulated::holding(files);
    let values = Process::recover(&disk).map(|process| process.values);
    assert_eq!(disk.state().operations, 0);
    values
}

#[track_caller]
fn assert_names(error: &StorageError, name: Name) {
    assert!(error.to_string().starts_with(&format!("data/{name} ")), "{error} does not name {name}");
}

#[test]
fn a_changed_byte_anywhere_is_reported_with_its_file_or_does_no_harm() {
    let (files, values) = stored();
    for (&name, bytes) in &files {
        let mut reported = 0;
        for place in 0..bytes.len() {
            match recover(&files, name, |bytes| bytes[place] ^= 0x10) {
                Ok(found) => assert_eq!(found, values, "byte {place} of {name}"),
                Err(error) => {
                    assert_names(&error, name);
                    reported += 1;
                }
            }
        }
        assert!(reported > bytes.len() / 2, "{reported} bytes of {name}");
    }
}

#[test]
fn any_file_that_is_missing_is_named() {
    let (files, _) = stored();
    for &name in files.keys() {
        let mut files = files.clone();
        files.remove(&name);
        assert_names(&Process::recover(&Simulated::holding(files)).err().unwrap(), name);
    }
}

#[test]
fn a_file_that_is_cut_short_is_named_unless_it_ends_the_log() {
    let (files, _) = stored();
    for (&name, bytes) in files.iter().filter(|(name, _)| **name != LAST_LOG) {
        let marks = if matches!(name, Name::Log(_)) { 2 * MARK } else { 0 };
        for len in 0..bytes.len() - marks {
            assert_names(&recover(&files, name, |bytes| bytes.truncate(len)).unwrap_err(), name);
        }
    }
}

#[test]
fn a_torn_tail_is_cut_at_the_last_whole_record() {
    let (mut files, values) = stored();
    let whole = files[&LAST_LOG].len();
    let found = |len| recover(&files, LAST_LOG, |bytes| bytes.resize(len, 0xAB)).unwrap();
    assert_eq!([found(whole + 100), found(whole - MARK)], [&values[..]; 2]);
    assert_eq!(found(whole - MARK - 1), values[..15]);

    files.get_mut(&LAST_LOG).unwrap().resize(whole + 1000, 0xAB);
    let disk = Simulated::holding(files);
    Process::start(&disk).unwrap();
    assert_eq!(disk.state().files()[&LAST_LOG].len(), whole + MARK);
}

#[test]
fn a_newer_format_is_told_from_damage() {
    let (files, _) = stored();
    for &name in files.keys() {
        let error = recover(&files, name, |bytes| bytes[8] = 2).unwrap_err();
        assert_names(&error, name);
        assert!(matches!(error, StorageError::NewerFormat { format: 2, .. }));
    }
}

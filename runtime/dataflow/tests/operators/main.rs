//! Each operator against a slow model that recomputes from scratch, under seeded random changes.

#![cfg(test)]

mod aggregates;
mod expand;
mod harness;
mod ordered;
mod recursion;
mod sql;
mod time;
mod windows;

//! Storage on a simulated disk.

mod damage;
mod faults;
mod simulated;
mod workload;

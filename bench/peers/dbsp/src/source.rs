//! Gets a step's events into the circuit.
//!
//! `add_input_zset` would sort, hash and exchange whole rows before a query has picked its columns.
//! Here each worker makes its share of the rows straight into the index that the query needs.

use std::cell::Cell;
use std::sync::Arc;

use dbsp::dynamic::DynData;
use dbsp::utils::Tup2;
use dbsp::{DBData, InputHandle, OrdIndexedZSet, RootCircuit, Stream, TypedBox};

use crate::events::{Millis, Step};

pub type Indexed<K, V> = Stream<RootCircuit, OrdIndexedZSet<K, V>>;

/// The default is empty, and is what a circuit sees while it finishes a transaction.
#[derive(Clone, Default)]
struct Share {
    step: Arc<Step>,
    worker: usize,
    workers: usize,
}

impl std::fmt::Debug for Share {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "share {} of {}", self.worker, self.workers)
    }
}

pub struct Inputs(InputHandle<Share>);

impl Inputs {
    pub fn set(&self, step: &Arc<Step>, workers: usize) {
        for worker in 0..workers {
            self.0.set_for_worker(worker, Share { step: Arc::clone(step), worker, workers });
        }
    }
}

pub struct Source {
    shares: Stream<RootCircuit, Share>,
    pub waterline: Stream<RootCircuit, TypedBox<Millis, DynData>>,
}

impl Source {
    pub fn new(circuit: &RootCircuit) -> (Self, Inputs) {
        let (shares, handle) = circuit.add_input_stream::<Share>();
        let highest = Cell::new(0);
        let waterline = shares.apply(move |share| {
            highest.set(share.step.waterline.max(highest.get()));
            TypedBox::new(highest.get())
        });
        (Self { shares, waterline }, Inputs(handle))
    }

    pub fn index<T: 'static, K: DBData, V: DBData, I: IntoIterator<Item = (K, V)>>(
        &self,
        table: impl Fn(&Step) -> &[T] + 'static,
        entries: impl Fn(&T) -> I + 'static,
    ) -> Indexed<K, V> {
        self.shares.apply(move |Share { step, worker, workers }| {
            let rows = table(step);
            let edge = |worker: usize| rows.len() * worker / (*workers).max(1);
            let rows = &rows[edge(*worker)..edge(worker + 1)];
            let mut tuples = Vec::with_capacity(rows.len());
            tuples.extend(rows.iter().flat_map(&entries).map(|(key, value)| Tup2(Tup2(key, value), 1)));
            OrdIndexedZSet::from_tuples((), tuples)
        })
    }
}

//! Sends packed rows to the workers that own their keys.

use timely::communication::Push;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::channels::{Message, Stamp};

use crate::packed::Packed;

/// Uses the middle bits: hash tables use those at both ends.
#[inline]
pub(crate) fn owner(hash: u64, workers: usize) -> usize {
    ((u64::from((hash >> 24) as u32) * workers as u64) >> 32) as usize
}

/// Which workers get a row.
#[derive(Clone, Copy)]
pub(crate) enum Route {
    ByKey,
    /// The sender makes a copy for each [`Packed::recipient`]. Timely counts rows as they enter and
    /// leave a channel, so one that multiplied them would let a step end early.
    Everywhere,
    To(usize),
}

impl Route {
    pub(crate) fn pact(self) -> DistributorPact<impl FnOnce(usize) -> Self> {
        DistributorPact(move |_| self)
    }
}

impl Distributor<Packed> for Route {
    fn partition<T: Clone, P: Push<Message<T, Packed>>>(
        &mut self,
        packed: &mut Packed,
        stamp: &Stamp<T>,
        workers: &mut [P],
    ) {
        let recipient = match *self {
            Self::ByKey => (workers.len() == 1).then_some(0),
            Self::To(worker) => Some(worker),
            Self::Everywhere => Some(packed.recipient),
        };
        if let Some(worker) = recipient {
            return Message::push_at(packed, stamp.clone(), &mut workers[worker]);
        }
        let room = packed.len() / workers.len() * 9 / 8;
        let mut shares: Vec<Vec<u32>> = workers.iter().map(|_| Vec::with_capacity(room)).collect();
        for (place, hash) in (0..).zip(&packed.hashes) {
            shares[owner(*hash, workers.len())].push(place);
        }
        for (share, worker) in shares.into_iter().zip(workers).filter(|(share, _)| !share.is_empty()) {
            // Rows that an operator with the same key made are all where they belong.
            if share.len() == packed.len() {
                return Message::push_at(packed, stamp.clone(), worker);
            }
            Message::push_at(&mut packed.select(share), stamp.clone(), worker);
        }
    }

    fn flush<T: Clone, P: Push<Message<T, Packed>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Step;
    use crate::packed::{Update, hash};

    #[derive(Clone, Default)]
    struct Received(usize);

    impl Push<Message<Step, Packed>> for Received {
        fn push(&mut self, message: &mut Option<Message<Step, Packed>>) {
            self.0 += message.take().map_or(0, |message| message.data.len());
        }
    }

    #[test]
    fn every_route_delivers_each_row_once_as_timely_requires() {
        for mut route in [Route::ByKey, Route::Everywhere, Route::To(1)] {
            let (mut packed, mut workers) = (Packed::default(), vec![Received::default(); 3]);
            (0..50).for_each(|row| packed.push(Update::of_row(&[row], 1)));
            route.partition(&mut packed, &Stamp::from_elem(0), &mut workers);
            assert_eq!(workers.iter().map(|worker| worker.0).sum::<usize>(), 50);
        }
    }

    #[test]
    fn routing_is_a_fixed_function() {
        assert_eq!(hash(b""), 0x2D06_8005_38D3_94C2);
        assert_eq!([1, 2, 3, 100].map(|workers| owner(hash(b""), workers)), [0, 0, 0, 2]);
    }
}

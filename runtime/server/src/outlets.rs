//! Where the step thread puts the changes of views: the feeds, and what an edit owes to them.

use std::collections::BTreeMap;

use tidemill_compiler::Program;
use tidemill_dataflow::{Batch, NetChanges, Snapshot};

use crate::feeds::Feed;
use crate::pipeline::Pipeline;

/// The changes to some relations.
type Outputs = BTreeMap<usize, Vec<Batch>>;

#[derive(Default)]
pub(crate) struct Outlets {
    feeds: Vec<Feed>,
    /// What an edit has changed in each view, and the clock since. It waits for readers to subscribe.
    owed: BTreeMap<usize, NetChanges>,
}

impl Outlets {
    pub(crate) fn owing(program: &Program, differences: &Outputs) -> Self {
        let nothing = |view: &usize| {
            let types: Vec<_> =
                program.relations[*view].columns.iter().map(|column| column.data_type.clone()).collect();
            (*view, NetChanges::new(&types))
        };
        let mut outlets = Self { feeds: Vec::new(), owed: differences.keys().map(nothing).collect() };
        outlets.hold(differences);
        outlets
    }

    pub(crate) fn owes(&self) -> bool {
        !self.owed.is_empty()
    }

    /// A feed starts between records, so that it never has part of one.
    pub(crate) fn admit(&mut self, pipeline: &Pipeline) {
        self.feeds.extend(pipeline.feeds.take_new());
        self.feeds.retain(Feed::is_open);
    }

    pub(crate) fn watched(&self) -> Vec<usize> {
        self.feeds.iter().map(Feed::relation).chain(self.owed.keys().copied()).collect()
    }

    pub(crate) fn hold(&mut self, outputs: &Outputs) {
        for (relation, changes) in outputs {
            match self.owed.get_mut(relation) {
                Some(owed) => changes.iter().for_each(|batch| owed.add(batch)),
                None => self
                    .feeds
                    .iter_mut()
                    .filter(|feed| feed.relation() == *relation)
                    .for_each(|feed| feed.hold(changes)),
            }
        }
    }

    /// Sends what is owed to those who have subscribed by now.
    pub(crate) async fn settle(&mut self, pipeline: &Pipeline, snapshot: &Snapshot) {
        self.admit(pipeline);
        let owed = std::mem::take(&mut self.owed);
        self.hold(&owed.into_iter().map(|(view, mut changes)| (view, changes.take())).collect());
        self.send(pipeline, snapshot, |_| true).await;
    }

    pub(crate) async fn send(&mut self, pipeline: &Pipeline, snapshot: &Snapshot, is_due: fn(&Feed) -> bool) {
        for feed in self.feeds.iter_mut().filter(|feed| is_due(feed)) {
            feed.advance(pipeline.is_blocked(snapshot, feed.relation()), &pipeline.draining).await;
        }
    }
}

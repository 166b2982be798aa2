//! The store of `tidemill run`: a task for each pipeline, which follows the lifecycle with a child process.

mod child;
mod driver;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use futures::future::BoxFuture;
use tidemill_api::spec::PipelineSpec;
use tidemill_storage::DataFolder;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use self::driver::Driver;
use crate::checker::Checker;
use crate::store::{PipelineStore, Record};

/// Requests for a refresh beyond this many wait to be queued.
const QUEUED_REFRESHES: usize = 16;

pub struct LocalPipeline {
    pub name: String,
    /// A new value is an edit.
    pub spec: watch::Receiver<PipelineSpec>,
    /// Where its relative paths start.
    pub folder: PathBuf,
}

pub struct LocalStore {
    pipelines: BTreeMap<String, Handle>,
    folder: DataFolder,
}

struct Handle {
    record: watch::Receiver<Arc<Record>>,
    refreshes: mpsc::Sender<oneshot::Sender<()>>,
}

impl LocalStore {
    /// `program` is the `tidemill` binary. The tasks end, after their processes, once `stop` is cancelled.
    pub fn start(
        pipelines: Vec<LocalPipeline>,
        folder: DataFolder,
        program: PathBuf,
        stop: &CancellationToken,
    ) -> (Self, JoinSet<()>) {
        let (checker, mut handles, mut tasks) =
            (Arc::new(Checker::new(program.clone())), BTreeMap::new(), JoinSet::new());
        for LocalPipeline { name, spec, folder: working_folder } in pipelines {
            let own_folder = own_folder(&folder, &name);
            let launcher = child::Launcher { program: program.clone(), working_folder, own_folder };
            let (refreshes, requests) = mpsc::channel(QUEUED_REFRESHES);
            let (driver, record) = Driver::new(&name, spec.borrow().clone(), launcher, Arc::clone(&checker));
            tasks.spawn(driver.run(spec, requests, stop.clone()));
            handles.insert(name, Handle { record, refreshes });
        }
        (Self { pipelines: handles, folder }, tasks)
    }

    /// Holds all that the pipeline has stored.
    pub fn folder_of(&self, name: &str) -> PathBuf {
        own_folder(&self.folder, name)
    }

    /// Follows a pipeline's record as it changes.
    pub fn watch(&self, name: &str) -> Option<watch::Receiver<Arc<Record>>> {
        self.pipelines.get(name).map(|handle| handle.record.clone())
    }
}

fn own_folder(folder: &DataFolder, name: &str) -> PathBuf {
    folder.path().join("pipelines").join(name)
}

impl PipelineStore for LocalStore {
    fn list(&self) -> Vec<Arc<Record>> {
        self.pipelines.values().map(|handle| Arc::clone(&handle.record.borrow())).collect()
    }

    fn get(&self, name: &str) -> Option<Arc<Record>> {
        self.pipelines.get(name).map(|handle| Arc::clone(&handle.record.borrow()))
    }

    fn refresh<'a>(&'a self, name: &'a str) -> BoxFuture<'a, ()> {
        Box::pin(async move {
            let (done, refreshed) = oneshot::channel();
            if let Some(handle) = self.pipelines.get(name)
                && handle.refreshes.send(done).await.is_ok()
            {
                let _ = refreshed.await;
            }
        })
    }
}

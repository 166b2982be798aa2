//! The store of `tidemill run`: a task for each pipeline, which follows the lifecycle with a child process.

mod child;
mod driver;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use futures::future::BoxFuture;
use tidemill_api::yaml::Manifest;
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
    pub manifest: Manifest,
    /// Where its relative paths start.
    pub folder: PathBuf,
}

pub struct LocalStore {
    pipelines: BTreeMap<String, Handle>,
    _folder: DataFolder,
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
        for LocalPipeline { manifest, folder: working_folder } in pipelines {
            let own_folder = folder.path().join("pipelines").join(&manifest.name);
            let launcher = child::Launcher { program: program.clone(), working_folder, own_folder };
            let (name, (refreshes, requests)) = (manifest.name.clone(), mpsc::channel(QUEUED_REFRESHES));
            let (driver, record) = Driver::new(manifest, launcher, Arc::clone(&checker));
            tasks.spawn(driver.run(requests, stop.clone()));
            handles.insert(name, Handle { record, refreshes });
        }
        (Self { pipelines: handles, _folder: folder }, tasks)
    }

    /// Follows a pipeline's record as it changes.
    pub fn watch(&self, name: &str) -> Option<watch::Receiver<Arc<Record>>> {
        self.pipelines.get(name).map(|handle| handle.record.clone())
    }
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

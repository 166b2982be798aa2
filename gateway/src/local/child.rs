//! A pipeline's process on this machine: what a pod is to the operator.

use std::io;
use std::path::PathBuf;
use std::process::Stdio;

use tidemill_api::lifecycle::STOP_GRACE;
use tidemill_api::runtime::RunState;
use tidemill_api::{Deployment, ErrorBody, ErrorCode};
use tokio::io::{AsyncBufReadExt, BufReader, Lines};
use tokio::process::{ChildStdin, ChildStdout, Command};

const FAILURE_FILE: &str = "failure.json";

pub(super) struct Launcher {
    pub(super) program: PathBuf,
    pub(super) working_folder: PathBuf,
    /// Holds the process's configuration and data.
    pub(super) own_folder: PathBuf,
}

pub(super) struct Child {
    process: tokio::process::Child,
    /// The process ends when this closes, so it cannot outlive us even if we are killed.
    lifeline: Option<ChildStdin>,
    output: Lines<BufReader<ChildStdout>>,
    failure_file: PathBuf,
}

pub(super) enum Event {
    Listening(String),
    Ended(ErrorBody),
}

impl Launcher {
    pub(super) async fn create_folder(&self) -> io::Result<()> {
        tokio::fs::create_dir_all(&self.own_folder).await
    }

    pub(super) async fn launch(&self, deployment: &Deployment, state: RunState) -> io::Result<Child> {
        let failure_file = self.own_folder.join(FAILURE_FILE);
        tokio::fs::write(self.own_folder.join(Deployment::FILE), serde_json::to_vec(deployment)?).await?;
        tokio::fs::write(self.own_folder.join(Deployment::STATE_FILE), state.to_string()).await?;
        tokio::fs::write(&failure_file, "").await?;
        let mut process = Command::new(&self.program)
            .args(["runtime", "--listen", "127.0.0.1:0", "--end-with-stdin", "--config-dir"])
            .arg(&self.own_folder)
            .arg("--data-dir")
            .arg(self.own_folder.join("data"))
            .arg("--failure-file")
            .arg(&failure_file)
            .current_dir(&self.working_folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            // Ctrl-C reaches only us, and we stop it in good order.
            .process_group(0)
            .kill_on_drop(true)
            .spawn()?;
        let output = BufReader::new(process.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?).lines();
        Ok(Child { lifeline: process.stdin.take(), process, output, failure_file })
    }
}

impl Child {
    /// The process prints its address, and then nothing until it ends.
    pub(super) async fn next_event(&mut self) -> Event {
        if let Ok(Some(address)) = self.output.next_line().await {
            return Event::Listening(address);
        }
        let status =
            self.process.wait().await.map_or_else(|error| error.to_string(), |status| status.to_string());
        let told = tokio::fs::read(&self.failure_file)
            .await
            .ok()
            .and_then(|json| serde_json::from_slice(&json).ok());
        Event::Ended(told.unwrap_or_else(|| {
            ErrorBody::new(ErrorCode::ProcessExited, format!("The process ended with {status}."))
        }))
    }

    /// Waits for its last checkpoint. A call that is cancelled may be made again.
    pub(super) async fn stop(&mut self) {
        self.lifeline = None;
        if tokio::time::timeout(STOP_GRACE, self.process.wait()).await.is_err() {
            let _ = self.process.kill().await;
        }
    }
}

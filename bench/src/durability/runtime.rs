//! `tidemill runtime`, as a pod runs it. Dropping it kills it.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, bail};
use tidemill_client::PipelineClient;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use crate::process;

const POLL: Duration = Duration::from_millis(5);

pub(super) struct Runtime {
    process: Child,
    pub(super) client: PipelineClient,
}

impl Runtime {
    /// Returns once it is ready, with whatever an earlier one has stored in `folder`.
    pub(super) async fn start(folder: &Path, sql: &str, is_durable: bool) -> anyhow::Result<Self> {
        let mut command = Command::from(process::runtime(folder, sql, is_durable)?);
        let mut process =
            command.kill_on_drop(true).spawn().with_context(|| process::not_built(command.as_std()))?;
        let mut output = BufReader::new(process.stdout.take().context("it has no output")?).lines();
        let address = output.next_line().await?.context("the pipeline did not start")?;
        Ok(Self { process, client: PipelineClient::new(&address)? })
    }

    /// Returns once all that has been acknowledged is in a checkpoint.
    pub(super) async fn checkpoint(&self) -> anyhow::Result<()> {
        let number = self.client.start_checkpoint().await?;
        loop {
            let status = self.client.checkpoint_status().await?;
            match status.failure {
                Some(failure) => bail!("a checkpoint failed: {}", failure.error),
                None if status.success == Some(number) => return Ok(()),
                None => tokio::time::sleep(POLL).await,
            }
        }
    }

    /// Returns once its folder is free.
    pub(super) async fn kill(mut self) -> anyhow::Result<()> {
        Ok(self.process.kill().await?)
    }

    /// The most that it has had resident.
    pub(super) fn peak_bytes(&self) -> anyhow::Result<u64> {
        process::peak_bytes_of(self.process.id().context("it has ended")?)
    }
}

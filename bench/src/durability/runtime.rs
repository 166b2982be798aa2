//! `tidemill runtime`, as a pod runs it. Dropping it kills it.

use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, bail};
use tidemill_api::Deployment;
use tidemill_api::runtime::RunState;
use tidemill_client::PipelineClient;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

const POLL: Duration = Duration::from_millis(5);

pub(super) struct Runtime {
    process: Child,
    pub(super) client: PipelineClient,
}

impl Runtime {
    /// Returns once it is ready, with whatever an earlier one has stored in `folder`.
    pub(super) async fn start(folder: &Path, sql: &str, is_durable: bool) -> anyhow::Result<Self> {
        let deployment = Deployment { sql: sql.into(), ..Deployment::default() };
        std::fs::write(folder.join(Deployment::FILE), serde_json::to_vec(&deployment)?)?;
        std::fs::write(folder.join(Deployment::STATE_FILE), RunState::Running.to_string())?;
        let binary = std::env::current_exe()?.with_file_name("tidemill");
        let mut process = Command::new(&binary)
            .args(["runtime", "--config-dir=.", "--listen=127.0.0.1:0", "--end-with-stdin"])
            .arg(if is_durable { "--data-dir=data" } else { "--no-storage" })
            .current_dir(folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .with_context(|| format!("cannot start {}; bench/run builds it", binary.display()))?;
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
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", self.process.id().context("it has ended")?));
        let status = status.context("peak memory is read from Linux's /proc")?;
        let peak =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")).context("/proc gives no VmHWM")?;
        Ok(peak.trim_end_matches("kB").trim().parse::<u64>()? << 10)
    }
}

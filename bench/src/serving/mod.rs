//! A pipeline as its clients meet it: the `tidemill` binary in a process of its own, over loopback.

mod http;
pub(crate) mod idle;
pub(crate) mod ingest;
pub(crate) mod latency;

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};

use anyhow::Context;
use tidemill_api::Deployment;
use tidemill_api::runtime::RunState;

use self::http::Connection;

/// `tidemill runtime`, as a pod runs it.
struct Runtime {
    process: Child,
    address: SocketAddr,
    folder: tempfile::TempDir,
}

impl Runtime {
    fn start(sql: &str) -> anyhow::Result<Self> {
        Self::start_as(sql, true)
    }

    fn start_as(sql: &str, is_durable: bool) -> anyhow::Result<Self> {
        let folder = tempfile::tempdir()?;
        let deployment = Deployment { sql: sql.into(), ..Deployment::default() };
        std::fs::write(folder.path().join(Deployment::FILE), serde_json::to_vec(&deployment)?)?;
        let state = serde_json::to_string(&RunState::Running)?;
        std::fs::write(folder.path().join(Deployment::STATE_FILE), state.trim_matches('"'))?;

        let binary = std::env::current_exe()?.with_file_name("tidemill");
        let mut process = Command::new(&binary)
            .args(["runtime", "--config-dir=.", "--listen=127.0.0.1:0", "--end-with-stdin"])
            .arg(if is_durable { "--data-dir=data" } else { "--no-storage" })
            .current_dir(folder.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .with_context(|| format!("cannot start {}; bench/run builds it", binary.display()))?;
        let mut line = String::new();
        BufReader::new(process.stdout.take().context("it has no output")?).read_line(&mut line)?;
        let address = line.trim().parse().context("the pipeline did not start")?;
        Ok(Self { process, address, folder })
    }

    fn connect(&self) -> anyhow::Result<Connection> {
        Connection::open(self.address)
    }

    /// The one row of a view.
    fn row_of(&self, view: &str) -> anyhow::Result<serde_json::Value> {
        let mut connection = self.connect()?;
        connection.send("GET", &format!("/query?format=json&sql=SELECT+*+FROM+{view}"), &[])?;
        connection.read_head()?;
        connection.next_object()
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

//! `tidemill run --watch`: a view as a table that follows its changes.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::time::Duration;

use tidemill_client::{ErrorCode, PipelineClient};
use tidemill_gateway::Record;
use tokio::sync::watch;

const INTERVAL: Duration = Duration::from_millis(500);
const SHOWN_ROWS: usize = 20;

/// Returns only on an error that will not pass.
pub(crate) async fn watch(record: watch::Receiver<Arc<Record>>, view: &str) -> anyhow::Result<()> {
    let name = view
        .strip_prefix('"')
        .and_then(|name| name.strip_suffix('"'))
        .map_or_else(|| view.to_lowercase(), str::to_owned);
    let sql = format!("SELECT * FROM \"{}\" ORDER BY 1 LIMIT {SHOWN_ROWS}", name.replace('"', "\"\""));
    let (mut shown, mut ticks) = (String::new(), tokio::time::interval(INTERVAL));
    loop {
        ticks.tick().await;
        let Some(endpoints) = record.borrow().status.endpoints.clone() else { continue };
        let table = match PipelineClient::new(&endpoints.http)?.query_table(&sql).await {
            Ok(table) => table,
            Err(error) if error.code() == Some(ErrorCode::AdHocQueryError) => {
                anyhow::bail!("cannot watch {view}: {error}")
            }
            Err(error) if error.code().is_some() => format!("{error}\n"),
            Err(_) => continue,
        };
        if table != shown {
            // A terminal has the last table drawn over. A pipe gets each in turn.
            let erase = match shown.lines().count() {
                lines @ 1.. if io::stdout().is_terminal() => format!("\x1b[{lines}F\x1b[J"),
                _ => String::new(),
            };
            write!(io::stdout(), "{erase}{table}")?;
            shown = table;
        }
    }
}

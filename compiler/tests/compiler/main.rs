//! What the compiler says and plans. The conformance crate checks what the plans compute.

mod limits;
mod messages;
mod plans;

use tidemill_api::spec::Dialect;
use tidemill_compiler::{Compiled, compile};

/// One line, so that what follows begins on line 2.
const TABLES: &str = "CREATE TABLE t (id INT PRIMARY KEY, a INT, b INT, s TEXT, ts TIMESTAMP); \
    CREATE TABLE u (a INT, c INT, ts TIMESTAMP LATENESS INTERVAL '1 minute');\n";

fn program(statements: &str) -> Compiled {
    compile(&format!("{TABLES}{statements}"), Dialect::Postgres)
}

fn view(query: &str) -> Compiled {
    program(&format!("CREATE VIEW v AS {query}"))
}

fn errors(compiled: &Compiled) -> Vec<&str> {
    compiled
        .messages
        .iter()
        .filter(|message| !message.warning)
        .map(|message| message.message.as_str())
        .collect()
}

#[track_caller]
fn assert_refused(compiled: &Compiled, words: &str) {
    assert!(compiled.program.is_none(), "it compiled, and should have said: {words}");
    assert!(
        matches!(errors(compiled)[..], [only] if only.contains(words)),
        "{words:?} in {:?}",
        errors(compiled)
    );
}

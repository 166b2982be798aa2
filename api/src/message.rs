//! Compiler messages, in Feldera's shape.

use std::fmt::{self, Write};

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// A range of the SQL text. Lines and columns count characters from 1, and the end is inclusive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position {
    pub start_line_number: usize,
    pub start_column: usize,
    pub end_line_number: usize,
    pub end_column: usize,
}

impl Position {
    /// False for the default, which stands for a fault outside the SQL text.
    pub fn is_known(&self) -> bool {
        self.start_line_number > 0
    }

    /// The first line of the range, numbered, with carets below it.
    pub fn snippet(&self, sql: &str) -> Option<String> {
        const LEAD: usize = 60;
        const WIDTH: usize = 160;
        let line = sql.lines().nth(self.start_line_number.checked_sub(1)?)?;
        let start = self.start_column.saturating_sub(1);
        let length = line.chars().count();
        let end = if self.end_line_number == self.start_line_number { self.end_column } else { length };
        let hidden = if length > WIDTH { start.saturating_sub(LEAD) } else { 0 };
        // A tab or other control character would move the text away from its carets.
        let shown: String =
            line.chars().skip(hidden).take(WIDTH).map(|c| if c.is_control() { ' ' } else { c }).collect();
        let carets = "^".repeat(end.min(hidden + WIDTH).saturating_sub(start).max(1));
        let indent = " ".repeat(start - hidden);
        Some(format!("{:>5}|{shown}\n     |{indent}{carets}\n", self.start_line_number))
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}", self.start_line_number, self.start_column)
    }
}

/// One error or warning about a program.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Message {
    #[serde(flatten)]
    pub position: Position,
    pub warning: bool,
    pub error_type: String,
    pub message: String,
    pub snippet: Option<String>,
}

impl Message {
    pub fn error(error_type: &str, message: impl Into<String>, position: Position, sql: &str) -> Self {
        Self {
            position,
            warning: false,
            error_type: error_type.to_owned(),
            message: message.into(),
            snippet: position.snippet(sql),
        }
    }

    /// The errors among `messages` on one line, for a condition or an error body.
    pub fn summarize(messages: &[Self]) -> String {
        const SHOWN: usize = 3;
        let errors: Vec<String> = messages.iter().filter(|m| !m.warning).map(Self::to_string).collect();
        let mut summary = errors[..errors.len().min(SHOWN)].join("; ");
        if errors.len() > SHOWN {
            let _ = write!(summary, "; and {} more", errors.len() - SHOWN);
        }
        summary
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.position.is_known() {
            write!(f, "{}: ", self.position)?;
        }
        f.write_str(&self.message)
    }
}

/// What `tidemill check --json` prints.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CheckReport {
    pub messages: Vec<Message>,
    /// The tables and views in Feldera's shape, when exactly one program was checked and it passed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub program_info: Option<Value>,
}

impl CheckReport {
    pub fn passed(&self) -> bool {
        self.messages.iter().all(|message| message.warning)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn on_line(line: usize, start_column: usize, end_column: usize) -> Position {
        Position { start_line_number: line, start_column, end_line_number: line, end_column }
    }

    #[test]
    fn carets_stand_under_the_range_whatever_precedes_it() {
        let snippet = on_line(2, 6, 8).snippet("SELECT\n\t'é',bad FROM t");
        assert_eq!(snippet.unwrap(), "    2| 'é',bad FROM t\n     |     ^^^\n");
    }

    #[test]
    fn a_long_line_is_cut_around_the_range() {
        let sql = format!("{}bad{}", " ".repeat(5000), " ".repeat(5000));
        let snippet = on_line(1, 5001, 5003).snippet(&sql).unwrap();
        let lines: Vec<&str> = snippet.lines().collect();
        assert_eq!(lines[0].find("bad"), lines[1].find("^^^"));
        assert!(snippet.len() < 300);
    }
}

//! Errors and warnings on their way to becoming [`Message`]s.

use tidemill_api::{Message, Position};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Syntax,
    Invalid,
    Unsupported,
    Warning,
    /// Follows from an error that has been reported already.
    Consequence,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Fault {
    kind: Kind,
    message: String,
    position: Position,
}

impl Fault {
    fn new(kind: Kind, message: impl Into<String>) -> Self {
        // A message may quote the SQL, and is shown in terminals.
        let shown = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.to_string() };
        Self { kind, message: message.into().chars().map(shown).collect(), position: Position::default() }
    }

    pub(crate) fn syntax(message: impl Into<String>) -> Self {
        Self::new(Kind::Syntax, message)
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(Kind::Invalid, message)
    }

    pub(crate) fn unsupported(feature: impl std::fmt::Display) -> Self {
        Self::new(Kind::Unsupported, format!("{feature} is not supported yet"))
    }

    pub(crate) fn warning(message: impl Into<String>) -> Self {
        Self::new(Kind::Warning, message)
    }

    pub(crate) fn consequence() -> Self {
        Self::new(Kind::Consequence, "an earlier error prevents compiling this")
    }

    /// "no such thing", with the nearest of the names that do exist.
    pub(crate) fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let lower = name.to_lowercase();
        let nearest = known
            .into_iter()
            .map(|candidate| (strsim::damerau_levenshtein(&lower, &candidate.to_lowercase()), candidate))
            .filter(|(distance, _)| *distance <= name.len().div_ceil(4))
            .min();
        let hint =
            nearest.map(|(_, candidate)| format!("; did you mean \"{candidate}\"?")).unwrap_or_default();
        Self::invalid(format!("{what} \"{name}\" does not exist{hint}"))
    }

    /// Gives it a position, unless it has a more exact one.
    #[must_use]
    pub(crate) fn at(mut self, position: Position) -> Self {
        if !self.position.is_known() {
            self.position = position;
        }
        self
    }

    pub(crate) fn is_error(&self) -> bool {
        self.kind != Kind::Warning
    }
}

/// In order of position, and each once.
pub(crate) fn messages(mut faults: Vec<Fault>, sql: &str) -> Vec<Message> {
    if faults.iter().any(|fault| fault.is_error() && fault.kind != Kind::Consequence) {
        faults.retain(|fault| fault.kind != Kind::Consequence);
    }
    faults.sort_by(|a, b| (a.position, &a.message).cmp(&(b.position, &b.message)));
    faults.dedup();
    let to_message = |fault: Fault| {
        let error_type = match fault.kind {
            Kind::Syntax => "Error parsing SQL",
            Kind::Invalid | Kind::Consequence => "Compilation error",
            Kind::Unsupported => "Not yet implemented",
            Kind::Warning => "Warning",
        };
        Message {
            warning: !fault.is_error(),
            ..Message::error(error_type, fault.message, fault.position, sql)
        }
    };
    faults.into_iter().map(to_message).collect()
}

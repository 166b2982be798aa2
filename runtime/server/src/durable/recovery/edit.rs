//! A start with other SQL than is stored.
//!
//! The log was written for the program of the checkpoint before it, and an edit is judged by what that
//! checkpoint holds. So the stored program first takes in the log, and the edit is committed before any
//! row is logged for the new one.

use tidemill_api::runtime::RunState;
use tidemill_api::{ErrorBody, ErrorCode, Message};
use tidemill_compiler::edit::{Edit, Inventory, Verdict};
use tidemill_compiler::{Program, compile};
use tidemill_dataflow::differences;

use super::Recovery;
use crate::durable::store::Text;
use crate::outlets::Outlets;
use crate::pipeline::engine_failure;

impl Recovery<'_> {
    /// Leaves only such records in the log as `program` can replay.
    pub(super) fn prepare_edit(&mut self, stored: &Text, program: &Program) -> Result<(), ErrorBody> {
        if self.mark.position.record == self.log.next_record() {
            return Ok(());
        }
        let old = compile_stored(stored)?;
        // This is also the way out when a view of the stored program cannot get through the log. A paused
        // start needs what the old views held at its end.
        if self.setting.state == RunState::Running && can_share_log(&old, program) {
            return Ok(());
        }
        let edit = self.plan(&old)?;
        let mut run = self.restore(old, stored, &edit, &[])?;
        self.replay(&mut run)?;
        self.checkpoint(&mut run)
    }

    /// What the edit has changed in the outputs of views.
    pub(super) fn owed(&self, stored: &Text, program: &Program, edit: &Edit) -> Result<Outlets, ErrorBody> {
        let planned = compile_stored(stored).and_then(|old| Ok((self.plan(&old)?, old)));
        let Ok((unedited, old)) = planned else {
            tracing::warn!(
                "The stored program cannot be run, so no output gets the difference that the edit makes."
            );
            return Ok(Outlets::default());
        };
        let owed =
            differences(self.restoring(&old, &unedited), self.restoring(program, edit), self.setting.workers);
        Ok(Outlets::owing(program, &owed.map_err(engine_failure)?))
    }
}

/// Whether `new` takes each change as `old` did, and no rows could get the edit refused.
fn can_share_log(old: &Program, new: &Program) -> bool {
    let lines = |program: &Program| -> Vec<_> {
        let plan = &program.plan;
        plan.waterlines.iter().map(|line| (plan[line.guarded].id, line.column, plan[line.line].id)).collect()
    };
    let intake = |program: &Program, name: &str| {
        let place = program.relations.iter().position(|table| table.name == name)?;
        let table = program.plan[program.plan.outputs[place]?.node].id;
        let own: Vec<_> = lines(program).into_iter().filter(|(guarded, ..)| *guarded == table).collect();
        Some((table, program.relations[place].kind.clone(), own))
    };
    // A view's new line would drop changes that have been seen.
    let old_lines = lines(old);
    if !lines(new).iter().all(|line| old_lines.contains(line)) {
        return false;
    }
    let edit = Edit::plan(&Inventory::of(old), new, &[]);
    let mut tables = old
        .relations
        .iter()
        .enumerate()
        .filter(|(place, table)| table.is_table() && old.error_view() != Some(*place));
    edit.outcomes().iter().all(|outcome| !matches!(outcome.verdict, Verdict::Migrate | Verdict::Refuse))
        && tables.all(|(_, table)| intake(old, &table.name) == intake(new, &table.name))
}

fn compile_stored(Text { sql, dialect }: &Text) -> Result<Program, ErrorBody> {
    let compiled = compile(sql, *dialect);
    compiled.program.ok_or_else(|| {
        let message = format!(
            "The log has rows for the stored program, which this release does not compile: {}. Start and \
             stop the pipeline with the release that stored it, and then make the edit.",
            Message::summarize(&compiled.messages)
        );
        ErrorBody::explained(ErrorCode::StorageError, message)
    })
}

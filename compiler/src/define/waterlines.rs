//! LATENESS, which drops the changes that come too late, and `emit_final`, which relies on that.

use arrow::datatypes::DataType;
use tidemill_api::Position;

use super::Builder;
use super::monotone::{Lines, field};
use crate::bind::bind_constant;
use crate::fault::Fault;
use crate::plan::{NodeId, Operator, Side, Waterline};
use crate::scalar::{Arithmetic, Comparison, Scalar, Site};
use crate::syntax::{LatenessDefinition, Name};
use crate::tree::lenient;
use crate::typing::{Operation, Typer, interval};
use crate::value::type_name;

pub(super) struct Lateness {
    relation: Name,
    column: Name,
    distance: Scalar,
    position: Position,
}

impl Builder<'_> {
    /// The statement may come before its view, so the names are checked later.
    pub(super) fn note_lateness(
        &mut self,
        LatenessDefinition { relation, column, distance }: LatenessDefinition,
    ) {
        let bound = bind_constant(distance, "LATENESS", &self.catalog, self.source, &mut self.faults);
        if self
            .lateness
            .iter()
            .any(|other| (&other.relation.text, &other.column.text) == (&relation.text, &column.text))
        {
            self.faults.push(
                Fault::invalid(format!("column \"{}\" has LATENESS twice", column.text)).at(column.position),
            );
        }
        self.lateness.extend(bound.map(|(distance, position)| Lateness {
            relation,
            column,
            distance,
            position,
        }));
    }

    pub(super) fn check_lateness(&mut self) {
        let faults: Vec<Fault> =
            self.lateness.iter().filter_map(|lateness| self.place_of(&lateness.relation).err()).collect();
        self.faults.extend(faults);
    }

    pub(super) fn has_lateness(&self, place: usize) -> bool {
        self.lateness.iter().any(|lateness| lateness.relation.text == self.catalog.relations[place].name)
    }

    /// A table drops its late changes itself, before they can replace a row.
    pub(super) fn guard_against_lateness(&mut self, place: usize, rows: NodeId) -> Option<NodeId> {
        if !self.has_lateness(place) {
            return Some(rows);
        }
        let relation = &self.catalog.relations[place];
        let (name, fields) = (relation.name.clone(), self.graph.plan[rows].fields.clone());
        let guarded = if relation.is_table() {
            rows
        } else {
            self.graph.add(Operator::DropLate { name: name.clone() }, vec![rows], fields)
        };
        let own: Vec<Lateness> =
            self.lateness.extract_if(.., |lateness| lateness.relation.text == name).collect();
        for lateness in own {
            let waterline =
                self.waterline(place, guarded, &lateness).map_err(|fault| fault.at(lateness.position));
            let waterline = self.report(waterline)?;
            self.graph.plan.waterlines.push(waterline);
        }
        Some(guarded)
    }

    fn waterline(
        &mut self,
        relation: usize,
        guarded: NodeId,
        lateness: &Lateness,
    ) -> Result<Waterline, Fault> {
        let column = self.column_of(relation, &lateness.column)?;
        let data_type = self.graph.plan[guarded].fields[column].data_type.clone();
        let typer = Typer { dialect: tidemill_api::spec::Dialect::Postgres, site: Site::default() };
        let fields = vec![field(&data_type)];
        let behind = behind(Scalar::column(0, data_type), lateness.distance.clone(), typer)?;
        let values = self.graph.select(guarded, [column].into_iter());
        let peak = self.graph.add(Operator::Peak, vec![values], fields.clone());
        let line = self.graph.add(Operator::Project { scalars: vec![behind] }, vec![peak], fields);
        Ok(Waterline { relation, guarded, column, line })
    }

    /// With `emit_final`, only the rows that can no longer change.
    pub(super) fn only_final(&mut self, place: usize, rows: NodeId) -> Option<NodeId> {
        let Some(property) = self.catalog.relations[place].property("emit_final").cloned() else {
            return Some(rows);
        };
        let (fields, at) = (self.fields(place), property.value_position);
        let name = |text: String| Name { text, quoted: false, position: at };
        let column = match property.value.parse::<usize>() {
            Ok(number) if number < fields.len() => Ok(number),
            _ => self
                .column_of(place, &name(property.value.clone()))
                .or_else(|_| self.column_of(place, &name(property.value.to_lowercase()))),
        };
        let column = self.report(column)?;
        let line = Lines::new(&mut self.graph).of(rows, column).ok_or_else(|| {
            let message = format!(
                "no row would ever be final: column \"{}\" does not follow a column that has LATENESS",
                fields[column].name
            );
            Fault::invalid(message).at(at)
        });
        let line = self.report(line)?;
        let led = self.graph.select(rows, [column].into_iter().chain(0..fields.len()));
        let threshold = Operator::Threshold { side: Side { below: true, inclusive: false }, rising: true };
        let settled = self.graph.add(threshold, vec![led, line], self.graph.plan[led].fields.clone());
        Some(self.graph.select(settled, 1..=fields.len()))
    }
}

/// The value less the distance, or NULL where its type cannot hold that.
fn behind(value: Scalar, distance: Scalar, typer: Typer) -> Result<Scalar, Fault> {
    let data_type = value.data_type.clone();
    let zero = match &data_type {
        DataType::Date32 if distance.data_type.is_integer() => Scalar::literal(0),
        DataType::Date32 | DataType::Timestamp(..) => interval("0 seconds", None, None)?,
        number if number.is_numeric() => Scalar::literal(0),
        other => {
            return Err(Fault::invalid(format!(
                "LATENESS needs a number, a date or a timestamp, not {}",
                type_name(other)
            )));
        }
    };
    let distance = typer.unify(vec![distance, zero.clone()], "LATENESS")?.swap_remove(0);
    if !typer.compare(Comparison::GreaterOrEqual, distance.clone(), zero)?.conjuncts().is_empty() {
        return Err(Fault::invalid("LATENESS takes a constant, 0 or more"));
    }
    let behind = typer.apply(&Operation::Arithmetic(Arithmetic::Subtract), vec![value, distance])?;
    Ok(lenient(typer.convert(behind, &data_type)?))
}

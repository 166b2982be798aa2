//! Kernels for rows, and for expressions over the elements of arrays.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, ListArray, StructArray, UInt32Array};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::take;
use arrow::datatypes::{DataType, Field};
use arrow::error::ArrowError;

use super::kernel::{Failure, Operand, Outcome, only_where, survivors};
use super::memory::check_memory;
use super::{Function, Rows, Scalar, Site};
use crate::value::{MAX_VALUE_BYTES, Value, array_of};

pub(super) fn row(fields: Vec<ArrayRef>, data_type: &DataType) -> Result<ArrayRef, ArrowError> {
    let DataType::Struct(names) = data_type else {
        return Err(ArrowError::SchemaError(format!("{data_type} is no row")));
    };
    Ok(Arc::new(StructArray::try_new(names.clone(), fields, None)?))
}

/// Arrow lets a NULL row have any values in its fields.
pub(super) fn field(rows: &ArrayRef, place: usize) -> Result<ArrayRef, ArrowError> {
    only_where(rows.as_struct().column(place), rows.nulls())
}

impl Scalar {
    /// Stands for an element in the body that `transform` will be given, with the same site.
    pub(crate) fn parameter(data_type: DataType, site: Site) -> Self {
        Self::call(Function::Parameter(site), Vec::new(), data_type, site)
    }

    /// The array of what `body` gives for each element. The body is closed: the element becomes its
    /// column 0, and whatever else it reads becomes an argument, where the optimizer can see it.
    pub(crate) fn transform(self, mut body: Self, site: Site) -> Self {
        let (mut arguments, mut keys) = (vec![self], Vec::new());
        body.rewrite(&mut |part| {
            let key = match (part.as_column(), part.as_call()) {
                (Some(column), _) => Ok(column),
                (_, Some((Function::Parameter(owner), _))) => Err(*owner),
                _ => return,
            };
            let place = match keys.iter().position(|known| *known == key) {
                _ if key == Err(site) => 0,
                Some(place) => place + 1,
                None => {
                    keys.push(key);
                    arguments.push(part.clone());
                    keys.len()
                }
            };
            *part = Self::column(place, part.data_type.clone());
        });
        let data_type = array_of(body.data_type.clone());
        Self::call(Function::Transform(Arc::new(body)), arguments, data_type, site)
    }
}

/// A row fails with the first of its elements that does.
pub(super) fn transform(body: &Scalar, operands: &[Operand], rows: usize) -> Result<Outcome, ArrowError> {
    let arrays = operands[0].expand(rows)?;
    let arrays = arrays.as_list::<i32>();
    let length = |row| if arrays.is_null(row) { 0 } else { arrays.value_length(row) as usize };
    let place = |operand: &Operand, row| if operand.is_constant { 0 } else { row };
    let copied = |row| {
        operands[1..].iter().map(|other| Value::at(&other.array, place(other, row)).size()).sum::<usize>()
    };
    check_memory((0..rows).map(|row| length(row) * copied(row)).sum())?;

    let owners: Vec<usize> = (0..rows).flat_map(|row| std::iter::repeat_n(row, length(row))).collect();
    let elements = (0..rows).flat_map(|row| (arrays.offsets()[row] as u32..).take(length(row)));
    let mut columns = vec![take(arrays.values(), &UInt32Array::from_iter_values(elements), None)?];
    for other in &operands[1..] {
        let places = UInt32Array::from_iter_values(owners.iter().map(|row| place(other, *row) as u32));
        columns.push(take(&other.array, &places, None)?);
    }
    let (values, mut failures) = body.evaluate(Rows { columns: &columns, len: owners.len() })?;
    failures.iter_mut().for_each(|failure| failure.row = owners[failure.row]);

    let (field, offsets) = (
        Arc::new(Field::new_list_field(body.data_type.clone(), true)),
        OffsetBuffer::from_lengths((0..rows).map(length)),
    );
    let results = ListArray::try_new(field, offsets, values, arrays.nulls().cloned())?;
    let too_large = (0..rows).filter(|row| Value::at(&results, *row).size() > MAX_VALUE_BYTES);
    failures.extend(too_large.map(|row| Failure { row, ..Failure::too_large() }));
    let alive: Option<NullBuffer> = survivors(rows, &failures);
    Ok((only_where(&(Arc::new(results) as ArrayRef), alive.as_ref())?, failures))
}

//! Comparisons of values and of rows.

use arrow::datatypes::DataType;

use super::{Typed, Typer, check_copies, exactly};
use crate::fault::Fault;
use crate::scalar::{Comparison, Function, Scalar, always_succeeds};

impl Typer {
    /// Values of one type, which compare by their bits as SQL compares them.
    fn comparable(self, values: Vec<Scalar>) -> Result<Vec<Scalar>, Fault> {
        let canonical = |value: Scalar| match value.data_type {
            DataType::Null => self.convert(value, &DataType::Boolean),
            _ => Ok(value.canonical()),
        };
        self.unify(values, "a comparison")?.into_iter().map(canonical).collect()
    }

    /// What to sort by for the value's order in this dialect. It may have another type.
    pub(crate) fn sort_key(self, value: Scalar) -> Typed {
        let value = value.canonical();
        if self.is_postgres() || !value.data_type.is_nested() {
            Ok(value)
        } else {
            self.routine("key with NULL least", vec![value])
        }
    }

    pub(crate) fn compare(self, comparison: Comparison, left: Scalar, right: Scalar) -> Typed {
        use Comparison::{Distinct, Equal, NotDistinct, NotEqual};
        let (operands, common) = self.adapt_all(vec![left, right], "a comparison")?;
        // No decimal holds both. An equality is left as it is, since a join may need its sides.
        let is_too_wide =
            common.is_decimal() && !operands.iter().all(|side| always_succeeds(&side.data_type, &common));
        let operands = match comparison {
            Equal | NotEqual | Distinct | NotDistinct => self.comparable(operands)?,
            _ if is_too_wide => vec![self.routine("compare decimals", operands)?, Scalar::literal(0)],
            _ => self
                .comparable(operands)?
                .into_iter()
                .map(|side| self.sort_key(side))
                .collect::<Result<_, _>>()?,
        };
        Ok(Scalar::test(Function::Compare(comparison), operands))
    }

    /// Disregards the spaces at the end of a text.
    pub(super) fn compare_padded(self, comparison: Comparison, left: Scalar, right: Scalar) -> Typed {
        let trimmed = |side: Scalar| {
            if side.data_type == DataType::Utf8 { self.routine("rtrim", vec![side]) } else { Ok(side) }
        };
        self.compare(comparison, trimmed(left)?, trimmed(right)?)
    }

    /// The first pair of fields that is unequal or has a NULL decides an order.
    pub(super) fn compare_rows(self, comparison: Comparison, left: &[Scalar], right: &[Scalar]) -> Typed {
        use Comparison::{Distinct, Equal, NotDistinct, NotEqual};
        let tests = |comparison| -> Result<Vec<Scalar>, Fault> {
            left.iter().zip(right).map(|(a, b)| self.compare(comparison, a.clone(), b.clone())).collect()
        };
        let mut own = tests(comparison)?;
        match comparison {
            _ if own.len() == 1 => Ok(own.remove(0)),
            Equal | NotDistinct => Ok(Scalar::test(Function::And, own)),
            NotEqual | Distinct => Ok(Scalar::test(Function::Or, own)),
            _ => {
                let last = own.pop();
                let undecided = |equal: Scalar| {
                    Scalar::test(Function::Compare(Distinct), vec![equal, Scalar::literal(true)])
                };
                let branches =
                    tests(Equal)?.into_iter().map(undecided).zip(own).flat_map(<[Scalar; 2]>::from);
                Ok(Scalar::test(Function::Case, branches.chain(last).collect()))
            }
        }
    }

    /// Of the value, the low bound and the high bound, each with as many fields.
    pub(super) fn between(self, fields: &[Scalar]) -> Typed {
        let (value, bounds) = fields.split_at(fields.len() / 3);
        let (low, high) = bounds.split_at(value.len());
        let above = self.compare_rows(Comparison::GreaterOrEqual, value, low)?;
        Ok(Scalar::test(Function::And, vec![above, self.compare_rows(Comparison::LessOrEqual, value, high)?]))
    }

    pub(super) fn between_symmetric(self, arguments: Vec<Scalar>) -> Typed {
        let mut arguments = exactly::<3>(arguments)?;
        let ascending = self.between(&arguments)?;
        arguments.swap(1, 2);
        Ok(Scalar::test(Function::Or, vec![ascending, self.between(&arguments)?]))
    }

    pub(super) fn in_list(self, arguments: Vec<Scalar>) -> Typed {
        Ok(Scalar::test(Function::In, self.comparable(arguments)?))
    }

    pub(super) fn in_rows(self, fields: &[Scalar], width: usize) -> Typed {
        let (value, rows) = fields.split_at(width);
        check_copies(value, rows.len() / width)?;
        let tests = rows.chunks(width).map(|row| self.compare_rows(Comparison::Equal, value, row));
        Ok(Scalar::test(Function::Or, tests.collect::<Result<_, _>>()?))
    }
}

//! Runs every routine, operator and cast on extreme values. None may panic, fail when it says that
//! it cannot, or treat a row otherwise among its neighbours than alone.

use arrow::array::{Array, ArrayRef, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use datafusion_common::ScalarValue;
use tidemill_api::spec::Dialect;

use crate::scalar::{
    Arithmetic, Cause, Comparison, Evaluated, Function, Routine, Rows, Scalar, Shape, Site, routine_names,
    routines_named,
};
use crate::typing::{Operation, Typer};
use crate::value::{
    ColumnBuilder, INTERVAL, Printer, TIME, TIMESTAMP, UUID, VARIANT, array_of, map_of, row_of, timestamptz,
};

const DIALECTS: [Dialect; 2] = [Dialect::Postgres, Dialect::Feldera];

/// NULL, and then the values.
fn column(data_type: &DataType, texts: &[&str]) -> ArrayRef {
    let mut builder = ColumnBuilder::new(data_type);
    builder.push_null();
    texts.iter().for_each(|text| builder.push_text(text).expect(text));
    builder.finish()
}

/// A column of each type, with the shapes that it is tried for.
#[rustfmt::skip]
fn columns() -> Vec<(ArrayRef, &'static [Shape])> {
    use Shape::*;
    let (nines, moments) = ("9".repeat(38), ["1970-01-01", "2024-02-29 23:59:59.999999", "249000-12-31", "247000-01-01 BC"]);
    let texts = ["", "é€", "1", "month", "%9$s%", "(a|\\", "[[:é", "{\"a\":[1]}", "Europe/Paris", "YYYY J Mon", "9,0.9S", "%Y%Q"];
    let row = row_of([("a".into(), DataType::Float64), ("b".into(), array_of(DataType::Utf8))]);
    vec![
        (column(&DataType::Null, &[]), &[Item]),
        (column(&DataType::Boolean, &["t", "f"]), &[Bool]),
        (column(&DataType::Int8, &["-128", "0", "127"]), &[Bits]),
        (column(&DataType::Int64, &["-9223372036854775808", "-1", "0", "2", "9223372036854775807"]), &[Int, Bits, Number, Item]),
        (column(&DataType::UInt64, &["0", "3", "18446744073709551615"]), &[Int, Bits]),
        (column(&DataType::Decimal128(38, 0), &[&nines, &format!("-{nines}"), "0"]), &[Number]),
        (column(&DataType::Decimal128(38, 38), &[&format!("-.{nines}"), "1e-38"]), &[Number]),
        (column(&DataType::Float32, &["3.4e38", "-0", "NaN"]), &[]),
        (column(&DataType::Float64, &["-Infinity", "-1e308", "0", "5e-324", "2.5", "NaN"]), &[Double, Number]),
        (column(&DataType::Utf8, &texts), &[Text, Any]),
        (column(&DataType::Binary, &["", "\\x00ff", "\\x1f8b08"]), &[Bytes]),
        (column(&UUID, &[&"f".repeat(32)]), &[]),
        (column(&DataType::Date32, &moments), &[Date]),
        (column(&TIME, &["0:00", "23:59:59.999999999", "24:00"]), &[Time]),
        (column(&TIMESTAMP, &moments), &[Timestamp, Moment]),
        (column(&timestamptz(), &moments), &[Instant]),
        (column(&INTERVAL, &["0", "1 us", "-2147483648 days", "70000000 mons", "2562047 hours", "1 mon -31 days"]), &[Interval]),
        (column(&VARIANT, &["null", "1e400", "\"é\"", "[]", "[1, [null]]", "{\"1\": {\"month\": 2.50}}"]), &[Json]),
        (column(&array_of(DataType::Int64), &["{}", "{NULL}", "{2,-1,2}"]), &[Array]),
        (column(&array_of(DataType::Utf8), &["{}", "{NULL}", "{1,month}", "{-9223372036854775808}"]), &[Texts]),
        (column(&map_of(DataType::Int64, VARIANT), &["{}", "{2=NULL,3=1}"]), &[Map]),
        (column(&row, &["(,)", "(-0,{a})"]), &[Any]),
    ]
}

/// Each row's value or failure, as text.
fn outcomes(scalar: &Scalar, columns: &[ArrayRef], len: usize) -> Vec<String> {
    let evaluated = Evaluated::new(std::slice::from_ref(scalar), Rows { columns, len });
    let Evaluated { columns, failures } = evaluated.unwrap_or_else(|error| panic!("{scalar}: {error}"));
    assert_eq!((columns[0].data_type(), columns[0].len()), (&scalar.data_type, len), "{scalar}");
    assert!(failures.is_empty() || scalar.can_fail(), "{scalar} says that it cannot fail: {failures:?}");
    let printer = Printer::new(&columns[0]);
    let mut outcomes: Vec<String> =
        (0..len).map(|row| if printer.is_null(row) { "NULL".into() } else { printer.text(row) }).collect();
    failures.into_iter().for_each(|failure| outcomes[failure.row] = failure.message);
    outcomes
}

/// Tries the operation on combinations of the inputs' values. False if it does not take their types.
fn try_out(inputs: &[&ArrayRef], make: impl Fn(Vec<Scalar>) -> Option<Scalar>) -> bool {
    const MOST_ROWS: usize = 2000;
    const TRIED_ALONE: usize = 12;
    let references =
        inputs.iter().enumerate().map(|(place, input)| Scalar::column(place, input.data_type().clone()));
    let Some(scalar) = make(references.collect()) else { return false };
    let all: usize = inputs.iter().map(|input| input.len()).product();
    let (len, mut period) = (all.min(MOST_ROWS), 1);
    let spread = |input: &&ArrayRef| {
        // A prime stride meets each combination once, and spreads those that there is room for.
        let places = UInt32Array::from_iter_values(
            (0..len).map(|row| (row * 7919 % all / period % input.len()) as u32),
        );
        period *= input.len();
        take(input, &places, None).expect("the places are in range")
    };
    let columns: Vec<ArrayRef> = inputs.iter().map(spread).collect();
    let together = outcomes(&scalar, &columns, len);
    for row in (0..len).step_by(len.div_ceil(TRIED_ALONE)) {
        let alone: Vec<ArrayRef> = columns.iter().map(|column| column.slice(row, 1)).collect();
        assert_eq!(outcomes(&scalar, &alone, 1)[0], together[row], "{scalar} of {alone:?}");
    }
    true
}

#[test]
fn every_routine_takes_extreme_values() {
    let (columns, typer) = (columns(), Typer { dialect: Dialect::Postgres, site: Site::default() });
    for name in routine_names() {
        // These take their types or lengths from the caller, through which the next test reaches them.
        let is_direct = |routine: &&&Routine| {
            routine.name() == name
                && routine.result != Shape::Asked
                && !matches!(name, "BINARY(n)" | "has key")
        };
        for routine in routines_named(name).iter().filter(is_direct) {
            let mut is_tried = false;
            for choice in 0..4 {
                let input = |shape: &Shape| {
                    columns.iter().filter(|(_, shapes)| shapes.contains(shape)).cycle().nth(choice)
                };
                let inputs: Vec<&ArrayRef> =
                    routine.parameters.iter().map(|shape| &input(shape).expect(name).0).collect();
                let is_new = choice == 0
                    || routine.parameters.iter().any(|shape| {
                        matches!(shape, Shape::Int | Shape::Bits | Shape::Number | Shape::Item | Shape::Any)
                    });
                is_tried |= is_new && try_out(&inputs, |arguments| typer.routine(name, arguments).ok());
            }
            assert!(is_tried, "{name}{:?} takes none of the columns", routine.parameters);
        }
    }
}

#[test]
fn operators_take_extreme_values_of_every_pair_of_types() {
    use Arithmetic::{Add, Divide, Multiply, Remainder, Subtract};
    #[rustfmt::skip]
    let functions = [
        "[]", "array", "coalesce", "date_part", "div", "extract", "greatest", "map", "map_contains_key",
        "map_from_arrays", "nullif", "round", "row", "trunc",
    ];
    let quantified = Operation::Quantified { test: Operation::Compare(Comparison::Less).into(), all: true };
    let operations = [Add, Subtract, Multiply, Divide, Remainder]
        .map(Operation::Arithmetic)
        .into_iter()
        .chain([Comparison::Less, Comparison::NotDistinct].map(Operation::Compare))
        .chain([Operation::Concat, Operation::In, Operation::Like { ignore_case: true }, quantified])
        .chain(functions.map(|name| Operation::Function(name.into())));
    let columns = columns();
    for operation in operations {
        let mut tried = 0;
        for dialect in DIALECTS {
            let typer = Typer { dialect, site: Site::default() };
            for (left, right) in
                columns.iter().flat_map(|left| columns.iter().map(move |right| (left, right)))
            {
                tried += usize::from(try_out(&[&left.0, &right.0], |arguments| {
                    typer.apply(&operation, arguments).ok()
                }));
            }
        }
        assert!(tried > 0, "{operation:?} takes none of the columns");
    }
}

#[test]
fn casts_take_extreme_values_and_every_type_reads_its_own_text() {
    let columns = columns();
    for (from, _) in &columns {
        for (dialect, null_on_failure) in
            DIALECTS.into_iter().flat_map(|dialect| [(dialect, false), (dialect, true)])
        {
            let typer = Typer { dialect, site: Site::default() };
            for (to, _) in &columns {
                let cast = Operation::Cast { to: to.data_type().clone().into(), null_on_failure };
                try_out(&[from], |arguments| typer.apply(&cast, arguments).ok());
            }
        }
        let printer = Printer::new(from);
        let texts: Vec<String> = (1..from.len()).map(|row| printer.text(row)).collect();
        assert_eq!(&column(from.data_type(), &texts.iter().map(String::as_str).collect::<Vec<_>>()), from);
    }
}

#[test]
fn a_batch_whose_values_outgrow_the_memory_is_computed_in_parts() {
    let typer = Typer { dialect: Dialect::Postgres, site: Site::default() };
    let counts = [column(&DataType::Int32, &[["15000000"; 12].as_slice(), &["17000000", "1"]].concat())];
    let repeated = typer.routine("repeat", vec![Scalar::literal("x"), Scalar::column(0, DataType::Int32)]);
    let bytes = typer.routine("octet_length", vec![repeated.expect("repeat")]).expect("octet_length");
    assert_eq!(
        outcomes(&bytes, &counts, 15)[12..],
        ["15000000", "the value would be larger than 16 MiB", "1"]
    );
}

#[test]
fn a_row_with_too_many_large_values_fails_in_a_batch_as_it_does_alone() {
    let typer = Typer { dialect: Dialect::Postgres, site: Site::default() };
    let counts = [column(&DataType::Int32, &["15000000", "1"])];
    let repeated = typer.routine("repeat", vec![Scalar::literal("x"), Scalar::column(0, DataType::Int32)]);
    let copies = vec![repeated.expect("repeat"); 10];
    let counted = typer.routine("num_nonnulls", copies.clone()).expect("num_nonnulls");
    assert_eq!(outcomes(&counted, &counts, 3), ["0", "the values of the row take too much memory", "10"]);

    let together = Evaluated::new(&copies, Rows { columns: &counts, len: 3 });
    assert!(matches!(together, Err(ArrowError::MemoryError(_))));
    let alone = Evaluated::new(&copies, Rows { columns: &[counts[0].slice(1, 1)], len: 1 });
    assert_eq!(alone.expect("one row needs no smaller batch").failures.len(), 1);
}

#[test]
fn a_failure_is_met_only_by_the_rows_that_reach_it_and_can_be_made_null() {
    let call = |function, arguments| Scalar::call(function, arguments, DataType::Int32, Site::default());
    let fail = call(Function::Fail { cause: Cause::TooManyRows, message: "too many" }, Vec::new());
    let guarded = call(Function::Case, vec![Scalar::column(0, DataType::Boolean), fail, Scalar::literal(1)]);
    let truths = [column(&DataType::Boolean, &["t", "f"])];
    assert_eq!(outcomes(&guarded, &truths, 3), ["1", "too many", "1"]);
    assert_eq!(outcomes(&call(Function::NullOnFailure, vec![guarded]), &truths, 3), ["1", "NULL", "1"]);
}

#[test]
fn a_shortcut_for_constant_settings_agrees_with_the_rows_one_by_one() {
    let typer = Typer { dialect: Dialect::Postgres, site: Site::default() };
    let near = ["1969-12-31 23:59:59.999999", "1970-01-01", "2024-02-29 13:05:07.5"];
    let calls: [(&str, &[(&DataType, &str)]); 4] = [
        ("date_trunc", &[(&DataType::Utf8, "day")]),
        ("date_trunc", &[(&DataType::Utf8, "minute")]),
        ("date_bin", &[(&INTERVAL, "1 day 7 minutes"), (&TIMESTAMP, "1901-02-03 04:05")]),
        ("date_bin", &[(&INTERVAL, "90000000 days"), (&TIMESTAMP, "9000-01-01")]),
    ];
    for ((name, settings), last) in
        calls.into_iter().flat_map(|call| [(call, "0001-01-01"), (call, "247000-01-01 BC")])
    {
        let mut columns: Vec<ArrayRef> =
            settings.iter().map(|(data_type, text)| column(data_type, &[*text; 4])).collect();
        columns.insert(1, column(&TIMESTAMP, &[near.as_slice(), &[last]].concat()));
        let results = [false, true].map(|is_constant| {
            let argument = |(place, input): (usize, &ArrayRef)| match is_constant && place != 1 {
                true => Scalar::literal(ScalarValue::try_from_array(input, 1).expect("a value")),
                false => Scalar::column(place, input.data_type().clone()),
            };
            outcomes(
                &typer.routine(name, columns.iter().enumerate().map(argument).collect()).expect(name),
                &columns,
                5,
            )
        });
        assert_eq!(results[0], results[1], "{name} with {settings:?}");
    }
}

//! Evaluates expressions on random batches, and again one row at a time with every shortcut barred.

use std::cell::Cell;

use arrow::array::{Array, ArrayRef, BooleanArray};
use arrow::compute::nullif;
use arrow::datatypes::DataType::{self, Boolean, Date32, Decimal128, Float64, Int32, Int64, Utf8};
use datafusion_common::ScalarValue;
use tidemill_api::spec::Dialect;

use crate::scalar::{Arithmetic, Comparison, Evaluated, Rows, Scalar, Site, select};
use crate::typing::{Operation, Typer};
use crate::value::{ColumnBuilder, INTERVAL, Printer, TIMESTAMP, Value, timestamptz};

thread_local! {
    static IS_BARRED: Cell<bool> = const { Cell::new(false) };
    static TAKEN: Cell<usize> = const { Cell::new(0) };
}

pub(super) fn observe(shortcut: impl FnOnce() -> Option<ArrayRef>) -> Option<ArrayRef> {
    if IS_BARRED.get() { None } else { shortcut().inspect(|_| TAKEN.set(TAKEN.get() + 1)) }
}

struct Dice(u64);

impl Dice {
    fn below(&mut self, limit: usize) -> usize {
        self.0 += 1;
        (xxhash_rust::xxh3::xxh3_64(&self.0.to_le_bytes()) % limit as u64) as usize
    }

    fn pick<'a, T>(&mut self, items: &'a [T]) -> &'a T {
        &items[self.below(items.len())]
    }

    /// Now and then an extreme, if the column is wild.
    #[rustfmt::skip]
    fn text_of(&mut self, data_type: &DataType, is_wild: bool) -> String {
        let extremes: &[&str] = match data_type {
            Boolean => return self.pick(&["true", "false"]).to_string(),
            Utf8 => &["é", "€/ß", "İ", "\0", "12", "-7", "2024-02-29"],
            Int32 => &["-2147483648", "2147483647", "-1", "0"],
            Int64 => &["-9223372036854775808", "9223372036854775807", "-1", "0", "4294967296"],
            Float64 => &["NaN", "-0", "0", "Infinity", "-Infinity", "1e308", "5e-324"],
            Decimal128(38, 0) => &["99999999999999999999999999999999999999", "-9223372036854775809", "0"],
            Decimal128(38, _) => &["999999999999999999.99999999999999999999", "-1e-20", "0", "0.5"],
            Decimal128(..) => &["9999999999.99", "-9999999999.99", "0", "-0.5", "2.5", "0.05"],
            &INTERVAL => &["1 mon", "0", "-1 us", "90000000 days", "-2147483648 days", "2562047 hours"],
            _ => &["249000-12-31", "247000-01-01 BC", "0001-01-01 BC", "1969-12-31 23:59:59.999999", "2000-01-01"],
        };
        match data_type {
            Utf8 => (0..self.below(14)).map(|_| match is_wild && self.below(6) == 0 {
                true => *self.pick(extremes),
                false => *self.pick(&["a", "b", "ab", "/", "/", "Z", " ", "."]),
            }).collect(),
            _ if is_wild && self.below(6) == 0 => self.pick(extremes).to_string(),
            Int32 | Int64 => format!("{}{}", self.pick(&["", "-"]), self.below(40) + 1),
            Float64 | Decimal128(..) => format!("{}{}.{}", self.pick(&["", "-"]), self.below(900) + 1, self.below(100)),
            &INTERVAL => format!("{} days {} seconds", self.below(2), self.below(5000) + 1),
            _ => format!(
                "{} {}:{}:{}.{}",
                self.pick(&["2024-12-29", "2024-12-30", "2024-12-30", "2024-12-30", "1969-12-31"]),
                self.pick(&["11", "11", "11", "12", "00"]), self.pick(&["00", "59", "59"]),
                self.pick(&["00", "59", "59"]), self.pick(&["0", "25", "999999"]),
            ),
        }
    }

    /// A slice of a longer column, perhaps with NULLs that have values under them.
    fn column(&mut self, data_type: &DataType, rows: usize) -> ArrayRef {
        let (mut builder, start, is_wild) =
            (ColumnBuilder::new(data_type), self.below(11), self.below(3) == 0);
        for _ in 0..start + rows + 2 {
            builder.push_text(&self.text_of(data_type, is_wild)).expect("the text fits the type");
        }
        let column = builder.finish();
        let nulls: BooleanArray = (0..column.len()).map(|_| Some(self.below(5) == 0)).collect();
        let column = if self.below(2) == 0 { nullif(&column, &nulls).expect("same length") } else { column };
        column.slice(start, rows)
    }

    fn constant(&mut self, data_type: &DataType) -> Scalar {
        Scalar::literal(ScalarValue::try_from_array(&self.column(data_type, 1), 0).expect("a value"))
    }

    /// Column `place`, or sometimes a constant of its type.
    fn operand(&mut self, place: usize, data_type: &DataType) -> Scalar {
        if self.below(3) == 0 { self.constant(data_type) } else { Scalar::column(place, data_type.clone()) }
    }
}

fn outcomes(scalar: &Scalar, columns: &[ArrayRef], len: usize) -> Vec<String> {
    let rows = Rows { columns, len };
    let Evaluated { columns, failures } =
        Evaluated::new(std::slice::from_ref(scalar), rows).expect("it fits");
    assert_eq!((columns[0].data_type(), columns[0].len()), (&scalar.data_type, len), "{scalar}");
    let mut outcomes: Vec<String> =
        (0..len).map(|row| format!("{:?}", Value::at(&columns[0], row))).collect();
    failures.iter().for_each(|failure| outcomes[failure.row] = failure.message.clone());
    assert!(failures.is_empty() || scalar.can_fail(), "{scalar} says that it cannot fail");
    if scalar.data_type == Boolean {
        let (selected, failures) = select(&scalar.clone().conjuncts(), rows).expect("it fits");
        selected.set_indices().for_each(|row| outcomes[row] += " selected");
        failures.iter().for_each(|failure| outcomes[failure.row] += &failure.message);
    }
    outcomes
}

/// Compares in both dialects, and gives the number of shortcuts that were taken.
fn compare(types: &[&DataType], rounds: u64, make: impl Fn(Typer, &mut Dice) -> Option<Scalar>) -> usize {
    let mut taken = 0;
    for seed in 0..rounds {
        let mut dice = Dice(seed << 32);
        let dialect = if seed % 2 == 0 { Dialect::Postgres } else { Dialect::Feldera };
        let Some(scalar) = make(Typer { dialect, site: Site::default() }, &mut dice) else { continue };
        let rows = *dice.pick(&[1, 2, 9, 70]);
        let columns: Vec<ArrayRef> = types.iter().map(|data_type| dice.column(data_type, rows)).collect();
        TAKEN.set(0);
        let together = outcomes(&scalar, &columns, rows);
        taken += TAKEN.get();
        IS_BARRED.set(true);
        for (row, outcome) in together.iter().enumerate() {
            let alone: Vec<ArrayRef> = columns.iter().map(|column| column.slice(row, 1)).collect();
            assert_eq!(*outcome, outcomes(&scalar, &alone, 1)[0], "seed {seed}: {scalar} of {alone:?}");
        }
        IS_BARRED.set(false);
    }
    taken
}

fn call(typer: Typer, name: &str, arguments: Vec<Scalar>) -> Option<Scalar> {
    typer.apply(&Operation::Function(name.into()), arguments).ok()
}

const DECIMALS: [DataType; 3] = [Decimal128(12, 2), Decimal128(38, 0), Decimal128(38, 20)];

#[test]
fn arithmetic_on_columns_is_that_of_single_rows() {
    use Arithmetic::{Add, Divide, Multiply, Remainder, Subtract};
    let check = |left: &DataType, operation: Operation, right: &DataType| {
        compare(&[left, right], 40, |typer, dice| {
            typer.apply(&operation, vec![dice.operand(0, left), dice.operand(1, right)]).ok()
        })
    };
    let numbers = [[Int32, Int64, Float64], DECIMALS].concat();
    for operator in [Add, Subtract, Multiply, Divide, Remainder] {
        for left in &numbers {
            let taken: usize =
                numbers.iter().map(|right| check(left, Operation::Arithmetic(operator), right)).sum();
            assert!(taken > 0 || (operator == Remainder && !left.is_integer()), "{left} {operator:?}");
        }
    }
    for (left, right) in [(&TIMESTAMP, &INTERVAL), (&timestamptz(), &INTERVAL), (&Date32, &Int32)] {
        for operator in [Add, Subtract] {
            assert!(check(left, Operation::Arithmetic(operator), right) > 0, "{left} {operator:?}");
        }
    }
    assert!(check(&DECIMALS[1], Operation::Compare(Comparison::Less), &DECIMALS[0]) > 0);
}

#[test]
fn only_a_divisor_that_may_be_zero_or_minus_one_can_fail_an_integer() {
    let typer = Typer { dialect: Dialect::Postgres, site: Site::default() };
    for operator in [Arithmetic::Divide, Arithmetic::Remainder] {
        let divisors = [7, -2, 0, -1].map(Scalar::literal).into_iter().chain([Scalar::column(1, Int64)]);
        let divided =
            |divisor| typer.arithmetic(operator, Scalar::column(0, Int64), divisor).expect("integers");
        let can_fail: Vec<bool> = divisors.map(|divisor| divided(divisor).can_fail()).collect();
        assert_eq!(can_fail, [false, false, true, true, true]);
    }
}

#[test]
fn casts_and_rounding_of_columns_are_those_of_single_rows() {
    let types =
        [&[Boolean, Int32, Int64, Float64, Utf8, Date32, TIMESTAMP, timestamptz()][..], &DECIMALS].concat();
    let mut pairs = 0;
    for (from, to) in types.iter().flat_map(|from| types.iter().map(move |to| (from, to))) {
        let taken = compare(&[from], 24, |typer, dice| {
            let cast = Operation::Cast { to: to.clone().into(), null_on_failure: dice.below(4) == 0 };
            typer.apply(&cast, vec![Scalar::column(0, from.clone())]).ok()
        });
        pairs += usize::from(taken > 0);
    }
    assert!(pairs >= 22, "{pairs}");
    for (name, data_type) in
        ["round", "trunc", "floor", "ceil"].iter().flat_map(|name| DECIMALS.map(|to| (name, to)))
    {
        let taken = compare(&[&data_type], 40, |typer, dice| {
            let digits = Scalar::literal(dice.below(7) as i32 - 3);
            let arguments = [Scalar::column(0, data_type.clone()), digits];
            call(typer, name, arguments[..1 + dice.below(2)].to_vec())
        });
        assert!(taken > 0, "{name} of {data_type}");
    }
}

#[test]
fn fields_bins_and_templates_of_columns_are_those_of_single_rows() {
    let units = "microsecond millisecond second minute hour day week month quarter year decade century \
        millennium dow isodow doy isoyear epoch julian timezone";
    let fields = "A.D. A.M. AD AM B.C. BC CC DAY DDD DD DY D FF1 FF3 FF6 FX HH24 HH12 HH IDDD ID IW IYYY I J MI MM \
        MONTH Mon MS OF P.M. pm Q RM SSSSS SSSS SS TZH TZM TZ US WW W YYYY YY FMDDth é \"\" YYYY-MM-DD HH24:MI";
    for data_type in [TIMESTAMP, timestamptz(), Date32] {
        let moment = || Scalar::column(0, data_type.clone());
        for name in ["extract", "date_part", "date_trunc"] {
            let taken = units.split(' ').map(|unit| {
                compare(&[&data_type], 8, |typer, _| call(typer, name, vec![Scalar::literal(unit), moment()]))
            });
            assert!(taken.filter(|taken| *taken > 0).count() >= 13, "{name} of {data_type}");
        }
        for field in fields.split(' ') {
            let print = |typer, _: &mut Dice| call(typer, "to_char", vec![moment(), Scalar::literal(field)]);
            assert!(compare(&[&data_type], 8, print) > 0 || field == "RM", "{field}");
        }
        let bin = |typer, dice: &mut Dice| {
            call(typer, "date_bin", vec![dice.constant(&INTERVAL), moment(), dice.constant(&data_type)])
        };
        assert!(compare(&[&data_type], 200, bin) > 0);
    }
}

#[test]
fn text_functions_of_columns_are_those_of_single_rows() {
    let text = || Scalar::column(0, Utf8);
    let part =
        |dice: &mut Dice| Scalar::literal(*dice.pick(&["", "a", "/", "/", "ab", "//", "é", "\0", "€/"]));
    let number = |dice: &mut Dice| Scalar::literal(dice.below(8) as i32 - 2);
    for name in ["length", "lower", "upper", "replace", "split_part", "substring", "regexp_like"] {
        let taken = compare(&[&Utf8], 200, |typer, dice| {
            let settings = match name {
                "replace" => vec![part(dice), part(dice)],
                "split_part" => vec![part(dice), number(dice)],
                "substring" => (0..=dice.below(2)).map(|_| number(dice)).collect(),
                "regexp_like" => vec![Scalar::literal(*dice.pick(&["^a.*/", "[é€]", "z$"]))],
                _ => Vec::new(),
            };
            call(typer, name, [vec![text()], settings].concat())
        });
        assert!(taken > 0, "{name}");
    }
    let joined = |typer: Typer, dice: &mut Dice| {
        typer.apply(&Operation::Concat, vec![dice.operand(0, &Utf8), dice.operand(1, &Utf8)]).ok()
    };
    assert!(compare(&[&Utf8, &Utf8], 100, joined) > 0);
    let like = |typer: Typer, dice: &mut Dice| {
        let pattern: String =
            (0..dice.below(6)).map(|_| *dice.pick(&["%", "%", "%", "a", "ab", "/", "é", "_"])).collect();
        typer.apply(&Operation::Like { ignore_case: false }, vec![text(), Scalar::literal(pattern)]).ok()
    };
    assert!(compare(&[&Utf8], 400, like) > 0);
}

#[test]
fn a_long_list_is_searched_with_the_result_of_comparing_each_item() {
    for data_type in [Int32, Int64, Utf8, TIMESTAMP, Decimal128(12, 2)] {
        let taken = compare(&[&data_type], 20, |typer, dice| {
            let mut items: Vec<Scalar> = (0..40).map(|_| dice.constant(&data_type)).collect();
            if dice.below(4) > 0 {
                items.retain(|item| item.as_literal().is_some_and(|value| !value.is_null()));
            }
            typer.apply(&Operation::In, [vec![Scalar::column(0, data_type.clone())], items].concat()).ok()
        });
        assert!(taken > 0, "{data_type}");
    }
}

const GUARDED: [&DataType; 4] = [&Boolean, &Int32, &Int32, &Utf8];

/// A random tree of guards, over operations that fail for some rows.
fn guarded(typer: Typer, dice: &mut Dice, data_type: &DataType, depth: usize) -> Option<Scalar> {
    use Arithmetic::{Divide, Multiply, Remainder};
    let (operation, arguments) = match (data_type, dice.below(6)) {
        (Int32, place) if depth == 0 => return Some(dice.operand(1 + place % 2, data_type)),
        _ if depth == 0 => return Some(dice.operand(if *data_type == Utf8 { 3 } else { 0 }, data_type)),
        (_, 0) => (Operation::Case { has_operand: false }, vec![&Boolean, data_type, data_type]),
        (_, 1) => (
            Operation::Case { has_operand: false },
            vec![&Boolean, data_type, &Boolean, data_type, data_type],
        ),
        (_, 2) => (Operation::Function("coalesce".into()), vec![data_type; 3]),
        (Boolean, 3) => (dice.pick(&[Operation::And, Operation::Or]).clone(), vec![&Boolean; 3]),
        (Boolean, 4) => (Operation::Between, vec![&Int32; 3]),
        (Boolean, _) => (Operation::Compare(Comparison::Less), vec![*dice.pick(&GUARDED); 2]),
        (Int32, _) => (Operation::Arithmetic(*dice.pick(&[Multiply, Divide, Remainder])), vec![&Int32; 2]),
        (_, 3) => (Operation::Cast { to: Utf8.into(), null_on_failure: false }, vec![&Int32]),
        _ => (Operation::Concat, vec![&Utf8; 2]),
    };
    let argument = |data_type| {
        let depth = dice.below(depth);
        guarded(typer, dice, data_type, depth)
    };
    typer.apply(&operation, arguments.into_iter().map(argument).collect::<Option<_>>()?).ok()
}

#[test]
fn guards_keep_failures_from_the_same_rows_in_a_batch_as_alone() {
    for data_type in [Boolean, Int32, Utf8] {
        assert!(compare(&GUARDED, 400, |typer, dice| guarded(typer, dice, &data_type, 4)) > 0);
    }
}

#[test]
fn the_usual_spelling_of_a_value_is_read_as_any_other() {
    let types =
        [&[Boolean, DataType::UInt8, Int32, Int64, Float64, Date32, TIMESTAMP][..], &DECIMALS].concat();
    let samples = [
        "true",
        "255",
        "-2147483648",
        "999999999999999999",
        "-9999999999.99",
        "1.5e300",
        "0001-02-28",
        "2024-02-29",
        "2023-12-31 23:59:59",
        "2024-02-29T20:50:50.123456Z",
    ];
    let (mut dice, mut read) = (Dice(0), vec![0; types.len()]);
    for _ in 0..20_000 {
        let mut text = dice.pick(&samples).to_string();
        for _ in 0..dice.below(3) {
            let start = dice.below(text.len() + 1);
            let end = text.len().min(start + dice.below(2));
            text.replace_range(
                start..end,
                dice.pick::<&str>(&["", "0", "3", "4", "6", "9", "-", "+", ".", " ", ":", "Z"]),
            );
        }
        for (data_type, read) in types.iter().zip(&mut read) {
            let (mut fast, mut slow) = (ColumnBuilder::new(data_type), ColumnBuilder::new(data_type));
            if fast.push_usual(&text) {
                Value::parse(&text, data_type).and_then(|value| slow.push(&value)).expect(&text);
                assert_eq!(
                    Printer::new(&fast.finish()).text(0),
                    Printer::new(&slow.finish()).text(0),
                    "{text}"
                );
                assert_eq!(text.trim(), text);
                *read += 1;
            }
        }
    }
    assert!(read[..types.len() - 1].iter().all(|count| *count > 100), "{read:?}");
}

use arrow::array::{Decimal128Array, Float64Array, Int32Array, IntervalMonthDayNanoArray};
use arrow::datatypes::{Field, IntervalUnit};
use tidemill_compiler::value::{UUID, VARIANT};

use super::*;

const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);

/// Each column is in ascending order, with NULL first.
fn sorted_columns() -> Vec<ArrayRef> {
    let floats = [f64::NEG_INFINITY, -1.5, -0.0, 0.0, 5e-324, f64::INFINITY, f64::NAN];
    let strings = ["", "\0", "\0\0", "a", "a\0", "ab", "é", "\u{10FFFF}"];
    let list = |element| DataType::new_list(element, true);
    let fields = vec![Field::new("key", DataType::Utf8, true), Field::new("value", DataType::Boolean, true)];
    let entry = vec![fields[0].clone().with_nullable(false), fields[1].clone()];
    vec![
        Arc::new(BooleanArray::from(vec![None, Some(false), Some(true)])),
        Arc::new(Int32Array::from(vec![None, Some(i32::MIN), Some(-1), Some(0), Some(256), Some(i32::MAX)])),
        Arc::new(Decimal128Array::from(vec![None, Some(-(10i128.pow(37))), Some(0), Some(1)])),
        Arc::new([None].into_iter().chain(floats.map(Some)).collect::<Float64Array>()),
        Arc::new([None].into_iter().chain(strings.map(Some)).collect::<StringArray>()),
        column(&DataType::UInt8, &["0", "127", "128", "255"]),
        column(&DataType::UInt64, &["0", "1", "9223372036854775808", "18446744073709551615"]),
        column(&INTERVAL, &["-2 days", "-1 day -1 hour", "-1 day", "-1 hour", "0", "1 us", "1 day"]),
        column(
            &DataType::Binary,
            &[r"\x", r"\x00", r"\x0000", r"\x0001", r"\x01", r"\x02", r"\x03", r"\xff"],
        ),
        column(&UUID, &[&"0".repeat(32), &"7f".repeat(16), &"80".repeat(16), &"f".repeat(32)]),
        column(
            &VARIANT,
            &[
                "null", r#""""#, r#""a""#, "-10", "-9.5", "0", "1", "1.0", "9", "10", "false", "true", "[9]",
                "[1, 1]", "{}",
            ],
        ),
        column(
            &list(DataType::Int64),
            &["{}", "{-257}", "{-256}", "{-1}", "{0}", "{0,0}", "{0,NULL}", "{255}", "{256}", "{NULL}"],
        ),
        column(&list(DataType::Float32), &["{-Infinity}", "{-0.1}", "{-0}", "{0}", "{0.1}", "{NaN}"]),
        column(&list(INTERVAL), &["{-1 mon}", "{29 days}", "{1 mon}", "{744 hours}"]),
        column(
            &list(list(DataType::Utf8)),
            &["{}", "{{}}", "{{},{a}}", r#"{{""}}"#, "{{a}}", "{{a,b}}", "{{ab}}"],
        ),
        column(&DataType::Struct(fields.into()), &["(a,f)", "(a,t)", "(a,)", "(b,f)", "(,)"]),
        column(
            &DataType::Map(Field::new_struct("entries", entry, false).into(), false),
            &["{}", "{a=f}", "{a=f,b=f}", "{a=t}", "{b=f}"],
        ),
    ]
}

/// NULL, and then the values.
fn column(data_type: &DataType, texts: &[&str]) -> ArrayRef {
    let mut builder = ColumnBuilder::new(data_type);
    builder.push_null();
    texts.iter().for_each(|text| builder.push_text(text).expect(text));
    builder.finish()
}

#[test]
fn bytes_sort_as_their_values_in_either_direction_and_read_back() {
    for column in sorted_columns() {
        for descending in [false, true] {
            let codec = Codec::ordered(
                &[column.data_type().clone()],
                &[SortOrder { descending, nulls_first: !descending }],
            );
            let rows = codec.encode(std::slice::from_ref(&column), column.len());
            let mut rows: Vec<&[u8]> = rows.iter().collect();
            assert!(
                rows.windows(2).all(|pair| pair[0] != pair[1] && (pair[0] > pair[1]) == descending),
                "{column:?}"
            );
            assert_eq!(&codec.decode(&mut rows)[0], &column);
        }
    }
}

#[test]
fn the_encoding_does_not_change() {
    let columns = [
        column(&DataType::Int32, &["-2"]),
        column(&DataType::Float32, &["1"]),
        column(&DataType::Decimal128(5, 2), &["2.58"]),
        column(&DataType::Utf8, &["ab"]),
        column(&DataType::new_list(DataType::Int32, true), &["{257,NULL}"]),
    ];
    let rows = Codec::new(&columns.each_ref().map(|column| column.data_type().clone())).encode(&columns, 2);
    let values: [&[u8]; 5] = [
        &[1, 0x7F, 0xFF, 0xFF, 0xFE],
        &[1, 0xBF, 0x80, 0, 0],
        &[1, 0x80, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 2],
        &[1, b'b', b'c', 0],
        &[1, 11, 5, 0x82, 2, 2, 2, 2, 1, 12, 1, 0],
    ];
    assert_eq!(rows.get(0), [0; 5 + 5 + 17 + 2 + 2]);
    assert_eq!(rows.get(1), values.concat());
}

#[test]
fn columns_can_be_skipped_and_a_slice_encodes_as_itself() {
    let intervals = IntervalMonthDayNanoArray::from(vec![IntervalMonthDayNano::new(-1, -2, -3); 3]);
    let columns: Vec<ArrayRef> =
        sorted_columns().into_iter().chain([Arc::new(intervals) as _]).map(|c| c.slice(1, 2)).collect();
    let codec = Codec::new(&columns.iter().map(|column| column.data_type().clone()).collect::<Vec<_>>());
    let rows = codec.encode(&columns, 2);
    let decoded = codec.decode_only(&mut rows.iter().collect::<Vec<_>>(), &[17, 1, 11]);
    assert_eq!(decoded, [17, 1, 11].map(|place| columns[place].clone()));
}

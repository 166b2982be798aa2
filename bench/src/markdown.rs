//! Figures as the tables of docs/performance.md.

use std::fmt;

/// Rows of cells, of which the first is the heading. A column with nothing under its heading is left out.
pub(crate) struct Table(Vec<Vec<String>>);

impl Table {
    pub(crate) fn new(heading: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(vec![heading.into_iter().map(Into::into).collect()])
    }

    pub(crate) fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.0.push(cells.into_iter().collect());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cells = |column: usize| self.0.iter().map(move |row| row.get(column).map_or("", String::as_str));
        let used = (0..self.0[0].len()).filter(|column| cells(*column).skip(1).any(|cell| !cell.is_empty()));
        let columns: Vec<(usize, usize)> =
            used.map(|column| (column, cells(column).map(str::len).fold(3, usize::max))).collect();
        for (index, row) in self.0.iter().enumerate() {
            for &(column, width) in &columns {
                write!(f, "| {:width$} ", row.get(column).map_or("", String::as_str))?;
            }
            writeln!(f, "|")?;
            if index == 0 {
                columns.iter().try_for_each(|(_, width)| write!(f, "| {} ", "-".repeat(*width)))?;
                writeln!(f, "|")?;
            }
        }
        Ok(())
    }
}

/// Three significant digits, as no run is more exact than that.
pub(crate) fn rounded(value: f64) -> String {
    if !value.is_normal() {
        return value.to_string();
    }
    match 2 - value.abs().log10().floor() as i32 {
        places @ 1.. => format!("{value:.*}", places as usize),
        places => grouped(((value * 10f64.powi(places)).round() * 10f64.powi(-places)) as u64),
    }
}

/// With commas between thousands.
pub(crate) fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

pub(crate) fn mebibytes(bytes: u64) -> String {
    grouped((bytes + (1 << 19)) >> 20)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_keep_three_digits() {
        assert_eq!([0.04567, 1.0, 12.34, 1_234_567.0].map(rounded), ["0.0457", "1.00", "12.3", "1,230,000"]);
    }

    #[test]
    fn an_empty_column_is_left_out() {
        let mut table = Table::new(["Query", "Peer", "s"]);
        table.row(["q1", "", "2"].map(String::from));
        assert_eq!(table.to_string(), "| Query | s   |\n| ----- | --- |\n| q1    | 2   |\n");
    }
}

//! The tables and a series of changes to them, as files of `|`-separated text.

use std::fmt::{Display, Write as _};
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::ensure;
use tpchgen::generators::{
    CustomerGenerator, LineItemGenerator, NationGenerator, OrderGenerator, PartGenerator, PartSuppGenerator,
    RegionGenerator, SupplierGenerator,
};

pub(super) const CHANGE_ROWS: usize = 1000;
pub(super) const CHANGED_TABLES: [&str; 2] = ["orders", "lineitem"];

/// Writes `TABLE.tbl`, and for each change `NUMBER-insert-TABLE.tbl` and `NUMBER-delete-TABLE.tbl`.
pub(super) fn write(folder: &Path, scale: f64, changes: usize) -> anyhow::Result<()> {
    let table = |name: &str| Lines::create(folder, name);
    table("region")?.all(RegionGenerator::new(scale, 1, 1).iter())?;
    table("nation")?.all(NationGenerator::new(scale, 1, 1).iter())?;
    table("part")?.all(PartGenerator::new(scale, 1, 1).iter())?;
    table("supplier")?.all(SupplierGenerator::new(scale, 1, 1).iter())?;
    table("partsupp")?.all(PartSuppGenerator::new(scale, 1, 1).iter())?;
    table("customer")?.all(CustomerGenerator::new(scale, 1, 1).iter())?;

    // An order and its items are five rows on average, so this spreads the changes over most of the keys.
    let wanted = changes * CHANGE_ROWS / 2;
    let spacing = (1_500_000.0 * scale) as usize / wanted.div_ceil(4);
    ensure!(spacing >= 2, "the scale is too small for {changes} changes");
    let (mut loaded, mut deletes, mut inserts) =
        ([table("orders")?, table("lineitem")?], Vec::new(), Vec::new());
    let (orders, items) = (OrderGenerator::new(scale, 1, 1), LineItemGenerator::new(scale, 1, 1));
    let mut items = items.iter().peekable();
    for (index, order) in orders.iter().enumerate() {
        let mut deal = |table: usize, row: &dyn Display| {
            if index % spacing == 0 && inserts.len() < wanted {
                inserts.push((table, row.to_string()));
                return Ok(());
            }
            if index % spacing == spacing / 2 && deletes.len() < wanted {
                deletes.push((table, row.to_string()));
            }
            loaded[table].push(row)
        };
        deal(0, &order)?;
        while let Some(item) = items.next_if(|item| item.l_orderkey == order.o_orderkey) {
            deal(1, &item)?;
        }
    }
    loaded.iter_mut().try_for_each(|lines| lines.file.flush())?;
    for (verb, rows) in [("insert", inserts), ("delete", deletes)] {
        ensure!(rows.len() == wanted, "the scale is too small for {changes} changes");
        for (number, rows) in rows.chunks(CHANGE_ROWS / 2).enumerate() {
            for (place, name) in CHANGED_TABLES.iter().enumerate() {
                let rows = rows.iter().filter(|(table, _)| *table == place).map(|(_, row)| row);
                table(&format!("{number}-{verb}-{name}"))?.all(rows)?;
            }
        }
    }
    Ok(())
}

struct Lines {
    file: BufWriter<File>,
    line: String,
}

impl Lines {
    fn create(folder: &Path, name: &str) -> anyhow::Result<Self> {
        Ok(Self {
            file: BufWriter::new(File::create(folder.join(format!("{name}.tbl")))?),
            line: String::new(),
        })
    }

    /// The generator ends a row with a `|`, which would be one more column.
    fn push(&mut self, row: &dyn Display) -> anyhow::Result<()> {
        self.line.clear();
        write!(self.line, "{row}")?;
        Ok(writeln!(self.file, "{}", self.line.trim_end_matches('|'))?)
    }

    fn all(mut self, mut rows: impl Iterator<Item = impl Display>) -> anyhow::Result<()> {
        rows.try_for_each(|row| self.push(&row))?;
        Ok(self.file.flush()?)
    }
}

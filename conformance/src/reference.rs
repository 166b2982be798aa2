//! The independent engines. Each computes every answer from scratch.

use postgres::types::Type;
use postgres::{Client, NoTls, SimpleQueryMessage};
use rusqlite::Connection;
use rusqlite::types::ValueRef;

use crate::value::{Row, Value, show};

pub trait Reference {
    /// Runs statements that give no rows.
    fn execute(&mut self, sql: &str) -> Result<(), String>;

    fn query(&mut self, sql: &str) -> Result<Vec<Row>, String>;

    /// Replaces all rows of a table.
    fn load(&mut self, table: &str, rows: &[Row]) {
        let inserts = rows.chunks(500).map(|rows| format!("INSERT INTO {table} VALUES {};", show(rows)));
        self.execute(&format!("DELETE FROM {table}; {}", inserts.collect::<String>()))
            .unwrap_or_else(|error| panic!("the reference cannot load {table}: {error}"));
    }
}

pub struct Sqlite(Connection);

impl Sqlite {
    pub fn in_memory() -> Self {
        Self(Connection::open_in_memory().expect("SQLite opens a database in memory"))
    }
}

impl Reference for Sqlite {
    fn execute(&mut self, sql: &str) -> Result<(), String> {
        self.0.execute_batch(sql).map_err(|error| error.to_string())
    }

    fn query(&mut self, sql: &str) -> Result<Vec<Row>, String> {
        let value = |value: ValueRef| match value {
            ValueRef::Null => Value::Null,
            ValueRef::Integer(number) => Value::exact(number),
            ValueRef::Real(number) => Value::float(number),
            ValueRef::Text(text) | ValueRef::Blob(text) => Value::Text(String::from_utf8_lossy(text).into()),
        };
        let rows = self.0.prepare(sql).and_then(|mut statement| {
            let columns = 0..statement.column_count();
            statement
                .query_map([], |row| columns.clone().map(|i| row.get_ref(i).map(value)).collect())?
                .collect()
        });
        rows.map_err(|error| error.to_string())
    }
}

pub struct Postgres(Client);

impl Postgres {
    /// Connects by the libpq string in `TIDEMILL_POSTGRES`. All that it creates is temporary.
    pub fn from_environment() -> Self {
        let address = std::env::var("TIDEMILL_POSTGRES")
            .expect("TIDEMILL_POSTGRES must name a server; `e2e/postgres COMMAND...` starts one");
        let mut server = Self(Client::connect(&address, NoTls).expect("cannot connect to TIDEMILL_POSTGRES"));
        let settings = "SET search_path = pg_temp; SET jit = off; SET timezone = 'UTC'; SET datestyle = ISO";
        server.execute(settings).expect("the settings are valid");
        let by_bytes = server.query("SELECT 'B' < 'a'");
        assert_eq!(by_bytes, Ok(vec![vec![Value::Boolean(true)]]), "the database needs the C collation");
        server
    }
}

fn cause(error: postgres::Error) -> String {
    error.as_db_error().map_or_else(|| error.to_string(), |error| error.message().to_owned())
}

impl Reference for Postgres {
    fn execute(&mut self, sql: &str) -> Result<(), String> {
        self.0.batch_execute(sql).map_err(cause)
    }

    fn query(&mut self, sql: &str) -> Result<Vec<Row>, String> {
        // The simple protocol gives values as text, but not their types.
        let statement = self.0.prepare(sql).map_err(cause)?;
        let value = |text: &str, kind: &Type| match *kind {
            Type::BOOL => Value::Boolean(text == "t"),
            Type::INT2 | Type::INT4 | Type::INT8 | Type::NUMERIC => Value::exact(text),
            Type::FLOAT4 | Type::FLOAT8 => Value::float(text.parse().expect("a float prints as one")),
            _ => Value::Text(text.to_owned()),
        };
        let row = |message: &SimpleQueryMessage| {
            let SimpleQueryMessage::Row(row) = message else { return None };
            let columns = statement.columns().iter().enumerate();
            Some(
                columns
                    .map(|(i, column)| row.get(i).map_or(Value::Null, |t| value(t, column.type_())))
                    .collect(),
            )
        };
        Ok(self.0.simple_query(sql).map_err(cause)?.iter().filter_map(row).collect())
    }
}

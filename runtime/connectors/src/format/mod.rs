//! Bytes to changes of a table, and rows back to text.
//!
//! A decoder takes its input in pieces of any size. A bad record is reported and passed over, and
//! the good ones around it are kept.

mod csv;
mod json;
pub(crate) mod records;
mod text;
mod writer;

use serde_json::{Map, Value};
use tidemill_api::runtime::ParseError;
use tidemill_compiler::Relation;
use tidemill_dataflow::Changes;

pub use writer::{RowWriter, Timestamps};

use self::records::Records;
use self::text::Transcoder;
use crate::settings::{read, unknown};

/// No decoder holds more of one record than this. A JSON array is one record.
const MAX_RECORD_BYTES: usize = 16 << 20;

#[derive(Clone, Debug)]
pub struct Format(Settings);

#[derive(Clone, Debug)]
enum Settings {
    Csv(csv::Settings),
    Json(json::Settings),
}

impl Format {
    pub fn new(name: &str, settings: &Map<String, Value>) -> Result<Self, String> {
        match name {
            "csv" => read(settings).map(Settings::Csv),
            "json" => read(settings).map(Settings::Json),
            "avro" | "parquet" | "raw" => Err(format!("{name} is not supported yet")),
            _ => Err(unknown("format", name, ["csv", "json"])),
        }
        .map(Self)
    }

    pub fn decoder(&self, table: &Relation) -> Decoder {
        let (parser, encoding): (Box<dyn Parser>, _) = match &self.0 {
            Settings::Csv(settings) => {
                (Box::new(csv::CsvParser::new(settings.clone(), table)), settings.encoding)
            }
            Settings::Json(settings) => {
                (Box::new(json::JsonParser::new(settings.clone())), settings.encoding)
            }
        };
        Decoder { transcoder: Transcoder::new(encoding), parser, records: Records::new(table), bytes: 0 }
    }
}

/// Finds the records in UTF-8 text, which need not be valid.
trait Parser: Send {
    /// Reads the records that `text` completes. With `is_last`, nothing more will come.
    fn parse(&mut self, text: &[u8], is_last: bool, records: &mut Records);
}

pub struct Decoder {
    transcoder: Transcoder,
    parser: Box<dyn Parser>,
    records: Records,
    bytes: usize,
}

/// What a stretch of input held.
#[derive(Debug, Default)]
pub struct Decoded {
    pub changes: Changes,
    /// The length of the stretch.
    pub bytes: usize,
    /// The first of the records that were rejected.
    pub errors: Vec<ParseError>,
    pub rejected: u64,
}

impl Decoder {
    pub fn push(&mut self, bytes: &[u8]) {
        self.bytes += bytes.len();
        self.parser.parse(&self.transcoder.decode(bytes, false), false, &mut self.records);
    }

    /// Reads a last record that has no line end after it.
    pub fn finish(&mut self) {
        self.parser.parse(&self.transcoder.decode(&[], true), true, &mut self.records);
    }

    /// The bytes pushed since the last [`Self::take`].
    pub fn pending_bytes(&self) -> usize {
        self.bytes
    }

    pub fn take(&mut self) -> Decoded {
        Decoded { bytes: std::mem::take(&mut self.bytes), ..self.records.take() }
    }
}

//! The views of examples/nexmark.yaml as circuits. Unless `append_only`, each is right under deletes too.

mod joins;
mod rankings;
mod totals;

use std::sync::Arc;

use crate::sink::Sink;
use crate::source::Source;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Query {
    Q3,
    Q4,
    Q5,
    Q7,
    Q9,
    Q15,
    Q19,
    Q20,
}

impl Query {
    pub fn tables(self) -> &'static [&'static str] {
        match self {
            Self::Q3 => &["person", "auction"],
            Self::Q4 | Self::Q9 | Self::Q20 => &["auction", "bid"],
            Self::Q5 | Self::Q7 | Self::Q15 | Self::Q19 => &["bid"],
        }
    }

    pub fn build(self, source: &Source, sink: &Arc<Sink>, append_only: bool) {
        match self {
            Self::Q3 => joins::q3(source, sink),
            Self::Q4 => joins::q4(source, sink, append_only),
            Self::Q5 => totals::q5(source, sink),
            Self::Q7 => rankings::q7(source, sink, append_only),
            Self::Q9 => joins::q9(source, sink, append_only),
            Self::Q15 => totals::q15(source, sink),
            Self::Q19 => rankings::q19(source, sink, append_only),
            Self::Q20 => joins::q20(source, sink),
        }
    }
}
